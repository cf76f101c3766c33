import dynamixel_sdk as sdk
import numpy as np
import pytest
from drive_bench import PREPARE, Bench

from myoexo.controller.interfaces import SAFE, Command, Mode
from myoexo.drivers.drives.dynamixel_packets import HEADER, Decoder, Packet, crc
from myoexo.errors import InputError
from myoexo.hil.virtual_time import VirtualLink
from myoexo.hil.wearers.strapped_limb import Fixture


# From ROBOTIS's e-Manual and dynamixel-sdk.
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("01", "03 00 01 19 4E"),
        ("55 00 0604 26", "07 00 55 00 06 04 26 65 5D"),
        ("03 7400 00020000", "09 00 03 74 00 00 02 00 00 CA 89"),
        ("03 0B00 05", "06 00 03 0B 00 05 5C E3"),
        ("03 4000 01", "06 00 03 40 00 01 DB 66"),
        ("03 4000 00", "06 00 03 40 00 00 DE E6"),
        ("03 6200 05", "06 00 03 62 00 05 68 E4"),
        ("03 6600 C800", "07 00 03 66 00 C8 00 44 95"),
        ("55 00", "04 00 55 00 A1 0C"),
        ("02 7E00 0A00", "07 00 02 7E 00 0A 00 36 F9"),
        ("55 00 9CFF 0A000000 00080000", "0E 00 55 00 9C FF 0A 00 00 00 00 08 00 00 27 F9"),
        ("03 7400 FFFFFDFF", "0A 00 03 74 00 FF FF FD FD FF 23 E5"),
        ("55 00 FFFFFDFF", "09 00 55 00 FF FF FD FD FF DA 9E"),
    ],
)
def test_packets_match_the_reference_bytes(body, expected):
    packet = Packet(1, int(body[:2], 16), bytes.fromhex(body[2:]))
    assert packet.encode() == bytes.fromhex("FF FF FD 00 01" + expected)
    assert Decoder().feed(packet.encode()) == [packet]
    assert crc(b"123456789", 0) == 0xFEE8


def test_the_decoder_finds_every_packet_among_garbage_in_bounded_memory():
    rng, decoder = np.random.default_rng(0), Decoder()
    for _ in range(500):
        packet = Packet(1, 0x55, bytes(rng.choice([0xFF, 0xFF, 0xFD, 0], 12).tolist()))
        junk = HEADER[: rng.integers(5)] + rng.bytes(rng.choice([0, 2, 9, 600]))
        stream, step, found = junk + packet.encode(), rng.integers(1, 40), []
        for start in range(0, len(stream), step):
            found += decoder.feed(stream[start : start + step])
            assert len(decoder._rest) <= 260
        assert found == [packet]


class SdkPort(sdk.PortHandler):
    def __init__(self, bench):
        super().__init__("")
        self._bench, self._link = bench, VirtualLink(bench.wire, bench.clock, 1_000_000)
        self._heard = b""

    def clearPort(self):
        self._heard = b""

    def writePort(self, packet):
        self._link.write(bytes(packet))
        self._bench.wait(3)
        return len(packet)

    def readPort(self, length):
        self._heard += self._link.read()
        data, self._heard = self._heard[:length], self._heard[length:]
        return data

    def isPacketTimeout(self):
        return not self._heard


def test_the_vendors_sdk_meets_the_emulator_and_its_traps():
    bench = Bench("elbow-dynamixel", powered=True)
    bench.wait(400)
    port, servo = SdkPort(bench), sdk.PacketHandler(2.0)
    assert servo.ping(port, 1) == (1120, 0, 0)
    assert servo.read4ByteTxRx(port, 1, 132) == (1024 + round(85 / 360 * 4096), 0, 0)
    assert servo.write2ByteTxRx(port, 1, 102, 200) == (0, 0)
    servo.write1ByteTxRx(port, 1, 11, 5)
    assert servo.read2ByteTxRx(port, 1, 102)[0] == 2047, "a new mode raises the goal current"
    together = sdk.GroupSyncWrite(port, servo, 98, 1)
    together.addParam(1, [5])
    together.txPacket()
    servo.write1ByteTxRx(port, 1, 64, 1)
    assert bench.shaft.torque_nm < -5, "it jumps to the goal that it remembers"
    assert servo.write1ByteTxRx(port, 1, 11, 3) == (0, 7)
    bench.wait(110)
    assert servo.read1ByteTxRx(port, 1, 98)[0] == 0xFF
    assert servo.write4ByteTxRx(port, 1, 116, 512) == (0, 4)


@pytest.mark.parametrize("angle_deg", [-10.0, 40.0, 150.0])
@pytest.mark.parametrize(("zero_counts", "gear_ratio"), [(4000, 1.0), (-20, 2.0), (3000, 2.0)])
def test_the_turn_is_found_wherever_the_joint_is(angle_deg, zero_counts, gear_ratio):
    shaft = Fixture(angle_deg)
    bench = Bench("elbow-dynamixel", shaft, zero_counts=zero_counts, gear_ratio=gear_ratio)
    with bench.open() as motor:
        assert bench.arm(motor).angle_deg == pytest.approx(angle_deg, abs=0.1)
        bench.run(motor, 30, Command(Mode.POSITION, True, angle_deg))
        assert np.abs(bench.motor_nm).max() < 0.3


@pytest.mark.parametrize(
    ("memory", "remedy"),
    [({"model": 1060}, "no XM"), ({"firmware": 37}, "38"), ({"drive_mode": 8}, "Drive Mode")],
)
def test_an_unfit_servo_is_named_at_arming_or_at_opening(memory, remedy):
    bench = Bench("elbow-dynamixel")
    bench.device.set(**memory)
    with bench.open() as motor:
        assert remedy in bench.refusal(motor)
    with pytest.raises(InputError, match=remedy), bench.open():
        pass
    assert not any(bench.motor_nm)


def test_a_tripped_watchdog_is_named_and_cleared_by_arming():
    bench = Bench("elbow-dynamixel", powered=True)
    with bench.open() as motor:
        bench.arm(motor)
        bench.device.temperature_c = 52.0
        bench.wait(65)
        joint = bench.run(motor, 10, PREPARE)
        assert "watchdog" in bench.rig.drive.describe(joint.error)
        assert joint.temperature_c == 52
        bench.run(motor, 10, SAFE)
        bench.arm(motor)


def test_a_delay_is_never_forgotten():
    bench = Bench("elbow-dynamixel", powered=True)
    with bench.open() as motor:
        bench.arm(motor)
        bench.delay_replies(60)
        bench.run(motor, 5000, SAFE)
        assert bench.ages_ms[-1] > 60
        bench.run(motor, 500, PREPARE)
        assert min(bench.ages_ms[50:]) > 46


def test_the_servo_limits_its_own_speed():
    bench = Bench("elbow-dynamixel")
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 5, Command(Mode.POSITION, True, 120.0))
        assert 95 < bench.device["profile_speed"] * 0.229 * 6 <= bench.rig.limits.speed_deg_s
