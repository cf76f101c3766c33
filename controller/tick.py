"""One tick's decisions, as a function of that tick's inputs alone, so that a session replays."""

import math
from typing import NamedTuple, Protocol

from myoexo.controller.intent import Held, Intent
from myoexo.controller.interfaces import (
    MS,
    NEVER_NS,
    SAFE,
    SECOND,
    TICK_NS,
    Adjustment,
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
from myoexo.controller.safety.timing_guard import SourceGuard

_PREPARE = Command(Mode.PREPARE, power=True)
_DAMP = Command(Mode.SAFE, power=True)
_DAMPING_NS = 1200 * MS  # for a released limb to come to rest before the power goes
_LONGEST_STEP_NS = 5 * TICK_NS  # after a stall, commands go on from where they were


class Inputs(NamedTuple):
    now_ns: int
    samples: Samples
    joint: Joint
    request: Request
    recorder_ok: bool
    adjustment: Adjustment


class Decision(NamedTuple):
    command: Command
    state: State
    estimate: float
    trust: float
    cause: Finding  # the latched fault
    obstacle: Finding  # what would refuse arming now


class Assistance(Protocol):
    def start(self) -> None: ...
    def adjust(self, adjustment: Adjustment) -> None: ...
    def command(self, estimate: float, trust: float, last: Command, dt_s: float) -> Command: ...


class Controller:
    """Without an `intent` it only records. `veto` is a lasting reason never to arm.

    `witness` is the samples' column that measures the device's joint a second time, if one does.
    """

    def __init__(
        self,
        intent: Intent | Held | None,
        assistance: Assistance,
        limiter: Limiter,
        veto: Finding,
        rate_hz: float,
        witness: int | None = None,
    ) -> None:
        self._intent, self._assistance, self._limiter = intent, assistance, limiter
        self._veto = veto
        self._source_guard = SourceGuard(rate_hz)
        self._drive_guard = drive_guard(limiter.limits, limiter.mode, witness)
        self._supervisor = Supervisor()
        self._last, self._damp_until_ns = SAFE, NEVER_NS
        self._last_ns: int | None = None
        self._adjust(Adjustment())

    def step(self, inputs: Inputs) -> Decision:
        now_ns, samples, joint, request, recorder_ok, adjustment = inputs
        if adjustment != self._adjustment:
            self._adjust(adjustment)
        elapsed_ns = TICK_NS if self._last_ns is None else now_ns - self._last_ns
        intent, was = self._intent, self._supervisor.state

        drive = self._drive_guard.check(joint, samples, self._last, now_ns)
        joint = self._drive_guard.joint
        danger = self._source_guard.check(samples, now_ns, elapsed_ns)
        signals = intent.push(samples, joint) if intent else FINE
        if danger == FINE:
            danger = signals if recorder_ok else Finding(Fault.RECORDER_STALLED)
        unready = self._veto
        if self._drive_guard.zero_lost:
            unready = Finding(Fault.ZERO_LOST)
        if unready == FINE and was is not State.ACTIVE:
            unready = intent.unready() if intent else Finding(Fault.NO_PROFILE)

        state = self._supervisor.decide(request, danger, unready, drive, now_ns)
        if state is State.ACTIVE and intent:
            command = self._assist(intent, joint, was, elapsed_ns) or self._safe(drive, now_ns)
        else:
            command = _PREPARE if state is State.ARMING else self._safe(drive, now_ns)

        self._last, self._last_ns = command, now_ns
        estimate, trust = (intent.estimate, intent.trust) if intent else (math.nan, 0.0)
        obstacle = unready if danger == FINE else danger
        supervisor = self._supervisor
        return Decision(command, supervisor.state, estimate, trust, supervisor.cause, obstacle)

    def _adjust(self, adjustment: Adjustment) -> None:
        self._adjustment, allowed = adjustment, adjustment.within(self._limiter.limits)
        self._assistance.adjust(allowed)
        self._limiter.adjust(allowed)
        if isinstance(self._intent, Held):
            self._intent.estimate = allowed.hold_deg

    def _assist(
        self, intent: Intent | Held, joint: Joint, was: State, elapsed_ns: int
    ) -> Command | None:
        if was is not State.ACTIVE:
            self._assistance.start()
            self._limiter.start(joint)
        dt_s = min(max(elapsed_ns, 1), _LONGEST_STEP_NS) / SECOND
        wanted = self._assistance.command(intent.estimate, intent.trust, self._limiter.path, dt_s)
        command = self._limiter.limit(wanted, joint, dt_s)
        if command is None or self._limiter.resisted:
            self._supervisor.trip(Finding(Fault.RESISTED if command else Fault.NOT_FINITE))
            return None
        return command

    def _safe(self, drive: Finding, now_ns: int) -> Command:
        """Damping needs power, so a drive that can still be believed keeps it for a moment (S4)."""
        if self._last.mode is Mode.TORQUE:
            self._damp_until_ns = now_ns + _DAMPING_NS
        if drive != FINE:
            self._damp_until_ns = NEVER_NS
        return _DAMP if now_ns < self._damp_until_ns else SAFE
