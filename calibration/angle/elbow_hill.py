"""Calibrating the elbow's switching model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.common.grid import (
    GRID_HZ,
    Series,
    grid_amplitude,
    grid_angles,
    level_of,
    sustained,
)
from myoexo.calibration.common.held_out import Mask, held_out
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Profile, Validation
from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG
from myoexo.controller.models.elbow_hill import BICEPS, ElbowHill
from myoexo.controller.signals.activation import is_raw, nonlinearity
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

ANGLE = "elbow_deg"
SHORTEST_S = 8.0
# Whitening helps a clean signal, and hurts one that is near the sensor's noise floor.
WHITENING_HZ = (60.0, 150.0)
# Not fitted: the low-pass and the map can stand in for the first two.
RECURSIVE_S = 0.015
SHAPE = -1.0
DEAD_BAND = 0.03
# Lowest, usual and highest value. Activations, like the dead band, are shares of the peak's.
# The bounds keep the map proportional and prompt. With a long delay and a steep map the model turns
# into a timed switch, which validates well on rhythmic lifts but does not follow the arm.
SEARCH = {
    "low_pass_hz": (1.5, 2.0, 3.0),
    "relaxed": (0.02, 0.05, 0.1),
    "full": (0.6, 0.8, 1.0),  # of the way from the onset to the peak
    "curve1": (0.02, 0.3, 1.0),
    "curve2": (0.0, 0.5, 1.0),  # of the way from curve1 to 1
    "gain": (1.2, 1.3, 1.7),
    "follow_s": (0.1, 0.15, 0.2),
}
# Moving a value across its whole range must be worth an error of this share of the baseline's.
PULL_TO_USUAL = 0.05


@dataclass(frozen=True)
class _Biceps:
    """Every trial's amplitude on the grid, at one whitening. `level` joins them end to end."""

    whitening_hz: float | None
    amplitudes: list[Series]
    level: Series
    mvc: float | None

    def estimate(self, model: ElbowHill) -> Series:
        estimates = [np.empty((len(amplitude), 1)) for amplitude in self.amplitudes]
        for amplitude, estimate in zip(self.amplitudes, estimates, strict=True):
            model.step(("env_biceps",), None, GRID_HZ)(amplitude.reshape(-1, 1), estimate)
        return np.concatenate(estimates)[:, 0]


def fit_elbow_hill(recordings: Sequence[Recording], options: Options) -> Profile:
    return validated_hill(recordings, options)[0]


def validated_hill(recordings: Sequence[Recording], options: Options) -> tuple[Profile, Series]:
    """The profile, and the held-out estimates behind its validation, on the grid."""
    mains_hz, mvc = options.mains_hz, options.mvc
    channel = _channel(recordings[0])
    angle_deg = grid_angles(recordings, ANGLE, (channel,), SHORTEST_S)
    plain = _measure(recordings, channel, mains_hz, mvc, None)
    _check_pairing(recordings, channel, plain, angle_deg, mvc)
    whitenings = WHITENING_HZ if is_raw(channel) else ()
    candidates = [plain, *(_measure(recordings, channel, mains_hz, mvc, hz) for hz in whitenings)]

    def best(rows: Mask) -> tuple[ElbowHill, Series]:
        models = [_fit(biceps, angle_deg, rows) for biceps in candidates]
        fits = [(m, biceps.estimate(m)) for m, biceps in zip(models, candidates, strict=True)]
        return min(fits, key=lambda fit: metrics.rmse(fit[1][rows], angle_deg[rows]))

    known = np.isfinite(angle_deg)
    estimates = held_out(lambda rows: best(rows)[1], known)
    profile = Profile(
        format=1,
        task="elbow-angle",
        method="hill",
        inputs=(channel,),
        outputs=(ANGLE,),
        mains_hz=mains_hz,
        levels={channel: level_of(plain.level[known], _hanging(angle_deg[known]))},
        model=best(known)[0],
        validation=Validation(
            rmse=metrics.rmse(estimates, angle_deg),
            baseline_rmse=float(np.std(angle_deg[known])),
            lag_ms=metrics.lag_ms(estimates, angle_deg, GRID_HZ),
        ),
    )
    return profile, estimates


def _channel(recording: Recording) -> str:
    for channel in BICEPS:
        if channel in recording:
            return channel
    raise InputError(
        f"{recording.source} has neither {' nor '.join(BICEPS)}; it has "
        f"{', '.join(recording.channels)}. Name the file's columns with the channels option "
        "(--channels)."
    )


def _measure(
    recordings: Sequence[Recording],
    channel: str,
    mains_hz: float | None,
    mvc: Recording | None,
    whitening_hz: float | None,
) -> _Biceps:
    def amplitude(recording: Recording) -> Series:
        return grid_amplitude(recording, channel, mains_hz, whitening_hz)

    amplitudes = [amplitude(recording) for recording in recordings]
    level = np.concatenate([sustained(values) for values in amplitudes])
    mvc_level = None if mvc is None else float(sustained(amplitude(mvc)).max())
    return _Biceps(whitening_hz, amplitudes, level, mvc_level)


def _check_pairing(
    recordings: Sequence[Recording],
    channel: str,
    biceps: _Biceps,
    angle_deg: Series,
    mvc: Recording | None,
) -> None:
    if np.nanmax(angle_deg) > 160 and metrics.correlation(biceps.level, angle_deg) < -0.6:
        raise InputError(
            f"{recording_checks.sources(recordings)}: {ANGLE} is near 180° at rest and falls as "
            "the biceps works, so its sign looks wrong. Make straight 0° and flexion positive."
        )
    if mvc is not None and biceps.mvc is not None and biceps.mvc < biceps.level.max():
        raise InputError(
            f"{mvc.source} is no maximal contraction: {channel} reaches {biceps.mvc:.3g} there, "
            f"and {biceps.level.max():.3g} in the movements. Record it again at the same gain, "
            "or leave it out."
        )


def _hanging(angle_deg: Series) -> Mask:
    low_deg, high_deg = np.percentile(angle_deg, [1, 99])
    return np.asarray(angle_deg <= low_deg + 0.05 * (high_deg - low_deg))


def _fit(biceps: _Biceps, all_deg: Series, rows: Mask) -> ElbowHill:
    angle_deg = all_deg[rows]
    level = level_of(biceps.level[rows], _hanging(angle_deg))
    mvc = level.peak if biceps.mvc is None else max(biceps.mvc, level.peak)
    peak = nonlinearity((level.peak - level.rest) / (mvc - level.rest), SHAPE)
    rest_deg = float(np.median(angle_deg[_hanging(angle_deg)]).clip(LOWEST_DEG, HIGHEST_DEG - 1))
    full_deg = float(np.percentile(angle_deg, 99).clip(rest_deg + 1, HIGHEST_DEG))

    def model(values: Series) -> ElbowHill:
        v = dict(zip(SEARCH, values.tolist(), strict=True))
        onset = v["gain"] * (DEAD_BAND + v["relaxed"])
        return ElbowHill(
            whitening_hz=biceps.whitening_hz,
            rest=level.rest,
            mvc=mvc,
            recursive_s=RECURSIVE_S,
            low_pass_hz=v["low_pass_hz"],
            shape=SHAPE,
            onset=peak * onset,
            full=peak * (1 - (1 - onset) * (1 - v["full"])),
            dead_band=peak * DEAD_BAND,
            curve=(v["curve1"], min(v["curve1"] + (1 - v["curve1"]) * v["curve2"], 1)),
            gain=v["gain"],
            follow_s=v["follow_s"],
            rest_deg=rest_deg,
            full_deg=full_deg,
        )

    lowest, usual, highest = np.array(list(SEARCH.values())).T
    baseline = max(float(np.std(angle_deg)), 1.0) * np.sqrt(len(angle_deg))

    def residuals(values: Series) -> Series:
        errors = (biceps.estimate(model(values))[rows] - angle_deg) / baseline
        return np.concatenate([errors, PULL_TO_USUAL * (values - usual) / (highest - lowest)])

    found = least_squares(
        residuals, usual, bounds=(lowest, highest), x_scale=highest - lowest, ftol=1e-3, max_nfev=30
    )
    return model(found.x)
