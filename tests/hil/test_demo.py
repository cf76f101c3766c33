"""The demo, in real time."""

import json
from pathlib import Path

import pytest

from myoexo.session.folder import open_session

KIROV = ["--channels", "emg_biceps,elbow_deg", "--scale", "elbow_deg=0.045", "--rate", "1000"]


def demo(cli, *arguments):
    _, output, said = cli("demo", *arguments, "--json")
    summary = json.loads(output)
    if summary["active_s"] < 0.01 and "held the loop up" in said:
        pytest.skip("this computer stalled so much that the guards let nothing move")
    return summary


def test_demo_needs_no_terminal_and_replays(cli):
    assert demo(cli, "elbow", "--seconds", "3", "--out", "demo")["active_s"] > 0
    assert Path("demo/plot.png").exists()
    assert open_session(Path("demo")).plant["driving"].any()
    assert cli("replay", "demo")[0] == 0


def test_a_demo_that_a_stall_stopped_says_so(cli, play, monkeypatch):
    session = play((3, lambda clock: clock.sleep_until(clock.now_ns() + 80_000_000)), seconds=3.5)
    monkeypatch.setattr("myoexo.hil.demo.run_demo", lambda *_: session)
    code, _, said = cli("demo", "elbow", "--seconds", "1")
    assert code == 1
    assert "held the loop up for 79 ms" in said


def test_demo_plays_a_real_recording(cli, data):
    file = data / "kirov-elbow/unloaded.txt"
    assert demo(cli, "--recording", file, *KIROV, "--seconds", "2")["tracking_rmse_deg"] > 0
