"""The one limiter that sees every command (rules S2, S7 and S13)."""

import math
from dataclasses import asdict

import numpy as np

from myoexo.controller.interfaces import Command, Joint, Mode
from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.carrying import believed, brake, follow_softly, lowering_deg_s
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.limits import MOST_DAMPING, Adjustment, Limits
from myoexo.controller.safety.yielding import damper_nm, feel_the_cuff, feel_the_motor

HEADROOM = 0.95  # of a limit on speed or torque, since a drive's own servo overshoots
SPARE_ACCELERATION = 1.25  # over a law's own, so that a law within its bounds passes unchanged
TORQUE_RIPPLE = 0.25  # of the limit: what a geared motor's torque jumps by as it breaks away
# A torque drive's spring and damper, for each N·m of the limb's weight: about 2.5 Hz, well damped.
SPRING_PER_DEG, DAMPER_PER_DEG_S = 0.08, 0.0055
FRICTION_NM = 0.3  # what a drive needs beyond a weight to move it
LIGHTEST_NM = 3.0  # a softer spring would not overcome the drive's friction
LOOK_AHEAD_S = 0.1  # a limb needs about this long to stop
FADE_DEG, BRAKE_DEG = 10.0, 5.0  # over which a push fades towards an end, and the damper comes in
SPEED_FADE = 0.25  # the last share of the speed limit, over which a push fades
SPEED_MEMORY_S = 0.08  # longer than a swing of the rotor in its cuffs
_STATE = (
    *("verdict", "allowed_nm", "last_deg_s", "last_nm", "flexing_deg_s", "extending_deg_s"),
    *("carried", "lighter", "change_deg_s2", "strain_s", "lifting_way", "support_nm"),
    *("unsupported_s", "backing_s", "backing_way", "wary_s", "giving_up"),
    *("from_deg", "least_nm", "most_nm", "unexplained_s", "whole_nm", "lightest"),
)
_VERDICTS = FINE, *map(Finding, (Fault.RESISTED, Fault.CUFF_SENSOR))
ARRIVED_DEG = 1.0  # from where the limb hangs; a gear's friction holds it there


class Limiter:
    """Bounds range, speed, torque and torque rate, whatever the assistance asks for.

    `mode` is what the drive takes. A drive that takes torque follows a position through a spring
    that is computed here, so that the torque limits hold for it too. `verdict` is a reason to stop.
    """

    def __init__(self, limits: Limits, mode: Mode) -> None:
        self.limits, self.mode = limits, mode
        firmness_nm = max(limits.limb_nm, LIGHTEST_NM) if limits.limb_nm else 2 * limits.torque_nm
        self._state = record(
            **asdict(limits),
            asked_min_deg=limits.min_deg,
            asked_max_deg=limits.max_deg,
            inertia=limits.inertia,
            acceleration_deg_s2=SPARE_ACCELERATION * limits.acceleration_deg_s2,
            spring_nm_deg=SPRING_PER_DEG * firmness_nm,
            spring_damping=min(DAMPER_PER_DEG_S * firmness_nm, MOST_DAMPING),
            end_damping=limits.safe_damping,
            **dict.fromkeys(_STATE, 0.0),
        )
        self.start(still := Joint(0.0, 0.0))
        for warm_up in mode, Mode.POSITION:
            self.limit(Command(warm_up, True), still, 0.001)
        self.let_go(still, 0.001)
        self.start(still)

    def start(self, joint: Joint) -> None:
        self.path = Command(Mode.POSITION, True, joint.angle_deg)  # the last position let through
        self.verdict, self._carries = FINE, False
        for name in _STATE:
            self._state[name] = 0.0

    def adjust(self, adjustment: Adjustment) -> None:
        self._state["asked_min_deg"], self._state["asked_max_deg"] = adjustment[1:3]

    def limit(
        self, wanted: Command, joint: Joint, dt_s: float, cuff_nm: float = 0.0
    ) -> Command | None:
        """The command to send, or None where there is no safe reading of it."""
        state, at_deg, speed_deg_s = self._state, joint.angle_deg, joint.speed_deg_s
        if not math.isfinite(sum(wanted[2:])) or wanted.mode not in (Mode.POSITION, self.mode):
            return None
        angles, self._carries = (
            (wanted.angle_deg, self.path.angle_deg, at_deg),
            wanted.mode is Mode.POSITION,
        )
        if wanted.mode is Mode.TORQUE:
            torque_nm, damping = _for_torque(
                state, wanted.torque_nm, wanted.damping, at_deg, speed_deg_s, dt_s
            )
            return self._torque(joint, torque_nm, damping)
        if self.mode is Mode.POSITION:
            *path, verdict = _for_servo(state, *angles, joint.torque_nm, cuff_nm, dt_s)
        else:
            *path, torque_nm, damping, verdict = _for_spring(state, *angles, speed_deg_s, dt_s)
        self.path, self.verdict = (
            Command(Mode.POSITION, True, path[0], path[1]),
            _VERDICTS[int(verdict)],
        )
        return self.path if self.mode is Mode.POSITION else self._torque(joint, torque_nm, damping)

    def let_go(self, joint: Joint, dt_s: float, cuff_nm: float = 0.0) -> Command | None:
        """After a stop: the next command that lowers the limb or finishes giving way to it, or
        None once that is done (S13 and S7)."""
        if not self._carries:
            return None
        if self.mode is Mode.TORQUE:
            torque_nm, damping, needed = _for_brake(
                self._state, joint.angle_deg, joint.speed_deg_s, dt_s
            )
            return self._torque(joint, torque_nm, damping) if needed else None
        wanted_deg, needed = _way_down(self._state, self.path.angle_deg, dt_s)
        return (
            self.limit(self.path._replace(angle_deg=wanted_deg), joint, dt_s, cuff_nm)
            if needed
            else None
        )

    def _torque(self, joint: Joint, torque_nm: float, damping: float) -> Command:
        # The damping is in the torque already. Told the speed that it was computed for, the drive
        # adds only what changes before the next command, which keeps the damping free of delay.
        return Command(
            Mode.TORQUE, True, self.path.angle_deg, joint.speed_deg_s, torque_nm, damping
        )


@kernel
def _for_servo(
    states: Record,
    wanted_deg: float,
    last_deg: float,
    at_deg: float,
    motor_nm: float,
    cuff_nm: float,
    dt_s: float,
) -> tuple[float, float, float]:
    limits = states[0]
    if limits.cuff_sensor:
        wanted_deg, haste = feel_the_cuff(
            limits, wanted_deg, last_deg, at_deg, motor_nm, cuff_nm, dt_s
        )
    else:
        wanted_deg, haste = feel_the_motor(limits, wanted_deg, last_deg, at_deg, motor_nm, dt_s)
    # A position command makes torque only by pressing on, so it waits while the measured torque
    # is at its limit or has grown faster than the rate allows.
    limits.allowed_nm = min(limits.allowed_nm, abs(motor_nm)) + limits.torque_rate_nm_s * dt_s
    ceiling_nm = min(
        limits.allowed_nm + TORQUE_RIPPLE * limits.torque_nm, HEADROOM * limits.torque_nm
    )
    presses_on = (wanted_deg - last_deg) * motor_nm > 0 and limits.backing_way == 0
    if abs(motor_nm) >= ceiling_nm and presses_on and (wanted_deg - at_deg) * motor_nm > 0:
        wanted_deg = last_deg
    path_deg = _step(limits, wanted_deg, last_deg, haste, dt_s)
    return path_deg, limits.last_deg_s, limits.verdict


@kernel
def _way_down(states: Record, last_deg: float, dt_s: float) -> tuple[float, bool]:
    """A servo's next step after a stop. A limb that has resisted is not moved against its will."""
    limits = states[0]
    if limits.holds or not limits.limb_nm or limits.verdict or limits.backing_way:
        return last_deg, limits.backing_way != 0 and not limits.verdict
    gap_deg = min(max(limits.hanging_deg, limits.min_deg), limits.max_deg) - last_deg
    gain_deg_s = limits.acceleration_deg_s2 * dt_s
    speed_deg_s = min(lowering_deg_s(limits), math.sqrt(limits.acceleration_deg_s2 * abs(gap_deg)))
    change_deg_s = math.copysign(speed_deg_s, gap_deg) - limits.last_deg_s
    speed_deg_s = limits.last_deg_s + min(max(change_deg_s, -gain_deg_s), gain_deg_s)
    return last_deg + speed_deg_s * dt_s, abs(gap_deg) > ARRIVED_DEG


@kernel
def _for_spring(
    states: Record, wanted_deg: float, last_deg: float, at_deg: float, speed: float, dt_s: float
) -> tuple[float, float, float, float, float]:
    limits = states[0]
    before_deg_s = limits.last_deg_s
    path_deg = _step(limits, wanted_deg, last_deg, 1.0, dt_s)
    support_nm, pull_nm = follow_softly(limits, path_deg, before_deg_s, at_deg, speed, dt_s)
    _track_speed(limits, speed, dt_s)
    torque_nm = _limit_torque(limits, support_nm + _limit_push(limits, pull_nm), dt_s)
    return path_deg, limits.last_deg_s, torque_nm, limits.spring_damping, limits.verdict


@kernel
def _for_brake(
    states: Record, at_deg: float, speed_deg_s: float, dt_s: float
) -> tuple[float, float, bool]:
    limits = states[0]
    torque_nm, needed = brake(limits, at_deg, speed_deg_s, dt_s)
    return _limit_torque(limits, torque_nm, dt_s), limits.spring_damping, needed


@kernel
def _for_torque(
    states: Record, torque_nm: float, damping: float, at_deg: float, speed_deg_s: float, dt_s: float
) -> tuple[float, float]:
    """Towards an end of the range the push fades out, and then a damper brakes the limb."""
    limits = states[0]
    _track_speed(limits, speed_deg_s, dt_s)
    room_up_deg = limits.asked_max_deg - at_deg - LOOK_AHEAD_S * limits.flexing_deg_s
    room_down_deg = at_deg - limits.asked_min_deg - LOOK_AHEAD_S * limits.extending_deg_s
    up_nm = limits.torque_nm * _ramp(room_up_deg / FADE_DEG)
    down_nm = limits.torque_nm * _ramp(room_down_deg / FADE_DEG)
    braking = limits.end_damping * _ramp(
        -(room_up_deg if speed_deg_s > 0 else room_down_deg) / BRAKE_DEG
    )
    damping = max(braking, min(max(damping, 0.0), MOST_DAMPING))
    torque_nm = _limit_push(limits, min(max(torque_nm, -down_nm), up_nm)) - damping * speed_deg_s
    # The damper's torque reaches the limb too.
    braked_nm, most_nm = damper_nm(limits, speed_deg_s), limits.torque_nm
    torque_nm = min(max(torque_nm, braked_nm - most_nm), braked_nm + most_nm)
    return _limit_torque(limits, torque_nm, dt_s), damping


@kernel
def _step(limits: Record, wanted_deg: float, last_deg: float, haste: float, dt_s: float) -> float:
    # A range that was narrowed closes in no faster than the joint can brake.
    stop_deg = last_deg + limits.last_deg_s * abs(limits.last_deg_s) / limits.acceleration_deg_s2
    limits.min_deg = min(limits.asked_min_deg, max(limits.min_deg, stop_deg))
    limits.max_deg = max(limits.asked_max_deg, min(limits.max_deg, stop_deg))
    # A joint that starts outside the range may come in gradually, but never go further out.
    low_deg, high_deg = min(limits.min_deg, last_deg), max(limits.max_deg, last_deg)
    step_deg = min(max(wanted_deg, low_deg), high_deg) - last_deg
    # A drive's servo overshoots: leave it room, gather speed gradually, and brake before an end.
    room_deg = high_deg - last_deg if step_deg > 0 else last_deg - low_deg
    gain_deg_s = haste * limits.acceleration_deg_s2 * dt_s
    most_deg_s = min(
        HEADROOM * limits.speed_deg_s,
        max(0.0, np.sign(step_deg) * limits.last_deg_s) + gain_deg_s,
        math.sqrt(2 * limits.acceleration_deg_s2 * room_deg),
    )
    limits.last_deg_s = min(max(step_deg / dt_s, -most_deg_s), most_deg_s)
    return float(min(max(last_deg + limits.last_deg_s * dt_s, low_deg), high_deg))


@kernel
def _track_speed(limits: Record, speed_deg_s: float, dt_s: float) -> None:
    """Quick to rise and slow to fall, or a limit on speed would make the light rotor chatter."""
    keep = 1 - dt_s / SPEED_MEMORY_S
    limits.flexing_deg_s = max(keep * limits.flexing_deg_s, speed_deg_s)
    limits.extending_deg_s = max(keep * limits.extending_deg_s, -speed_deg_s)


@kernel
def _limit_push(limits: Record, torque_nm: float) -> float:
    """Nothing pushes the limb on at the speed limit."""
    along_deg_s = limits.flexing_deg_s if torque_nm > 0 else limits.extending_deg_s
    most_nm = limits.torque_nm * _ramp((1 - along_deg_s / limits.speed_deg_s) / SPEED_FADE)
    return float(min(max(torque_nm, -most_nm), most_nm))


@kernel
def _limit_torque(limits: Record, torque_nm: float, dt_s: float) -> float:
    most_nm = max(believed(limits) * limits.torque_nm, limits.whole_nm + FRICTION_NM)
    most_nm = min(most_nm, limits.torque_nm)
    step_nm = min(max(torque_nm, -most_nm), most_nm) - limits.last_nm
    most_step_nm = limits.torque_rate_nm_s * dt_s
    limits.last_nm += min(max(step_nm, -most_step_nm), most_step_nm)
    return float(limits.last_nm)


@kernel
def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)
