"""Whether a muscle's median frequency falls, as it does when the muscle tires."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from myoexo.calibration.common.grid import Series

WINDOW_S = 0.5
CONTRACTED_OVER_REST = 3.0
LEAST_CONTRACTED_S, LEAST_SPAN_S = 15.0, 60.0
LEAST_CHANGE_PERCENT = 5.0
_BAND_HZ = (20.0, 450.0)
_HUM_HALF_WIDTH_HZ = 3.0
_GROUPS = 10


@dataclass(frozen=True)
class Trend:
    """A line through `median_hz` at `time_s`. The margin is half of a 95 % interval."""

    finding: Literal["falls", "rises", "unclear"]
    start_hz: float
    end_hz: float
    change_percent: float
    margin_percent: float
    time_s: list[float]
    median_hz: list[float]


def median_frequencies_hz(windows: Series, rate_hz: float, mains_hz: float | None) -> Series:
    """For each row. The mains and its harmonics are left out, since hum does not tire."""
    length = windows.shape[1]
    hz, step_hz = np.fft.rfftfreq(length, 1 / rate_hz), rate_hz / length
    kept = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
    sound = kept.copy()
    if mains_hz:
        sound &= np.abs(hz - mains_hz * np.round(hz / mains_hz)) > _HUM_HALF_WIDTH_HZ
    tapered = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length)
    spectra = np.abs(np.fft.rfft(tapered)[:, sound]) ** 2
    upper_edges_hz = hz[kept] + step_hz / 2
    medians_hz = np.empty(len(windows))
    for row, power in enumerate(spectra):
        below = np.cumsum(np.interp(hz[kept], hz[sound], power))
        medians_hz[row] = np.interp(below[-1] / 2, below, upper_edges_hz)
    return medians_hz


def trend(time_s: Series, median_hz: Series, amplitude: Series) -> Trend:
    # The spectrum also moves with the force, so a change of effort must not pass for fatigue.
    terms = np.column_stack([time_s, np.log(amplitude)])
    terms -= terms.mean(axis=0)
    of_effort = np.linalg.lstsq(terms, median_hz - median_hz.mean())[0][1]
    level_hz = median_hz - of_effort * terms[:, 1]

    # Neighbouring windows are alike, so the interval comes from the scatter of a few long groups.
    at_s, means_hz = (
        np.array([group.mean() for group in np.array_split(values, _GROUPS)])
        for values in (time_s, level_hz)
    )
    line, covariance = np.polyfit(at_s, means_hz, 1, cov=True)
    start_hz, end_hz = np.polyval(line, at_s[[0, -1]]).tolist()
    change = 100 * (end_hz / start_hz - 1)
    error_hz = np.sqrt(covariance[0, 0]) * np.ptp(at_s)
    margin = float(100 * stdtrit(_GROUPS - 2, 0.975) * error_hz / start_hz)
    clear = abs(change) > max(margin, LEAST_CHANGE_PERCENT)
    return Trend(
        ("falls" if change < 0 else "rises") if clear else "unclear",
        start_hz,
        end_hz,
        change,
        margin,
        at_s.tolist(),
        means_hz.tolist(),
    )
