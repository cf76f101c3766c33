"""One tick's decisions, as a function of that tick's inputs alone, so that a session replays."""

import math
from typing import NamedTuple, Protocol

from myoexo.controller.intent import Held, Intent
from myoexo.controller.interfaces import (
    SAFE,
    Command,
    Joint,
    Request,
    Samples,
)
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.limits import Adjustment
from myoexo.controller.safety.permit import Safety
from myoexo.controller.safety.supervisor import State

_NO_PROFILE = Finding(Fault.NO_PROFILE)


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
    """Without an `intent` it only records."""

    believed: Joint  # the drive's report that the last tick went by

    def __init__(
        self, intent: Intent | Held | None, assistance: Assistance, safety: Safety
    ) -> None:
        self._intent, self._assistance, self._safety = intent, assistance, safety
        self._adjust(Adjustment())

    def step(self, inputs: Inputs) -> Decision:
        now_ns, samples, joint, request, recorder_ok, adjustment = inputs
        intent, safety, supervisor = self._intent, self._safety, self._safety.supervisor
        if adjustment != self._adjustment:
            self._adjust(adjustment)
        was_active = supervisor.state is State.ACTIVE

        self.believed = joint = safety.inspect(samples, joint, recorder_ok, now_ns)
        signals, unready, estimate, aim, trust = FINE, _NO_PROFILE, math.nan, math.nan, 0.0
        if intent:
            signals = intent.push(samples, joint)
            unready = FINE if was_active else intent.unready()
            estimate, trust = intent.estimate, intent.trust
            aim = safety.bound(estimate, intent.borne_out)
        wanted = SAFE
        if safety.decide(request, signals, unready, now_ns) is State.ACTIVE:
            if not was_active:
                self._assistance.start()
            wanted = self._assistance.command(aim, trust, safety.limiter.path, safety.dt_s)
        command = safety.permit(wanted, now_ns)
        return Decision(
            command, supervisor.state, estimate, trust, supervisor.cause, safety.obstacle
        )

    def _adjust(self, adjustment: Adjustment) -> None:
        self._adjustment, allowed = adjustment, adjustment.within(self._safety.limiter.limits)
        self._assistance.adjust(allowed)
        self._safety.limiter.adjust(allowed)
        if isinstance(self._intent, Held):
            self._intent.estimate = allowed.hold_deg
