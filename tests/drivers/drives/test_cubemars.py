import math

import numpy as np
import pytest

from myoexo.controller.interfaces import MS, SAFE, Command, Mode
from myoexo.drivers.drives.cubemars import DISABLE, ENABLE, Codec
from myoexo.drivers.links.can_link import Frame
from myoexo.errors import InputError
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import Fixture
from myoexo.hil.world import World
from myoexo.rig.rig_file import load_rig, template_path

PREPARE = Command(Mode.PREPARE, True)


# As TMotorCANControl packs them, by the formula of the CubeMars manual.
@pytest.mark.parametrize(
    ("torque_nm", "fields", "expected"),
    [
        (18, (0, 0, 0, 0, 0), "80 00 80 00 00 00 08 00"),
        (18, (1, 0, 20, 1, 2), "8A 3D 80 00 A3 33 38 E3"),
        (25, (-0.5, 1, 50, 1.5, -5), "7A E1 82 81 99 4C C6 66"),
        (65, (0.5, -2, 100, 2, 10), "85 1E 7A E3 33 66 69 3B"),
    ],
)
def test_commands_match_the_reference_bytes(torque_nm, fields, expected):
    assert Codec(50, torque_nm).command(*fields) == bytes.fromhex(expected)


@pytest.mark.parametrize("length", [6, 8])
def test_reply_matches_the_reference_bytes(length):
    reply = Codec(50, 18).reply(bytes.fromhex("01 8A 3D 82 88 E3 41 00")[:length])
    assert reply == pytest.approx((1.00004, 0.989, 2.000, 0, 25 if length == 8 else 0), abs=5e-4)


@pytest.mark.parametrize("torque_nm", [18, 1e6])
def test_the_top_of_the_range_does_not_wrap_to_the_bottom(torque_nm):
    assert Codec(50, 18).command(0, 0, 0, 0, torque_nm).hex().endswith("0fff")


class Bench:
    def __init__(self, angle_deg=95.0, **drive):
        rig = load_rig(template_path("knee")).changed(source={"power_line": False}, drive=drive)
        rig = rig.changed(joint={"damper_nms_deg": None})
        silence, self.shaft = np.zeros((1, 6), np.uint16), Fixture(angle_deg)
        self.world = World(rig, Playback(silence, silence), self.shaft)
        self.clock, self.device = VirtualClock(self.world), self.world.drive
        self.opened = rig.drive.open(self.clock, rig.bounds)
        self.log = self.device.adapter.log = []

    def run(self, motor, ms, command):
        self.torques = []
        for _ in range(ms):
            self.clock.sleep_until(now_ns := self.clock.now_ns() + MS)
            joint = motor.read(now_ns)
            motor.write(command, now_ns)
            self.torques.append(self.shaft.torque_nm)
        return joint


@pytest.mark.parametrize("angle_deg", [72.0, 95.0, 108.0])
@pytest.mark.parametrize("drive", [{}, {"direction": -1, "zero_deg": 13.0, "node": 5}])
@pytest.mark.parametrize("answers_disabled", [False, True])
def test_finds_the_angle_after_power_on_and_gives_the_torque(drive, angle_deg, answers_disabled):
    bench = Bench(angle_deg, **drive)
    bench.device.answers_disabled = answers_disabled
    with bench.opened as motor:
        assert bench.run(motor, 400, PREPARE).enabled
        joint = bench.run(motor, 20, Command(Mode.TORQUE, True, torque_nm=-4.0))
        assert joint.angle_deg == pytest.approx(bench.shaft.angle_deg, abs=0.03)
        assert (joint.torque_nm, bench.shaft.torque_nm) == pytest.approx((-4, -4), abs=0.02)
        assert set(np.diff([time_ns for time_ns, _ in bench.log[-8:]])) == {2 * MS}
    assert not bench.device.enabled


def test_a_remembered_command_does_not_make_it_jump():
    bench = Bench()
    bench.clock.sleep_until(400 * MS)
    bench.device.feed_forward_nm = 15.0
    with bench.opened as motor:
        assert bench.run(motor, 100, PREPARE).enabled
        assert np.abs(bench.torques).max() < 0.01


def test_polling_while_safe_never_enables_it():
    bench = Bench()
    bench.device.answers_disabled = True
    with bench.opened as motor:
        assert bench.run(motor, 500, SAFE).angle_deg == pytest.approx(95, abs=0.03)
    sent = {frame.data for _, frame in bench.log}
    assert DISABLE in sent
    assert ENABLE not in sent


def test_s4_the_safe_state_only_damps():
    bench = Bench()
    with bench.opened as motor:
        bench.run(motor, 400, PREPARE)
        bench.run(motor, 21, Command(Mode.TORQUE, True, torque_nm=8.0))
        bench.run(motor, 2, Command(Mode.SAFE, True))
        assert abs(bench.shaft.torque_nm) < 0.03
        bench.shaft.speed_deg_s = 150.0
        joint = bench.run(motor, 5, Command(Mode.SAFE, True))
        assert bench.shaft.torque_nm == pytest.approx(-0.8 * 9 / 2, abs=0.05)
        assert joint.speed_deg_s == pytest.approx(150, abs=math.degrees(0.025))


def test_garbage_and_other_nodes_on_the_bus_are_ignored():
    bench, rng = Bench(), np.random.default_rng(0)
    lane = bench.world.wires["drive"].to_host
    with bench.opened as motor:
        bench.run(motor, 400, PREPARE)
        for _ in range(200):
            noise = rng.choice([b"t00", b"t0008ZZ", b"t000802FFFFFFFFFF4100", b"\a", b"t\xff"])
            lane.send(rng.bytes(5) + b"\r" + noise + b"\r", bench.clock.now_ns())
            assert bench.run(motor, 1, PREPARE).angle_deg == pytest.approx(95, abs=0.03)


def test_a_fault_code_is_passed_on():
    bench = Bench()
    with bench.opened as motor:
        bench.run(motor, 400, PREPARE)
        bench.device.fail(5)
        assert "encoder" in bench.world.rig.drive.describe(bench.run(motor, 5, PREPARE).error)


def test_the_emulator_keeps_the_last_command_when_the_host_falls_silent():
    bench = Bench()
    bench.clock.sleep_until(400 * MS)
    for data in Codec(50, 18).command(0, 0, 0, 0, 3), ENABLE:
        bench.device.hear(Frame(1, data), 400 * MS)
    bench.clock.sleep_until(2000 * MS)
    assert bench.shaft.torque_nm == pytest.approx(3, abs=0.01)


def test_a_silent_adapter_is_named():
    bench = Bench()
    bench.world.wires["drive"].unplug()
    with pytest.raises(InputError, match=r"slcan adapter.*does not answer"), bench.opened:
        pass


def test_lost_frames_do_not_add_up_to_a_late_link():
    bench, rng, ages_ms = Bench(), np.random.default_rng(0), []
    with bench.opened as motor:
        bench.run(motor, 400, PREPARE)
        bench.world.wires["drive"].to_host.meddler = lambda x, _: [(x, 0)] * (rng.random() > 0.05)
        for _ in range(3000):
            stamp_ns = bench.run(motor, 1, PREPARE).stamp_ns
            ages_ms.append((bench.clock.now_ns() - stamp_ns) / MS)
    assert max(ages_ms) < 20


def test_a_link_that_only_trickles_goes_stale():
    bench = Bench()
    with bench.opened as motor:
        bench.run(motor, 400, PREPARE)
        bench.world.wires["drive"].to_host._byte_ns *= 50
        stamp_ns = bench.run(motor, 150, PREPARE).stamp_ns
        assert bench.clock.now_ns() - stamp_ns > 46 * MS
