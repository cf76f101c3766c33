"""The fixed-rate loop."""

from math import nan
from typing import Protocol

from myoexo.controller.interfaces import (
    SAFE,
    SECOND,
    TICK_NS,
    Clock,
    EmgSource,
    Motor,
    PowerLine,
    Request,
    Rows,
)
from myoexo.controller.limits import Adjustment
from myoexo.controller.tick import Controller
from myoexo.controller.tick_record import TIMING, TIMING_AT

_CLOSING_TICKS = 100  # in the safe state, so that the record shows the device reaching it
_QUIT, _note_timing = Request.QUIT, TIMING.pack_into


class Operator(Protocol):
    adjustment: Adjustment

    def read(self, now_ns: int) -> Request: ...


class Records(Protocol):
    def keeping_up(self) -> bool: ...

    def put(self, rows: Rows, tick: memoryview) -> None: ...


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
        self.missed, self._row = 0, controller.row
        self._quitting = self._powered = False

    def tick(self, now_ns: int) -> None:
        operator, source, motor, records = self.operator, self.source, self.motor, self.records
        request = _QUIT if self._quitting else operator.read(now_ns)
        samples = source.read(now_ns)
        joint = motor.read(now_ns)
        command = self.controller.step(
            now_ns, samples, joint, request, records.keeping_up(), operator.adjustment
        )
        sent_s = self.clock.now_ns() / SECOND if motor.write(command, now_ns) else nan
        # After everything that decides, so that only a completed tick keeps the power on (S8).
        self.power.feed(powered := command.power, now_ns)
        _note_timing(self._row, TIMING_AT, sent_s, self.missed, source.lost_frames)
        records.put(samples.rows, self._row)
        self._quitting, self._powered = request is _QUIT, powered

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
