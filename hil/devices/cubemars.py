"""A CubeMars AK in MIT mode. Motor power is its only supply.

It keeps the traps of the real one: no time-out, a command remembered while disabled, replies only
when spoken to, and an angle known only within one turn of the rotor after power-on.

Its manual promises a reply only to the enable frame, and the open firmware that it descends from
(bgkatz/motorcontrol) answers every frame. `answers_disabled` chooses between the two.
"""

import math

from myoexo.controller.interfaces import MS
from myoexo.drivers.drives.cubemars import CubeMarsSettings
from myoexo.drivers.links.can_link import Frame
from myoexo.hil.devices.can_link import plug_in
from myoexo.hil.devices.harness import Harness

_BOOT_NS = 300 * MS


def _value(code: int, bits: int, low: float, high: float) -> float:
    return low + (code & (1 << bits) - 1) * (high - low) / ((1 << bits) - 1)


def _code(value: float, bits: int, end: float) -> int:
    return min(max(round((value + end) * ((1 << bits) - 1) / (2 * end)), 0), (1 << bits) - 1)


class CubeMarsEmulator:
    def __init__(self, harness: Harness, settings: CubeMarsSettings) -> None:
        self._settings, self._joint = settings, harness.encoder
        self.full_scale_nm = settings.full_scale_nm
        self.bitrate: int = settings.bitrate
        self.adapter = plug_in(harness, settings, self)
        self.torque_nm, self.temperature_c = 0.0, 25.0
        self.answers_disabled, self._now_ns = False, 0
        self.reboot()

    def reboot(self) -> None:
        self.enabled, self.error = False, 0
        self._awake_ns, self._lost_deg = self._now_ns + _BOOT_NS, math.nan
        self.position_rad = self.speed_rad_s = self.kp = self.kd = self.feed_forward_nm = 0.0

    @property
    def driving(self) -> bool:
        return self.enabled and (self.kp > 0 or abs(self.feed_forward_nm) > 0.02)

    def fail(self, error: int) -> None:
        self.enabled, self.error = False, error

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        self._now_ns = now_ns
        if not powered:
            self.reboot()
        self.adapter.step(now_ns)
        self.torque_nm = 0.0
        if self.enabled:
            position_rad, speed_rad_s = self._shaft()
            torque_nm = self.kp * (self.position_rad - position_rad) + self.feed_forward_nm
            torque_nm += self.kd * (self.speed_rad_s - speed_rad_s)
            most_nm = self._settings.full_scale_nm
            self.torque_nm = min(max(torque_nm, -most_nm), most_nm)
        return self._settings.direction * self.torque_nm

    def hear(self, frame: Frame, now_ns: int) -> list[Frame] | None:
        settings = self._settings
        if now_ns < self._awake_ns:
            return None
        if frame.id != settings.node or len(frame.data) != 8:
            return []
        top_rad_s, top_nm = settings.full_scale_rad_s, settings.full_scale_nm
        if special := frame.data[:7] == b"\xff" * 7 and frame.data[7] in (0xFC, 0xFD):
            self.enabled = frame.data[7] == 0xFC and not self.error
        else:
            packed = int.from_bytes(frame.data, "big")
            self.position_rad = _value(packed >> 48, 16, -12.5, 12.5)
            self.speed_rad_s = _value(packed >> 36, 12, -top_rad_s, top_rad_s)
            self.kp, self.kd = _value(packed >> 24, 12, 0, 500), _value(packed >> 12, 12, 0, 5)
            self.feed_forward_nm = _value(packed, 12, -top_nm, top_nm)
        asked_for = special and frame.data[7] == 0xFC
        if not (self.enabled or self.answers_disabled or self.error or asked_for):
            return []
        position_rad, speed_rad_s = self._shaft()
        packed = _code(position_rad, 16, 12.5) << 24 | _code(speed_rad_s, 12, top_rad_s) << 12
        state = (packed | _code(self.torque_nm, 12, top_nm)).to_bytes(5, "big")
        return [
            Frame(0, bytes((settings.node, *state, round(self.temperature_c) + 40, self.error)))
        ]

    def _shaft(self) -> tuple[float, float]:
        settings, joint = self._settings, self._joint
        shaft_deg = settings.zero_deg + settings.direction * joint.angle_deg
        if math.isnan(self._lost_deg):
            self._lost_deg = shaft_deg - shaft_deg % settings.wrap_deg
        shaft_deg -= self._lost_deg
        return math.radians(shaft_deg), math.radians(settings.direction * joint.speed_deg_s)
