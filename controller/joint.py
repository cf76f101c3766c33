"""One joint's state, and its share of a tick.

    angle, cuff and motor torque → limb observer → therapy → motion → envelope → drive

Each tick calls `sense`, `assess`, one of the kernels in `wishing`, and `drive`, in that order.
"""

import math
from typing import NamedTuple

from myoexo.controller.anatomy import HEAVIEST_NM
from myoexo.controller.interfaces import MS, NEVER_NS, Mode, Rows
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limb.measuring import (
    Measuring,
    begin_measuring,
)
from myoexo.controller.limb.observer import (
    MEASURED,
    Limb,
    follow_slow_change,
    observe,
    strain_of,
)
from myoexo.controller.limits import Allowed, FrozenLimits, Limits
from myoexo.controller.motion import machine
from myoexo.controller.motion.state import HOLD, OFF, YIELD, Motion
from myoexo.controller.safety.cuff_guard import (
    CuffChannel,
    CuffGuard,
    check_cuff,
    cuff_guard,
    read_cuff,
)
from myoexo.controller.safety.drive_checks import DriveGuard
from myoexo.controller.safety.drive_guard import check_drive, drive_guard, lost_witness
from myoexo.controller.safety.envelope import Demand, Envelope, enforce, start_at
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.help_guard import HelpGuard, check_help
from myoexo.controller.safety.leader_guard import (
    LeaderGuard,
    bound_by_leader,
    leader_guard,
    misplaced,
    watch_leader,
)
from myoexo.controller.safety.signal_levels import AngleChannel
from myoexo.controller.safety.tolerances import CYCLE_S
from myoexo.controller.shaping import debounce
from myoexo.controller.therapies.descriptors import SHARE
from myoexo.controller.therapies.effort_gate import watch_effort
from myoexo.controller.therapies.sweep import STANDING, enter_leg
from myoexo.controller.therapies.therapy import Therapy, start_therapy
from myoexo.controller.therapies.travel import Travel, travel_of
from myoexo.controller.tick_record import Setpoint, Tick, set_idle
from myoexo.controller.wish import ANGLE, Wish

DAMPING_NS = 1200 * MS  # for a released limb to come to rest before the power goes


class Witnesses(NamedTuple):
    """The sensors that a joint may have beside its EMG and its drive."""

    joint_column: int | None = None  # of the samples: the device's joint, measured a second time
    leader: AngleChannel | None = None
    cuff: CuffChannel | None = None
    forecast: bool = False  # the estimate is the leader's own reading, carried ahead


class JointState(Struct):
    limits: FrozenLimits
    drive_guard: DriveGuard
    cuff_guard: CuffGuard
    leader_guard: LeaderGuard
    help_guard: HelpGuard = HelpGuard()
    limb: Limb
    measuring: Measuring
    therapy: Therapy
    wish: Wish = Wish()
    motion: Motion
    demand: Demand = Demand()
    envelope: Envelope = Envelope()
    last: Setpoint = Setpoint()
    device_fault: int = NOTHING  # a finding of the drive or its sensors
    aim: float = math.nan  # as much of the estimate as is borne out
    distrusted_s: float = 0.0
    trapped_s: float = 0.0  # for which a gear has held a strained limb
    damp_until_ns: int = NEVER_NS


def joint_state(
    limits: Limits,
    therapy: Therapy,
    measurement: Measurement | None,
    rate_hz: float,
    period_ms: int,
    witnesses: Witnesses,
) -> JointState:
    """Without a `measurement`, the first arming begins with a sweep."""
    heaviest_nm = HEAVIEST_NM[limits.falling_way]
    leader = leader_guard(
        witnesses.leader, limits.hanging_deg, limits.falling_way, rate_hz, witnesses.forecast
    )
    return JointState(
        limits=limits.frozen(),
        drive_guard=drive_guard(limits, period_ms, witnesses.joint_column),
        cuff_guard=cuff_guard(witnesses.cuff, rate_hz),
        leader_guard=leader,
        limb=measurement.limb() if measurement else Limb(amplitude_nm=heaviest_nm),
        measuring=Measuring(heaviest_nm=heaviest_nm),
        therapy=therapy,
        motion=Motion(trails_s=period_ms / 1000 + CYCLE_S),
    )


@kernel
def sense(it: JointState, tick: Tick, rows: Rows, active: bool, now_ns: int, dt_s: float) -> None:
    guard, cuff, limb = it.drive_guard, it.cuff_guard, it.limb
    load_nm, guard.brace_nm = limb.load_nm + limb.brace_nm, limb.brace_nm
    it.device_fault = check_drive(guard, it.limits, tick, rows, it.last, now_ns, load_nm)
    if cuff.column:
        read_cuff(cuff, rows, it.last)
    observe(limb, it.limits, guard.joint, cuff.torque_nm, dt_s)
    if cuff.column:
        yielding = it.motion.state == YIELD
        finding = check_cuff(cuff, it.limits, limb, guard.joint, it.last, yielding, dt_s)
        it.device_fault = it.device_fault or finding
    if it.leader_guard.column:
        watch_leader(it.leader_guard, rows)
    if it.therapy.gate.column:
        watch_effort(it.therapy.gate, rows, active)


@kernel
def assess(
    it: JointState, estimate: float, borne_out: float, active: bool, dt_s: float
) -> tuple[int, int]:
    """Bounds the estimate by the other witnesses (S12). Returns a reason to end the therapy, and a
    reason not to begin it."""
    limits, limb, danger = it.limits, it.limb, NOTHING
    it.aim = estimate * borne_out
    if it.leader_guard.column:
        it.aim, danger = bound_by_leader(
            it.leader_guard, estimate, it.envelope.path_deg, active, borne_out > 0
        )
    elif it.therapy.law == SHARE:
        danger = check_help(it.help_guard, limits, limb, it.aim * active, dt_s)

    strained = abs(strain_of(limb, limb.load_nm)) > strain.STOPS * limits.yield_nm
    stuck = it.motion.state in (OFF, YIELD) and abs(limb.speed_deg_s) < machine.STILL_DEG_S
    it.trapped_s = debounce(it.trapped_s, limits.self_locking and strained and stuck, dt_s, 1.0)
    it.trapped_s = min(it.trapped_s, machine.PATIENCE_S)
    if it.drive_guard.zero_lost:
        return danger, Fault.ZERO_LOST.value
    if it.motion.state == YIELD:
        return danger, Fault.YIELDING.value
    return danger, lost_witness(it.drive_guard) or misplaced(it.leader_guard)


@kernel
def is_trapped(it: JointState) -> bool:
    """A gear that has no power, or is at the end of its range, cannot give way (S4)."""
    return it.trapped_s > machine.PATIENCE_S / 2


@kernel
def begin(it: JointState, wearer: Allowed, measuring: bool) -> None:
    """As the sweep or the therapy starts, and after every pause."""
    if it.motion.state == OFF:
        start_at(it.envelope, it.drive_guard.joint.angle_deg)
    if measuring:
        begin_measuring(it.measuring, it.limb, it.limits)
        enter_leg(it.therapy.sweep, STANDING)
    else:
        start_therapy(
            it.therapy, it.limits.hanging_deg, travel_now(it, wearer), it.envelope.path_deg
        )
        it.motion.joined = 0.0
        if it.limb.play_deg < it.drive_guard.play_deg:
            it.drive_guard.play_deg = it.limb.play_deg


@kernel
def hold(it: JointState) -> None:
    """A gear that came up for a therapy which never began can still give way (S4)."""
    if it.limits.self_locking:
        start_at(it.envelope, it.drive_guard.joint.angle_deg)
        it.motion.state, it.motion.carries = HOLD, True


@kernel
def travel_now(it: JointState, wearer: Allowed) -> Travel:
    """In assistance the operator's share scales the help, and the wearer makes the movement."""
    size, limb = wearer.assistance if it.limits.carries_limb else 1.0, it.limb
    travel: Travel = travel_of(
        it.limits.hanging_deg,
        size,
        wearer.min_deg,
        wearer.max_deg,
        limb.reach_min_deg,
        limb.reach_max_deg,
    )
    return travel


@kernel
def must_cut(it: JointState, samples_are_stale: bool) -> bool:
    """Whether the device is past belief. A position drive feels the limb only through its cuff
    sensor, and a torque drive can lower the limb without it. A torque drive whose encoder has lost
    its witness may do no more than that."""
    finding, limits = it.device_fault % CHANNEL, it.limits
    if finding == Fault.ANGLE_SENSOR and limits.takes_torque:
        return not limits.carries_limb or it.motion.state == YIELD
    if finding in (Fault.CUFF_SENSOR, Fault.TORQUES_DIFFER) or (
        samples_are_stale and finding in (Fault.NONE, Fault.HOT, Fault.ANGLE_SENSOR)
    ):
        return not limits.takes_torque
    return finding not in (Fault.NONE, Fault.HOT, Fault.ANGLE_SENSOR)


@kernel
def cut(it: JointState) -> None:
    """The power goes at once, and the rig's gear or damper has the limb."""
    it.motion.state, it.damp_until_ns = OFF, NEVER_NS


@kernel
def drive(it: JointState, tick: Tick, wished: bool, ending: bool, now_ns: int, dt_s: float) -> int:
    """Fills in the tick's command, and returns a reason to end the therapy."""
    limits, limb, motion, joint = it.limits, it.limb, it.motion, it.drive_guard.joint
    wearer, verdict = tick.adjustment, NOTHING
    if wished or motion.state != OFF:
        machine.move(
            motion,
            limits,
            wearer,
            limb,
            it.wish,
            it.envelope,
            joint,
            wished,
            ending,
            dt_s,
            it.demand,
        )
        verdict, limb.resisted = motion.verdict, limb.resisted or motion.state == YIELD
        if limits.takes_torque:
            it.damp_until_ns = now_ns + DAMPING_NS
    if motion.state != OFF and not enforce(
        it.envelope, limits, wearer, it.demand, joint, dt_s, tick.command
    ):
        cut(it)
        verdict = Fault.NOT_FINITE.value
    if motion.state == OFF:
        set_idle(tick.command, Mode.SAFE, now_ns < it.damp_until_ns)

    relaxed = not wished or (it.wish.kind == ANGLE and not it.wish.wearer_works)
    felt = limits.cuff_sensor and math.isfinite(limb.angle_deg) and not it.cuff_guard.railed_s
    calm = abs(strain_of(limb, limb.load_nm)) < strain.STOPS * limits.yield_nm
    held = (wished or limits.self_locking) and (motion.state == OFF or not motion.slowed)
    if (
        limb.stage == MEASURED
        and relaxed
        and felt
        and calm
        and held
        and not (limb.seized or limb.resisted)
    ):
        follow_slow_change(limb, limits, dt_s)
    return verdict
