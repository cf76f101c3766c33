"""`myoexo home`, judged at the simulated brace."""

import numpy as np
import pytest
from drive_bench import Bench

from myoexo.commissioning.device_check import check_devices, listen
from myoexo.commissioning.homing import home
from myoexo.errors import InputError, MyoexoError
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import SELF_LOCKING, EmptyBrace
from myoexo.hil.world import World
from myoexo.rig.rig_file import template

both = pytest.mark.parametrize("name", ["elbow", "elbow-canopen"])


class Cold:
    """Just switched on, with the brace at 20°, and a short range to keep the test quick."""

    def __init__(self, name="elbow-canopen", stops_deg=(-3, 43), **drive):
        self.rig = template(name).changed(
            drive={"bent_stop_deg": 43} | drive, limits={"max_deg": 40}
        )
        counts = np.full((10, 8), 100, np.uint16)
        self.brace = EmptyBrace(SELF_LOCKING, 0.0, 20.0, stops_deg)
        self.world = World(self.rig, Playback(counts, counts), self.brace)
        self.world.drive.reboot()
        self.clock, self.log, step = VirtualClock(self.world), [], self.brace.step
        self.brace.step = lambda nm, dt: (
            step(nm, dt),
            self.log.append((self.brace.speed_deg_s, nm)),
        )

    def home(self, at_deg=None):
        try:
            return home(
                self.rig,
                self.clock,
                at_deg,
                lambda _: None,
                lambda _: f"{self.brace.angle_deg:.0f}",
            )
        finally:
            assert not (self.world.drive.driving or self.world.bridge.powered)

    def finding(self):
        return list(check_devices(self.rig, listen(self.rig, self.clock)))[-1]


@pytest.mark.parametrize(
    ("name", "drive"), [("elbow", {}), ("elbow-canopen", {"direction": -1, "zero_counts": 9000})]
)
def test_it_finds_the_true_angle_gently(name, drive):
    cold = Cold(name, **drive)
    assert "myoexo home" in cold.finding().remedy
    assert cold.home() == pytest.approx(cold.brace.angle_deg, abs=0.2)
    assert cold.finding().level == "ok"
    assert (np.abs(cold.log).max(axis=0) < (22, 2.5)).all()
    assert cold.world.drive.objects[0x3001, 2] == 6000


def test_a_measured_angle_needs_no_movement():
    cold = Cold(straight_stop_deg=None)
    assert cold.home(20) == pytest.approx(20, abs=0.05)
    assert cold.brace.angle_deg == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize(
    ("stops_deg", "words"),
    [((12, 43), "moved 31°"), ((-3, 60), "moved 52°"), ((-3, 400), "no end stop")],
)
def test_what_is_not_its_end_stop_is_not_taken_for_it(stops_deg, words):
    cold = Cold(stops_deg=stops_deg)
    with pytest.raises(MyoexoError, match=words):
        cold.home()
    assert not cold.world.drive.referenced


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        (lambda world: world.press_stop(), "stop button"),
        (lambda world: world.wires["source"].unplug(), "source fell silent"),
        (lambda world: world.wires["drive"].unplug(), "drive fell silent"),
        (lambda world: world.drive.fail(0x4210), "overheating"),
    ],
)
def test_a_mishap_ends_it_unreferenced(mishap, words):
    cold = Cold()
    cold.world.later(1000, lambda: mishap(cold.world))
    with pytest.raises(MyoexoError, match=words):
        cold.home()
    assert cold.world.now_ns < 1.5e9
    assert not cold.world.drive.referenced


def test_a_reversed_direction_is_seen_by_the_operator():
    cold = Cold()
    cold.rig = cold.rig.changed(drive={"direction": -1})
    with pytest.raises(MyoexoError, match=r"reverse drive\.direction"):
        cold.home()
    assert not cold.world.drive.referenced


def test_a_rig_that_cannot_be_homed_is_told_what_to_do():
    with pytest.raises(InputError, match="--at"):
        Cold(straight_stop_deg=None).home()
    with pytest.raises(InputError, match="needs no homing"):
        home(template("knee"), None, None, print, input)


@both
def test_a_drive_that_reboots_is_not_armed_again(name):
    bench = Bench(name, powered=True)
    with bench.open() as motor:
        bench.device.reboot()
        assert "myoexo home" in bench.refusal(motor)
    assert not any(bench.motor_nm)
