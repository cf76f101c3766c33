"""The AS5600 and MPU-6050 drivers and emulators."""

import math

import numpy as np
import pytest
from input_bench import Answers, Bench, Blinka, babbler, stuck

from myoexo.controller.interfaces import SECOND
from myoexo.drivers.inputs.as5600 import As5600Settings
from myoexo.drivers.inputs.mpu6050 import Mpu6050Settings, decode
from myoexo.hil.devices.as5600 import As5600Emulator
from myoexo.hil.devices.mpu6050 import Mpu6050Emulator
from myoexo.rig.inputs import check_addresses


def settings(kind, **changes):
    table = {"kind": kind, "name": "elbow_deg", "port": "bus", "direction": 1, "zero_deg": 0}
    if kind == "as5600":
        return As5600Settings(**table | changes)
    return Mpu6050Settings(**table | {"axis": "z"} | changes)


def mounted(kind, own_deg=lambda time_s: 90.0, axis="z"):
    bench = Bench()

    def now_deg():
        return own_deg(bench.time_ns / SECOND)

    chip = As5600Emulator(now_deg) if kind == "as5600" else Mpu6050Emulator(0x68, axis, now_deg)
    bench.shared.chips.append(chip)
    return bench, chip


def angles(bench, sensor, ticks):
    return np.array([sensor.read(now_ns) for now_ns in bench.ticks(ticks)])


def lifts_deg(time_s):
    return 60 - 60 * math.cos(2 * max(time_s - 1, 0))  # up to 120°/s


def test_as5600_vector():
    bench = Bench(Answers(lambda length: bytes.fromhex("200400")[:length]))
    with settings("as5600").open(bench) as sensor:
        assert angles(bench, sensor, 1) == 90
    status, *angle = mounted("as5600")[0].transfer(0x36, b"\x0b", 3)
    assert (status & 0x38, angle) == (0x20, [4, 0])
    assert mounted("as5600")[0].transfer(0x36, b"\x0c", 4).hex() == "04000400"


def test_mpu6050_vector():
    data = bytes.fromhex("0000 C000 4000 F0B0 0083 FF7D 0000")
    assert decode(data, 0, 0) == ([0, -1, 1], [1, -1, 0])


def test_adafruit_reads_the_emulated_as5600():
    adafruit_as5600 = pytest.importorskip("adafruit_as5600")
    bench, chip = mounted("as5600")
    sensor = adafruit_as5600.AS5600(Blinka(bench))
    assert (sensor.magnet_detected, sensor.raw_angle) == (True, 1024)
    sensor.z_position, chip.magnet = 24, 0x30
    assert (sensor.angle, sensor.max_gain_overflow, sensor.min_gain_overflow) == (1000, 1, 0)


def test_adafruit_reads_the_emulated_mpu6050(monkeypatch):
    adafruit_mpu6050 = pytest.importorskip("adafruit_mpu6050")
    bench, _ = mounted("mpu6050", lambda time_s: 30.0)
    assert bench.transfer(0x68, b"\x3b", 14) == bytes(14)  # asleep
    monkeypatch.setattr(adafruit_mpu6050, "sleep", lambda s: list(bench.ticks(round(1000 * s))))
    sensor = adafruit_mpu6050.MPU6050(Blinka(bench))
    for sensor.gyro_range in range(4):
        sensor.accelerometer_range = sensor.gyro_range
        assert sensor.acceleration == pytest.approx((4.903, 8.493, 0), abs=0.15)
        assert np.degrees(sensor.gyro) == pytest.approx((-4, 4, 4), abs=0.25)
    assert sensor.temperature == pytest.approx(25, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "axis", "within_deg"), [("as5600", "", 0.6), *(("mpu6050", a, 2.0) for a in "xyz")]
)
@pytest.mark.parametrize(("direction", "zero_deg"), [(1, 310), (-1, 45), (1, 120)])
def test_the_angle_follows_through_the_wrap(kind, axis, within_deg, direction, zero_deg):
    bench, _ = mounted(kind, lambda time_s: zero_deg + direction * lifts_deg(time_s), axis)
    table = settings(kind, direction=direction, zero_deg=zero_deg, **{"axis": axis} if axis else {})
    with table.open(bench) as sensor:
        errors = [sensor.read(now) - lifts_deg(now / SECOND) for now in bench.ticks(8000)]
    assert np.abs(errors).max() < within_deg


def test_the_mpu6050_does_not_drift_when_its_bias_changes():
    bench, chip = mounted("mpu6050")
    with settings("mpu6050").open(bench) as sensor:
        chip.bias_deg_s = -15.0
        assert angles(bench, sensor, 60_000)[30_000:] == pytest.approx(90, abs=0.2)


@pytest.mark.parametrize("kind", ["as5600", "mpu6050"])
@pytest.mark.parametrize("instead", [[], [stuck(255)]])
def test_a_failed_read_is_survived_and_silence_is_not(kind, instead):
    bench, chip = mounted(kind)
    with settings(kind).open(bench) as sensor:
        read = []
        for chips, ticks in ([chip], 20), (instead, 5), ([chip], 20), (instead, 50), ([chip], 20):
            bench.shared.chips = chips
            read.append(angles(bench, sensor, ticks))
    assert np.concatenate([*read[:3], read[4][5:]]) == pytest.approx(90, abs=1)
    assert np.isnan(read[3][25:]).all()


@pytest.mark.parametrize("magnet", [0x10, 0x30, 0x28])
def test_a_doubtful_magnet_gives_nan_and_is_refused(magnet):
    bench, chip = mounted("as5600")
    with settings("as5600").open(bench) as sensor:
        angles(bench, sensor, 12)
        chip.magnet = magnet
        assert np.isnan(angles(bench, sensor, 50)[5:]).all()
    with bench.refusing("too strong" if magnet & 8 else "no magnet, or too weak"):
        settings("as5600").open(bench).__enter__()


def test_a_flipped_bit_is_not_taken_for_a_movement():
    bench, _ = mounted("as5600", lambda time_s: 135.0 if 0.2 < time_s <= 0.205 else 90.0)
    with settings("as5600").open(bench) as sensor:
        assert np.all(angles(bench, sensor, 200) == 90)


def test_the_as5600_leaves_power_saving_and_is_never_burnt():
    bench, chip = mounted("as5600")
    chip.registers[7:9] = b"\x63\x07"
    with settings("as5600").open(bench) as sensor:
        angles(bench, sensor, 100)
    assert [each.hex() for each in bench.log if len(each) > 1] == ["074304"]
    assert not chip.burnt
    bench.transfer(0x36, b"\xff\x80", 0)
    assert chip.burnt


@pytest.mark.parametrize(
    ("mishap", "after_ms", "until_ms"),
    [(Mpu6050Emulator.reset, 25, 145), (lambda chip: setattr(chip, "lean_deg", 80), 505, 1000)],
)
def test_a_rebooted_or_tipped_mpu6050_gives_nan(mishap, after_ms, until_ms):
    bench, chip = mounted("mpu6050")
    with settings("mpu6050").open(bench) as sensor:
        angles(bench, sensor, 20)
        mishap(chip)
        assert np.isnan(angles(bench, sensor, 1000)[after_ms:until_ms]).all()


@pytest.mark.parametrize(
    ("kind", "bench", "match"),
    [
        ("as5600", Bench(), "AS5600 for elbow_deg, at 0x36.*does not answer"),
        ("as5600", Bench(babbler()), "another chip"),
        ("as5600", Bench(stuck(0)), "no magnet"),
        ("mpu6050", Bench(), "does not answer"),
        ("mpu6050", Bench(babbler()), "another chip"),
        ("mpu6050", Bench(stuck(0x68)), "does not start"),
        ("mpu6050", mounted("mpu6050", axis="x", own_deg=lambda _: 0)[0], "sensors.axis"),
        ("mpu6050", Bench(Mpu6050Emulator(0x68, "z", float), bus_hz=100_000), "1.6 ms.*400000"),
    ],
)
def test_absent_babbling_and_wrong_sensors_are_refused(kind, bench, match):
    with bench.refusing(match):
        settings(kind).open(bench).__enter__()


def test_two_sensors_cannot_share_an_address():
    both = [settings("as5600"), settings("mpu6050", name="hip_deg")]
    check_addresses([*both, settings("as5600", name="joint_deg", port="other")])
    with pytest.raises(ValueError, match="elbow_deg and joint_deg are both at 0x36"):
        check_addresses([*both, settings("as5600", name="joint_deg")])
