"""One tick's decisions, as a function of that tick's inputs alone, so that a session replays."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from myoexo.controller.faults import FINE, Fault, Finding
from myoexo.controller.guards import DriveGuard, SourceGuard
from myoexo.controller.interfaces import (
    SAFE,
    SECOND,
    TICK_NS,
    Command,
    Joint,
    Limits,
    Mode,
    Request,
    Samples,
)
from myoexo.controller.limiter import Limiter
from myoexo.controller.mirror import Mirror
from myoexo.controller.quality import Quality
from myoexo.controller.stream import Stream
from myoexo.controller.supervisor import State, Supervisor

_PREPARE = Command(Mode.PREPARE, power=True)
_LONGEST_STEP_NS = 5 * TICK_NS  # after a stall, commands go on from where they were


class Inputs(NamedTuple):
    now_ns: int
    samples: Samples
    joint: Joint
    request: Request
    recorder_ok: bool


class Decision(NamedTuple):
    command: Command
    state: State
    estimate: float
    cause: Finding  # the latched fault
    obstacle: Finding  # what would refuse arming now


class Intent:
    """The wearer's intent: the estimator, and the quality of the signals that it rests on."""

    def __init__(self, stream: Stream, places: Sequence[int], quality: Quality) -> None:
        self._stream, self._columns = stream, [1 + place for place in places]
        self.quality = quality
        self.estimate = 0.0

    def push(self, samples: Samples) -> Finding:
        if len(samples.rows):
            self.quality.push(samples.rows)
            estimates = self._stream.push(samples.rows.take(self._columns, 1))[:, 0].tolist()
            self.estimate = estimates[-1] if math.isfinite(sum(estimates)) else math.nan
        return self.quality.danger if math.isfinite(self.estimate) else Finding(Fault.NOT_FINITE)


class Controller:
    """Without an `intent` it only records. `veto` is a lasting reason never to arm."""

    def __init__(
        self, limits: Limits, rate_hz: float, intent: Intent | None, veto: Finding, power_line: bool
    ) -> None:
        self._intent, self._veto, self._power_line = intent, veto, power_line
        self._source_guard, self._drive_guard = SourceGuard(rate_hz), DriveGuard(limits)
        self._supervisor = Supervisor()
        self._assistance = Mirror(limits)
        self._limiter = Limiter(limits)
        self._last = SAFE
        self._last_ns: int | None = None

    def step(self, inputs: Inputs) -> Decision:
        now_ns, samples, joint, request, recorder_ok = inputs
        elapsed_ns = TICK_NS if self._last_ns is None else now_ns - self._last_ns
        intent, was = self._intent, self._supervisor.state

        danger = self._source_guard.check(samples, now_ns, elapsed_ns)
        signals = intent.push(samples) if intent else FINE
        if danger == FINE:
            danger = signals if recorder_ok else Finding(Fault.RECORDER_STALLED)
        unready = self._veto
        if unready == FINE and was is not State.ACTIVE:
            unready = intent.quality.unready() if intent else Finding(Fault.NO_PROFILE)
        powered = samples.powered or not self._power_line
        drive = self._drive_guard.check(joint, powered, self._last, now_ns)

        state = self._supervisor.decide(request, danger, unready, drive, now_ns)
        command = _PREPARE if state is State.ARMING else SAFE
        if state is State.ACTIVE and intent:
            if was is not State.ACTIVE:
                self._assistance.start()
                self._limiter.start(joint)
            command = self._assist(intent, joint, elapsed_ns)

        self._last, self._last_ns = command, now_ns
        estimate = intent.estimate if intent else math.nan
        obstacle = unready if danger == FINE else danger
        return Decision(command, self._supervisor.state, estimate, self._supervisor.cause, obstacle)

    def _assist(self, intent: Intent, joint: Joint, elapsed_ns: int) -> Command:
        dt_s = min(max(elapsed_ns, 1), _LONGEST_STEP_NS) / SECOND
        wanted = self._assistance.command(
            intent.estimate, intent.quality.trust, joint, self._limiter.last, dt_s
        )
        if (command := self._limiter.limit(wanted, joint, dt_s)) is None:
            self._supervisor.trip(Finding(Fault.NOT_FINITE))
            return SAFE
        return command
