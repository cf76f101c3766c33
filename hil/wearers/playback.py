"""Signals that are known in advance, on the analog inputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

FULL_SCALE = 1024  # every emulated ADC is as coarse as an Uno's
_MAINS_ROWS = 100  # whole periods of either mains
Counts = NDArray[np.uint16]  # a row for each millisecond, a column for each input


class Signals(Protocol):
    def begin(self) -> None:
        """The wearer is told to start."""

    def convert(self, period_s: float) -> Sequence[int]: ...
    def true_deg(self, name: str) -> float: ...


class Playback:
    """Repeats `waiting` until told to begin, and from then on `performance` and its `angles`."""

    def __init__(
        self,
        waiting: Counts,
        performance: Counts,
        angles: Mapping[str, NDArray[np.float64]] | None = None,
    ) -> None:
        self._waiting, self._performance, self._angles = waiting, performance, angles or {}
        self.rewind()

    def rewind(self) -> None:
        self._playing, self._row, self.begun = self._waiting, 0.0, False

    def begin(self) -> None:
        if not self.begun:
            self._playing, self._row, self.begun = self._performance, 0.0, True

    def convert(self, period_s: float) -> Sequence[int]:
        counts: list[int] = self._playing[round(self._row) % len(self._playing)].tolist()
        self._row += 1000 * period_s
        return counts

    def true_deg(self, name: str) -> float:
        if name not in self._angles:
            return math.nan
        return float(self._angles[name][round(self._row) % len(self._playing) if self.begun else 0])


class FromRest(Playback):
    """A performance that begins with `rest_rows` of rest, which it repeats while it waits.

    It takes up the performance where the mains has the same phase, since no real hum jumps.
    """

    def __init__(
        self, performance: Counts, rest_rows: int, angles: Mapping[str, NDArray[np.float64]]
    ) -> None:
        super().__init__(performance[: rest_rows - rest_rows % _MAINS_ROWS], performance, angles)

    def begin(self) -> None:
        if not self.begun:
            self._playing, self._row, self.begun = self._performance, self._row % _MAINS_ROWS, True
