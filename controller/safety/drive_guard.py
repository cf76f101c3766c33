"""Whether the drive's reports can be believed. It decides nothing."""

import math

from myoexo.controller.anatomy import BURNS_C, FASTEST_JOINT_DEG_S, REACH_DEG
from myoexo.controller.interfaces import MS, SECOND, TICK_NS, Mode, Rows
from myoexo.controller.kernels import kernel
from myoexo.controller.limb.observer import SMOOTHING_S
from myoexo.controller.limits import FRICTION_NM, FrozenLimits, Limits
from myoexo.controller.rules import RANGE_TOLERANCE_DEG, STALE_DRIVE_NS
from myoexo.controller.safety import drive_checks as checks
from myoexo.controller.safety.drive_checks import DriveGuard
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.tolerances import ANGLE_ERROR_DEG, CYCLE_S, PLAY_DEG, TORQUE_ERROR_NM
from myoexo.controller.shaping import clip, smooth
from myoexo.controller.tick_record import Report, Setpoint, Tick

LINK_NS = 4 * MS  # of rule S5's time, this much is for the tick and the drive's link
ANGLE_MARGIN_DEG = RANGE_TOLERANCE_DEG + PLAY_DEG  # beyond the range, a sound servo stays within it
PARTING_S = 0.5  # a brace flexes more slowly than this, so two angles that part sooner are in doubt


def drive_guard(limits: Limits, period_ms: int, witness: int | None) -> DriveGuard:
    """`witness` is the column of a second sensor on the joint, if the rig has one.

    A wearer can move a drive that takes torque as far and as fast as a joint goes.
    """
    servo, reach_deg = not limits.takes_torque, REACH_DEG["knee_deg"]
    return DriveGuard(
        low_deg=limits.min_deg - ANGLE_MARGIN_DEG if servo else reach_deg[0],
        high_deg=limits.max_deg + ANGLE_MARGIN_DEG if servo else reach_deg[1],
        fastest_deg_s=2 * limits.speed_deg_s if servo else FASTEST_JOINT_DEG_S,
        confirm_ns=checks.CONFIRM_NS if servo else (2 * period_ms + 3) * MS,
        # Some drives tell their torque only every second cycle.
        torque_wait_ns=2 * period_ms * MS + 3 * MS // 2,
        witness=witness or 0,
    )


@kernel
def check_drive(
    guard: DriveGuard,
    limits: FrozenLimits,
    tick: Tick,
    rows: Rows,
    last: Setpoint,
    now_ns: int,
    load_nm: float,
) -> int:
    guard.report, guard.load_nm = tick.joint, load_nm
    joint = guard.report
    if not limits.takes_torque:
        checks.watch_the_zero(guard, limits, joint, last)
        onwards_deg_s, tick_s = guard.way * last.speed_deg_s, TICK_NS / SECOND
        lately_deg_s = smooth(guard.asked_deg_s, onwards_deg_s, 2 * SMOOTHING_S, tick_s)
        guard.asked_deg_s = min(onwards_deg_s, lately_deg_s)
    if guard.witness and len(rows):
        guard.witness_deg = rows[-1, guard.witness]
    absent = _absent(joint, tick.powered, now_ns)
    if absent:
        _start(guard, joint)
        return absent
    if last.mode == Mode.PREPARE or not last.power:
        joint.torque_nm = joint.speed_deg_s = 0.0  # neither has a witness yet
        _start(guard, joint)
        guard.torque_nm, guard.steady_ns = 0.0, now_ns
        return _implausible(guard, joint) or _ailing(guard, joint)
    # A sudden change of torque is believed only once the next reading has had its say.
    jumped = abs(joint.torque_nm - guard.torque_nm) > 2 * TORQUE_ERROR_NM
    if jumped and now_ns - guard.steady_ns <= guard.torque_wait_ns:
        joint.torque_nm = guard.torque_nm
    else:
        guard.torque_nm, guard.steady_ns = joint.torque_nm, now_ns
    urgent = checks.urgent(guard, limits, joint)
    if urgent:
        return urgent
    doubt = _implausible(guard, joint)
    if not doubt and _differs(joint, guard.joint):
        doubt = _unlike_before(guard, limits, joint, last)
    if not doubt:
        guard.joint = joint
        doubt = checks.disobedient(guard, limits, joint, last) or _ailing(guard, joint)
    if not guard.doubt:
        guard.doubt_ns, guard.doubted_ns = now_ns, joint.stamp_ns
    guard.doubt, again = doubt, joint.stamp_ns != guard.doubted_ns
    # A servo's own error code is read apart from its state, so two reports bear it out.
    told = doubt == Fault.DRIVE_ERROR and last.mode == Mode.POSITION
    return doubt if again and (told or now_ns - guard.doubt_ns >= guard.confirm_ns) else NOTHING


@kernel
def _start(guard: DriveGuard, joint: Report) -> None:
    guard.joint = guard.moved = joint
    guard.moved_load_nm, guard.usual_gap_deg = guard.load_nm, joint.angle_deg - guard.witness_deg
    guard.doubt, guard.pace_deg_s, guard.drift_deg, guard.shortfall_nm = NOTHING, 0.0, 0.0, 0.0
    guard.least_asked_deg, guard.most_asked_deg = math.inf, -math.inf


@kernel
def _absent(joint: Report, powered: bool, now_ns: int) -> int:
    if not powered:
        return Fault.POWER_LOST.value
    if now_ns - joint.stamp_ns > STALE_DRIVE_NS - LINK_NS:
        return Fault.DRIVE_STALE.value
    if math.isfinite(joint.angle_deg + joint.torque_nm + joint.speed_deg_s + joint.temperature_c):
        return NOTHING
    return Fault.DRIVE_ERROR.value if joint.error else Fault.NOT_FINITE.value


@kernel
def _implausible(guard: DriveGuard, joint: Report) -> int:
    if not guard.low_deg <= joint.angle_deg <= guard.high_deg:
        return Fault.ANGLE_OUTSIDE.value
    if joint.error:
        return Fault.DRIVE_ERROR.value
    if not joint.enabled:
        return Fault.DRIVE_DISABLED.value
    allowed_deg = PLAY_DEG + 2 * ANGLE_ERROR_DEG + CYCLE_S * guard.pace_deg_s
    differ = abs(joint.angle_deg - guard.witness_deg) > allowed_deg
    return Fault.ANGLES_DIFFER.value if differ else NOTHING


@kernel
def _ailing(guard: DriveGuard, joint: Report) -> int:
    """Reasons to stop that leave the report as good as it was."""
    return lost_witness(guard) or (Fault.HOT.value if joint.temperature_c >= BURNS_C else NOTHING)


@kernel
def lost_witness(guard: DriveGuard) -> int:
    if guard.witness and math.isnan(guard.witness_deg):
        return int(Fault.ANGLE_SENSOR + CHANNEL * (guard.witness - 1))
    return NOTHING


@kernel
def _differs(one: Report, other: Report) -> bool:
    return (
        one.stamp_ns != other.stamp_ns
        or one.angle_deg != other.angle_deg
        or one.torque_nm != other.torque_nm
        or one.speed_deg_s != other.speed_deg_s
        or one.temperature_c != other.temperature_c
        or one.enabled != other.enabled
        or one.error != other.error
    )


@kernel
def _unlike_before(guard: DriveGuard, limits: FrozenLimits, joint: Report, last: Setpoint) -> int:
    dt_s = (joint.stamp_ns - guard.joint.stamp_ns) / SECOND
    step_deg = joint.angle_deg - guard.joint.angle_deg
    # A report can be a little older than its stamp says; a long gap excuses no more than that.
    longest_s = min(dt_s + 2 * TICK_NS / SECOND, CYCLE_S)
    if abs(step_deg) > ANGLE_ERROR_DEG + guard.fastest_deg_s * longest_s:
        lost_reports = not guard.doubt and abs(step_deg) < guard.fastest_deg_s * dt_s
        if not lost_reports:
            return Fault.ANGLE_JUMPED.value
    if limits.takes_torque and checks.speed_differs(guard, joint, step_deg, dt_s):
        return Fault.SPEED_DIFFERS.value
    gap_deg = joint.angle_deg - guard.witness_deg
    _cross_the_backlash(guard, gap_deg)
    parting_deg = ANGLE_ERROR_DEG + guard.play_deg * guard.slack + CYCLE_S * guard.pace_deg_s
    if abs(gap_deg - guard.usual_gap_deg) > parting_deg:
        return Fault.ANGLES_DIFFER.value if step_deg else Fault.ANGLE_FROZEN.value
    if dt_s <= 0:
        dt_s = 0.0  # its time comes with the next stamp
    elif step_deg:
        span_s = (joint.stamp_ns - guard.moved.stamp_ns) / SECOND
        guard.pace_deg_s = smooth(guard.pace_deg_s, abs(step_deg) / span_s, CYCLE_S, span_s)
        guard.moved, guard.moved_load_nm = joint, guard.load_nm
    elif checks.frozen(guard, limits, joint, last):
        return Fault.ANGLE_FROZEN.value
    # An angle that stands has no excuse for a gap that grows, however slowly.
    guard.usual_gap_deg = smooth(guard.usual_gap_deg, gap_deg, PARTING_S, dt_s * (step_deg != 0))
    checks.take_step(guard, limits, joint, step_deg, dt_s)
    return NOTHING


@kernel
def _cross_the_backlash(guard: DriveGuard, gap_deg: float) -> None:
    """The gap between the two angles may change by the play while there is no load. Part of
    the play may lie on either side of the brace's own weight."""
    limb_nm, was_slack = guard.load_nm - guard.brace_nm, guard.slack
    least_nm = clip(0.0, min(limb_nm, guard.load_nm), max(limb_nm, guard.load_nm))
    guard.slack = abs(least_nm) < 2 * FRICTION_NM
    if guard.slack and not was_slack:
        guard.loaded_gap_deg = guard.usual_gap_deg
    if guard.slack or not was_slack:
        return
    guard.usual_gap_deg += clip(gap_deg - guard.usual_gap_deg, -guard.play_deg, guard.play_deg)
    if guard.loaded_way * guard.load_nm < 0:
        guard.crossed_deg = abs(guard.usual_gap_deg - guard.loaded_gap_deg)
    guard.loaded_way = math.copysign(1.0, guard.load_nm)
