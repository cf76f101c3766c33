"""`hil serve`, and the commands that its message gives. A loaded machine may fail any step that is
timed, so these hold only what it cannot."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import myoexo

pytestmark = pytest.mark.long
MYOEXO = [sys.executable, "-m", "myoexo"]
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
IMPATIENT = (
    "import myoexo.commissioning.motion_check as m; m.BUTTON_S = 0.5; import myoexo.__main__"
)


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


def test_a_check_confirms_no_button_that_nobody_presses(arguments):
    command = [sys.executable, "-c", IMPATIENT, "check", *arguments, "--move", "--empty", "--json"]
    done = subprocess.run(command, timeout=300, **PIPES)
    assert done.returncode == 1
    result = json.loads(done.stdout)
    findings = {each["name"]: each for each in result["findings"]}
    assert findings["drive"]["level"] == findings["profile"]["level"] == "ok"
    assert findings["stop button"]["text"].startswith("not confirmed")
    assert result["latency_ms"]["sensor"] == 31


def test_an_interrupted_check_ends_in_the_safe_state(arguments):
    command = [*MYOEXO, "check", *arguments, "--move", "--empty", "--json"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, **PIPES) as check:
        next(line for line in check.stderr if line.startswith("Switching"))
        check.send_signal(signal.SIGTERM)
        assert "safe state" in check.stderr.read()
    assert check.returncode == 1
