import json
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from drive_bench import PREPARE, Bench

from myoexo.controller.interfaces import SAFE, Command, Mode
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
    heard.insert(0, frame("021 00000000 08000000"))
    settings = Bench("knee-odrive", node=1).rig.drive
    axis = CanAxis(SimpleNamespace(send=sent.append, receive=lambda: heard), settings)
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
    bench.wait(1600)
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
@pytest.mark.parametrize(
    ("version", "name"), [((0, 6, 11), "firmware 0.6"), ((0, 5, 4), "install")]
)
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


@both
def test_a_board_that_would_calibrate_itself_is_stopped_before_its_axis_starts(template):
    bench = Bench(template)
    bench.device.saved["config.startup_encoder_offset_calibration"] = True
    with bench.open() as motor:
        bench.run(motor, 2000, PREPARE)
    assert not any(bench.motor_nm)


def test_an_axis_that_moves_by_itself_all_the_same_is_stopped_and_named():
    bench = Bench("knee-odrive")
    with bench.open() as motor:
        bench.run(motor, 1520, PREPARE)
        bench.device.axis["current_state"] = 7
        assert "startup_" in bench.refusal(motor)
    assert np.count_nonzero(bench.motor_nm) / 2 < 20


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
        ("knee-odrive-usb", "config.startup_homing", True, "startup_"),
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


def test_no_angle_is_told_over_can_before_the_first_closed_loop():
    bench = Bench("knee-odrive", Fixture(55.0), powered=True, zero_turns=0.5, arming_deg=60)
    with bench.open() as motor:
        assert np.isnan(bench.run(motor, 1800, SAFE).angle_deg)
        assert bench.arm(motor).angle_deg == pytest.approx(55, abs=0.01)
    assert not any(bench.motor_nm)


def test_the_bus_that_it_ships_with_has_room_and_no_reply_is_dropped():
    bench = Bench("knee-odrive", bitrate=250_000)
    with bench.open() as motor:
        bench.arm(motor)
        (adapter := bench.device.adapter).busy_ns = adapter.dropped = 0
        bench.run(motor, 1000, lambda n: Command(Mode.TORQUE, True, torque_nm=n / 1000))
        assert adapter.busy_ns / 1e9 < 0.67
        assert max(bench.ages_ms) <= 12


def test_a_lost_gain_is_soon_sent_again():
    bench = Bench("knee-odrive")
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 100, damped := Command(Mode.TORQUE, True, damping=0.05))
        gain, bench.device.axis["controller.config.vel_gain"] = (
            bench.device.axis["controller.config.vel_gain"],
            0.0,
        )
        bench.run(motor, 36, damped)
        assert bench.device.axis["controller.config.vel_gain"] == gain > 0


@pytest.mark.parametrize(("negative_a", "refused"), [(-0.01, True), (-10.0, False)])
def test_without_a_resistor_only_a_supply_that_takes_current_back_will_do(negative_a, refused):
    bench = Bench("knee-odrive-usb")
    bench.device.board.update(zip(bench.device.board, (False, negative_a), strict=True))
    with bench.open() as motor:
        assert ("brake resistor" in bench.refusal(motor)) if refused else bench.arm(motor)


# Laid out as in ODrive's ROS client (can_simple_messages.hpp and odrive_enums.h).
def test_firmware_06_has_its_own_errors_torque_and_temperatures():
    settings, heard = Bench("knee-odrive", firmware="0.6").rig.drive, []
    axis = CanAxis(SimpleNamespace(send=lambda _: None, receive=lambda: heard), settings)
    for text in "001 00080001 01030000", "01C 00000000 0000003F", "015 00002042 00004842":
        axis.ask(0)
        heard[:] = [frame(text)]
        axis.listen(0)
    assert (axis.report.motor_nm, axis.report.temperature_c) == (0.5, 50)
    assert "watchdog expired and that it could not brake" in settings.describe(axis.report.error)


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        (lambda device: setattr(device, "version", (0, 5, 6)), "drive.firmware"),
        (lambda device: setattr(device, "calibrated", False), "uncalibrated"),
        (lambda device: device.saved.update({"config.enable_watchdog": False}), "enable_watchdog"),
    ],
)
def test_an_unfit_06_board_is_named(flaw, words):
    flaw((bench := Bench("knee-odrive", firmware="0.6")).device)
    with bench.open() as motor:
        assert words in bench.refusal(motor)
