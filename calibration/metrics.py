"""How well one signal follows another. Rows where either is not a number are left out."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

LONGEST_LAG_S = 1.0
TRAVEL_RATE_HZ = 50.0


def _paired(a: ArrayLike, b: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    first, second = np.broadcast_arrays(np.asarray(a, np.float64), np.asarray(b, np.float64))
    known = np.isfinite(first) & np.isfinite(second)
    return first[known], second[known]


def rmse(a: ArrayLike, b: ArrayLike) -> float:
    """NaN if no row is left."""
    first, second = _paired(a, b)
    return math.sqrt(np.mean((first - second) ** 2)) if len(first) else math.nan


def correlation(a: ArrayLike, b: ArrayLike) -> float:
    """0 if either is constant."""
    first, second = _paired(a, b)
    if len(first) < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def lag_ms(estimate: ArrayLike, truth: ArrayLike, rate_hz: float) -> float:
    """The shift of best correlation, within a second; positive when the estimate is late."""
    late, early = np.asarray(estimate, np.float64), np.asarray(truth, np.float64)
    count, stride = len(late), max(1, int(rate_hz / TRAVEL_RATE_HZ))
    reach = min(round(LONGEST_LAG_S * rate_hz), count // 4)

    def match(shift: int) -> tuple[float, int]:
        start, stop = max(shift, 0), count + min(shift, 0)
        pair = late[start:stop:stride], early[start - shift : stop - shift : stride]
        return correlation(*pair), -abs(shift)

    coarse = max(range(-(reach // stride) * stride, reach + 1, stride), key=match)
    near = range(max(coarse - stride, -reach), min(coarse + stride, reach) + 1)
    return 1000 * max(near, key=match) / rate_hz


def travel(estimate: ArrayLike, truth: ArrayLike, rate_hz: float) -> float:
    """The estimate's path length over the limb's, at 50 Hz. Well above 1, the device trembles.

    NaN if the limb never moves.
    """
    stride = max(1, round(rate_hz / TRAVEL_RATE_HZ))
    estimated, true = (np.abs(np.diff(v[::stride])).sum() for v in _paired(estimate, truth))
    return float(estimated / true) if true else math.nan
