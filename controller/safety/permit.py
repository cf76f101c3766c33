"""The way of every command: guards report, the supervisor decides, and the limiter bounds.

Each tick calls `inspect`, `bound`, `decide` and `permit`, in that order.
"""

from typing import NamedTuple

from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, TICK_NS, Mode, Rows
from myoexo.controller.kernels import Record, flag, kernel, record, whole
from myoexo.controller.safety.cuff_guard import CuffChannel, check_cuff, cuff_guard, strained
from myoexo.controller.safety.drive_guard import check_drive, drive_guard, lost_witness
from myoexo.controller.safety.faults import CHANNEL, Fault
from myoexo.controller.safety.leader_guard import bound_by_leader, leader_guard, watch_leader
from myoexo.controller.safety.limiter import let_go, limit, limiter, start
from myoexo.controller.safety.limits import Limits
from myoexo.controller.safety.signal_checks import Floats
from myoexo.controller.safety.signal_levels import AngleChannel
from myoexo.controller.safety.supervisor import (
    ACTIVE,
    ARMING,
    DISARMED,
    supervise,
    supervisor,
    trip,
)
from myoexo.controller.safety.timing_guard import check_timing, timing_guard
from myoexo.controller.tick_record import command_record, set_idle

DAMPING_NS = 1200 * MS  # for a released limb to come to rest before the power goes
LONGEST_STEP_NS = 5 * TICK_NS  # after a stall, commands go on from where they were
LONGEST_LOWERING_NS = 14 * SECOND  # a whole range at 8°/s; nothing keeps the power on for longer
_STILL_BELIEVED = (Fault.NONE, Fault.HOT, Fault.ANGLE_SENSOR, Fault.CUFF_SENSOR)


class Witnesses(NamedTuple):
    """The sensors that a rig may have beside its EMG and its drive."""

    joint_column: int | None = None  # of the samples: the device's joint, measured a second time
    leader: AngleChannel | None = None
    cuff: CuffChannel | None = None


def safety(
    limits: Limits, mode: Mode, veto: Fault, rate_hz: float, period_ms: int, witnesses: Witnesses
) -> Record:
    """`veto` is a lasting reason never to arm."""
    return record(
        timing_guard=timing_guard(rate_hz),
        drive_guard=drive_guard(limits, mode, period_ms, witnesses.joint_column),
        cuff_guard=cuff_guard(witnesses.cuff, rate_hz),
        leader_guard=leader_guard(
            witnesses.leader, limits.hanging_deg, limits.falling_way, rate_hz
        ),
        supervisor=supervisor(),
        limiter=limiter(limits, mode),
        last=command_record(),
        veto=whole(veto),
        letting_go=flag(),
        dt_s=0,
        **dict.fromkeys(("timing", "drive", "leading", "obstacle"), whole()),  # findings
        **dict.fromkeys(("now_ns", "damp_until_ns", "assisted_ns"), whole(NEVER_NS)),
    )


@kernel
def inspect(it: Record, spans: Floats, tick: Record, rows: Rows) -> None:
    now_ns = round(tick.time_s * SECOND)
    elapsed_ns = TICK_NS if it.now_ns == NEVER_NS else now_ns - it.now_ns
    it.now_ns, it.dt_s = now_ns, min(max(elapsed_ns, 1), LONGEST_STEP_NS) / SECOND
    it.timing = check_timing(it.timing_guard, rows, tick.stop_pressed, now_ns, elapsed_ns)
    guard, cuff = it.drive_guard, it.cuff_guard
    it.drive = check_drive(guard, it.limiter, tick, rows, it.last, now_ns, cuff.torque_nm)
    if cuff.column:
        finding = check_cuff(cuff, it.limiter, rows, guard.joint, it.last, it.dt_s)
        it.drive = it.drive or finding
    if it.leader_guard.column:
        watch_leader(it.leader_guard, spans, rows)


@kernel
def bound(it: Record, spans: Floats, estimate: float, borne_out: float) -> float:
    """As much of the estimate as the other witnesses bear out (S12)."""
    if not it.leader_guard.column:
        return estimate * borne_out
    active = it.supervisor.state == ACTIVE
    allowed, it.leading = bound_by_leader(it.leader_guard, spans, estimate, active, borne_out > 0)
    return allowed


@kernel
def decide(it: Record, tick: Record, signals: int, unready: int) -> None:
    """`signals` stops the device; `unready` only keeps it from arming."""
    was, at_deg = it.supervisor.state, it.drive_guard.joint.angle_deg
    danger = (
        it.timing or (signals if tick.recorder_ok else Fault.RECORDER_STALLED.value) or it.leading
    )
    if it.drive_guard.zero_lost:
        unready = Fault.ZERO_LOST.value
    elif it.veto:
        unready = it.veto
    elif it.letting_go:
        unready = Fault.LOWERING.value
    elif it.cuff_guard.column and not it.last.power and strained(it.cuff_guard, it.limiter, at_deg):
        unready = Fault.STRAINED.value
    # A lost sensor is sought again only while the power is off.
    unready = unready or lost_witness(it.drive_guard)
    it.obstacle = danger or unready
    supervise(it.supervisor, tick.request, danger, unready, it.drive, it.now_ns)
    state = it.supervisor.state
    if state == ACTIVE and was != ACTIVE:
        start(it.limiter, at_deg)
    # An operator who stops a gear that holds wants it still.
    stays = state == DISARMED and it.limiter.holds > 0
    it.letting_go |= was == ACTIVE and state != ACTIVE and not stays


@kernel
def permit(it: Record, tick: Record, wanted: Record) -> None:
    """Fills in the tick's command. `wanted` counts only while the state is active."""
    command, limits, joint = tick.command, it.limiter, it.drive_guard.joint
    if it.supervisor.state == ACTIVE:
        it.assisted_ns = it.now_ns
        readable = limit(limits, wanted, joint, it.dt_s, it.cuff_guard.torque_nm, command)
        if not readable or limits.verdict:
            abandon(it, limits.verdict if readable else Fault.NOT_FINITE.value)
    if it.supervisor.state == ARMING:
        set_idle(command, Mode.PREPARE, True)
    elif it.supervisor.state != ACTIVE:
        _stop(it, tick)
    it.last = command


@kernel
def abandon(it: Record, cause: int) -> None:
    """Ends the therapy, between `decide` and the command."""
    trip(it.supervisor, cause)
    it.letting_go = True


@kernel
def _stop(it: Record, tick: Record) -> None:
    """A drive that can still be believed lets the limb down, and then damps its swing (S13 and
    S4). Otherwise the power goes at once, and the rig's damper or gear has the limb."""
    # A servo feels the limb only through the sampler.
    deaf = (
        it.timing != Fault.NONE or it.drive == Fault.CUFF_SENSOR
    ) and not it.limiter.takes_torque
    if it.drive % CHANNEL not in _STILL_BELIEVED or tick.stop_pressed or deaf:
        it.letting_go, it.damp_until_ns = False, NEVER_NS
    elif it.last.mode == Mode.TORQUE:
        it.damp_until_ns = it.now_ns + DAMPING_NS
    if it.letting_go and it.now_ns - it.assisted_ns < LONGEST_LOWERING_NS:
        cuff_nm = it.cuff_guard.torque_nm
        if let_go(it.limiter, it.drive_guard.joint, it.dt_s, cuff_nm, tick.command):
            return
    it.letting_go = False
    set_idle(tick.command, Mode.SAFE, it.now_ns < it.damp_until_ns)
