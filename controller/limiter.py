"""The one limiter that sees every command (rule S2)."""

import math
from dataclasses import asdict

import numpy as np

from myoexo.controller.interfaces import MOST_DAMPING, Command, Joint, Limits, Mode
from myoexo.controller.jit import kernel
from myoexo.controller.records import Record, record


class Limiter:
    """Bounds range, speed, torque and torque rate, whatever the assistance asks for.

    `mode` is what the drive takes. A drive that takes torque follows a position through a spring
    that is computed here, so that the torque limits hold for it too.
    """

    def __init__(self, limits: Limits, mode: Mode) -> None:
        self.limits, self.mode = limits, mode
        self._state = record(
            **asdict(limits),
            acceleration_deg_s2=limits.speed_deg_s / 0.12,
            spring_nm_deg=0.6,
            spring_damping=MOST_DAMPING,
            end_damping=limits.safe_damping,
            allowed_nm=0.0,
            last_deg_s=0.0,
            last_nm=0.0,
            carried=0.0,
        )
        self.start(Joint(0.0, 0.0))
        for warm_up in Mode.POSITION, mode:
            self.limit(Command(warm_up, True), Joint(0.0, 0.0), 0.001)

    def start(self, joint: Joint) -> None:
        self.path = Command(Mode.POSITION, True, joint.angle_deg)  # the last position let through
        for name in "allowed_nm", "last_deg_s", "last_nm", "carried":
            self._state[name] = 0.0

    def limit(self, wanted: Command, joint: Joint, dt_s: float) -> Command | None:
        """The command to send, or None where there is no safe reading of it."""
        state, at_deg, speed_deg_s = self._state, joint.angle_deg, joint.speed_deg_s
        if not math.isfinite(sum(wanted[2:])) or wanted.mode not in (Mode.POSITION, self.mode):
            return None
        if wanted.mode is Mode.TORQUE:
            torque_nm, damping = _soften_ends(state, wanted.torque_nm, at_deg, speed_deg_s)
            path_deg = 0.0
        else:
            pressing_nm = joint.torque_nm if self.mode is Mode.POSITION else 0.0
            path_deg, path_deg_s = _limit_position(
                state, wanted.angle_deg, self.path.angle_deg, pressing_nm, dt_s
            )
            self.path = Command(Mode.POSITION, True, path_deg, path_deg_s)
            if self.mode is Mode.POSITION:
                return self.path
            torque_nm, damping = _spring(state, path_deg, at_deg, speed_deg_s, dt_s)
        torque_nm = _limit_torque(state, torque_nm, speed_deg_s, dt_s)
        # The damping is in the torque already. Told the speed that it was computed for, the drive
        # adds only what changes before the next command, which keeps the damping free of delay.
        return Command(Mode.TORQUE, True, path_deg, speed_deg_s, torque_nm, damping)


@kernel
def _limit_position(
    states: Record, wanted_deg: float, last_deg: float, measured_nm: float, dt_s: float
) -> tuple[float, float]:
    limits = states[0]
    # A joint that starts outside the range may come in gradually, but never go further out.
    low_deg, high_deg = min(limits.min_deg, last_deg), max(limits.max_deg, last_deg)
    step_deg = min(max(wanted_deg, low_deg), high_deg) - last_deg
    # A drive's servo overshoots: leave it room, gather speed gradually, and brake before an end.
    room_deg = high_deg - last_deg if step_deg > 0 else last_deg - low_deg
    most_deg_s = min(
        0.95 * limits.speed_deg_s,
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


@kernel
def _spring(
    states: Record, path_deg: float, at_deg: float, speed_deg_s: float, dt_s: float
) -> tuple[float, float]:
    limits = states[0]
    # The limb's weight is taken over gradually, in case it rests on something.
    limits.carried = min(1.0, limits.carried + dt_s)
    weight_nm = limits.limb_nm * math.sin(math.radians(path_deg - limits.hanging_deg))
    torque_nm = limits.carried * weight_nm + limits.spring_nm_deg * (path_deg - at_deg)
    torque_nm += limits.spring_damping * (limits.last_deg_s - speed_deg_s)
    return torque_nm, limits.spring_damping


@kernel
def _soften_ends(
    states: Record, torque_nm: float, at_deg: float, speed_deg_s: float
) -> tuple[float, float]:
    """Towards an end of the range the push fades out, and then a damper brakes the limb."""
    limits = states[0]
    ahead_deg = 0.1 * speed_deg_s
    room_up_deg = limits.max_deg - at_deg - max(ahead_deg, 0.0)
    room_down_deg = at_deg + min(ahead_deg, 0.0) - limits.min_deg
    up = limits.torque_nm * min(max(room_up_deg / 10, 0.0), 1.0)
    down = limits.torque_nm * min(max(room_down_deg / 10, 0.0), 1.0)
    overrun_deg = -(room_up_deg if speed_deg_s > 0 else room_down_deg)
    damping = limits.end_damping * min(max(overrun_deg / 5, 0.0), 1.0)
    return min(max(torque_nm, -down), up) - damping * speed_deg_s, damping


@kernel
def _limit_torque(states: Record, torque_nm: float, speed_deg_s: float, dt_s: float) -> float:
    limits = states[0]
    most_nm = limits.torque_nm
    if torque_nm * speed_deg_s > 0:  # no push is left at the speed limit
        most_nm *= min(max(5 * (1 - abs(speed_deg_s) / limits.speed_deg_s), 0.0), 1.0)
    step_nm = min(max(torque_nm, -most_nm), most_nm) - limits.last_nm
    most_step_nm = limits.torque_rate_nm_s * dt_s
    limits.last_nm += min(max(step_nm, -most_step_nm), most_step_nm)
    return float(limits.last_nm)
