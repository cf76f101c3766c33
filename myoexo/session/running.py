"""Figures of a series that comes in pieces, in memory that does not grow with it."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from myoexo.calibration.common.grid import Series

EXACT_VALUES = 2**22  # 70 minutes at 1 kHz, in 34 MB
_DROPPED_BITS = 39  # of a float's 52, so that a bin's middle is within 0.01 % of its values


class Moments:
    """Of the values that are numbers. With none, each figure is NaN."""

    def __init__(self) -> None:
        self.count, self._sum, self._squares = 0, 0.0, 0.0
        self.lowest = self.highest = math.nan

    def add(self, values: Series) -> None:
        if len(values := values[np.isfinite(values)]):
            self.count += len(values)
            self._sum += float(values.sum())
            self._squares += float(np.square(values).sum())
            self.lowest = float(np.fmin(self.lowest, values.min()))
            self.highest = float(np.fmax(self.highest, values.max()))

    @property
    def mean(self) -> float:
        return self._sum / self.count if self.count else math.nan

    @property
    def rms(self) -> float:
        return math.sqrt(self._squares / self.count) if self.count else math.nan

    @property
    def deviation(self) -> float:
        return math.sqrt(max(self.rms * self.rms - self.mean * self.mean, 0))


class Percentiles:
    """Exact for up to `EXACT_VALUES` values. Beyond that they are counted in narrow bins."""

    def __init__(self) -> None:
        self.count, self._held = 0, np.empty(EXACT_VALUES)  # takes memory only as it fills
        self._bins: Counter[float] = Counter()

    def add(self, values: Series) -> None:
        start, self.count = self.count, self.count + len(values)
        if self.count <= len(self._held):
            self._held[start : self.count] = values
            return
        for part in (*np.array_split(self._held[:start], 64), values):
            bits = np.asarray(part, np.float64).view(np.int64) >> _DROPPED_BITS
            bins, counts = np.unique(bits, return_counts=True)
            middles = (bins << _DROPPED_BITS | 1 << _DROPPED_BITS - 1).view(np.float64)
            self._bins.update(dict(zip(middles.tolist(), counts.tolist(), strict=True)))
        self._held = np.empty(0)

    def at(self, percents: Sequence[float]) -> Series:
        """There must be a value."""
        if not self._bins:
            return np.percentile(self._held[: self.count], percents, overwrite_input=True)
        middles, counts = np.array(sorted(self._bins.items())).T
        ranks = np.divide(percents, 100) * (self.count - 1)
        low, high = (
            middles[np.searchsorted(counts.cumsum(), rounded(ranks), "right")]
            for rounded in (np.floor, np.ceil)
        )
        return np.asarray(low + (high - low) * (ranks % 1))
