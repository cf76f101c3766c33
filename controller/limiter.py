"""The one limiter that sees every command (rule S2)."""

import math
from dataclasses import asdict

import numpy as np

from myoexo.controller.interfaces import Command, Joint, Limits, Mode
from myoexo.controller.jit import kernel
from myoexo.controller.records import Record, record


class Limiter:
    """Bounds range, speed, torque and torque rate, whatever the assistance asks for."""

    def __init__(self, limits: Limits) -> None:
        self._state = record(
            **asdict(limits),
            acceleration_deg_s2=limits.speed_deg_s / 0.12,
            allowed_nm=0.0,
            last_deg_s=0.0,
        )
        self.last = Command(Mode.PREPARE, True)
        _limit_position(self._state.copy(), 0.0, 0.0, 0.0, 0.001)

    def start(self, joint: Joint) -> None:
        self.last = Command(Mode.PREPARE, True, joint.angle_deg)
        self._state["allowed_nm"] = self._state["last_deg_s"] = 0.0

    def limit(self, wanted: Command, joint: Joint, dt_s: float) -> Command | None:
        """The command to send, or None where there is no safe reading of it."""
        if not math.isfinite(wanted.angle_deg + wanted.speed_deg_s + wanted.torque_nm):
            return None
        angle_deg, speed_deg_s = _limit_position(
            self._state, wanted.angle_deg, self.last.angle_deg, joint.torque_nm, dt_s
        )
        self.last = Command(Mode.POSITION, True, angle_deg, speed_deg_s)
        return self.last


@kernel
def _limit_position(
    states: Record, wanted_deg: float, last_deg: float, measured_nm: float, dt_s: float
) -> tuple[float, float]:
    limits = states[0]
    # A joint that starts outside the range may come in gradually, but never go further out.
    low_deg, high_deg = min(limits.min_deg, last_deg), max(limits.max_deg, last_deg)
    step_deg = min(max(wanted_deg, low_deg), high_deg) - last_deg
    # Gather speed gradually and brake before an end, or the drive's servo would overshoot.
    room_deg = high_deg - last_deg if step_deg > 0 else last_deg - low_deg
    most_deg_s = min(
        limits.speed_deg_s,
        max(0.0, np.sign(step_deg) * limits.last_deg_s) + limits.acceleration_deg_s2 * dt_s,
        math.sqrt(2 * limits.acceleration_deg_s2 * room_deg),
    )
    step_deg = min(max(step_deg, -most_deg_s * dt_s), most_deg_s * dt_s)

    # A position command makes torque only by pressing on, so it waits while the measured torque
    # is at its limit or has grown faster than the rate allows.
    rise_nm = limits.torque_rate_nm_s * dt_s
    limits.allowed_nm = min(limits.allowed_nm, abs(measured_nm)) + rise_nm
    ceiling_nm = min(limits.allowed_nm + 0.25 * limits.torque_nm, 0.95 * limits.torque_nm)
    if abs(measured_nm) >= ceiling_nm and step_deg * measured_nm > 0:
        step_deg = 0.0
    limits.last_deg_s = step_deg / dt_s
    return min(max(last_deg + step_deg, low_deg), high_deg), limits.last_deg_s
