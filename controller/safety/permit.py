"""The way of every command: guards report, the supervisor decides, and the limiter bounds."""

from typing import NamedTuple

from myoexo.controller.interfaces import (
    MS,
    NEVER_NS,
    SAFE,
    SECOND,
    TICK_NS,
    Command,
    Joint,
    Mode,
    Request,
    Samples,
)
from myoexo.controller.safety.cuff_guard import CuffGuard
from myoexo.controller.safety.drive_guard import drive_guard
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.leader_guard import LeaderGuard
from myoexo.controller.safety.limiter import Limiter
from myoexo.controller.safety.supervisor import State, Supervisor
from myoexo.controller.safety.timing_guard import TimingGuard

DAMPING_NS = 1200 * MS  # for a released limb to come to rest before the power goes
LONGEST_STEP_NS = 5 * TICK_NS  # after a stall, commands go on from where they were
LONGEST_LOWERING_NS = 14 * SECOND  # a whole range at 8°/s; nothing keeps the power on for longer
_STILL_BELIEVED = {Fault.NONE, Fault.HOT, Fault.ANGLE_SENSOR, Fault.CUFF_SENSOR}
_PREPARE = Command(Mode.PREPARE, power=True)
_DAMP = Command(Mode.SAFE, power=True)


class Witnesses(NamedTuple):
    """The sensors that a rig may have beside its EMG and its drive."""

    joint_column: int | None = None  # of the samples: the device's joint, measured a second time
    leader: LeaderGuard | None = None
    cuff: CuffGuard | None = None


class Safety:
    """Each tick calls `inspect`, `decide` and `permit`, in that order.

    `veto` is a lasting reason never to arm.
    """

    def __init__(
        self, limiter: Limiter, veto: Finding, rate_hz: float, period_ms: int, witnesses: Witnesses
    ) -> None:
        self.limiter, self.supervisor, self._veto = limiter, Supervisor(), veto
        joint_column, self._leader, self._cuff = witnesses
        self._timing_guard = TimingGuard(rate_hz)
        self._drive_guard = drive_guard(limiter.limits, limiter.mode, period_ms, joint_column)
        self._last, self._damp_until_ns, self._assisted_ns = SAFE, NEVER_NS, NEVER_NS
        self._now_ns: int | None = None
        self._letting_go, self._cuff_nm, self._leading = False, 0.0, FINE

    def inspect(self, samples: Samples, joint: Joint, recorder_ok: bool, now_ns: int) -> Joint:
        """Returns the drive's last report that could be believed."""
        elapsed_ns = TICK_NS if self._now_ns is None else now_ns - self._now_ns
        self._now_ns, self._recorder_ok, self._samples = now_ns, recorder_ok, samples
        self.dt_s = min(max(elapsed_ns, 1), LONGEST_STEP_NS) / SECOND
        self._timing = self._timing_guard.check(samples, now_ns, elapsed_ns)
        guard, cuff = self._drive_guard, self._cuff
        self._drive = guard.check(joint, samples, self._last, now_ns, self._cuff_nm)
        if cuff:
            finding = cuff.check(samples, guard.joint, self._last, self.dt_s)
            self._cuff_nm = cuff.torque_nm
            self._drive = finding if self._drive is FINE else self._drive
        return guard.joint

    def bound(self, estimate: float, borne_out: float) -> float:
        """As much of the estimate as the other witnesses bear out (S12)."""
        if self._leader:
            active = self.supervisor.state is State.ACTIVE
            self._leading = self._leader.check(self._samples, estimate, active, borne_out > 0)
            return self._leader.allowed_deg
        return estimate * borne_out

    def decide(self, request: Request, signals: Finding, unready: Finding, now_ns: int) -> State:
        """`signals` stops the device; `unready` only keeps it from arming."""
        danger, was = self._timing, self.supervisor.state
        if danger is FINE:
            danger = signals if self._recorder_ok else Finding(Fault.RECORDER_STALLED)
        if danger is FINE:
            danger = self._leading
        if self._drive_guard.zero_lost:
            unready = Finding(Fault.ZERO_LOST)
        elif self._veto != FINE:
            unready = self._veto
        elif self._letting_go:
            unready = Finding(Fault.LOWERING)
        elif self._cuff and not self._last.power and self._cuff.strained(self._drive_guard.joint):
            unready = Finding(Fault.STRAINED)
        self.obstacle = unready if danger == FINE else danger
        state = self.supervisor.decide(request, danger, unready, self._drive, now_ns)
        if state is State.ACTIVE and was is not State.ACTIVE:
            self.limiter.start(self._drive_guard.joint)
        # An operator who stops a gear that holds wants it still.
        stays = state is State.DISARMED and self.limiter.limits.holds
        self._letting_go |= was is State.ACTIVE and state is not State.ACTIVE and not stays
        return state

    def permit(self, wanted: Command, now_ns: int) -> Command:
        """`wanted` counts only while the state is active."""
        state, command = self.supervisor.state, None
        if state is State.ACTIVE:
            command, self._assisted_ns = self._limited(wanted), now_ns
        elif state is State.ARMING:
            command = _PREPARE
        self._last = command or self._stopped(now_ns)
        return self._last

    def _limited(self, wanted: Command) -> Command | None:
        command = self.limiter.limit(wanted, self._drive_guard.joint, self.dt_s, self._cuff_nm)
        if command and self.limiter.verdict is FINE:
            return command
        self.supervisor.trip(self.limiter.verdict if command else Finding(Fault.NOT_FINITE))
        self._letting_go = True
        return None

    def _stopped(self, now_ns: int) -> Command:
        """A drive that can still be believed lets the limb down, and then damps its swing (S13 and
        S4). Otherwise the power goes at once, and the rig's damper or gear has the limb."""
        # A servo feels the limb only through the sampler.
        deaf = self._timing is not FINE or self._drive.fault is Fault.CUFF_SENSOR
        deaf = deaf and self.limiter.mode is Mode.POSITION
        if self._drive.fault not in _STILL_BELIEVED or self._samples.stop_pressed or deaf:
            self._letting_go, self._damp_until_ns = False, NEVER_NS
            return SAFE
        if self._last.mode is Mode.TORQUE:
            self._damp_until_ns = now_ns + DAMPING_NS
        if self._letting_go and now_ns - self._assisted_ns < LONGEST_LOWERING_NS:
            joint = self._drive_guard.joint
            if command := self.limiter.let_go(joint, self.dt_s, self._cuff_nm):
                return command
        self._letting_go = False
        return _DAMP if now_ns < self._damp_until_ns else SAFE
