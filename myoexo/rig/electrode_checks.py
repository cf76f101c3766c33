"""What a failed electrode looks like by the converter's scale alone, with no calibrated level.

The calibration, `check` and the page judge by this. The loop has guards of its own (S6).
"""

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.common.grid import Series
from myoexo.rig.channel import Channel
from myoexo.rig.rig_file import Rig

MAINS_HZ = (50.0, 60.0)
_WINDOW_S = 0.2  # whole periods of either mains


def of_scale(rig: Rig, channel: Channel, values: Series) -> Series:
    bottom, top = channel.value(0), channel.value(rig.source.full_scale_v)
    return (values - bottom) / (top - bottom)


def in_windows(values: Series, rate_hz: float) -> Series:
    size, known = max(2, round(_WINDOW_S * rate_hz)), values[np.isfinite(values)]
    return known[: len(known) // size * size].reshape(-1, size)


def hum_share(values: Series, rate_hz: float, mains_hz: float) -> Series:
    """Of each window's power, at the mains frequency and its next two harmonics."""
    windows = in_windows(values, rate_hz)
    power = np.abs(np.fft.rfft(windows - windows.mean(axis=1, keepdims=True))) ** 2
    bins = [round(n * mains_hz * windows.shape[1] / rate_hz) for n in (1, 2, 3)]
    return np.asarray(power[:, bins].sum(axis=1) / (power.sum(axis=1) + 1e-30))


def swamped(shares: Series, rate_hz: float, mains_hz: float) -> NDArray[np.bool_]:
    """For each window of raw EMG."""
    spans = np.ptp(in_windows(shares, rate_hz), axis=1)
    return np.asarray((hum_share(shares, rate_hz, mains_hz) > 0.8) & (spans > 0.03))


def pinned(shares: Series, raw: bool) -> NDArray[np.bool_]:
    """For each sample. MyoWare's envelope saturates near 90 % of the scale."""
    return np.abs(shares - 0.5) >= 0.48 if raw else shares >= 0.88


def stuck(shares: Series) -> NDArray[np.bool_]:
    """For each row of an envelope."""
    levels = shares.mean(axis=-1)
    return np.asarray((levels > 0.1) & (np.ptp(shares, axis=-1) < 0.012 * levels))
