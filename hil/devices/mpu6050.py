"""The registers of an MPU-6050 that is strapped to a limb, some way from the hinge."""

import math
import random
import struct
from collections.abc import Callable

from myoexo.controller.interfaces import MS, SECOND

_GYRO_CONFIG, _ACCEL_CONFIG, _MOTION, _POWER, _WHO_AM_I = 0x1B, 0x1C, 0x3B, 0x6B, 0x75
_RESET, _SLEEP = 0x80, 0x40
_RADIUS_M, _GRAVITY_M_S2, _TISSUE_S = 0.15, 9.81, 0.02
_NOISE_G, _NOISE_DEG_S = 0.004, 0.05


class Mpu6050Emulator:
    """`angle_deg` turns it about its own `axis`, which lies level unless `lean_deg` raises it."""

    def __init__(self, address: int, axis: str, angle_deg: Callable[[], float]) -> None:
        self._address, self._axis, self._angle_deg = address, "xyz".index(axis), angle_deg
        self.bias_deg_s, self.lean_deg = 4.0, 0.0
        self._random = random.Random(address)
        self._last: tuple[int, float] | None = None
        self._smooth_rad_s = 0.0
        self.reset()

    def reset(self) -> None:
        self.registers, self._pointer = bytearray(128), 0
        self.registers[_POWER], self.registers[_WHO_AM_I] = _SLEEP, 0x68

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        if address != self._address:
            return None
        first = data[0] % 128 if data else self._pointer
        for place, byte in enumerate(data[1:], first):
            if place == _POWER and byte & _RESET:
                self.reset()
            elif place < _WHO_AM_I and not _MOTION <= place < _MOTION + 14:
                self.registers[place] = byte
        first += len(data[1:])
        if not self.registers[_POWER] & _SLEEP:
            self._measure(now_ns)
        self._pointer = (first + reply_length) % 128
        return bytes(self.registers[(first + n) % 128] for n in range(reply_length))

    def _measure(self, now_ns: int) -> None:
        angle = math.radians(self._angle_deg())
        last_ns, last = self._last or (now_ns - MS, angle)
        if now_ns - last_ns < MS:
            return
        self._last, dt_s = (now_ns, angle), (now_ns - last_ns) / SECOND
        speed = (angle - last) / dt_s
        change = -math.expm1(-dt_s / _TISSUE_S) * (speed - self._smooth_rad_s)
        self._smooth_rad_s += change
        lean, reach = math.radians(self.lean_deg), _RADIUS_M / _GRAVITY_M_S2
        # Along the hinge, across the limb, and along the limb towards the hinge.
        accel_g = [
            math.sin(lean),
            math.cos(lean) * math.sin(angle) + reach * change / dt_s,
            math.cos(lean) * math.cos(angle) + reach * self._smooth_rad_s**2,
        ]
        gyro_deg_s = [math.degrees(speed) + self.bias_deg_s, -self.bias_deg_s, self.bias_deg_s]
        per_g = 16384 / 2 ** (self.registers[_ACCEL_CONFIG] >> 3 & 3)
        per_deg_s = 131 / 2 ** (self.registers[_GYRO_CONFIG] >> 3 & 3)
        self.registers[_MOTION : _MOTION + 14] = struct.pack(
            ">7h",
            *self._counts(accel_g, _NOISE_G, per_g),
            round((25 - 36.53) * 340),
            *self._counts(gyro_deg_s, _NOISE_DEG_S, per_deg_s),
        )

    def _counts(self, values: list[float], noise: float, scale: float) -> list[int]:
        noisy = [self._random.gauss(values[(n - self._axis) % 3], noise) for n in range(3)]
        return [min(max(round(value * scale), -32768), 32767) for value in noisy]
