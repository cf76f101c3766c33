"""`check --move` on the virtual clock, judged at the simulated joint."""

import re

import numpy as np
import pytest

from myoexo.commissioning import motion_check
from myoexo.commissioning.empty_device import EmptyDevice
from myoexo.controller.interfaces import Mode
from myoexo.firmware_bridge import protocol
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import DIRECT, SELF_LOCKING, SERVO, StrappedLimb
from myoexo.hil.world import World
from myoexo.rig.rig_file import template

pytestmark = pytest.mark.long

POTENTIOMETER = {"name": "joint_deg", "input": 5, "zero_v": 0.5, "per_volt": 40}


class Bench:
    """A light brace, and an operator who tells what the joint truly did."""

    def __init__(self, rig, presses=True, answers=True, start_deg=None):
        gear = DIRECT if rig.drive.mode is Mode.TORQUE else SERVO
        gear = SELF_LOCKING if rig.joint.safe_state == "hold" else gear
        start_deg = start_deg or (90 if rig.joint.name == "knee" else 30)
        self.joint = StrappedLimb(gear, 0.5, start_deg, start_deg)
        counts = np.full((10, 8), 100, np.uint16)
        angles = {sensor.name: np.zeros(10) for sensor in rig.sensors}
        self.world = World(rig, Playback(counts, counts, angles), self.joint)
        self.presses, self.answers, self.start_deg, self.log = presses, answers, start_deg, []
        step = self.world.drive.step

        def logged(now_ns, dt_s, powered):
            motor_nm = step(now_ns, dt_s, powered)
            self.log.append((self.joint.angle_deg, self.joint.speed_deg_s, motor_nm, powered))
            return motor_nm

        self.world.drive.step = logged

    def tell(self, text):
        if self.presses and text.startswith(("Press", "Release")):
            self.world.later(200, lambda: self.world.press_stop(text.startswith("Press")))

    def ask(self, question):
        assert self.safe
        travel = np.array(self.log)[:, 0] - self.start_deg
        if not self.answers:
            return ""
        if "bend" in question:
            return "bend\n" if travel[np.abs(travel).argmax()] > 0 else "s\n"
        return f"{self.joint.angle_deg:.0f}\n"

    @property
    def safe(self):
        self.clock.sleep_until(self.clock.now_ns() + 10_000_000)  # far short of the watchdog
        return not self.world.drive.driving

    def check(self, rig=None):
        self.clock = VirtualClock(self.world)
        device = EmptyDevice(rig or self.world.rig, self.clock)
        found = motion_check.check_motion(device, self.clock, self.tell, self.ask)
        self.results = {result.name: result for result in found}
        assert self.safe
        assert all(each.remedy for each in self.results.values() if each.level != "ok")
        return {name for name, result in self.results.items() if result.level != "ok"}


@pytest.fixture(autouse=True)
def short_wait(monkeypatch):
    monkeypatch.setattr(motion_check, "BUTTON_S", 0.5)


def with_sensor():
    rig = template("elbow")
    return rig.changed(channels=[rig.channels[0].model_dump(exclude_none=True), POTENTIOMETER])


@pytest.mark.parametrize(
    "name",
    ["elbow-ads1115", "elbow-canopen", "elbow-dynamixel", "knee-mirror", "knee-odrive-usb"],
)
def test_a_sound_rig_passes_with_a_small_slow_gentle_movement(name):
    bench = Bench(rig := template(name))
    assert bench.check() == set(), bench.results
    assert {"watchdog", "stop button", "direction", "zero"} <= bench.results.keys()
    angles, speeds, torques, powered = np.array(bench.log).T
    assert 7 < np.ptp(angles) < 13
    assert np.abs(speeds).max() < 22
    assert np.abs(torques).max() <= 0.55 * rig.limits.torque_nm
    assert not powered[-1]
    measured_ms = float(re.search(r"lost power about (\d+)", bench.results["watchdog"].text)[1])
    true_ms = rig.gpio.timer_ms if rig.gpio else protocol.POWER_TIMEOUT_MS
    assert true_ms - 10 <= measured_ms <= true_ms + 3 * rig.drive.period_ms


def test_it_moves_away_from_the_nearer_end_of_the_range():
    bench = Bench(template("elbow"), start_deg=118)
    assert bench.check() == set()
    assert np.array(bench.log)[:, 0].max() < 119


def test_the_operator_sees_a_wrong_direction():
    bench = Bench(rig := template("elbow"))
    zero_counts = round(2 * 30 * rig.drive.counts_per_deg)  # so that it reads 30° all the same
    wrong = rig.changed(drive={"direction": -1, "zero_counts": zero_counts})
    assert bench.check(wrong) == {"direction"}
    assert "Reverse drive.direction" in bench.results["direction"].remedy


@pytest.mark.parametrize("direction", [1, -1])
def test_a_sensor_on_the_joint_needs_no_operator(direction):
    bench = Bench(rig := with_sensor(), answers=False)
    zero_counts = round((1 - direction) * 30 * rig.drive.counts_per_deg)
    failed = bench.check(rig.changed(drive={"direction": direction, "zero_counts": zero_counts}))
    assert ("direction" in failed) == bool(failed) == (direction < 0)


def test_a_wrong_zero_fails():
    bench = Bench(rig := template("elbow"))
    wrong = rig.changed(drive={"zero_counts": round(12 * rig.drive.counts_per_deg)})
    assert bench.check(wrong) == {"zero"}


def test_a_dead_button_and_unanswered_questions_are_not_confirmed():
    bench = Bench(template("elbow"), presses=False, answers=False)
    assert bench.check() == {"stop button", "direction", "zero"}
    assert bench.results["stop button"].text.startswith("not confirmed")
    assert np.ptp(np.array(bench.log)[:, 0]) < 0.5, "nothing moves that cannot be stopped"
    bench = Bench(template("elbow"), answers=False)
    assert bench.check() == {"direction", "zero"}


def test_a_button_that_closes_again_too_late_lets_nothing_move():
    bench = Bench(template("elbow"))

    def tell(text):
        if text.startswith(("Press", "Release")):
            pressed = text.startswith("Press")
            bench.world.later(200 if pressed else 10_500, lambda: bench.world.press_stop(pressed))

    bench.tell = tell
    assert bench.check() == {"stop button", "direction", "zero"}
    assert np.ptp(np.array(bench.log)[:, 0]) < 0.5


@pytest.mark.parametrize("name", ["elbow-canopen", "knee-odrive-usb"])
def test_a_bypassed_relay_fails_although_the_bridge_drops_its_line(name):
    rig = template(name)
    bench = Bench(rig.changed(source={"power_line": False}))
    assert bench.check(rig) == {"watchdog"}
    assert "still had power" in bench.results["watchdog"].text


def test_a_slow_timer_fails():
    rig = template("elbow-ads1115")
    bench = Bench(rig.model_copy(update={"gpio": rig.gpio.model_copy(update={"timer_ms": 200})}))
    assert bench.check(rig) == {"watchdog"}


def test_a_worn_rig_without_a_watchdog_fails():
    bench = Bench(template("elbow").changed(source={"power_line": False}))
    assert bench.check() == {"watchdog"}
    assert bench.results["watchdog"].level == "failure"


def test_a_blocked_joint_is_not_forced():
    bench = Bench(template("elbow"))
    bench.joint.jammed = True
    assert "direction" in bench.check()
    assert np.abs(np.array(bench.log)[:, 2]).max() <= 4.4


def test_a_missing_drive_confirms_nothing():
    bench = Bench(template("knee"))
    opened = bench.tell
    bench.tell = lambda text: (bench.world.wires["drive"].unplug(), opened(text))
    assert bench.check() == {"arming", "watchdog", "stop button", "direction", "zero"}


@pytest.mark.parametrize(("name", "cue"), [("elbow", "Watch"), ("knee", "Switching")])
def test_ctrl_c_leaves_the_safe_state(name, cue):
    bench = Bench(template(name))
    tell, powered = bench.tell, []

    def interrupt():
        powered.append(bench.world.bridge.powered)
        raise KeyboardInterrupt

    def plan(text):
        tell(text)
        if text.startswith(cue):
            bench.world.later(1500 if cue == "Watch" else 400, interrupt)

    bench.tell = plan
    with pytest.raises(KeyboardInterrupt):
        bench.check()
    assert powered == [True]
    assert bench.safe
    assert not bench.world.bridge.powered
