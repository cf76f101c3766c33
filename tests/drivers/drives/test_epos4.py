import numpy as np
import pytest

from myoexo.controller.interfaces import MS, SAFE, Command, Mode
from myoexo.drivers.drives.epos4 import cia402, objects, serial_frames
from myoexo.drivers.drives.epos4.cia402 import DriveState
from myoexo.drivers.drives.epos4.objects import Entry, Request
from myoexo.drivers.drives.epos4.serial import OnSerial, SerialAccess
from myoexo.drivers.drives.epos4.serial_frames import Decoder
from myoexo.errors import InputError
from myoexo.hil.virtual_time import VirtualClock, VirtualLink
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import StrappedLimb
from myoexo.hil.world import World

PREPARE = Command(Mode.PREPARE, True)


# The first request and the first reply are printed in maxon's EPOS4 Communication Guide.
@pytest.mark.parametrize(
    ("entry", "value", "expected"),
    [
        (Entry(0x30B0, 0, "I"), None, "90 02 60 02 01 B0 30 00 2E 62"),
        (objects.STATUSWORD, None, "90 02 60 02 01 41 60 00 22 D1"),
        (objects.POSITION, None, "90 02 60 02 01 64 60 00 29 5A"),
        (objects.CONTROLWORD, 0x06, "90 02 68 04 01 40 60 00 06 00 00 00 22 99"),
        (objects.CONTROLWORD, 0x0F, "90 02 68 04 01 40 60 00 0F 00 00 00 B3 07"),
        (objects.MODE, 8, "90 02 68 04 01 60 60 00 08 00 00 00 4B F9"),
        (Entry(0x6071, 0, "h"), 100, "90 02 68 04 01 71 60 00 64 00 00 00 26 6D"),
        (objects.TARGET, 144, "90 02 68 04 01 7A 60 00 90 90 00 00 00 1B 84"),
        (objects.TARGET, -1000, "90 02 68 04 01 7A 60 00 18 FC FF FF 90 90 DB"),
        (objects.TARGET, 275, "90 02 68 04 01 7A 60 00 13 01 00 00 A5 90 90"),
    ],
)
def test_requests_match_the_reference_bytes(entry, value, expected):
    frame = serial_frames.request(1, Request(entry, value))
    assert frame == bytes.fromhex(expected)


@pytest.mark.parametrize(
    ("frame", "data"),
    [
        ("90 02 00 04 00 00 00 00 01 90 90 00 00 9A 5C", "00000000 01900000"),
        ("90 02 00 02 00 00 00 00 40 8B", "00000000"),
        ("90 02 00 04 00 00 02 06 00 00 00 00 57 64", "00000206 00000000"),
    ],
)
def test_replies_match_the_reference_bytes(frame, data):
    assert Decoder().feed(bytes.fromhex(frame)) == [(0, bytes.fromhex(data))]
    assert serial_frames.encode(0, bytes.fromhex(data)) == bytes.fromhex(frame)


def test_decoder_takes_stuffed_frames_byte_by_byte_after_garbage():
    rng, decoder = np.random.default_rng(0), Decoder()
    for _ in range(500):
        data = bytes(rng.choice([0x90, 0x02, 0, 255], 8).tolist())
        stream = rng.bytes(rng.integers(9)) + b"\x01" + serial_frames.encode(0, data)
        assert [frame for byte in stream for frame in decoder.feed(bytes([byte]))] == [(0, data)]


@pytest.mark.parametrize(
    ("word", "state"),
    [
        (0x0240, DriveState.SWITCH_ON_DISABLED),
        (0x0221, DriveState.READY_TO_SWITCH_ON),
        (0x0233, DriveState.SWITCHED_ON),
        (0x1637, DriveState.OPERATION_ENABLED),
        (0x0217, DriveState.QUICK_STOP_ACTIVE),
        (0x021F, DriveState.FAULT_REACTION),
        (0x0208, DriveState.FAULT),
    ],
)
def test_statuswords(word, state):
    assert cia402.decode(word) is state


class Bench:
    """A powered drive on its own, with the arm at 40°."""

    def __init__(self, rig, baud=115_200, node=1, **drive):
        rig = rig.changed(source={"power_line": False}, drive=drive)
        silence = np.zeros((1, 6), np.uint16)
        self.world = World(rig, Playback(silence, silence), StrappedLimb(angle_deg=40))
        self.clock, self.device, self.arm = (
            VirtualClock(self.world),
            self.world.drive,
            self.world.joint,
        )
        link = VirtualLink(self.world.wires["drive"], self.clock, baud)
        self.driver = OnSerial(
            SerialAccess(link, node),
            self.clock,
            rig.changed(drive={"node": node}).drive,
            rig.bounds,
        )

    def run(self, ms, command):
        self.joints, self.sent = [], []
        for n in range(ms):
            self.clock.sleep_until(now_ns := self.clock.now_ns() + MS)
            self.joints.append(self.driver.read(now_ns))
            if self.driver.write(command(n) if callable(command) else command, now_ns):
                self.sent.append(n)
        return self.joints[-1]


def towards(start_deg, end_deg, ms):
    deg_s = (end_deg - start_deg) * 1000 / ms
    return lambda n: Command(
        Mode.POSITION, True, np.interp(n, (0, ms), (start_deg, end_deg)), deg_s * (n < ms)
    )


@pytest.mark.parametrize(
    "drive",
    [{}, {"direction": -1, "zero_counts": -70_000, "gear_ratio": 66.5, "counts_per_turn": 4096}],
)
def test_enables_without_a_jump_then_follows_every_18_ms(rig, drive):
    bench = Bench(rig, **drive)
    with bench.driver:
        assert bench.run(300, PREPARE).enabled
        assert bench.arm.angle_deg == pytest.approx(40, abs=0.05)
        joint = bench.run(1500, towards(40, 70, 1000))
        assert bench.arm.angle_deg == pytest.approx(70, abs=0.3)
        assert joint.angle_deg == pytest.approx(bench.arm.angle_deg, abs=0.05)
        assert bench.joints[800].torque_nm > 2, "lifting the arm is positive torque"
        assert set(np.diff(bench.sent)) == {18}
    assert cia402.decode(bench.device.status) is DriveState.SWITCH_ON_DISABLED


def test_counts_follow_from_ratio_encoder_direction_and_zero(rig):
    bench = Bench(rig, direction=-1, zero_counts=500, gear_ratio=90, counts_per_turn=1000)
    with bench.driver:
        bench.run(300, PREPARE)
        assert bench.device.objects[0x607A, 0] == 500 - 40 * 250
        assert bench.device.objects[0x607D, 1] == 500 - 122 * 250


def test_the_drives_own_limits_are_set_also_after_a_reboot_and_given_back(rig):
    bench = Bench(rig)
    with bench.driver:
        bench.device.reboot()
        bench.device.referenced, bench.device._zero_counts = True, 0
        bench.run(300, PREPARE)
        assert bench.device.objects[0x3001, 2] == pytest.approx(1000 * 8 / 4.5, abs=1)
        assert bench.device.objects[0x6080, 0] == 120 / 360 * 60 * 231
    assert bench.device.objects[0x3001, 2] == 6000


@pytest.mark.parametrize("phase", range(18))
def test_safe_command_goes_out_at_once_and_takes_effect_whatever_the_link_is_doing(rig, phase):
    bench = Bench(rig)
    with bench.driver:
        bench.run(300, PREPARE)
        bench.run(200 + phase, towards(40, 100, 1000))
        bench.run(6, SAFE)
        assert bench.sent[0] == 0
        assert cia402.decode(bench.device.status) is DriveState.QUICK_STOP_ACTIVE


@pytest.mark.parametrize("phase", range(0, 18, 3))
def test_a_late_reply_is_not_taken_for_the_next(rig, phase):
    bench = Bench(rig)
    with bench.driver:
        bench.run(300 + phase, PREPARE)
        lane = bench.world.wires["drive"].to_host
        lane.cut, sent = True, []
        lane.send = lambda data, _: sent.append(data)
        bench.run(14, PREPARE)
        del lane.send
        lane.cut = False
        for data in sent:
            lane.send(data, bench.clock.now_ns())
        bench.run(100, PREPARE)
        assert all(j.enabled and abs(j.angle_deg - 40) < 0.1 for j in bench.joints)
        assert bench.clock.now_ns() - bench.joints[-1].stamp_ns < 30 * MS


def test_a_fault_is_decoded_and_cleared_only_by_preparing_again(rig):
    bench = Bench(rig)
    with bench.driver:
        bench.run(300, PREPARE)
        bench.device.fail(0x4210)
        joint = bench.run(200, towards(40, 40, 1))
        assert not joint.enabled
        assert "overheating" in rig.drive.describe(joint.error)
        assert bench.run(100, SAFE).error == 0x4210
        assert bench.run(300, PREPARE).enabled


@pytest.mark.parametrize(
    ("wrong", "message"), [({"baud": 1_000_000}, "drive.baud"), ({"node": 2}, "drive.node")]
)
def test_wrong_baud_rate_or_node_is_named_and_nothing_moves(rig, wrong, message):
    bench = Bench(rig, **wrong)
    with pytest.raises(InputError, match=message):
        bench.driver.__enter__()
    assert bench.arm.angle_deg == 40


def test_the_drive_itself_bounds_the_speed_of_a_step_and_stops_when_the_host_does(rig):
    bench, speeds = Bench(rig), []
    step = bench.arm.step
    bench.arm.step = lambda *args: (step(*args), speeds.append(bench.arm.speed_deg_s))
    with bench.driver:
        bench.run(300, PREPARE)
        assert bench.device.objects[0x6060, 0] == 1, "profile position"
        bench.run(250, Command(Mode.POSITION, True, 60.0))
        assert 80 < max(speeds) < 1.1 * rig.limits.speed_deg_s
        bench.run(300, towards(60, 75, 500))
        bench.clock.sleep_until(bench.clock.now_ns() + 400 * MS)
        assert bench.arm.angle_deg == pytest.approx(69, abs=1)
        assert bench.arm.speed_deg_s == pytest.approx(0, abs=1)


def test_an_ftdi_as_shipped_is_named_by_its_latency_timer(rig):
    bench = Bench(rig)
    lane = bench.world.wires["drive"].to_host
    lane.meddler = lambda data, now_ns: [(data, -now_ns % (16 * MS))]
    with pytest.raises(InputError, match=r"takes 1\d ms.*latency timer"):
        bench.driver.__enter__()


@pytest.mark.parametrize("repeated", range(3, 14))
def test_no_repeated_reply_changes_the_torque_limit(rig, repeated):
    bench, replies = Bench(rig), iter(range(10**6))
    with bench.driver:
        lane = bench.world.wires["drive"].to_host
        lane.meddler = lambda data, _: [(data, 0), (data, 2 * MS)][
            : 1 + (next(replies) == repeated)
        ]
        joint = bench.run(400, PREPARE)
        assert not joint.enabled or bench.device.objects[0x3001, 2] == 1777


def test_a_limit_that_an_interrupted_program_left_is_named(rig):
    bench = Bench(rig)
    bench.device.objects[0x3001, 2] = 533
    with pytest.raises(InputError, match="under the yield torque"):
        bench.driver.__enter__()
