"""InvenSense's MPU-6050, as the tilt of a limb segment about a level hinge."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import fmean
from typing import Literal, NamedTuple

from pydantic import Field

from myoexo.controller.device_settings import Bus, Ports, SensorSettings
from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, Clock
from myoexo.drivers.inputs.polled_angle import POLL_NS, PolledAngle, wrapped

_RATE_DIVIDER, _MOTION, _POWER, _WHO_AM_I = b"\x19", b"\x3b", b"\x6b", b"\x75"
_MOTION_LAYOUT = struct.Struct(">7h")
_GYRO_COUNTS = (131.0, 65.5, 32.8, 16.4)  # for 1°/s
_LOW_PASS, _GYRO_RANGE, _ACCEL_RANGE = 2, 2, 1  # 98 Hz, ±1000°/s, ±4 g
_WAKE = _POWER + b"\x01\x00"  # on the gyroscope's clock, with every axis on
_SETUP = bytes([0, _LOW_PASS, _GYRO_RANGE << 3, _ACCEL_RANGE << 3])
_WAKING_NS, _SETTLING_NS = 100 * MS, 20 * MS
# After a dip in its supply: what is sent, the reply that is expected, and the wait after it.
_REVIVAL = (
    (_WAKE, b"", _WAKING_NS),
    (_RATE_DIVIDER + _SETUP, b"", _SETTLING_NS),
    (_RATE_DIVIDER, _SETUP, 0),
)
# Gravity is believed below this: well under the pace of exercise, whose accelerations mislead it.
_CROSSOVER_RAD_S = 0.3
_COASTING_NS = 500 * MS
_STILL_DEG = 1.5


class Mpu6050Settings(SensorSettings):
    kind: Literal["mpu6050"]
    axis: Literal["x", "y", "z"]
    address: int = Field(default=0x68, ge=0x68, le=0x69)

    @contextmanager
    def open(self, ports: Ports) -> Iterator["Mpu6050"]:
        with ports.bus("i2c", self.port, "sensors") as bus:
            sensor = Mpu6050(bus, self)
            sensor.start(ports.clock)
            yield sensor


class Motion(NamedTuple):
    accel_g: list[float]
    gyro_deg_s: list[float]


def decode(data: bytes, accel_range: int, gyro_range: int) -> Motion:
    counts = _MOTION_LAYOUT.unpack(data)
    return Motion(
        [count / (16384 >> accel_range) for count in counts[:3]],
        [count / _GYRO_COUNTS[gyro_range] for count in counts[4:]],
    )


class Mpu6050(PolledAngle):
    """A critically damped complementary filter, whose integral is the gyroscope's bias."""

    chip = "MPU-6050"

    def __init__(self, bus: Bus, settings: Mpu6050Settings) -> None:
        super().__init__(bus, settings, settings.address)
        self._axis = "xyz".index(settings.axis)
        self._bias_deg_s, self._gravity_ns, self._last_reply = 0.0, NEVER_NS, b""
        self._revived, self._waits_until_ns = len(_REVIVAL), NEVER_NS  # steps that are done

    def start(self, clock: Clock) -> None:
        if (identity := self._ask(_WHO_AM_I, 1)[0]) != 0x68:
            raise self._refusal(
                f"gives the ID 0x{identity:02X} and not 0x68, so it is another chip or a clone. "
                "Fit an MPU-6050"
            )
        self._ask(_WAKE)
        clock.sleep_until(clock.now_ns() + _WAKING_NS)
        self._ask(_RATE_DIVIDER + _SETUP)
        clock.sleep_until(clock.now_ns() + _SETTLING_NS)
        replies = self._survey(clock, _MOTION, _MOTION_LAYOUT.size)
        if self._ask(_RATE_DIVIDER, len(_SETUP)) != _SETUP or len(set(replies)) == 1:
            raise self._refusal("does not start measuring. Check its supply, or replace it")
        tilts_deg, speeds_deg_s = zip(*map(self._about_hinge, replies), strict=True)
        if math.isnan(turned_deg := wrapped(tilts_deg[-1] - tilts_deg[0])):
            raise self._refusal(
                "does not feel gravity across its hinge. Hold the limb still with the hinge "
                "level, and set sensors.axis to the chip's axis that lies along it"
            )
        self._bias_deg_s = fmean(speeds_deg_s)
        if abs(turned_deg) > _STILL_DEG:
            self._bias_deg_s -= turned_deg * SECOND / (POLL_NS * (len(replies) - 1))

    def _poll(self, now_ns: int) -> float | None:
        if self._revived < len(_REVIVAL):
            self._revive(now_ns)
            return None
        reply = self._bus.transfer(self._address, _MOTION, _MOTION_LAYOUT.size)
        # After a dip in its supply it sleeps, and reads zeros. One such reading may be noise.
        if reply is not None and not any(reply) and math.isnan(self._own_deg):
            self._revived = 0
        # A live chip's noise never repeats.
        if reply is None or reply == self._last_reply or len(set(reply)) == 1:
            return None
        self._last_reply = reply
        tilt_deg, speed_deg_s = self._about_hinge(reply)
        if math.isfinite(tilt_deg):
            self._gravity_ns = now_ns
        if math.isnan(self._own_deg) or now_ns - self._gravity_ns > _COASTING_NS:
            return tilt_deg
        dt_s = (now_ns - self._good_ns) / SECOND
        own_deg = self._own_deg + (speed_deg_s - self._bias_deg_s) * dt_s
        if math.isnan(error_deg := wrapped(tilt_deg - own_deg)):
            return own_deg
        self._bias_deg_s -= _CROSSOVER_RAD_S**2 * error_deg * dt_s
        return own_deg + 2 * _CROSSOVER_RAD_S * error_deg * dt_s

    def _revive(self, now_ns: int) -> None:
        """One transfer at a time, so that no tick waits. The gyroscope's bias is kept."""
        if now_ns < self._waits_until_ns:
            return
        data, expected, wait_ns = _REVIVAL[self._revived]
        if self._bus.transfer(self._address, data, len(expected)) == expected:
            self._revived, self._waits_until_ns = self._revived + 1, now_ns + wait_ns
        else:
            self._revived = 0

    def _about_hinge(self, reply: bytes) -> tuple[float, float]:
        """The tilt is NaN when the hinge is far from level, or the limb accelerates hard."""
        accel_g, gyro_deg_s = decode(reply, _ACCEL_RANGE, _GYRO_RANGE)
        sine_g, cosine_g = accel_g[(self._axis + 1) % 3], accel_g[(self._axis + 2) % 3]
        believed = 0.5 < math.hypot(sine_g, cosine_g) < 1.5
        tilt_deg = math.degrees(math.atan2(sine_g, cosine_g)) if believed else math.nan
        return tilt_deg, gyro_deg_s[self._axis]
