"""The demo, in real time."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from page_bench import until

from myoexo.hil.cues import Director
from myoexo.session.folder import open_session

KIROV = ["--channels", "emg_biceps,elbow_deg", "--scale", "elbow_deg=0.045", "--rate", "1000"]


def demo(cli, *arguments):
    code, output, said = cli("demo", *arguments, "--json")
    assert code == 0, output + said
    return json.loads(output)


def test_demo_needs_no_terminal_and_replays(cli):
    assert demo(cli, "elbow", "--seconds", "3", "--out", "demo")["active_s"] >= 3
    assert Path("demo/plot.png").exists()
    assert open_session(Path("demo")).plant["driving"].any()
    assert cli("replay", "demo")[0] == 0


@pytest.mark.long
def test_demo_plays_a_real_recording(cli, data):
    file = data / "kirov-elbow/unloaded.txt"
    assert demo(cli, "--recording", file, *KIROV, "--seconds", "2")["tracking_rmse_deg"] > 0


def simulator_of(pid):
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return next(int(n) for n in children if Path(f"/proc/{n}/comm").read_text() == "myoexo-world\n")


@pytest.mark.long
@pytest.mark.parametrize(("joint", "part"), [("elbow", "loop"), ("knee", "simulator")])
def test_after_a_stall_it_says_so_arms_again_and_completes(joint, part, tmp_path):
    command = [sys.executable, "-m", "myoexo", "demo", joint, "--seconds", "5", "--json"]
    with (
        (said := tmp_path / "said").open("w") as errors,
        subprocess.Popen(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=errors, start_new_session=True
        ) as run,
    ):
        for stalls in 0, 1:
            until(
                lambda n=stalls: (
                    (text := said.read_text()).count("arming again") >= n
                    and text.endswith("active\n")
                ),
                300,
            )
            frozen = -run.pid if part == "loop" else simulator_of(run.pid)
            os.kill(frozen, signal.SIGSTOP)
            time.sleep(0.15)
            os.kill(frozen, signal.SIGCONT)
        summary = json.loads(run.communicate(timeout=120)[0])
    assert (run.returncode, summary["faults"]) == (0, [])
    assert summary["active_s"] >= 5
    assert summary["stops_for_stalls"] >= 2
    assert f"held the {part} up" in said.read_text()
    assert "stopped a" not in said.read_text().replace("stopped the device", "")


@pytest.mark.long
def test_any_other_fault_ends_the_demo_with_1(cli, monkeypatch):
    directors, make = [], Director.__init__

    def keep(director, *arguments):
        make(director, *arguments)
        directors.append(director)

    def show(_, live, ticks):
        if ticks["power"].all() and ticks["command_deg"].max() > 5:
            directors[0].inject("electrode-railed")

    monkeypatch.setattr(Director, "__init__", keep)
    monkeypatch.setattr("myoexo.cli.session_display.Status.show", show)
    code, output, _ = cli("demo", "--seconds", "60")
    assert code == 1
    assert "pinned" in output
