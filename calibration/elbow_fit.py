"""Calibrating the elbow's switching model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from myoexo.calibration import checks, metrics
from myoexo.calibration.levels import GRID_HZ, Series, grid_amplitude, on_grid, sustained
from myoexo.calibration.profile import BICEPS, Level, Profile, Validation
from myoexo.controller.activation import nonlinearity
from myoexo.controller.elbow import HIGHEST_DEG, LOWEST_DEG, ElbowHill, elbow_step
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

ANGLE = "elbow_deg"
SHORTEST_S = 8.0
FOLDS = 4
RECURSIVE_S = 0.015
SHAPE = -1.0
# What is searched: lowest, starting and highest value. Levels are shares of the peak's activation.
SEARCH = {
    "low_pass_hz": (0.5, 1.5, 3.0),
    "onset": (0.04, 0.1, 0.5),
    "full": (0.1, 0.7, 1.0),
    "dead_band": (0.01, 0.02, 0.03),
    "curve1": (0.02, 0.3, 1.0),
    "curve2": (0.0, 0.5, 1.0),
    "release": (0.0, 0.2, 0.7),
    "follow_s": (0.05, 0.15, 0.8),
}
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class _Trials:
    """On the grid. `level` and `angle_deg` run through all trials, end to end."""

    amplitudes: list[Series]
    level: Series
    angle_deg: Series

    def estimate(self, model: ElbowHill, rest: float) -> Series:
        estimates = []
        for amplitude in self.amplitudes:
            estimates.append(np.empty((len(amplitude), 1)))
            step = elbow_step(model, "env_biceps", rest, None, GRID_HZ)
            step(amplitude.reshape(-1, 1), estimates[-1])
        return np.concatenate(estimates)[:, 0]


def fit_elbow_hill(
    recordings: Sequence[Recording], mains_hz: float | None, mvc: Recording | None
) -> Profile:
    channel = _biceps(recordings[0])
    trials = _prepare(recordings, channel, mains_hz)
    known = np.isfinite(trials.angle_deg)
    mvc_level = None if mvc is None else _mvc_level(mvc, channel, mains_hz, trials.level.max())

    held_out = np.full(len(known), np.nan)
    for stretch in np.array_split(np.arange(len(known)), FOLDS):
        training = known.copy()
        training[stretch] = False
        model, level = _fit(trials, training, mvc_level)
        held_out[stretch] = trials.estimate(model, level.rest)[stretch]

    model, level = _fit(trials, known, mvc_level)
    return Profile(
        format=1,
        task="elbow-angle",
        method="hill",
        inputs=(channel,),
        outputs=(ANGLE,),
        mains_hz=mains_hz,
        levels={channel: level},
        model=model,
        validation=Validation(
            rmse=metrics.rmse(held_out, trials.angle_deg),
            baseline_rmse=float(np.std(trials.angle_deg[known])),
            lag_ms=metrics.lag_ms(held_out, trials.angle_deg, GRID_HZ),
        ),
    )


def _biceps(recording: Recording) -> str:
    for channel in BICEPS:
        if channel in recording:
            return channel
    raise InputError(
        f"{recording.source} has neither {' nor '.join(BICEPS)}; it has "
        f"{', '.join(recording.channels)}. Name the file's columns with the channels option "
        "(--channels)."
    )


def _prepare(recordings: Sequence[Recording], channel: str, mains_hz: float | None) -> _Trials:
    for recording in recordings:
        checks.check_filled(recording, ANGLE)
    if (seconds := sum(len(r) / r.rate_hz for r in recordings)) < SHORTEST_S:
        raise InputError(
            f"{checks.sources(recordings)} is too short: {seconds:.3g} s, and a calibration needs "
            f"{SHORTEST_S:g} s. Record several lifts, with a rest between them."
        )
    amplitudes = [grid_amplitude(recording, channel, mains_hz) for recording in recordings]
    levels = [sustained(amplitude) for amplitude in amplitudes]
    angles = []
    for recording, level in zip(recordings, levels, strict=True):
        checks.check_angle(recording, ANGLE)
        # A goniometer's glitch is no angle.
        plausible = np.abs(recording[ANGLE] - 90) < 130
        angles.append(on_grid(np.where(plausible, recording[ANGLE], np.nan), recording.rate_hz))
        if np.nanmax(angles[-1]) > 160 and metrics.correlation(level, angles[-1]) < -0.7:
            raise InputError(
                f"{recording.source}: {ANGLE} is near 180° at rest and falls as the biceps works, "
                "so its sign looks wrong. Make straight 0° and flexion positive."
            )
    checks.check_moves(recordings, ANGLE)
    return _Trials(amplitudes, np.concatenate(levels), np.concatenate(angles))


def _mvc_level(mvc: Recording, channel: str, mains_hz: float | None, peak: float) -> float:
    level = float(sustained(grid_amplitude(mvc, channel, mains_hz)).max())
    if level < peak:
        raise InputError(
            f"{mvc.source} is no maximal contraction: {channel} reaches {level:.3g} there, and "
            f"{peak:.3g} in the movements. Record it again at the same gain, or leave it out."
        )
    return level


def _fit(trials: _Trials, rows: Mask, mvc_level: float | None) -> tuple[ElbowHill, Level]:
    angle_deg, levels = trials.angle_deg[rows], trials.level[rows]
    low_deg, high_deg = np.percentile(angle_deg, [1, 99])
    hanging = angle_deg <= low_deg + 0.05 * (high_deg - low_deg)
    rest = float(np.median(levels[hanging]))
    level = Level(rest=rest, peak=max(float(levels.max()), rest + 1e-6 * abs(rest) + 1e-30))
    mvc = max(mvc_level or level.peak, level.peak)
    top = nonlinearity((level.peak - rest) / (mvc - rest), SHAPE)
    rest_deg = float(np.clip(np.median(angle_deg[hanging]), LOWEST_DEG, HIGHEST_DEG - 1))
    full_deg = float(np.clip(high_deg, rest_deg + 1, HIGHEST_DEG))

    def model(values: Series) -> ElbowHill:
        v = dict(zip(SEARCH, values.tolist(), strict=True))
        return ElbowHill(
            mvc=mvc,
            recursive_s=RECURSIVE_S,
            low_pass_hz=v["low_pass_hz"],
            shape=SHAPE,
            onset=top * v["onset"],
            full=top * min(v["onset"] + (1 - v["onset"]) * v["full"], 1),
            dead_band=top * v["dead_band"],
            curve=(v["curve1"], min(v["curve1"] + (1 - v["curve1"]) * v["curve2"], 1)),
            release=v["release"],
            follow_s=v["follow_s"],
            rest_deg=rest_deg,
            full_deg=full_deg,
        )

    def residuals(values: Series) -> Series:
        return trials.estimate(model(values), rest)[rows] - angle_deg

    lowest, start, highest = np.array(list(SEARCH.values())).T
    best = least_squares(
        residuals, start, bounds=(lowest, highest), x_scale=highest - lowest, ftol=1e-4, max_nfev=40
    )
    return model(best.x), level
