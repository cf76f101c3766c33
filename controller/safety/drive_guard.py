"""Whether the drive's reports can be believed. It decides nothing."""

import math

from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, Mode, Rows
from myoexo.controller.kernels import Record, flag, kernel, record, whole
from myoexo.controller.safety import drive_checks as checks
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.limits import Limits
from myoexo.controller.tick_record import joint_record

STALE_DRIVE_NS = 46 * MS  # with the tick and the drive's link, inside rule S5's 50 ms
ANGLE_MARGIN_DEG = 5.0  # beyond the range; a servo's overshoot and a gear's play are less
WITNESS_DEG = 8.0  # a cheap sensor on a brace that flexes is good to about half of this
WITNESS_LAG_S = 0.02  # it is polled, and so trails the drive
HOTTEST_C = 75.0  # a housing this hot soon burns skin
PACE_WINDOW_S = 0.02  # over less, one count of a coarse encoder can look fast
JUMP_DEG = 1.0  # a few counts of the coarsest encoder
STAMP_DOUBT_S, LONGEST_CYCLE_S = 0.002, 0.012
JOINT_REACH_DEG, FASTEST_JOINT_DEG_S = (-15.0, 160.0), 1000.0  # of a knee, in a hard kick
TORQUE_JUMP_NM = 2.0  # a smaller error does no harm in one cycle
MOVED_DEG = 2.5  # by the second sensor: more than its noise and the brace's flex


def drive_guard(limits: Limits, mode: Mode, period_ms: int, witness: int | None) -> Record:
    """`witness` is the column of a second sensor on the joint, if the rig has one.

    `joint` is the last report that could be believed, and the only one to act on. A wearer can move
    a drive that takes torque as far and as fast as a joint goes.
    """
    servo = mode is Mode.POSITION
    return record(
        servo=flag(servo),
        low_deg=limits.min_deg - ANGLE_MARGIN_DEG if servo else JOINT_REACH_DEG[0],
        high_deg=limits.max_deg + ANGLE_MARGIN_DEG if servo else JOINT_REACH_DEG[1],
        fastest_deg_s=2 * limits.speed_deg_s if servo else FASTEST_JOINT_DEG_S,
        confirm_ns=whole(checks.CONFIRM_NS if servo else (2 * period_ms + 3) * MS),
        # Some drives tell their torque only every second cycle.
        torque_wait_ns=whole(2 * period_ms * MS + 3 * MS // 2),
        period_s=period_ms / 1000,
        witness=whole(witness or 0),
        joint=joint_record(),
        moved=joint_record(),  # the last report with a new angle
        report=joint_record(),  # this tick's, less a torque that is in doubt
        doubt=whole(),
        doubt_ns=whole(),
        doubted_ns=whole(NEVER_NS),
        steady_ns=whole(NEVER_NS),
        zero_lost=flag(),
        coast_deg=checks.COAST_DEG,
        way=1,
        least_asked_deg=math.inf,  # since the angle last changed
        most_asked_deg=-math.inf,
        **dict.fromkeys(("witness_deg", "moved_witness_deg", "left_deg"), math.nan),
        **dict.fromkeys(("torque_nm", "cuff_nm", "moved_cuff_nm", "pace_deg_s"), 0),
        **dict.fromkeys(("drift_deg", "shortfall_nm"), 0),
    )


@kernel
def check_drive(
    guard: Record,
    limits: Record,
    tick: Record,
    rows: Rows,
    last: Record,
    now_ns: int,
    cuff_nm: float,
) -> int:
    guard.report, guard.cuff_nm = tick.joint, cuff_nm
    joint = guard.report
    if guard.servo:
        checks.watch_the_zero(guard, limits, joint, last)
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
    jumped = abs(joint.torque_nm - guard.torque_nm) > TORQUE_JUMP_NM
    if jumped and now_ns - guard.steady_ns <= guard.torque_wait_ns:
        joint.torque_nm = guard.torque_nm
    else:
        guard.torque_nm, guard.steady_ns = joint.torque_nm, now_ns
    urgent = checks.urgent(guard, limits, joint)
    if urgent:
        return urgent
    doubt = _implausible(guard, joint)
    if not doubt and _differs(joint, guard.joint):
        doubt = _unlike_before(guard, joint, last)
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
def _start(guard: Record, joint: Record) -> None:
    guard.joint = guard.moved = joint
    guard.moved_cuff_nm, guard.moved_witness_deg = guard.cuff_nm, guard.witness_deg
    guard.doubt, guard.pace_deg_s, guard.drift_deg, guard.shortfall_nm = Fault.NONE, 0.0, 0.0, 0.0
    guard.least_asked_deg, guard.most_asked_deg = math.inf, -math.inf


@kernel
def _absent(joint: Record, powered: bool, now_ns: int) -> int:
    if not powered:
        return Fault.POWER_LOST.value
    if now_ns - joint.stamp_ns > STALE_DRIVE_NS:
        return Fault.DRIVE_STALE.value
    if math.isfinite(joint.angle_deg + joint.torque_nm + joint.speed_deg_s + joint.temperature_c):
        return NOTHING
    return Fault.DRIVE_ERROR.value if joint.error else Fault.NOT_FINITE.value


@kernel
def _implausible(guard: Record, joint: Record) -> int:
    if not guard.low_deg <= joint.angle_deg <= guard.high_deg:
        return Fault.ANGLE_OUTSIDE.value
    if joint.error:
        return Fault.DRIVE_ERROR.value
    if not joint.enabled:
        return Fault.DRIVE_DISABLED.value
    allowed_deg = WITNESS_DEG + WITNESS_LAG_S * guard.pace_deg_s
    differ = abs(joint.angle_deg - guard.witness_deg) > allowed_deg
    return Fault.ANGLES_DIFFER.value if differ else NOTHING


@kernel
def _ailing(guard: Record, joint: Record) -> int:
    """Reasons to stop that leave the report as good as it was."""
    return lost_witness(guard) or (Fault.HOT.value if joint.temperature_c >= HOTTEST_C else NOTHING)


@kernel
def lost_witness(guard: Record) -> int:
    if guard.witness and math.isnan(guard.witness_deg):
        return int(Fault.ANGLE_SENSOR + CHANNEL * (guard.witness - 1))
    return NOTHING


@kernel
def _differs(one: Record, other: Record) -> bool:
    return bool(
        one.stamp_ns != other.stamp_ns
        or one.angle_deg != other.angle_deg
        or one.torque_nm != other.torque_nm
        or one.speed_deg_s != other.speed_deg_s
        or one.temperature_c != other.temperature_c
        or one.enabled != other.enabled
        or one.error != other.error
    )


@kernel
def _unlike_before(guard: Record, joint: Record, last: Record) -> int:
    dt_s = (joint.stamp_ns - guard.joint.stamp_ns) / SECOND
    step_deg = joint.angle_deg - guard.joint.angle_deg
    # A report can be a little older than its stamp says; a long gap excuses no more than that.
    if abs(step_deg) > JUMP_DEG + guard.fastest_deg_s * min(dt_s + STAMP_DOUBT_S, LONGEST_CYCLE_S):
        lost_reports = not guard.doubt and abs(step_deg) < guard.fastest_deg_s * dt_s
        if not lost_reports:
            return Fault.ANGLE_JUMPED.value
    if not guard.servo and checks.speed_differs(guard, joint, step_deg, dt_s):
        return Fault.SPEED_DIFFERS.value
    if dt_s <= 0:
        dt_s = 0.0  # its time comes with the next stamp
    elif step_deg:
        span_s = (joint.stamp_ns - guard.moved.stamp_ns) / SECOND
        weight = min(1.0, span_s / PACE_WINDOW_S)
        guard.pace_deg_s += (abs(step_deg) / span_s - guard.pace_deg_s) * weight
        guard.moved = joint
        guard.moved_witness_deg, guard.moved_cuff_nm = guard.witness_deg, guard.cuff_nm
    elif abs(guard.witness_deg - guard.moved_witness_deg) > MOVED_DEG or checks.frozen(
        guard, joint, last
    ):
        return Fault.ANGLE_FROZEN.value
    checks.take_step(guard, joint, step_deg, dt_s)
    return NOTHING
