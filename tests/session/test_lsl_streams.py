"""Real LSL, against another binding in other processes. A loaded computer may stop the device at
any time, so these hold only what that cannot change."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from lsl_bench import MUSCLES, ROOT, lsl_rig, on_loopback_only

import myoexo
from myoexo.drivers.ports import RealPorts
from myoexo.errors import InputError
from myoexo.hil.real_time import served
from myoexo.hil.staging import limp_limb
from myoexo.hil.wearers import leg
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.world import World
from myoexo.rig.sampler import open_sampler
from myoexo.runtime.realtime import RealClock
from myoexo.runtime.tick_records import TICK, WORDS
from myoexo.session.folder import open_session
from myoexo.session.publisher import Publisher

NAMES = [*(f"emg_{muscle}" for muscle in MUSCLES), "knee_deg"]
RECORDING = ROOT.parent / "shared/data/uci-lower-limb/11Nsen.txt"


@contextmanager
def running(*command, **pipes):
    pipes = {"stdout": subprocess.PIPE, "text": True} | pipes
    with subprocess.Popen([sys.executable, *map(str, command)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def peer(*arguments):
    return running(ROOT / "tests/helpers/lsl_peer.py", *arguments, stderr=subprocess.DEVNULL)


@contextmanager
def outlet(folder, rows, rate_hz=1000):
    np.save(folder / "rows.npy", rows)
    with peer("outlet", "amplifier", rate_hz, folder / "rows.npy") as process:
        assert process.stdout.readline() == "ready\n"
        yield process


def received(lines, name):
    chunks = [chunk for chunk in map(json.loads, lines) if chunk[0] == name]
    return (np.concatenate([chunk[part] for chunk in chunks]) for part in (1, 2))


def extensions():
    """A seated man's, or without the public recordings a simulated one's."""
    if not RECORDING.exists():
        body = leg.perform(leg.LegBuild(), leg.seated_extension(20), 0)
        return np.column_stack([body[name] for name in NAMES])
    recording = myoexo.read(RECORDING, channels=NAMES, rate_hz=1000)
    rows = np.column_stack([recording[name] for name in NAMES])
    return rows[np.isfinite(rows).all(axis=1)]


@on_loopback_only
def test_a_recording_drives_the_knee_until_its_outlet_is_killed(tmp_path):
    # A recording has no cuff's torque, without which a worn rig does not arm.
    rig = lsl_rig("knee-mirror", publishing=True).changed(joint={"worn": False})
    rows = extensions()
    columns = dict(zip(NAMES, rows.T, strict=True))
    myoexo.fit(rig.task, [myoexo.Recording(columns, 1000)]).save(tmp_path / "profile.json")
    unused = np.zeros((1, 8), np.uint16)
    with ExitStack() as stack:
        amplifier = stack.enter_context(outlet(tmp_path, rows))
        inlet = stack.enter_context(peer("inlet", "knee", "knee-events"))
        world = World(rig, Playback(unused, unused), limp_limb(rig))
        twin = stack.enter_context(served(world, RealClock()))
        (tmp_path / "rig.toml").write_text(twin.changed(source={"port": "amplifier"}).to_toml())
        command = "-m", "myoexo", "run", "rig.toml", "--profile", "profile.json", "--out", "out"
        run = stack.enter_context(
            running(*command, "--seconds", 120, stdin=subprocess.PIPE, cwd=tmp_path)
        )
        labels, lines, state, driven_deg = json.loads(inlet.stdout.readline()), [], "", []
        while not driven_deg or min(driven_deg) > 45 or np.ptp(driven_deg) < 30:
            name, _, values = json.loads(line := inlet.stdout.readline())
            lines.append(line)
            if name == "knee-events":
                state, driven_deg = values[-1][0], []
            elif state == "active":
                driven_deg += [row[0] for row in values]
            else:
                print("a", end="", file=run.stdin, flush=True)
        amplifier.kill()
        killed_s = time.monotonic()
        while json.loads(lines[-1])[1][-1] < killed_s + 1:
            lines.append(inlet.stdout.readline())
        run.stdin.write("q")
        run.stdin.flush()
        lines += inlet.stdout
        assert run.wait(60) == 1
    ticks = (session := open_session(tmp_path / "out")).ticks
    stamps_s, values = received(lines, "knee")
    assert labels == ["joint_deg", "estimate", "reference_deg"]
    np.testing.assert_array_equal(
        values, np.column_stack([ticks[n] for n in labels])[-len(values) :]
    )
    epochs_s = stamps_s - ticks["time_s"][-len(values) :]
    assert np.ptp(epochs_s) < 1e-6

    active = ticks["state"] == "active"
    newest_s = session.samples["time_s"][ticks["samples"][active] - 1]
    assert (ticks["time_s"][active] - newest_s).max() < 0.025
    driven_s = epochs_s[0] + ticks["time_s"][active][-1] - killed_s
    assert driven_s < 0.025
    assert "stale_emg" in ticks["obstacle"][epochs_s[0] + ticks["time_s"] > killed_s]
    assert ticks["state"][-1] == "fault"
    assert not ticks["power"][-1]
    event_s, events = received(lines, "knee-events")
    assert events[-1, 0] == f"fault: {ticks['fault'][-1]}"
    stopped_s = event_s[-1] - killed_s
    print(
        f"Kill: last active at {1000 * driven_s:.1f} ms; {events[-1, 0]} at {1000 * stopped_s:.1f}"
    )


@contextmanager
def sampling(rig):
    alone, clock = rig.changed(gpio=None, sensors=[], joint={"worn": False}), RealClock()
    with open_sampler(alone, RealPorts(clock)) as sampler:
        yield sampler, clock


def children():
    return set(Path(f"/proc/self/task/{os.getpid()}/children").read_text().split())


@on_loopback_only
def test_a_frozen_relay_holds_nothing_up_and_ends_with_its_source(tmp_path):
    rig = lsl_rig().changed(source={"stream_channels": [30, 2, 1, 0]})
    with outlet(tmp_path, np.tile(np.arange(32) / 16, (10, 1)), 4000):
        before = children()
        with sampling(rig) as (sampler, clock):
            (relay,) = children() - before
            while not len(rows := sampler.read(clock.now_ns()).rows):
                time.sleep(0.001)
            assert rows[0, 1:].tolist() == [30 / 16, 2 / 16, 1 / 16, 0]
            os.kill(int(relay), signal.SIGSTOP)
            os.waitpid(int(relay), os.WUNTRACED)
            assert [len(sampler.read(clock.now_ns()).rows) for _ in range(100)][-1] == 0
        assert children() == before
    assert "pylsl" not in sys.modules


@on_loopback_only
def test_two_streams_of_one_name_are_refused(tmp_path):
    rows = np.zeros((10, 4))
    with (
        outlet(tmp_path, rows),
        outlet(tmp_path, rows),
        pytest.raises(InputError, match="2 LSL"),
        sampling(lsl_rig()),
    ):
        pass


@on_loopback_only
def test_an_inlet_gets_every_tick_and_each_event_once():
    ticks = np.zeros(300, TICK)
    ticks["time_s"], ticks["joint_deg"], ticks["estimate"] = (
        np.arange(300) / 1000,
        np.arange(300),
        np.nan,
    )
    ticks["state"][50:], ticks["state"][200:] = map(WORDS["state"].index, ("active", "fault"))
    ticks["fault"][200:] = WORDS["fault"].index("stop_button")
    with peer("inlet", "knee", "knee-events") as inlet:
        with Publisher(lsl_rig(publishing=True), 7_000_000_000) as publisher:
            assert json.loads(inlet.stdout.readline()) == ["joint_deg", "estimate"]
            for batch in np.split(ticks, [1, 1, 100, 200]):
                publisher.feed(batch)
        lines = list(inlet.stdout)
    stamps_s, values = received(lines, "knee")
    assert stamps_s == pytest.approx(7 + ticks["time_s"])
    assert values[:, 0].tolist() == list(range(300))
    stamps_s, events = received(lines, "knee-events")
    assert events[:, 0].tolist() == ["disarmed", "active", "fault: stop_button"]
    assert stamps_s == pytest.approx([7, 7.05, 7.2])


def test_a_rig_that_does_not_ask_publishes_nothing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with Publisher(lsl_rig(), 0) as publisher:
        assert publisher.feed(ticks := np.zeros(3, TICK)) is ticks
