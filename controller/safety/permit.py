"""The way of every command: guards report, the supervisor decides, and the limiter bounds."""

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
from myoexo.controller.safety.drive_guard import drive_guard
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.limiter import Limiter
from myoexo.controller.safety.supervisor import State, Supervisor
from myoexo.controller.safety.timing_guard import TimingGuard

DAMPING_NS = 1200 * MS  # for a released limb to come to rest before the power goes
LONGEST_STEP_NS = 5 * TICK_NS  # after a stall, commands go on from where they were
_PREPARE = Command(Mode.PREPARE, power=True)
_DAMP = Command(Mode.SAFE, power=True)


class Safety:
    """Each tick calls `inspect`, `decide` and `permit`, in that order.

    `veto` is a lasting reason never to arm. `witness` is the samples' column that measures the
    device's joint a second time, if one does.
    """

    def __init__(
        self, limiter: Limiter, veto: Finding, rate_hz: float, witness: int | None = None
    ) -> None:
        self.limiter, self.supervisor, self._veto = limiter, Supervisor(), veto
        self._timing_guard = TimingGuard(rate_hz)
        self._drive_guard = drive_guard(limiter.limits, limiter.mode, witness)
        self._last, self._damp_until_ns = SAFE, NEVER_NS
        self._now_ns: int | None = None

    def inspect(self, samples: Samples, joint: Joint, recorder_ok: bool, now_ns: int) -> Joint:
        """Returns the drive's last report that could be believed."""
        elapsed_ns = TICK_NS if self._now_ns is None else now_ns - self._now_ns
        self._now_ns, self._recorder_ok = now_ns, recorder_ok
        self.dt_s = min(max(elapsed_ns, 1), LONGEST_STEP_NS) / SECOND
        self._drive = self._drive_guard.check(joint, samples, self._last, now_ns)
        self._timing = self._timing_guard.check(samples, now_ns, elapsed_ns)
        return self._drive_guard.joint

    def decide(self, request: Request, signals: Finding, unready: Finding, now_ns: int) -> State:
        """`signals` stops the device; `unready` only keeps it from arming."""
        danger, was = self._timing, self.supervisor.state
        if danger == FINE:
            danger = signals if self._recorder_ok else Finding(Fault.RECORDER_STALLED)
        if self._drive_guard.zero_lost:
            unready = Finding(Fault.ZERO_LOST)
        elif self._veto != FINE:
            unready = self._veto
        self.obstacle = unready if danger == FINE else danger
        state = self.supervisor.decide(request, danger, unready, self._drive, now_ns)
        if state is State.ACTIVE and was is not State.ACTIVE:
            self.limiter.start(self._drive_guard.joint)
        return state

    def permit(self, wanted: Command, now_ns: int) -> Command:
        """`wanted` counts only while the state is active."""
        state = self.supervisor.state
        command = self._limited(wanted) if state is State.ACTIVE else None
        self._last = command or (_PREPARE if state is State.ARMING else self._safe(now_ns))
        return self._last

    def _limited(self, wanted: Command) -> Command | None:
        command = self.limiter.limit(wanted, self._drive_guard.joint, self.dt_s)
        if command is None or self.limiter.resisted:
            self.supervisor.trip(Finding(Fault.RESISTED if command else Fault.NOT_FINITE))
            return None
        return command

    def _safe(self, now_ns: int) -> Command:
        """Damping needs power, so a drive that can still be believed keeps it for a moment (S4)."""
        if self._last.mode is Mode.TORQUE:
            self._damp_until_ns = now_ns + DAMPING_NS
        if self._drive != FINE:
            self._damp_until_ns = NEVER_NS
        return _DAMP if now_ns < self._damp_until_ns else SAFE
