"""Counting movements out and back."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from myoexo.controller.safety.limits import Adjustment
from myoexo.rig.rig_file import Rig
from myoexo.rig.travel import travel

_SWING_SHARE, _LEAST_SWING_DEG = 0.125, 5.0


class Range(Protocol):
    @property
    def min_deg(self) -> float: ...
    @property
    def max_deg(self) -> float: ...


class RepetitionCounter:
    """A repetition is a swing one way and then one back, each of an eighth of the range or more.

    Push `joint_deg` of the active ticks, in blocks of any size. NaN is passed over.
    """

    def __init__(self, limits: Range) -> None:
        self.swing_deg = _swing_deg(limits)
        self._swings = self._direction = 0
        self._low_deg, self._high_deg = math.inf, -math.inf

    @property
    def count(self) -> int:
        return self._swings // 2

    def follow(self, rig: Rig, ticks: Any, active: NDArray[np.bool_]) -> None:
        """As `push`, but the range is what each tick's settings let the device travel."""
        settings = np.array([ticks[name][active] for name in Adjustment._fields[:3]])
        starts = np.flatnonzero(np.diff(settings, prepend=np.nan).any(axis=0))
        for start, part in zip(
            starts, np.split(ticks["joint_deg"][active], starts)[1:], strict=True
        ):
            self.swing_deg = _swing_deg(travel(rig, Adjustment(*settings[:, start].tolist())))
            self.push(part)

    def push(self, angles_deg: ArrayLike) -> None:
        angles = np.asarray(angles_deg, np.float64).ravel()
        for angle_deg in angles[np.isfinite(angles)].data:
            if angle_deg < self._low_deg:
                self._low_deg = angle_deg
            if angle_deg > self._high_deg:
                self._high_deg = angle_deg
            if self._direction <= 0 and angle_deg - self._low_deg >= self.swing_deg:
                self._turn(1, angle_deg)
            elif self._direction >= 0 and self._high_deg - angle_deg >= self.swing_deg:
                self._turn(-1, angle_deg)

    def _turn(self, direction: int, angle_deg: float) -> None:
        self._swings += 1
        self._direction = direction
        self._low_deg = self._high_deg = angle_deg


def _swing_deg(limits: Range) -> float:
    return max(_SWING_SHARE * (limits.max_deg - limits.min_deg), _LEAST_SWING_DEG)
