"""`hil serve`, and the commands that its message gives. A loaded machine may fail any step that is
timed, so these hold only what it cannot."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import myoexo
from myoexo.commissioning.capture import play
from myoexo.rig.rig_file import Rig

pytestmark = pytest.mark.long
MYOEXO = [sys.executable, "-m", "myoexo"]
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}


@pytest.fixture(scope="module")
def arguments(tmp_path_factory):
    """The rig and the profile, as the message gives them to `run`."""
    folder = tmp_path_factory.mktemp("served")
    subprocess.run([*MYOEXO, "init", "elbow"], cwd=folder, check=True)
    with subprocess.Popen([*MYOEXO, "hil", "serve", "rig.toml"], cwd=folder, **PIPES) as server:
        try:
            server.stdout.readline()
            _, command, *arguments = server.stdout.readline().split()
            assert command == "run"
            yield arguments
        finally:
            server.terminate()
    assert server.returncode == 0
    assert not Path(arguments[0]).exists()


def test_a_session_that_nobody_arms_only_records(arguments, tmp_path):
    command = [*MYOEXO, "run", *arguments, "--seconds", "1", "--json"]
    summary = json.loads(subprocess.run(command, cwd=tmp_path, check=True, **PIPES).stdout)
    assert summary["seconds"] >= 1
    assert summary["active_s"] == 0


def test_a_calibration_that_is_ended_keeps_its_data_and_gives_no_profile(arguments, tmp_path):
    command = [*MYOEXO, "calibrate", arguments[0], "--out", tmp_path, "--json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, **PIPES) as calibration:
        next(line for line in calibration.stderr if line.startswith("Step 1 of"))
        calibration.send_signal(signal.SIGINT)
        result = json.loads(calibration.communicate(timeout=60)[0])
    assert (calibration.returncode, result["profile"]) == (1, None)
    assert len(myoexo.read(tmp_path / "calibration-1")) > 0


def test_a_rehearsed_operator_presses_the_button_and_leaves_a_capture(arguments, tmp_path):
    command = [*MYOEXO, "check", *arguments, "--move", "--empty", "--json", "--capture", "c.json"]
    result = json.loads(subprocess.run(command, cwd=tmp_path, timeout=300, **PIPES).stdout)
    findings = {each["name"]: each for each in result["findings"]}
    assert findings["drive"]["level"] == findings["profile"]["level"] == "ok"
    assert result["latency_ms"]["sensor"] == 31
    kept = json.loads((tmp_path / "c.json").read_text())
    assert {"myoexo", "numba"} <= kept["versions"].keys()
    assert [each["text"] for each in kept["findings"] if each["name"] == "env_biceps"] == [""]
    then, now = zip(*play(Rig.model_validate(kept["rig"]).drive, kept["traffic"][0]), strict=True)
    assert now == then
    if findings["arming"]["level"] == "ok" and "arming again" not in findings:
        assert findings["stop button"]["level"] == "ok"


def test_an_interrupted_check_ends_in_the_safe_state(arguments):
    command = [*MYOEXO, "check", *arguments, "--move", "--empty", "--json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, **PIPES) as check:
        next(line for line in check.stderr if line.startswith("Switching"))
        check.send_signal(signal.SIGTERM)
        assert "safe state" in check.stderr.read()
    assert check.returncode == 1
