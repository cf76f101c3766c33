"""Recordings as examples for a forecast: what the live history saw, and what came next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.common.grid import (
    GRID_HZ,
    Series,
    grid_amplitude,
    peak_above,
    plausible_deg,
    sustained,
)
from myoexo.calibration.profile import Level, Profile, Validation
from myoexo.controller.estimator import Names
from myoexo.controller.models.forecast import outputs_for
from myoexo.controller.models.forecast_blend import Forecast, HedgedForecast
from myoexo.controller.models.forecast_regressors import HORIZONS_MS, Matrix, Regression
from myoexo.controller.models.narx import Narx
from myoexo.controller.signals.activation import is_raw
from myoexo.controller.signals.forecast_history import (
    Amplitude,
    feature_count,
    features_at,
    history,
)
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SHORTEST_S = 2.5
FOLDS = 5
WARM_UP_S = 0.2
# Every movement is also learned a little slower and faster.
PACES = (1.0, 0.9, 1.1)
# At 1 kHz. Without it, a clean or interpolated angle teaches gains that amplify a sensor's noise.
DITHER_DEG = 0.15
# A fit on slow movements must not take an ordinary one for a fault.
LEAST_FASTEST_DEG_S = 100.0
AHEAD_S = np.array(HORIZONS_MS) / 1000

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Examples:
    """Times run on from one recording to the next. The `recorded` rows are at the true pace."""

    angle: str
    muscles: Names
    mains_hz: float | None
    amplitudes: tuple[Amplitude, ...]
    levels: dict[str, Level]
    features: Series
    change_deg: Series
    time_s: Series
    recorded: Rows

    @property
    def everything(self) -> Rows:
        return np.arange(len(self.time_s))

    def folds(self) -> Iterator[tuple[Rows, Rows]]:
        """Training and held-out rows, far enough apart that their futures do not overlap."""
        gap_s = AHEAD_S[-1] * max(PACES)
        for held in np.array_split(self.recorded, FOLDS):
            start_s, stop_s = self.time_s[held[0]] - gap_s, self.time_s[held[-1]] + gap_s
            yield np.flatnonzero((self.time_s < start_s) | (self.time_s > stop_s)), held

    def shared_fields(self, angle_only: Regression) -> dict[str, Any]:
        seen = self.features[self.recorded]
        low_deg, high_deg = np.percentile(seen[:, 0], [0.2, 99.8]).tolist()
        fastest = float(np.percentile(np.abs(seen[:, 2]), 99))
        return {
            "amplitudes": self.amplitudes,
            "low_deg": low_deg,
            "high_deg": high_deg,
            "fastest_deg_s": max(fastest, LEAST_FASTEST_DEG_S),
            "angle_only": angle_only,
        }

    def rmse(self, held_out: Series) -> float:
        return metrics.rmse(held_out, self.change_deg[self.recorded])

    def profile(
        self, model: Narx | Forecast | HedgedForecast, held_out: Series, notes: Sequence[str]
    ) -> Profile:
        """`held_out` is the change forecast for each recorded row, by a fit that left it out."""
        now_deg, truth = self.features[self.recorded, :1], self.change_deg[self.recorded]
        pairs = zip((now_deg + held_out).T, (now_deg + truth).T, strict=True)
        return Profile(
            format=1,
            task=self.angle.replace("_deg", "-forecast"),
            method="narx" if isinstance(model, Narx) else "auto",
            inputs=(*self.muscles, self.angle),
            outputs=outputs_for(self.angle),
            mains_hz=self.mains_hz,
            levels=self.levels,
            validation=Validation(
                rmse=self.rmse(held_out),
                baseline_rmse=metrics.rmse(0.0, truth),
                lag_ms=float(np.mean([metrics.lag_ms(*pair, GRID_HZ) for pair in pairs])),
            ),
            notes=tuple(notes),
            model=model,
        )


def gather(recordings: Sequence[Recording], angle: str, mains_hz: float | None) -> Examples:
    muscles = recording_checks.muscle_channels(recordings[0])
    for recording in recordings:
        recording_checks.check_filled(recording, angle)
    recording_checks.check_length(recordings, SHORTEST_S)
    for recording in recordings:
        recording_checks.check_angle(recording, angle)
    recording_checks.check_moves(recordings, angle)
    measured = [_measure(recordings, name, mains_hz) for name in muscles]
    amplitudes = tuple(amplitude for amplitude, _ in measured)

    rng, parts = np.random.default_rng(0), []
    for pace in PACES:
        start_s = 0.0
        for recording in recordings:
            time_s, *rest = _examples(recording, angle, muscles, amplitudes, mains_hz, pace, rng)
            parts.append((start_s + time_s, *rest, np.full(len(time_s), pace)))
            start_s += len(recording) / recording.rate_hz
    time_s, features, change_deg, paces = (np.concatenate(p) for p in zip(*parts, strict=True))
    recorded = np.flatnonzero(paces == 1)
    if (
        len(recorded) < GRID_HZ
        or np.ptp(features[recorded, 0]) < recording_checks.LEAST_MOVEMENT_DEG / 2
    ):
        raise InputError(
            f"{recording_checks.sources(recordings)} has too little unbroken movement of {angle} "
            "to learn from. Check the angle sensor, and record several steps or movements in "
            "one go."
        )
    levels = {name: level for name, (_, level) in zip(muscles, measured, strict=True)}
    return Examples(
        angle, muscles, mains_hz, amplitudes, levels, features, change_deg, time_s, recorded
    )


def future_deg(recording: Recording, angle: str, rows: Rows, ahead_s: float) -> Series:
    """NaN past the end, and where the goniometer gave no angle."""
    angle_deg, at = plausible_deg(recording[angle]), rows + ahead_s * recording.rate_hz
    return np.asarray(np.interp(at.round(6), np.arange(len(angle_deg)), angle_deg, right=np.nan))


def thinned(rows: Rows, most: int) -> Rows:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(np.intp)]


def stored(values: Series) -> Matrix:
    return tuple(map(tuple, values.tolist()))


def _measure(
    recordings: Sequence[Recording], muscle: str, mains_hz: float | None
) -> tuple[Amplitude, Level]:
    grids = [grid_amplitude(recording, muscle, mains_hz) for recording in recordings]
    low, high = np.percentile(np.concatenate(grids), [1, 99]).tolist()
    floor = 0.0 if is_raw(muscle) else low
    level = np.concatenate([sustained(grid) for grid in grids])
    rest = float(np.percentile(level, 10))
    return (
        Amplitude(floor=floor, peak=peak_above(floor, high)),
        Level(rest=rest, peak=peak_above(rest, float(level.max()))),
    )


def _examples(
    recording: Recording,
    angle: str,
    muscles: Names,
    amplitudes: tuple[Amplitude, ...],
    mains_hz: float | None,
    pace: float,
    rng: np.random.Generator,
) -> tuple[Series, Series, Series]:
    rate_hz = recording.rate_hz
    dither = rng.normal(0.0, DITHER_DEG * min(rate_hz / 1000, 1.0) ** 0.5, len(recording))
    columns = [*(recording[name] for name in muscles), plausible_deg(recording[angle]) + dither]
    rows = np.arange(WARM_UP_S * rate_hz, len(recording) - 1, rate_hz / GRID_HZ).astype(np.int64)
    features = np.empty((len(rows), feature_count(len(muscles))))
    past = history(muscles, amplitudes, mains_hz, rate_hz, pace)
    features_at(past, np.column_stack(columns), rows, features)
    futures = np.column_stack([future_deg(recording, angle, rows, pace * s) for s in AHEAD_S])
    change_deg = futures - features[:, :1]
    known = np.isfinite(change_deg).all(axis=1)
    return rows[known] / rate_hz, features[known], change_deg[known]
