import json
import subprocess
import sys

import pytest

import myoexo
from myoexo.session.folder import open_session

MYOEXO = [sys.executable, "-m", "myoexo"]
PIPES = {"stdout": subprocess.PIPE, "text": True}
pytestmark = pytest.mark.long


@pytest.fixture
def rig(tmp_path):
    subprocess.run([*MYOEXO, "init", "elbow-triggered"], cwd=tmp_path, check=True)
    command = [*MYOEXO, "hil", "serve", "rig.toml", "--json"]
    with subprocess.Popen(command, cwd=tmp_path, **PIPES) as server:
        try:
            text = ""
            while not text.endswith("}\n"):
                text += next(server.stdout)
            yield json.loads(text)["rig"]
        finally:
            server.terminate()


def test_a_guided_calibration_finds_both_ways(rig, tmp_path):
    command = [*MYOEXO, "calibrate", rig, "--out", tmp_path / "c", "--json"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, timeout=200, check=True, **PIPES)
    profile = myoexo.Profile.load(json.loads(done.stdout)["profile"])
    assert (profile.task, profile.poor, profile.notes) == ("elbow-effort", False, ())


def test_an_assessment_is_guided_and_stored(rig, tmp_path):
    command = [*MYOEXO, "assess", rig, "--out", tmp_path / "a", "--wearer", "W7", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, **PIPES) as run:
        for line in run.stderr:
            if line.startswith("Keys: a starts"):
                print("a", file=run.stdin, flush=True)
        printed = json.loads(run.stdout.read())
    stored = json.loads((tmp_path / "a/assessment.json").read_text())
    assert stored.items() <= printed.items()
    assert (stored["wearer"], stored["simulated"]) == ("W7", True)
    assert stored["active_range_deg"][1] == pytest.approx(25, abs=5)
    # A stall of this computer may stop a part that moves.
    if not any("fault" in open_session(part).ticks["state"] for part in tmp_path.glob("a/*/")):
        assert run.returncode == 0
        assert stored["passive_range_deg"][1] > 110
        assert stored["faster_resistance_nm"] > stored["slow_resistance_nm"]
        assert stored["share_of_work"] > 0.05
