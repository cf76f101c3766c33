"""Counting movements out and back."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from myoexo.controller.limits import Adjustment
from myoexo.rig.rig_file import Rig
from myoexo.rig.travel import ANYWHERE, travel

REACH = "reach_min_deg", "reach_max_deg"  # sessions from before 0.3.0 lack these columns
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
        """As `push`, but the range is what each tick's settings and reach let the device travel."""
        names = ticks.dtype.names if isinstance(ticks, np.ndarray) else ticks
        known = *Adjustment._fields[:3], *(name for name in REACH if name in (names or ()))
        settings = np.array([ticks[name][active] for name in known])
        changes = (settings != np.roll(settings, 1, axis=1)).any(axis=0)
        changes[:1] = True
        starts = np.flatnonzero(changes)
        for start, part in zip(
            starts, np.split(ticks["joint_deg"][active], starts)[1:], strict=True
        ):
            size, min_deg, max_deg, *reach_deg = settings[:, start].tolist()
            allowed = Adjustment(size, min_deg, max_deg)
            self.swing_deg = _swing_deg(travel(rig, allowed, tuple(reach_deg) or ANYWHERE))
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
