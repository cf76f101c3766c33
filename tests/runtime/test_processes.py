"""Real processes on pseudo-terminals. Only outcomes are checked here, never times."""

import os
import pty
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from page_bench import until

from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.real_time import served
from myoexo.hil.wearers import movements
from myoexo.hil.wearers.arm import Build, perform
from myoexo.hil.world import PLANT
from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.session.folder import open_session
from myoexo.session.replay import replay

MYOEXO = [sys.executable, "-m", "myoexo"]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split(")")[1].split()[0] != "Z"
    except OSError:
        return False


class Lab:
    """`myoexo run` in a process of its own, against emulated devices."""

    def __init__(self, folder, rig, plant):
        self.folder, self.rig, self._plant = folder, rig, plant
        self.process, self.now = None, None

    def start(self, rig=None, **options):
        (self.folder / "rig.toml").write_text((rig or self.rig).to_toml())
        command = [*MYOEXO, "run", "rig.toml", "--profile", "profile.json", "--out", "session"]
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen(command, cwd=self.folder, **(streams | options))

    def look(self):
        if len(records := self._plant.take()):
            self.now = records[-1]
        return self.now

    def arm(self, keyboard=None):
        def assisting():
            assert self.process.poll() is None, self.process.communicate()
            os.write(keyboard or self.process.stdin.fileno(), b"a")
            with suppress(InputError):
                return self.look()["driving"] and self.session().ticks["state"][-1:] == "active"

        until(lambda: np.any(assisting()), 60)
        (self.loop,) = self.children()

    def children(self):
        pid = self.process.pid
        return [int(n) for n in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]

    def session(self):
        return open_session(self.folder / "session")

    def ended_safely(self):
        until(lambda: self.look() is not None and self.process.poll() is not None)
        until(lambda: not (alive(self.loop) or self.look()["powered"] or self.now["driving"]))
        session = self.session()
        assert "active" in session.ticks["state"]
        assert replay(session).differing_ticks == 0
        return self.process.returncode, self.process.communicate()[1] or b""


@pytest.fixture(scope="module")
def devices(rig):
    """They stay on from one session to the next, however it ended, as a lab's do."""
    rig = rig.changed(limits={"max_deg": 15})  # so that each session's sweep is short
    plant, world = Ring(PLANT), staging.mirrored(rig, perform(Build(), movements.rest(5)))
    with served(world, RealClock(), plant) as twin:
        yield twin, plant


@pytest.fixture
def lab(tmp_path, devices, profile):
    profile.save(tmp_path / "profile.json")
    lab = Lab(tmp_path, *devices)
    until(lambda: lab.look() is not None and not (lab.now["powered"] or lab.now["driving"]))
    yield lab
    if lab.process and lab.process.poll() is None:
        lab.process.kill()
        lab.process.communicate()


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGTERM,
        *(pytest.param(n, marks=pytest.mark.long) for n in (signal.SIGINT, signal.SIGHUP)),
    ],
)
@pytest.mark.parametrize("target", ["recorder", "loop"])
def test_s9_a_signal_to_either_process_ends_in_the_safe_state(lab, target, number):
    lab.start()
    lab.arm()
    assert Path(f"/proc/{lab.loop}/comm").read_text() == "myoexo-loop\n"
    os.kill(lab.loop if target == "loop" else lab.process.pid, number)
    _, errors = lab.ended_safely()
    assert b"Traceback" not in errors
    assert lab.session().ticks["mode"][-1] == "safe"


def test_s8_a_killed_loop_loses_the_power_and_ends_the_recorder(lab):
    lab.start()
    lab.arm()
    os.kill(lab.loop, signal.SIGKILL)
    code, errors = lab.ended_safely()
    assert code == 1
    assert b"was killed" in errors


def test_s9_a_killed_recorder_ends_the_loop(lab):
    lab.start()
    lab.arm()
    lab.process.kill()
    assert lab.ended_safely()[0] == -signal.SIGKILL


def test_s8_a_frozen_loop_loses_the_power_and_does_not_drive_when_resumed(lab):
    lab.start()
    lab.arm()
    os.kill(lab.loop, signal.SIGSTOP)
    try:
        until(lambda: not lab.look()["powered"])
    finally:
        os.kill(lab.loop, signal.SIGCONT)
    until(lambda: lab.session().ticks["state"][-1] == "fault")
    assert not lab.look()["powered"]
    lab.process.terminate()
    assert lab.ended_safely()[0] == 1


def test_s8_a_frozen_recorder_stops_the_therapy_for_good(lab):
    lab.start()
    lab.arm()
    lab.process.send_signal(signal.SIGSTOP)
    try:
        time.sleep(2.5)  # the gear keeps its power, so nothing outside the loop shows the stop
    finally:
        lab.process.send_signal(signal.SIGCONT)
    until(lambda: lab.session().ticks["state"][-1] == "fault")
    ticks = lab.session().ticks
    assert (ticks["state"] == "active").sum() < 1900, "seen by its state, not by the backlog"
    lab.process.terminate()
    assert lab.ended_safely()[0] == 1


def test_s9_a_full_disk_ends_in_the_safe_state_and_keeps_the_recording(lab):
    lab.start()
    lab.arm()
    size = (lab.folder / "session/ticks.arrow").stat().st_size + 20_000
    resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (size, size))
    code, errors = lab.ended_safely()
    assert code == 1
    assert b"Free some space" in errors
    assert b"Traceback" not in errors


def test_s9_a_closed_terminal_ends_in_the_safe_state(lab):
    terminal, far = pty.openpty()
    lab.start(stdin=far, stdout=subprocess.DEVNULL)
    os.close(far)
    lab.arm(keyboard=terminal)
    os.close(terminal)
    assert b"Traceback" not in lab.ended_safely()[1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_loop_that_was_started_ahead_does_not_outlive_its_command(lab, number):
    (profile := lab.folder / "profile.json").unlink()
    os.mkfifo(profile)  # so that the command never gets as far as handing over the job
    lab.start()
    (loop,) = until(lab.children)
    with profile.open("w"):
        lab.process.send_signal(number)
    # Closed first: Python acts on a signal that came just before a read only once that returns.
    said = lab.process.communicate(timeout=60)[1]
    assert b"Traceback" not in said
    assert b"profile.json" not in said  # the signal ended it, not the empty profile
    until(lambda: not alive(loop))
    assert not (lab.folder / "session").exists()


@pytest.mark.long
def test_a_second_controller_is_refused_and_disturbs_nothing(lab):
    lab.start()
    lab.arm()
    second = subprocess.run(
        [*MYOEXO, "run", "rig.toml"], cwd=lab.folder, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert second.returncode == 2
    assert b"another program is using it" in second.stderr
    assert lab.process.poll() is None


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"source": {"port": "no-such-port"}}, b"no such port"),
        ({"drive": {"port": "profile.json"}}, b"not a serial port"),
        ({"source": {"baud": 1_000_000}}, b"source.baud"),
        ({"drive": {"baud": 230_400}}, b"drive.baud"),
    ],
)
def test_a_wrong_port_or_baud_rate_gives_one_message_and_no_movement(lab, change, named):
    lab.start(lab.rig.changed(**change))
    _, errors = lab.process.communicate(timeout=60)
    assert lab.process.returncode == 2
    assert named in errors
    assert errors.count(b"\n") == 1
    assert not lab.look()["powered"]
    assert not (lab.folder / "session").exists()
