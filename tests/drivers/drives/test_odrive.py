import json
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from drive_bench import PREPARE, Bench

from myoexo.controller.interfaces import SAFE
from myoexo.drivers.drives.odrive import fibre
from myoexo.drivers.drives.odrive.can import CanAxis
from myoexo.drivers.drives.odrive.driver import Bounds
from myoexo.drivers.links.can_link import Frame
from myoexo.errors import InputError
from myoexo.hil.wearers.strapped_limb import Fixture

both = pytest.mark.parametrize("template", ["knee-odrive", "knee-odrive-usb"])


def frame(text):
    return Frame(int(text[:3], 16), bytes.fromhex(text[3:]))


# The CAN bytes were made by cantools from ODrive's DBC file.
def test_the_driver_sends_and_reads_the_reference_frames():
    sent, heard = [], [frame("029 0000803E 000080BF"), frame("021 00080000 01000000")]
    axis = CanAxis(SimpleNamespace(send=sent.append, receive=lambda: heard), 1)
    axis.request(8)
    next(axis.set_up(Bounds(2, 10)))
    assert {frame("027 08000000 00000000"), frame("02F 00000040 00002041")} <= set(sent)
    axis.ask(0)
    heard.append(frame("034 00000000 00000000"))  # an angle is taken with the current that dates it
    axis.listen(0)
    report = axis.report
    assert (report.turns, report.turns_s, report.error, report.state) == (0.25, -1, 0x800, 1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("02B 03000000 01000000", {"config.control_mode": 3, "config.input_mode": 1}),
        ("02C 0000C03F FA009CFF", {"input_pos": 1.5, "input_vel": 0.25, "input_torque": -0.1}),
        ("02E 0000003F 00000000", {"input_torque": 0.5}),
        ("02F 00000040 00002041", {"config.vel_limit": 2}),
    ],
)
def test_the_emulator_obeys_the_reference_frames(text, expected):
    bench = Bench("knee-odrive", powered=True, node=1)
    bench.wait(900)
    axis = bench.device.axis
    axis.update({f"controller.{name}": 0 for name in expected})
    assert bench.device.tell(1) == frame("021 00080000 01000000")
    bench.device.hear(frame(text), bench.clock.now_ns())
    assert {name: axis[f"controller.{name}"] for name in expected} == expected


# The USB bytes were made by ODrive's own client.
def test_native_requests_match_the_reference_bytes():
    assert fibre.crc(b"123456789", 1) == 0xB0BC
    assert fibre.request(0x81, 0, bytes(4), 512, 1).hex() == "810000800002000000000100"
    assert fibre.request(0x82, 0x10, b"", 4, 0x1234).hex() == "8200108004003412"
    written = fibre.request(0x83, 0x10, struct.pack("<f", 1.5), 0, 0x1234)
    assert written.hex() == "8300108000000000c03f3412"


def test_endpoints_are_found_in_any_build_and_a_wrong_trailer_is_ignored():
    bench = Bench("knee-odrive-usb")
    bench.device.build(spare=17)
    assert bench.device.answer(bytes.fromhex("8200108004003412")) is None
    assert bench.device.answer(bytes.fromhex("810000800002000000000100")).startswith(b"\x81\x80[{")
    with bench.open() as motor:
        bench.arm(motor)
        bench.device.temperature_c = 61.0
        assert bench.run(motor, 20, PREPARE).temperature_c == 61


def test_a_table_damaged_on_its_way_is_fetched_again():
    bench = Bench("knee-odrive-usb")
    whole, bench.device.table = bench.device.table, bench.device.table.replace(b"d_7", b"d_x")
    with bench.open() as motor:
        assert not bench.run(motor, 1200, PREPARE).enabled
        bench.device.table = whole
        bench.arm(motor)


def test_any_table_is_survived_in_bounded_memory():
    rng = np.random.default_rng(0)
    good = json.dumps([{"name": "a", "members": [{"name": "b", "id": 3, "type": "float"}]}])
    for text in (b"[" * 9999, b"7", b"[7]", b'[{"name":1}]', b'[{"name":"a","type":[]}]', b"\xff"):
        download = fibre.Download()
        download.take(0, text)
        download.take(len(text), b"")
        assert download.table == {}
    for _ in range(500):
        text, download = bytearray(good.encode()), fibre.Download()
        text[rng.integers(len(text))] = rng.integers(256)
        download.take(0, bytes(text))
        download.take(len(text), b"")
        assert len(download.table) <= 1
    endless = fibre.Download()
    for _ in range(300):
        endless.take(endless.wanted()[0], bytes(1000))
    assert endless.table == {}


@both
@pytest.mark.parametrize(("version", "name"), [((0, 6, 11), "0.6, which"), ((0, 5, 4), "install")])
def test_other_firmware_is_refused_by_name_at_arming_or_at_opening(template, version, name):
    bench = Bench(template)
    bench.device.version = version
    with bench.open() as motor:
        assert name in bench.refusal(motor)
    with pytest.raises(InputError, match=name), bench.open():
        pass
    assert not any(bench.motor_nm)


@both
def test_an_uncalibrated_axis_is_named_and_never_calibrated(template):
    bench = Bench(template)
    bench.device.calibrated = False
    with bench.open() as motor:
        assert "uncalibrated" in bench.refusal(motor)
    assert not any(bench.motor_nm)


@pytest.mark.parametrize(("template", "most_ms"), [("knee-odrive", 20), ("knee-odrive-usb", 400)])
def test_a_board_that_calibrates_itself_is_stopped_and_named(template, most_ms):
    bench = Bench(template)
    bench.device.saved["config.startup_encoder_offset_calibration"] = True
    with bench.open() as motor:
        assert "startup_" in bench.refusal(motor)
    assert np.count_nonzero(bench.motor_nm) / 2 < most_ms


@both
def test_a_doubtful_turn_is_named_until_the_joint_is_brought_back(template):
    bench = Bench(template, Fixture(65.0))
    with bench.open() as motor:
        assert "arming_deg" in bench.refusal(motor)
        bench.run(motor, 150, SAFE)
        bench.shaft.limb_deg = 72.0
        assert bench.arm(motor).angle_deg == pytest.approx(72, abs=0.01)
        bench.shaft.limb_deg = 5.0
        assert bench.run(motor, 20, PREPARE).angle_deg == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize(
    ("template", "name", "value", "remedy"),
    [
        ("knee-odrive", "config.enable_watchdog", False, "enable_watchdog"),
        ("knee-odrive", "config.watchdog_timeout", 1.0, "watchdog_timeout"),
        ("knee-odrive", "config.can.heartbeat_rate_ms", 100, "heartbeat_rate_ms"),
        ("knee-odrive-usb", "motor.config.torque_constant", 0.04, "motor_nm_per_a"),
        ("knee-odrive-usb", "encoder.config.direction", -1, "encoder_direction"),
    ],
)
def test_an_unfit_saved_setting_is_named(template, name, value, remedy):
    bench = Bench(template)
    bench.device.saved[name] = value
    with bench.open() as motor:
        assert remedy in bench.refusal(motor)


def test_every_bit_of_an_error_is_named():
    assert Bench("knee-odrive").rig.drive.describe(0x900) == (
        "an encoder fault and that its watchdog expired (code 0x900)"
    )
