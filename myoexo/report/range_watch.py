"""When a limb went beyond the range that was allowed."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.common.grid import Series

TOLERANCE_DEG = 3.0  # as for the device's own limits


@dataclass(frozen=True)
class Passing:
    time_s: float
    end_deg: float
    furthest_deg: float

    def __str__(self) -> str:
        return f"The limb went to {self.furthest_deg:.0f}°, past its limit of {self.end_deg:.0f}°."


class RangeWatch:
    """A limb that was outside when the device started, or when its range was set, must first come
    in. Push ticks in blocks of any size."""

    def __init__(self) -> None:
        self.passings: list[Passing] = []
        self.outside = self._came_in = False
        self._range = math.nan, math.nan

    def push(
        self,
        time_s: Series,
        joint_deg: Series,
        low: Series,
        high: Series,
        active: NDArray[np.bool_],
    ) -> None:
        end_deg = np.clip(joint_deg, low, high)
        beyond_deg = np.abs(joint_deg - end_deg)
        zones = np.where(active, 1 + (beyond_deg > 0) + (beyond_deg > TOLERANCE_DEG), 0)
        changes = np.diff([zones, low, high, np.isnan(joint_deg)], prepend=np.nan).any(axis=0)
        for rows in np.split(np.arange(len(zones)), np.flatnonzero(changes))[1:]:
            first, zone = rows[0], zones[rows[0]]
            if not zone or self._range != (low[first], high[first]):
                self.outside = self._came_in = False
                self._range = low[first], high[first]
            if zone == 1 and beyond_deg[first] == 0:
                self.outside, self._came_in = False, True
            elif zone == 3 and self._came_in:
                worst = rows[beyond_deg[rows].argmax()]
                self._note(Passing(*map(float, (time_s[first], end_deg[worst], joint_deg[worst]))))

    def _note(self, new: Passing) -> None:
        if not self.outside:
            self.passings.append(new)
        last, self.outside = self.passings[-1], True
        if abs(new.furthest_deg - new.end_deg) > abs(last.furthest_deg - last.end_deg):
            self.passings[-1] = replace(new, time_s=last.time_s)
