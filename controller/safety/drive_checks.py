"""Whether a drive obeys, which shows differently on a stiff servo and on a drive that takes torque.
The drive's guard calls these."""

import math

from myoexo.controller.interfaces import MS, Mode
from myoexo.controller.kernels import Record, kernel
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.yielding import lifted_nm, weight_nm

CONFIRM_NS = 14 * MS  # and a second report, so that one bad reading latches nothing
FROZEN_ABOVE_DEG_S = 25.0  # slower, a coarse encoder may truly repeat a count
IGNORED_DEG = 2.0  # of set-point, from one side of a gear's friction to the other
BREAKAWAY_SHARE = 0.8  # of the yield torque; a free joint has moved long before that
COAST_DEG, COAST_S = 4.0, 0.15  # a gear's play, and its run-out once the power has gone
FOLLOWING_DEG, FOLLOWING_S = 3.0, 0.05  # a servo's error under load, and three of its cycles
SPEED_ERROR_DEG_S, SPEED_ERROR = 80.0, 0.6  # between two angles, whose times are a little unsure
CUFF_GIVES_NM = 2.5  # soft cuffs give by more than a count under this much
OVER_TORQUE = 1.15  # of the limit; the drive's own damping adds less
SHORTFALL_NM, SHORTFALL_SHARE = 1.0, 0.2  # what a current sensor may be out by
SHORTFALL_TICKS = 20  # several of the drive's cycles
DRIFT_DEG, DRIFT_MEMORY_S = 4.0, 0.1  # between the angle and the summed speed, which is coarse


@kernel
def watch_the_zero(guard: Record, limits: Record, joint: Record, last: Record) -> None:
    """A gear that holds cannot move by itself, so an angle that does has lost its zero."""
    if last.mode == Mode.POSITION:
        guard.left_deg = guard.joint.angle_deg
        guard.coast_deg = COAST_DEG + COAST_S * guard.pace_deg_s
    elif limits.holds:
        if math.isnan(guard.left_deg):
            guard.left_deg = joint.angle_deg
        guard.zero_lost = abs(joint.angle_deg - guard.left_deg) > guard.coast_deg


@kernel
def urgent(guard: Record, limits: Record, joint: Record) -> int:
    """What cannot wait for a second report."""
    if guard.servo:
        return Fault.ANGLE_FROZEN.value if _runs_blind(guard, limits, joint) else NOTHING
    too_much = abs(joint.torque_nm) > OVER_TORQUE * limits.torque_nm
    return Fault.NOT_FOLLOWING.value if too_much else NOTHING


@kernel
def _runs_blind(guard: Record, limits: Record, joint: Record) -> bool:
    """A servo that strains at an angle which never changes may be moving the limb unseen."""
    moved = guard.moved
    if joint.torque_nm * guard.cuff_nm < guard.cuff_nm**2:
        guard.moved_cuff_nm = guard.cuff_nm  # more than the motor gives, so not of its making
    if joint.angle_deg != moved.angle_deg or joint.stamp_ns - moved.stamp_ns <= CONFIRM_NS:
        return False
    # Only a load that came first can have stopped the joint.
    load_nm = guard.moved_cuff_nm if limits.cuff_sensor else weight_nm(limits, joint.angle_deg)
    breakaway_nm = BREAKAWAY_SHARE * limits.yield_nm + lifted_nm(load_nm, joint.torque_nm)
    # An encoder that counted until the load was nearly this high shows a limb that resists.
    loaded = guard.pace_deg_s > 0 and abs(moved.torque_nm) > BREAKAWAY_SHARE * breakaway_nm
    return bool(not loaded and abs(joint.torque_nm) > breakaway_nm)


@kernel
def frozen(guard: Record, joint: Record, last: Record) -> bool:
    """Whether a new report with the old angle is past belief."""
    if not guard.servo:
        # The cuffs should have given. A second sensor, where there is one, knows better.
        gave = abs(joint.torque_nm - guard.moved.torque_nm) > CUFF_GIVES_NM
        return bool(gave and not guard.witness)
    # No joint stops dead unasked, nor stays put while its set-point moves about.
    guard.least_asked_deg = min(guard.least_asked_deg, last.angle_deg)
    guard.most_asked_deg = max(guard.most_asked_deg, last.angle_deg)
    unsent_deg = abs(last.speed_deg_s) * guard.period_s
    asked_deg = guard.most_asked_deg - guard.least_asked_deg - unsent_deg
    ignored = last.mode == Mode.POSITION and asked_deg > IGNORED_DEG
    return bool(ignored or min(guard.pace_deg_s, guard.way * last.speed_deg_s) > FROZEN_ABOVE_DEG_S)


@kernel
def speed_differs(guard: Record, joint: Record, step_deg: float, dt_s: float) -> bool:
    """The drive's damping turns a wrong speed into a torque that no limiter sees."""
    seen_deg_s = step_deg / dt_s if dt_s > 0 else guard.joint.speed_deg_s
    error_deg_s = abs(joint.speed_deg_s - seen_deg_s)
    return bool(error_deg_s > SPEED_ERROR_DEG_S + SPEED_ERROR * abs(seen_deg_s))


@kernel
def take_step(guard: Record, joint: Record, step_deg: float, dt_s: float) -> None:
    if not guard.servo:
        travel_deg = (joint.speed_deg_s + guard.joint.speed_deg_s) / 2 * dt_s
        guard.drift_deg += step_deg - travel_deg - guard.drift_deg * min(1.0, dt_s / DRIFT_MEMORY_S)
    elif step_deg:
        guard.way = math.copysign(1.0, step_deg)
        guard.least_asked_deg, guard.most_asked_deg = math.inf, -math.inf


@kernel
def disobedient(guard: Record, limits: Record, joint: Record, last: Record) -> int:
    if guard.servo:
        # The report is up to two cycles old, and the drive trails its set-point by one more.
        allowed_deg = FOLLOWING_DEG + FOLLOWING_S * max(abs(last.speed_deg_s), guard.pace_deg_s)
        astray = last.mode == Mode.POSITION and abs(last.angle_deg - joint.angle_deg) > allowed_deg
        return Fault.NOT_FOLLOWING.value if astray else NOTHING
    if last.mode == Mode.TORQUE:
        shortfall_nm = last.torque_nm - joint.torque_nm
        guard.shortfall_nm += (shortfall_nm - guard.shortfall_nm) / SHORTFALL_TICKS
        if abs(guard.shortfall_nm) > SHORTFALL_NM + SHORTFALL_SHARE * limits.torque_nm:
            return Fault.NOT_FOLLOWING.value
    return Fault.SPEED_DIFFERS.value if abs(guard.drift_deg) > DRIFT_DEG else NOTHING
