"""The one limiter that sees every command (rules S2, S7 and S13)."""

import math
from dataclasses import asdict

import numpy as np

from myoexo.controller.interfaces import Mode
from myoexo.controller.kernels import Record, flag, kernel, record, whole
from myoexo.controller.safety.carrying import (
    bearable,
    believed,
    brake,
    carry_by_torque,
    follow_softly,
    lowering_deg_s,
)
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.limits import FRICTION_NM, MOST_DAMPING, Limits
from myoexo.controller.safety.yielding import damper_nm, feel_the_cuff, feel_the_motor, weight_nm
from myoexo.controller.tick_record import set_position, set_torque

HEADROOM = 0.95  # of a limit on speed or torque, since a drive's own servo overshoots
SPARE_ACCELERATION = 1.25  # over a law's own, so that a law within its bounds passes unchanged
TORQUE_RIPPLE = 0.25  # of the limit: what a geared motor's torque jumps by as it breaks away
# A torque drive's spring and damper, for each N·m of the limb's weight: about 2.5 Hz, well damped.
SPRING_PER_DEG, DAMPER_PER_DEG_S = 0.08, 0.0055
LIGHTEST_NM = 3.0  # a softer spring would not overcome the drive's friction
LOOK_AHEAD_S = 0.1  # a limb needs about this long to stop
FADE_DEG, BRAKE_DEG = 10.0, 5.0  # over which a push fades towards an end, and the damper comes in
WALL_NM_DEG = 1.0  # beyond an end; the most damping keeps a light rotor from ringing against it
WALL_DAMPING = 0.02  # for each N·m of the wall, so that it comes in without a step
SPEED_FADE = 0.25  # the last share of the speed limit, over which a push fades
SPEED_MEMORY_S = 0.08  # longer than a swing of the rotor in its cuffs
_STATE = (
    *("allowed_nm", "last_deg_s", "last_nm", "flexing_deg_s", "extending_deg_s"),
    *("carried", "lighter", "change_deg_s2", "strain_s", "lifting_way", "support_nm"),
    *("unsupported_s", "backing_s", "backing_way", "wary_s", "giving_up"),
    *("from_deg", "least_nm", "most_nm", "unexplained_s", "whole_nm", "lightest"),
    *("low_wall_deg", "high_wall_deg"),
)
ARRIVED_DEG = 1.0  # from where the limb hangs; a gear's friction holds it there


def limiter(limits: Limits, mode: Mode) -> Record:
    """Bounds range, speed, torque and torque rate, whatever the assistance asks for.

    `mode` is what the drive takes. A drive that takes torque follows a position through a spring
    that is computed here, so that the torque limits hold for it too. `verdict` is a reason to stop.
    """
    firmness_nm = max(limits.limb_nm, LIGHTEST_NM) if limits.limb_nm else 2 * limits.torque_nm
    return record(
        **asdict(limits),
        takes_torque=flag(mode is Mode.TORQUE),
        asked_min_deg=limits.min_deg,
        asked_max_deg=limits.max_deg,
        inertia=limits.inertia,
        acceleration_deg_s2=SPARE_ACCELERATION * limits.acceleration_deg_s2,
        spring_nm_deg=SPRING_PER_DEG * firmness_nm,
        spring_damping=min(DAMPER_PER_DEG_S * firmness_nm, MOST_DAMPING),
        end_damping=limits.safe_damping,
        path_deg=0,  # the last position let through, at `last_deg_s`
        carries=flag(),
        verdict=whole(),
        **dict.fromkeys(_STATE, 0.0),
    )


@kernel
def start(limits: Record, at_deg: float) -> None:
    limits.path_deg, limits.carries, limits.verdict = at_deg, False, Fault.NONE
    limits.allowed_nm = limits.last_deg_s = limits.last_nm = limits.change_deg_s2 = 0.0
    limits.flexing_deg_s = limits.extending_deg_s = limits.carried = limits.whole_nm = 0.0
    limits.lighter = limits.lightest = limits.lifting_way = limits.support_nm = 0.0
    limits.strain_s = limits.unsupported_s = limits.unexplained_s = limits.wary_s = 0.0
    limits.backing_s = limits.backing_way = limits.giving_up = 0.0
    limits.from_deg = limits.least_nm = limits.most_nm = 0.0
    limits.low_wall_deg = limits.high_wall_deg = at_deg


@kernel
def limit(
    limits: Record, wanted: Record, joint: Record, dt_s: float, cuff_nm: float, command: Record
) -> bool:
    """Fills in the command to send, unless there is no safe reading of what is wanted."""
    asks_torque = wanted.mode == Mode.TORQUE and limits.takes_torque
    total = wanted.angle_deg + wanted.speed_deg_s + wanted.torque_nm + wanted.damping
    if not math.isfinite(total) or not (asks_torque or wanted.mode == Mode.POSITION):
        return False
    at_deg, speed_deg_s = joint.angle_deg, joint.speed_deg_s
    limits.carries = limits.carries_limb > 0 or not asks_torque
    if not limits.takes_torque:
        _for_servo(limits, wanted.angle_deg, joint, cuff_nm, dt_s, command)
        return True
    if asks_torque:
        torque_nm, damping = _for_torque(
            limits, wanted.torque_nm, wanted.damping, at_deg, speed_deg_s, dt_s
        )
    else:
        torque_nm = _for_spring(limits, wanted.angle_deg, at_deg, speed_deg_s, dt_s)
        damping = limits.spring_damping
    # The damping is in the torque already. Told the speed that it was computed for, the drive
    # adds only what changes before the next command, which keeps the damping free of delay.
    set_torque(command, limits.path_deg, speed_deg_s, torque_nm, damping)
    return True


@kernel
def let_go(limits: Record, joint: Record, dt_s: float, cuff_nm: float, command: Record) -> bool:
    """After a stop, fills in the next command that lowers the limb or finishes giving way to it,
    unless that is done (S13 and S7)."""
    if not limits.carries:
        return False
    if limits.takes_torque:
        torque_nm, needed = brake(limits, joint.angle_deg, joint.speed_deg_s, dt_s)
        _track_speed(limits, joint.speed_deg_s, dt_s)
        torque_nm = _limit_torque(limits, _lift_less(limits, torque_nm, joint.angle_deg), dt_s)
        set_torque(command, limits.path_deg, joint.speed_deg_s, torque_nm, limits.spring_damping)
        return needed
    wanted_deg, needed = _way_down(limits, limits.path_deg, dt_s)
    if needed:
        _for_servo(limits, wanted_deg, joint, cuff_nm, dt_s, command)
    return needed


@kernel
def _for_servo(
    limits: Record, wanted_deg: float, joint: Record, cuff_nm: float, dt_s: float, command: Record
) -> None:
    last_deg, at_deg, motor_nm = limits.path_deg, joint.angle_deg, joint.torque_nm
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
    limits.path_deg = _step(limits, wanted_deg, last_deg, haste, dt_s)
    set_position(command, limits.path_deg, limits.last_deg_s)


@kernel
def _way_down(limits: Record, last_deg: float, dt_s: float) -> tuple[float, bool]:
    """A servo's next step after a stop. A limb that has resisted is not moved against its will."""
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
    limits: Record, wanted_deg: float, at_deg: float, speed: float, dt_s: float
) -> float:
    before_deg_s = limits.last_deg_s
    limits.path_deg = path_deg = _step(limits, wanted_deg, limits.path_deg, 1.0, dt_s)
    support_nm, pull_nm = follow_softly(limits, path_deg, before_deg_s, at_deg, speed, dt_s)
    _track_speed(limits, speed, dt_s)
    torque_nm = _lift_less(limits, support_nm + _limit_push(limits, pull_nm), at_deg)
    return _limit_torque(limits, torque_nm, dt_s)


@kernel
def _for_torque(
    limits: Record, torque_nm: float, damping: float, at_deg: float, speed_deg_s: float, dt_s: float
) -> tuple[float, float]:
    """Towards an end of the range the push fades out, a damper brakes the limb, and beyond the end
    a wall resists it."""
    _track_speed(limits, speed_deg_s, dt_s)
    room_up_deg = limits.asked_max_deg - at_deg - LOOK_AHEAD_S * limits.flexing_deg_s
    room_down_deg = at_deg - limits.asked_min_deg - LOOK_AHEAD_S * limits.extending_deg_s
    up_nm = limits.torque_nm * _ramp(room_up_deg / FADE_DEG)
    down_nm = limits.torque_nm * _ramp(room_down_deg / FADE_DEG)
    braking = limits.end_damping * _ramp(
        -(room_up_deg if speed_deg_s > 0 else room_down_deg) / BRAKE_DEG
    )
    least_nm, most_nm = bearable(limits, at_deg)
    wall_nm = min(max(_wall_nm(limits, at_deg), least_nm), most_nm)
    damping = max(braking, min(max(damping, WALL_DAMPING * abs(wall_nm)), MOST_DAMPING))
    torque_nm = _limit_push(limits, min(max(torque_nm, -down_nm), up_nm) + wall_nm)
    torque_nm -= damping * speed_deg_s
    # The damper's torque reaches the limb too.
    braked_nm = damper_nm(limits, speed_deg_s)
    most_nm = firmest_nm(limits) if wall_nm else limits.torque_nm
    torque_nm = min(max(torque_nm, braked_nm - most_nm), braked_nm + most_nm)
    if limits.carries_limb:
        torque_nm = carry_by_torque(limits, torque_nm, at_deg, speed_deg_s)
    return _limit_torque(limits, torque_nm, dt_s), damping


@kernel
def _wall_nm(limits: Record, at_deg: float) -> float:
    """What resists a limb beyond the range.

    A limb that is outside already, on arming or when the range is narrowed, has the wall just
    behind it until it has come in (S1, S12). A knee that bears weight has none: one wall would
    buckle it, and the other would carry the wearer until a fault dropped them (S11).
    """
    limits.low_wall_deg = min(limits.asked_min_deg, max(limits.low_wall_deg, at_deg))
    limits.high_wall_deg = max(limits.asked_max_deg, min(limits.high_wall_deg, at_deg))
    depth_deg = at_deg - min(max(at_deg, limits.low_wall_deg), limits.high_wall_deg)
    if not depth_deg or limits.bears_weight:
        return 0.0
    # It lets a limb come back, and does not throw it.
    back_deg_s = limits.extending_deg_s if depth_deg > 0 else limits.flexing_deg_s
    size_nm = min(WALL_NM_DEG * abs(depth_deg), firmest_nm(limits))
    return -math.copysign(size_nm * _ramp(1 - back_deg_s / lowering_deg_s(limits)), depth_deg)


@kernel
def firmest_nm(limits: Record) -> float:
    """For a torque that a limb may force its way against, and so meet the drive's friction too."""
    return float(max(HEADROOM * limits.torque_nm - FRICTION_NM, 0.0))


@kernel
def _lift_less(limits: Record, torque_nm: float, at_deg: float) -> float:
    """A carried limb that rises beyond the range gets its weight back."""
    wall_nm = _wall_nm(limits, at_deg)
    if not wall_nm or wall_nm * weight_nm(limits, at_deg) >= 0:
        return torque_nm
    least_nm, most_nm = bearable(limits, at_deg)
    return min(max(torque_nm + wall_nm, min(least_nm, torque_nm)), max(most_nm, torque_nm))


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
