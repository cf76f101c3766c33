"""A muscle's amplitude on the slow grid that fits run on, and its levels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from myoexo.calibration.checks import check_alive, check_filled, check_sampling
from myoexo.controller.activation import amplitudes, cleaning_filter, muscle_record
from myoexo.controller.filters import Sections
from myoexo.controller.level import Level
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

GRID_HZ = 50.0
SHORTEST_TRIAL_S = 1.0
Series = NDArray[np.float64]


def on_grid(values: Series, rate_hz: float) -> Series:
    """The mean over each step of the grid; NaN where a step has no number."""
    edges = np.arange(int(len(values) * GRID_HZ / rate_hz) + 1) * rate_hz / GRID_HZ
    known = np.isfinite(values)

    def sums(terms: Series) -> Series:
        running = np.concatenate([[0.0], np.cumsum(terms)])
        return np.asarray(np.diff(np.interp(edges, np.arange(len(running)), running)))

    counts = sums(known.astype(np.float64))
    return np.asarray(sums(np.where(known, values, 0.0)) / np.where(counts > 1e-6, counts, np.nan))


def bridged(values: Series) -> Series:
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def grid_amplitude(
    recording: Recording, channel: str, mains_hz: float | None, whitening_hz: float | None = None
) -> Series:
    """Cleaned and rectified by the live kernels, with gaps bridged."""
    check_filled(recording, channel)
    check_sampling(recording, channel)
    if (seconds := len(recording) / recording.rate_hz) < SHORTEST_TRIAL_S:
        raise InputError(f"{recording.source} is too short: {seconds:.3g} s. Record for longer.")
    check_alive(recording, channel)
    cleaning = cleaning_filter(channel, mains_hz, recording.rate_hz, whitening_hz)
    return filtered_amplitude(recording, channel, cleaning)


def filtered_amplitude(recording: Recording, channel: str, cleaning: Sections) -> Series:
    rectified = amplitudes(muscle_record(0, 1, 0), cleaning, recording[channel].copy())
    return bridged(on_grid(rectified, recording.rate_hz))


def sustained(amplitude: Series) -> Series:
    """The level over the half second about each step. The median ignores a knock on a cable."""
    tenths = sliding_window_view(np.pad(amplitude, 12, mode="reflect"), 5).mean(axis=1)
    return np.asarray(np.median(sliding_window_view(tenths, 21)[:, ::5], axis=1))


def peak_above(rest: float, peak: float) -> float:
    """A muscle that never rises above rest still gets a profile, and validation calls it poor."""
    return max(peak, rest + 1e-6 * abs(rest) + 1e-30)


def level_of(level: Series, at_rest: NDArray[np.bool_]) -> Level:
    rest = float(np.median(level[at_rest]))
    return Level(rest=rest, peak=peak_above(rest, float(level.max())))
