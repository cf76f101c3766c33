"""Muscles' amplitudes and levels, and a joint's angle, on the slow grid that fits run on."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from myoexo.calibration import recording_checks
from myoexo.calibration.recording_checks import check_alive, check_filled, check_sampling
from myoexo.controller.estimator import PLAUSIBLE_DEG, Level, Names
from myoexo.controller.signals.activation import amplitudes, cleaning_filter, muscle_record
from myoexo.controller.signals.filters import Sections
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
        raise InputError(
            f"{recording.source} is too short: {seconds:.3g} s. "
            f"Record at least {SHORTEST_TRIAL_S:g} s."
        )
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


def plausible_deg(angle_deg: Series) -> Series:
    """A goniometer's glitch is no angle."""
    inside = (angle_deg > PLAUSIBLE_DEG[0]) & (angle_deg < PLAUSIBLE_DEG[1])
    return np.where(inside, angle_deg, np.nan)


def grid_angles(
    recordings: Sequence[Recording], angle: str, muscles: Names, shortest_s: float
) -> Series:
    """The trials end to end, with NaN where the angle is unknown."""
    for recording in recordings:
        recording_checks.check_filled(recording, angle)
    recording_checks.check_length(recordings, shortest_s)
    angles = []
    for recording in recordings:
        for muscle in muscles:
            recording_checks.check_sampling(recording, muscle)
        recording_checks.check_angle(recording, angle)
        angles.append(on_grid(plausible_deg(recording[angle]), recording.rate_hz))
    recording_checks.check_moves(recordings, angle)
    return np.concatenate(angles)
