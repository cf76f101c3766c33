"""The fixed-rate loop."""

from typing import Protocol

from myoexo.controller.interfaces import SAFE, TICK_NS, Clock, EmgSource, Motor, PowerLine, Request
from myoexo.controller.safety.limits import Adjustment
from myoexo.controller.tick import Controller, Decision, Inputs

_CLOSING_TICKS = 100  # in the safe state, so that the record shows the device reaching it


class Operator(Protocol):
    adjustment: Adjustment

    def read(self, now_ns: int) -> Request: ...


class Records(Protocol):
    def keeping_up(self) -> bool: ...

    def put(
        self, inputs: Inputs, decision: Decision, sent_ns: int, missed: int, lost_frames: int
    ) -> None: ...


class Loop:
    def __init__(
        self,
        clock: Clock,
        source: EmgSource,
        motor: Motor,
        power: PowerLine,
        operator: Operator,
        controller: Controller,
        records: Records,
    ) -> None:
        self.clock, self.source, self.motor, self.power = clock, source, motor, power
        self.operator, self.controller, self.records = operator, controller, records
        self.missed = 0
        self._quitting = self._powered = False

    def tick(self, now_ns: int) -> None:
        request = Request.QUIT if self._quitting else self.operator.read(now_ns)
        samples = self.source.read(now_ns)
        joint = self.motor.read(now_ns)
        recorder_ok = self.records.keeping_up()
        inputs = Inputs(now_ns, samples, joint, request, recorder_ok, self.operator.adjustment)
        decision = self.controller.step(inputs)
        sent_ns = self.clock.now_ns() if self.motor.write(decision.command, now_ns) else 0
        # After everything that decides, so that only a completed tick keeps the power on (S8).
        self.power.feed(decision.command.power, now_ns)
        self.records.put(inputs, decision, sent_ns, self.missed, self.source.lost_frames)
        self._quitting, self._powered = request is Request.QUIT, decision.command.power

    def run(self) -> None:
        """Until the operator quits. However it ends, the safe state comes first (S9)."""
        # Ticks are due at whole periods after the first, so a session shows how late each was.
        due_ns = now_ns = self.clock.now_ns()
        closing = 0
        try:
            while closing < _CLOSING_TICKS:
                self.tick(now_ns)
                closing += self._quitting and not self._powered
                due_ns += TICK_NS
                self.clock.sleep_until(due_ns)
                now_ns = self.clock.now_ns()
                if now_ns - due_ns >= TICK_NS:
                    skipped = (now_ns - due_ns) // TICK_NS
                    self.missed += skipped
                    due_ns += skipped * TICK_NS
        finally:
            now_ns = self.clock.now_ns()
            try:
                self.motor.write(SAFE, now_ns)
            finally:
                self.power.feed(False, now_ns)
