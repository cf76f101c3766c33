"""Each muscle's effort and fatigue, while the device assisted and believed its signals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.common.grid import Series
from myoexo.calibration.profile import Level
from myoexo.controller.signals.activation import amplitudes, cleaning_filter, is_raw, muscle_record
from myoexo.recordings.arrow import joined, length, sliced
from myoexo.report import fatigue
from myoexo.session.folder import Columns, Piece, StoredSession

MUSCLE_COLUMNS = {"time_s", "state", "trust"}


@dataclass(frozen=True)
class Muscle:
    """Effort runs from 0 at rest to 100 at the calibration's peak."""

    channel: str
    mean_percent: float | None
    high_percent: float | None
    fatigue: fatigue.Trend | None
    no_fatigue_because: str | None


def muscles(session: StoredSession) -> list[Muscle]:
    tally = MusclesTally(session)
    for piece in session.pieces(MUSCLE_COLUMNS):
        tally.add(piece)
    return tally.muscles()


class MusclesTally:
    """Of those that the profile uses: no other has levels, or was checked for a bad signal."""

    def __init__(self, session: StoredSession) -> None:
        rate_hz, profile = session.rig.source.rate_hz, session.profile
        self._length = max(1, round(fatigue.WINDOW_S * rate_hz))
        levels, mains_hz = (profile.levels, profile.mains_hz) if profile else ({}, None)
        self._channels = [_Channel(name, each, rate_hz, mains_hz) for name, each in levels.items()]
        self._start_s: float | None = None
        self._left: list[Columns] = []  # the samples that did not fill a window

    def add(self, piece: Piece) -> None:
        ticks = piece.ticks
        if self._start_s is None:
            self._start_s = ticks["time_s"][0]
        good = (ticks["state"] == "active") & (ticks["trust"] > 0)
        samples = piece.samples | {"believed": np.repeat(good, piece.sample_counts)}
        samples = joined([*self._left, samples])
        whole = length(samples) // self._length * self._length
        self._left = [sliced(samples, whole, None)]
        windows = {name: each[:whole].reshape(-1, self._length) for name, each in samples.items()}
        time_s = windows["time_s"].mean(1) - self._start_s
        believed = np.asarray(windows["believed"].all(1))
        for channel in self._channels:
            channel.add(time_s, np.asarray(windows[channel.name], np.float64), believed)

    def muscles(self) -> list[Muscle]:
        return [channel.muscle() for channel in self._channels]


class _Channel:
    """Keeps three numbers of each usable window, which is 170 kB an hour."""

    def __init__(self, name: str, level: Level, rate_hz: float, mains_hz: float | None) -> None:
        self.name, self._level, self._rate_hz, self._mains_hz = name, level, rate_hz, mains_hz
        self._record = muscle_record(0, 1, 0)
        self._cleaning = cleaning_filter(name, mains_hz, rate_hz)
        self._contracted_above = fatigue.CONTRACTED_OVER_REST * max(level.rest, 0)
        self._kept = [np.empty((3, 0))]

    def add(self, time_s: Series, windows: Series, believed: NDArray[np.bool_]) -> None:
        rectified = amplitudes(self._record, self._cleaning, windows.ravel())
        amplitude = rectified.reshape(windows.shape).mean(1)
        usable = believed & np.isfinite(amplitude)
        contracted = usable & (amplitude > self._contracted_above)
        median_hz = np.full(len(windows), np.nan)
        if is_raw(self.name) and contracted.any():
            median_hz[contracted] = fatigue.median_frequencies_hz(
                windows[contracted], self._rate_hz, self._mains_hz
            )
        self._kept.append(np.array([time_s, median_hz, amplitude])[:, usable])

    def muscle(self) -> Muscle:
        time_s, median_hz, amplitude = np.hstack(self._kept)
        contracted, trend = amplitude > self._contracted_above, None
        if not (obstacle := _obstacle(self.name, time_s, time_s[contracted])):
            trend = fatigue.trend(time_s[contracted], median_hz[contracted], amplitude[contracted])
        return Muscle(self.name, *_effort(amplitude, self._level), trend, obstacle)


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
