"""`myoexo check`: devices on the virtual clock, and the command."""

import os
import re
import subprocess
import sys
import threading
import tty

import numpy as np
import pytest
import serial

from myoexo.commissioning.device_check import check_devices, listen
from myoexo.commissioning.rig_check import check_rig
from myoexo.commissioning.signal_check import check_signals
from myoexo.controller.safety.faults import FINE
from myoexo.errors import InputError
from myoexo.hil.faults import signal_faults
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import Fixture
from myoexo.hil.world import World
from myoexo.rig.rig_file import template
from myoexo.rig.wiring import veto

MYOEXO = [sys.executable, "-m", "myoexo"]


def faults(results):
    results = list(results)
    assert all(bool(result.remedy) == (result.level != "ok") for result in results)
    return {result.name: result.level for result in results if result.level != "ok"}


def resting(rig):
    """Raw channels at 512 counts, and all others at 110 of 1024."""
    counts = np.random.default_rng(0).normal(110, 3, (8000, 8))
    counts[:, [each.input for each in rig.channels if each.name.startswith("emg_")]] += 402
    counts = counts.round().astype(np.uint16)
    angles = {sensor.name: np.zeros(len(counts)) for sensor in rig.sensors}
    return World(rig, Playback(counts, counts, angles), Fixture(90.0))


def checked(world):
    rig, heard = world.rig, listen(world.rig, VirtualClock(world))
    return {each.name: each for each in (*check_devices(rig, heard), *check_signals(rig, heard))}


@pytest.mark.parametrize(
    ("name", "counts", "expected"),
    [
        ("elbow", 110, {}),
        ("elbow-sketch", 110, {}),
        ("elbow-ads1115", 110 / 1024 * 3.3 / 4.096 * 32768, {}),
        ("knee-mcp3208", 2048, {"drive": "warning"}),
    ],
)
def test_sound_devices_pass_and_get_no_power(name, counts, expected):
    world = resting(rig := template(name))
    step, powered = world.drive.step, set()
    world.drive.step = lambda now_ns, dt_s, power: powered.add(power) or step(now_ns, dt_s, power)
    results = checked(world)
    assert faults(results.values()) == expected
    assert powered == {False}
    rest = float(re.search(r"rests at ([\d.]+)", results[rig.channels[0].name].text)[1])
    assert rest == pytest.approx(counts, rel=0.01)


@pytest.mark.parametrize(("ppm", "level"), [(4000, "ok"), (-9000, "failure")])
def test_the_clock_drift_is_measured(ppm, level):
    world = resting(template("elbow"))
    world.bridge.clock_error_ppm = ppm
    result = checked(world)["clock drift"]
    assert float(result.text.split()[0]) == pytest.approx(ppm, abs=500)
    assert result.level == level


def test_each_bad_channel_is_named():
    world, rng = resting(rig := template("knee")), np.random.default_rng(0)
    railed, flat, humming, swamped, offset, sound = rig.channels
    signal_faults.alter(world, railed, lambda *_: 600)
    signal_faults.alter(world, flat, lambda *_: 0)
    signal_faults.pick_up(world, humming, signal_faults.hum(7, 60, rng))
    signal_faults.pick_up(world, swamped, signal_faults.hum(80, 50, rng))
    signal_faults.alter(world, offset, lambda value, _: value - 174)  # as from a sensor on 3.3 V
    results = checked(world)
    for channel, level, words in (
        (railed, "failure", "pinned"),
        (flat, "failure", "flat"),
        (humming, "warning", "60 Hz"),
        (swamped, "failure", "swamped by 50 Hz"),
        (offset, "warning", "rests at 338"),
        (sound, "ok", "rests at 512"),
    ):
        assert results[channel.name].level == level
        assert words in results[channel.name].text


def test_a_pinned_cuff_sensor_fails():
    world = resting(rig := template("elbow"))
    signal_faults.replace(world, rig.channels[rig.names.index("cuff_nm")], lambda _: 0)
    assert faults(checked(world).values()) == {"cuff_nm": "failure"}


@pytest.mark.parametrize(("worn", "level"), [(True, "failure"), (False, "warning")])
def test_only_a_bench_may_lack_a_stop_button(worn, level):
    rig = template("elbow-ads1115").changed(gpio=None, joint={"worn": worn})
    assert faults(checked(resting(rig)).values()) == {"stop circuit": level}
    assert (veto(rig, None, holding=True) != FINE) == worn


@pytest.mark.parametrize(
    ("name", "changes", "limits"),
    [
        ("elbow", {}, {"locked gear"}),
        ("elbow", {"joint": {"end_stops": False}}, {"locked gear", "end stops"}),
        ("elbow", {"joint": {"end_stops": False, "worn": False}}, set()),
        ("knee-odrive", {}, set()),
        ("knee", {"drive": {"torque_checked": False}}, {"torque scale", "current limit"}),
    ],
)
def test_smaller_and_physical_limits_are_stated(name, changes, limits):
    rig = template(name).changed(joint={"end_stops": True}).changed(**changes)
    assert faults(check_rig(rig)) == dict.fromkeys(limits, "limit")


def test_lost_frames_and_an_open_button_fail():
    world, rng = resting(template("elbow")), np.random.default_rng(0)
    lane = world.wires["source"].to_host
    world.later(400, lambda: setattr(lane, "meddler", lambda x, _: [(x, 0)] * (rng.random() > 0.1)))
    world.press_stop()
    results = checked(world)
    failed = dict.fromkeys(("sample rate", "lost frames", "stop circuit"), "failure")
    assert faults(results.values()) == failed
    assert int(results["lost frames"].text.split()[0]) == pytest.approx(300, abs=50)


def test_a_source_that_dies_after_opening_fails():
    world = resting(template("elbow"))
    world.later(400, world.wires["source"].unplug)
    assert faults(checked(world).values()) == {"sample rate": "failure"}


@pytest.mark.parametrize(
    ("name", "power_line", "section"),
    [("elbow", True, "source"), ("elbow", True, "drive"), ("elbow-dynamixel", False, "drive")],
)
def test_a_silent_device_is_refused_within_3_s(name, power_line, section):
    world = resting(template(name).changed(source={"power_line": power_line}))
    world.wires[section].unplug()
    with pytest.raises(InputError, match="does not answer"):
        checked(world)
    assert world.now_ns < 3e9


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ("unplugged", "no such port"),
        ("silent", "does not answer"),
        ("babbling", "does not answer"),
        ("busy", "another program"),
    ],
)
def test_the_command_refuses_a_bad_device(tmp_path, how, words):
    near, far = os.openpty()
    tty.setraw(far)
    port = str(tmp_path / "none") if how == "unplugged" else os.ttyname(far)
    rig = template("elbow").changed(drive={"port": port}, source={"port": str(tmp_path / "uno")})
    (tmp_path / "rig.toml").write_text(rig.to_toml())
    holder, ended = how == "busy" and serial.Serial(port, exclusive=True), threading.Event()
    os.set_blocking(near, False)

    def babble():
        rng = np.random.default_rng(0)
        while how == "babbling" and not ended.wait(0.05):
            os.write(near, rng.bytes(8))

    (thread := threading.Thread(target=babble)).start()
    done = subprocess.run([*MYOEXO, "check", tmp_path / "rig.toml"], capture_output=True, text=True)
    ended.set()
    thread.join()
    for fd in near, far:
        os.close(fd)
    if holder:
        holder.close()
    assert done.returncode == 2
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_move_needs_a_confirmation(cli):
    cli("init", "elbow")
    for option, words in ("--move", "Nothing was moved"), ("--empty", "Add --move"):
        code, _, errors = cli("check", "rig.toml", option)
        assert code == 2
        assert words in errors
