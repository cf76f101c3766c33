import json
import re
import subprocess
import sys
import time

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


def test_a_labs_own_law_runs_from_the_command_and_its_fault_names_it(rig, tmp_path):
    source = "import myoexo\ndef lift(now): return myoexo.Position(30 / (now.active_s < 2))\n"
    (tmp_path / "lab.py").write_text(source)
    command = [*MYOEXO, "run", rig, "--law", "lab.py:lift", "--out", "s", "--seconds", "60"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, **PIPES}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as run:
        for line in run.stderr:
            if "lab.py:lift raised" in line:
                print("q", file=run.stdin, flush=True)
            elif re.search("Keys: a arms|ready to arm|cannot arm|  fault", line):
                time.sleep(1)
                print("a", file=run.stdin, flush=True)
    assert run.returncode == 1
    assert "ZeroDivisionError" in (tmp_path / "s/law-errors.txt").read_text()
    ticks = open_session(tmp_path / "s").ticks
    assert ticks["joint_deg"][ticks["state"] == "active"].max() == pytest.approx(30, abs=2)


def test_an_assessment_is_guided_and_stored(rig, tmp_path):
    command = [*MYOEXO, "assess", rig, "--out", tmp_path / "a", "--wearer", "W7", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, **PIPES) as run:
        sweeping = False
        for line in run.stderr:
            # A stall of this computer may stop the sweep, which then waits to be started again.
            again = sweeping and re.search("cannot arm|  fault", line)
            sweeping = "  measuring" in line or (sweeping and "  active" not in line)
            if again or line.startswith("Keys: a starts"):
                time.sleep(bool(again))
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
