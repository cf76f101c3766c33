"""An Arduino that loops over analogRead, Serial.println and delay."""

from collections.abc import Callable, Sequence

from myoexo.controller.interfaces import MS, SECOND
from myoexo.hil.devices.harness import Wire

_BUFFER_BYTES = 64


class SketchEmulator:
    """It starts as a board whose port has just been opened."""

    def __init__(
        self, wire: Wire, readings: Callable[[], Sequence[float]], period_s: float
    ) -> None:
        self.wire, self._readings, self.period_s = wire, readings, period_s
        # An Uno takes 1 to 2 s, which would outlast the wait before a rehearsal arms.
        self.boot_ns = 150 * MS
        self.reset()

    def reset(self) -> None:
        self._next_ns: int | None = None

    def step(self, now_ns: int) -> None:
        lane = self.wire.to_host
        if self._next_ns is None:
            # What was on its way when the reset came, cut at both ends; then the greeting.
            lane.send(self._line()[1:] + self._line() + self._line()[:1], now_ns)
            self._next_ns = now_ns + self.boot_ns
            lane.send(b"\xf0MyoWare Example 1\r\n", self._next_ns)
        while self._next_ns <= now_ns:
            line = self._line()
            lane.send(line[:2], self._next_ns)
            lane.send(line[2:], self._next_ns)
            # Printing waits while the buffer is full.
            unblocked_ns = lane.free_ns - _BUFFER_BYTES * 10 * SECOND // self.wire.baud
            self._next_ns = max(self._next_ns + round(self.period_s * SECOND), unblocked_ns)

    def _line(self) -> bytes:
        return ",".join(f"{reading:g}" for reading in self._readings()).encode() + b"\r\n"
