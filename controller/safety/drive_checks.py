"""Whether a drive obeys, which shows differently on a stiff servo and on a drive that takes torque.
The drive's guard calls these."""

import math

from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, TICK_NS, Mode
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.observer import SMOOTHING_S
from myoexo.controller.limits import FrozenLimits, lifted_nm
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.tolerances import (
    ANGLE_ERROR_DEG,
    CYCLE_S,
    PLAY_DEG,
    SWING_S,
    TORQUE_ERROR_NM,
    TORQUE_ERROR_SHARE,
)
from myoexo.controller.shaping import clip, smooth
from myoexo.controller.tick_record import Report, Setpoint

CONFIRM_NS = 14 * MS  # and a second report, so that one bad reading latches nothing
FROZEN_ABOVE_DEG_S = 25.0  # slower, a coarse encoder may truly repeat a count
COAST_S = 0.15  # a gear's run-out once the power has gone
FOLLOWING_DEG = 3.0  # a servo's error under load
SPEED_ERROR_DEG_S, SPEED_ERROR = 80.0, 0.6  # between two angles, whose times are a little unsure


class DriveGuard(Struct):
    low_deg: float  # a report beyond these three cannot be true
    high_deg: float
    fastest_deg_s: float
    confirm_ns: int
    torque_wait_ns: int
    witness: int  # the column of a second sensor on the joint, or 0

    joint: Report = Report()  # the last report that could be believed, and the only one to act on
    moved: Report = Report()  # the last report with a new angle
    report: Report = Report()  # this tick's, less a torque that is in doubt
    doubt: int = NOTHING
    doubt_ns: int = 0
    doubted_ns: int = NEVER_NS  # the stamp of the first report that was doubted
    torque_nm: float = 0.0  # the last that was believed, at `steady_ns`
    steady_ns: int = NEVER_NS
    load_nm: float = 0.0  # of the limb and the brace
    brace_nm: float = 0.0
    moved_load_nm: float = 0.0
    pace_deg_s: float = 0.0
    way: float = 1.0
    asked_deg_s: float = 0.0  # the least that it was lately asked to go that way
    moved_asked_deg_s: float = 0.0  # the same, when it last moved
    least_asked_deg: float = math.inf  # since the angle last changed
    most_asked_deg: float = -math.inf
    witness_deg: float = math.nan
    usual_gap_deg: float = math.nan  # between the drive's angle and that sensor's
    play_deg: float = PLAY_DEG  # between them, unless a sweep has measured less
    crossed_deg: float = math.nan  # by how much the gap changed as the load last turned round
    loaded_way: float = 0.0  # of the last load, with the gap that it left
    loaded_gap_deg: float = math.nan
    slack: bool = True  # there is so little load that the backlash may be crossed
    drift_deg: float = 0.0
    asked_nm: float = 0.0  # about a cycle ago
    shortfall_nm: float = 0.0
    left_deg: float = math.nan  # where a self-locking gear was last driven
    coast_deg: float = PLAY_DEG
    zero_lost: bool = False


@kernel
def watch_the_zero(guard: DriveGuard, limits: FrozenLimits, joint: Report, last: Setpoint) -> None:
    """A self-locking gear cannot move by itself, so an angle that does has lost its zero."""
    if last.mode == Mode.POSITION:
        guard.left_deg = guard.joint.angle_deg
        guard.coast_deg = PLAY_DEG + COAST_S * guard.pace_deg_s
    elif limits.self_locking:
        if math.isnan(guard.left_deg):
            guard.left_deg = joint.angle_deg
        guard.zero_lost = abs(joint.angle_deg - guard.left_deg) > guard.coast_deg


@kernel
def urgent(guard: DriveGuard, limits: FrozenLimits, joint: Report) -> int:
    """What cannot wait for a second report."""
    if not limits.takes_torque:
        return Fault.ANGLE_FROZEN.value if _runs_blind(guard, limits, joint) else NOTHING
    too_much = abs(joint.torque_nm) > (1 + TORQUE_ERROR_SHARE) * limits.torque_nm
    return Fault.NOT_FOLLOWING.value if too_much else NOTHING


@kernel
def _runs_blind(guard: DriveGuard, limits: FrozenLimits, joint: Report) -> bool:
    """A servo that strains at an angle which never changes may be moving the limb unseen."""
    moved = guard.moved
    if joint.torque_nm * guard.load_nm < guard.load_nm**2:
        guard.moved_load_nm = guard.load_nm  # more than the motor gives, so not of its making
    if joint.angle_deg != moved.angle_deg or joint.stamp_ns - moved.stamp_ns <= CONFIRM_NS:
        return False
    # Only a load that came first can have stopped the joint, and a free one has long since moved.
    spare_nm = strain.STOPS * min(limits.yield_nm, limits.torque_nm)
    breakaway_nm = spare_nm + lifted_nm(guard.moved_load_nm, joint.torque_nm)
    # An encoder that counted until the load was nearly this high shows a limb that resists.
    loaded = guard.pace_deg_s > 0 and abs(moved.torque_nm) > strain.YIELDS * breakaway_nm
    pressed_nm, earlier = abs(joint.torque_nm), guard.joint
    if limits.self_locking:
        # It sticks for a moment as it starts to give way, and a false alarm would lock it against
        # the spasm. So the angle must have been read after the torque.
        pressed_nm = min(pressed_nm, abs(earlier.torque_nm)) * (joint.stamp_ns != earlier.stamp_ns)
    return not loaded and pressed_nm > breakaway_nm


@kernel
def frozen(guard: DriveGuard, limits: FrozenLimits, joint: Report, last: Setpoint) -> bool:
    """Whether a new report with the old angle is past belief."""
    if limits.takes_torque:
        # The cuffs should have given. A second sensor, where there is one, knows better.
        pressed = abs(joint.torque_nm - guard.moved.torque_nm) > 2 * TORQUE_ERROR_NM
        return pressed and not guard.witness
    # No joint stops dead unasked, nor stays put while its set-point moves about.
    guard.least_asked_deg = min(guard.least_asked_deg, last.angle_deg)
    guard.most_asked_deg = max(guard.most_asked_deg, last.angle_deg)
    unsent_deg = abs(last.speed_deg_s) * SMOOTHING_S
    asked_deg = guard.most_asked_deg - guard.least_asked_deg - unsent_deg
    ignored = last.mode == Mode.POSITION and asked_deg > ANGLE_ERROR_DEG
    return ignored or min(guard.pace_deg_s, guard.moved_asked_deg_s) > FROZEN_ABOVE_DEG_S


@kernel
def speed_differs(guard: DriveGuard, joint: Report, step_deg: float, dt_s: float) -> bool:
    """The drive's damping turns a wrong speed into a torque that the envelope does not see."""
    seen_deg_s = step_deg / dt_s if dt_s > 0 else guard.joint.speed_deg_s
    return abs(joint.speed_deg_s - seen_deg_s) > SPEED_ERROR_DEG_S + SPEED_ERROR * abs(seen_deg_s)


@kernel
def take_step(
    guard: DriveGuard, limits: FrozenLimits, joint: Report, step_deg: float, dt_s: float
) -> None:
    if limits.takes_torque:
        travel_deg = (joint.speed_deg_s + guard.joint.speed_deg_s) / 2 * dt_s
        guard.drift_deg += step_deg - travel_deg - guard.drift_deg * min(1.0, dt_s / SWING_S)
    elif step_deg:
        guard.way, guard.moved_asked_deg_s = math.copysign(1.0, step_deg), guard.asked_deg_s
        guard.least_asked_deg, guard.most_asked_deg = math.inf, -math.inf


@kernel
def disobedient(guard: DriveGuard, limits: FrozenLimits, joint: Report, last: Setpoint) -> int:
    if not limits.takes_torque:
        # The report is up to two cycles old, and the drive trails its set-point by one more.
        allowed_deg = FOLLOWING_DEG + SMOOTHING_S * max(abs(last.speed_deg_s), guard.pace_deg_s)
        astray = last.mode == Mode.POSITION and abs(last.angle_deg - joint.angle_deg) > allowed_deg
        return Fault.NOT_FOLLOWING.value if astray else NOTHING
    if last.mode == Mode.TORQUE:
        # A report of a torque that changes fast is some way behind it.
        tick_s, asked_nm = TICK_NS / SECOND, last.torque_nm
        earlier_nm = guard.asked_nm = smooth(guard.asked_nm, asked_nm, CYCLE_S / 2, tick_s)
        nearest_nm = clip(joint.torque_nm, min(asked_nm, earlier_nm), max(asked_nm, earlier_nm))
        shortfall_nm = nearest_nm - joint.torque_nm
        guard.shortfall_nm = smooth(guard.shortfall_nm, shortfall_nm, CYCLE_S, tick_s)
        if abs(guard.shortfall_nm) > TORQUE_ERROR_NM + TORQUE_ERROR_SHARE * limits.torque_nm:
            return Fault.NOT_FOLLOWING.value
    return Fault.SPEED_DIFFERS.value if abs(guard.drift_deg) > PLAY_DEG else NOTHING
