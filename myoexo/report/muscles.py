"""Each muscle's effort and fatigue, while the device assisted and believed its signals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.common.grid import Series
from myoexo.calibration.profile import Level
from myoexo.controller.signals.activation import amplitudes, cleaning_filter, is_raw, muscle_record
from myoexo.report import fatigue
from myoexo.session.folder import Session


@dataclass(frozen=True)
class Muscle:
    """Effort runs from 0 at rest to 100 at the calibration's peak."""

    channel: str
    mean_percent: float | None
    high_percent: float | None
    fatigue: fatigue.Trend | None
    no_fatigue_because: str | None


def muscles(session: Session) -> list[Muscle]:
    """Those that the profile uses: no other has levels, or was checked for a bad signal."""
    if session.profile is None:
        return []
    rate_hz, mains_hz = session.rig.source.rate_hz, session.profile.mains_hz
    length = max(1, round(fatigue.WINDOW_S * rate_hz))
    believed = _windows(_believed(session), length).all(axis=1)
    start_s = session.ticks["time_s"][:1].sum()
    time_s = _windows(session.samples["time_s"], length).mean(axis=1) - start_s
    found = []
    for name, level in session.profile.levels.items():
        values = np.array(session.samples[name], np.float64)
        cleaning = cleaning_filter(name, mains_hz, rate_hz)
        amplitude = _windows(amplitudes(muscle_record(0, 1, 0), cleaning, values), length).mean(1)
        usable = believed & np.isfinite(amplitude)
        contracted = usable & (amplitude > fatigue.CONTRACTED_OVER_REST * max(level.rest, 0))
        trend = None
        if not (obstacle := _obstacle(name, time_s[usable], time_s[contracted])):
            windows = _windows(values, length)[contracted]
            median_hz = fatigue.median_frequencies_hz(windows, rate_hz, mains_hz)
            trend = fatigue.trend(time_s[contracted], median_hz, amplitude[contracted])
        found.append(Muscle(name, *_effort(amplitude[usable], level), trend, obstacle))
    return found


def _windows(values: NDArray[np.generic], length: int) -> Series:
    return np.asarray(values[: len(values) // length * length], np.float64).reshape(-1, length)


def _believed(session: Session) -> NDArray[np.bool_]:
    ticks = session.ticks
    good = np.append((ticks["state"] == "active") & (ticks["trust"] > 0), False)
    read_at = np.searchsorted(ticks["samples"], np.arange(len(session.samples["time_s"])), "right")
    return good[read_at]


def _effort(amplitude: Series, level: Level) -> tuple[float | None, float | None]:
    # A muscle that stayed idle in the calibration has no range to take a share of.
    if not len(amplitude) or level.peak - level.rest < abs(level.rest) / 2:
        return None, None
    percent = 100 * np.maximum(amplitude - level.rest, 0) / (level.peak - level.rest)
    return float(percent.mean()), float(np.percentile(percent, 95))


def _obstacle(channel: str, usable_s: Series, contracted_s: Series) -> str | None:
    if not is_raw(channel):
        return "it needs raw EMG, not an envelope"
    if len(usable_s) * fatigue.WINDOW_S < fatigue.LEAST_SPAN_S:
        return f"too short (under {fatigue.LEAST_SPAN_S:g} s of good signal)"
    if len(contracted_s) * fatigue.WINDOW_S < fatigue.LEAST_CONTRACTED_S:
        return f"too weak (under {fatigue.LEAST_CONTRACTED_S:g} s well above rest)"
    if np.ptp(contracted_s) < fatigue.LEAST_SPAN_S:
        return f"too short (all its work within {fatigue.LEAST_SPAN_S:g} s)"
    return None
