"""Signals that are known in advance, on the bridge's analog inputs."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.uint16]  # a row for each millisecond, a column for each of A0 to A5


class Signals(Protocol):
    def begin(self) -> None:
        """The wearer is told to start."""

    def convert(self, period_s: float) -> Sequence[int]: ...


class Playback:
    """Repeats `waiting` until told to begin, and from then on `performance`."""

    def __init__(self, waiting: Counts, performance: Counts) -> None:
        self._playing, self._performance = waiting, performance
        self._row, self.begun = 0.0, False

    def begin(self) -> None:
        if not self.begun:
            self._playing, self._row, self.begun = self._performance, 0.0, True

    def convert(self, period_s: float) -> Sequence[int]:
        counts: list[int] = self._playing[round(self._row) % len(self._playing)].tolist()
        self._row += 1000 * period_s
        return counts
