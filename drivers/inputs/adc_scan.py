"""ADCs that the loop paces itself: a scan of the inputs every so many ticks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from myoexo.controller.device_settings import Input
from myoexo.controller.interfaces import MS, SECOND, TICK_NS, Clock, Samples
from myoexo.errors import InputError

_TICK_HZ = SECOND // TICK_NS
_ENOUGH = 0.97
_TRIAL_ROWS, _TRIAL_NS, _TRIALS_NS = 40, 200 * MS, 1500 * MS


def check_pace(rate_hz: float, scan_ticks: int, what: str) -> None:
    if rate_hz > 1.002 * _TICK_HZ / scan_ticks:
        raise ValueError(f"source.rate_hz: {what} gives at most {_TICK_HZ / scan_ticks:.4g} Hz")
    ticks = _TICK_HZ / rate_hz
    if abs(round(ticks) / ticks - 1) > 0.002:
        raise ValueError(
            f"source.rate_hz: samples are taken on ticks, so it must be {_TICK_HZ} divided by a "
            f"whole number, such as {_TICK_HZ / np.ceil(ticks):.4g}"
        )


class Scanner(ABC):
    """A scan whose time has passed, or that fails, is counted as lost and never made up."""

    def __init__(self, rate_hz: float, inputs: Sequence[Input]) -> None:
        self.lost_frames, self.measured_hz = 0, 0.0
        self._rate_hz, self._inputs = rate_hz, inputs
        self._period_ns = round(_TICK_HZ / rate_hz) * TICK_NS
        # So that a tick's jitter does not decide whether a scan is due.
        self._early_ns = TICK_NS if self._period_ns == TICK_NS else TICK_NS // 2
        self._due_ns: int | None = None
        self._nothing = Samples(np.empty((0, 1 + len(inputs))), False, True)

    @abstractmethod
    def read(self, now_ns: int) -> Samples: ...

    def measure(self, clock: Clock, remedy: str) -> None:
        """The best of several trials, since the host is not yet running in real time."""
        length_ns = max(min(_TRIAL_ROWS * self._period_ns, _TRIAL_NS), 4 * self._period_ns)
        deadline_ns = clock.now_ns() + _TRIALS_NS
        while self.measured_hz < _ENOUGH * self._rate_hz:
            if clock.now_ns() > deadline_ns:
                raise InputError(
                    f"The ADC gives {self.measured_hz:.0f} Hz, and source.rate_hz is "
                    f"{self._rate_hz:g}. {remedy}, or lower source.rate_hz."
                )
            self.measured_hz = max(self.measured_hz, self._trial_hz(clock, length_ns))
        self.lost_frames = 0

    def _trial_hz(self, clock: Clock, length_ns: int) -> float:
        start_ns, times_s = clock.now_ns(), []
        while (elapsed_ns := clock.now_ns() - start_ns) < length_ns:
            clock.sleep_until(start_ns + (elapsed_ns // TICK_NS + 1) * TICK_NS)
            times_s += self.read(clock.now_ns()).rows[:, 0].tolist()
        self._restart()
        # Two rows in a row say nothing about a chip that mostly fails.
        span_s = max(np.ptp(times_s or [0]), (length_ns - 3 * self._period_ns) / SECOND)
        return max(len(times_s) - 1, 0) / float(span_s)

    def _restart(self) -> None:
        self._due_ns = None

    def _scan_is_due(self, now_ns: int) -> bool:
        due_ns = now_ns if self._due_ns is None else self._due_ns
        if now_ns <= due_ns - self._early_ns:
            return False
        skipped = max(now_ns - due_ns, 0) // self._period_ns
        self.lost_frames += skipped
        self._due_ns = due_ns + (1 + skipped) * self._period_ns
        return True

    def _row(self, time_ns: int, volts: Sequence[float]) -> Samples:
        values = [(v - i.zero_v) * i.per_volt for v, i in zip(volts, self._inputs, strict=True)]
        return Samples(np.array([[time_ns / SECOND, *values]]), False, True)
