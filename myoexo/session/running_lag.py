"""`metrics.lag_ms` for two series at 1 kHz that come in pieces."""

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.calibration.metrics import LONGEST_LAG_S, TRAVEL_RATE_HZ

_REACH, _STRIDE = round(1000 * LONGEST_LAG_S), int(1000 / TRAVEL_RATE_HZ)
_STRIDES_AHEAD = _REACH // _STRIDE
_CONSTANT = 1e-12  # a variance under this share of the mean square is only rounding


class Lag:
    """Keeps the sums from which the correlation at each shift follows."""

    def __init__(self) -> None:
        self._count, self._held = 0, np.empty((2, 0))
        self._sums = np.zeros((2, 3, 3, _REACH + _STRIDE))

    def add(self, estimate: Series, truth: Series) -> None:
        self._count += len(estimate)
        self._held = np.hstack([self._held, [estimate, truth]])
        if (strides := self._held.shape[1] // _STRIDE - _STRIDES_AHEAD) > 0:
            self._sums += _sums(self._held, strides)
            self._held = self._held[:, strides * _STRIDE :]

    def ms(self) -> float:
        """Positive when the estimate is late."""
        padded = np.hstack([self._held, np.full((2, _REACH + _STRIDE), np.nan)])
        sums = self._sums + _sums(padded, padded.shape[1] // _STRIDE - _STRIDES_AHEAD)
        early, late = map(_correlations, sums)
        reach = min(_REACH, self._count // 4)

        def match(shift: int) -> tuple[float, int]:
            return (late if shift >= 0 else early)[abs(shift)], -abs(shift)

        coarse = max(range(-(reach // _STRIDE) * _STRIDE, reach + 1, _STRIDE), key=match)
        near = range(max(coarse - _STRIDE, -reach), min(coarse + _STRIDE, reach) + 1)
        return float(max(near, key=match))


def _sums(pair: Series, strides: int) -> Series:
    """[series, i, j, shift]: the sum of xⁱ·yʲ, where x is the first value of each stride in that
    series, and y is the other series a shift later. Pairs that lack a number are left out."""
    pair = pair[:, : (strides + _STRIDES_AHEAD) * _STRIDE].reshape(2, -1, _STRIDE)
    known = np.isfinite(pair)
    values = np.where(known, pair, 0)
    powers = np.stack([known, values, values**2], axis=1)
    firsts, others = powers[:, None, :, :strides, 0].copy(), powers[::-1]
    shifted = [firsts @ others[:, :, n : n + strides] for n in range(_STRIDES_AHEAD + 1)]
    return np.asarray(np.concatenate(shifted, axis=-1).swapaxes(1, 2))


def _correlations(sums: Series) -> Series:
    """0 where either series is constant."""
    (_, y, yy), (x, xy, _), (xx, _, _) = sums / np.maximum(sums[0, 0], 1)
    of_x, of_y = xx - x * x, yy - y * y
    varies = (of_x > _CONSTANT * xx) & (of_y > _CONSTANT * yy)
    return np.where(varies, (xy - x * y) / np.sqrt(np.where(varies, of_x * of_y, 1)), 0)
