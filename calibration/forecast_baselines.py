"""What a forecast must beat, and how its error falls with more training data."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.common.grid import SHORTEST_TRIAL_S, Series
from myoexo.calibration.fitting import fit
from myoexo.calibration.forecast.forecast_examples import AHEAD_S, SHORTEST_S, future_deg
from myoexo.calibration.prediction import predict
from myoexo.calibration.profile import Profile
from myoexo.controller.models.forecast import Forecaster, forecasts
from myoexo.controller.stream import Stream
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SLOPE_S = 0.02
CURVE_POINTS = 6


class LearningCurve(NamedTuple):
    """`rmse` holds, for each output, a figure for each of `seconds`."""

    seconds: list[float]
    rmse: dict[str, list[float]]


def truths(recording: Recording, angle: str) -> dict[str, Series]:
    """For each forecast, the angle that came; NaN where the recording ends too soon."""
    recording_checks.check_filled(recording, angle)
    rows = np.arange(len(recording))
    horizons = zip(forecasts(angle), AHEAD_S, strict=True)
    return {name: future_deg(recording, angle, rows, ahead_s) for name, ahead_s in horizons}


def baselines(profile: Profile, recording: Recording) -> dict[str, dict[str, float]]:
    """RMSE by baseline and output. The angle-only model was fitted on the profile's calibration."""
    if not isinstance(profile.model, Forecaster):
        raise InputError(f"This profile is for {profile.task}. Give one for a forecast.")
    angle = profile.inputs[-1]
    came, now_deg = truths(recording, angle), recording[angle]
    rows = np.arange(len(recording))
    speed_deg_s = (now_deg - future_deg(recording, angle, rows, -SLOPE_S)) / SLOPE_S
    step = profile.model.angle_only_step(profile.inputs, profile.mains_hz, recording.rate_hz)
    samples = np.column_stack([recording[name] for name in profile.inputs])
    rivals = {
        "last angle": [now_deg] * len(came),
        "linear extrapolation": [now_deg + seconds * speed_deg_s for seconds in AHEAD_S],
        "angle-only model": list(
            Stream(profile.inputs, profile.outputs, step, recording.rate_hz).push(samples).T[:-1]
        ),
    }
    return {
        name: _errors(dict(zip(came, columns, strict=True)), came)
        for name, columns in rivals.items()
    }


def learning_curve(
    task: str,
    method: str,
    training: Sequence[Recording],
    test: Recording,
    *,
    mains_hz: float | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> LearningCurve:
    """Fits on ever more of `training`, from its start, as in Coker et al. 2021, Figs. 5 and 6.

    An amount that cannot be fitted, such as the rest before the first movement, is left out.
    """
    # First, so that a fault of the data themselves is named.
    whole = fit(task, training, method, mains_hz=mains_hz)
    came = truths(test, whole.inputs[-1])
    total_s = recording_checks.seconds(training)
    amounts_s = np.geomspace(SHORTEST_S + 0.5, total_s, CURVE_POINTS)[:-1]
    fits = []
    for done, seconds in enumerate(amounts_s[amounts_s < total_s - 0.1], 1):
        progress(done / CURVE_POINTS)
        parts = _first(training, seconds)
        try:
            profile = fit(task, parts, method, mains_hz=mains_hz)
        except InputError:
            continue
        fits.append((recording_checks.seconds(parts), profile))
    fits.append((total_s, whole))
    errors = [_errors(predict(profile, test), came) for _, profile in fits]
    progress(1.0)
    return LearningCurve([s for s, _ in fits], {n: [e[n] for e in errors] for n in came})


def _errors(
    estimates: Recording | Mapping[str, Series], came: Mapping[str, Series]
) -> dict[str, float]:
    return {name: metrics.rmse(estimates[name], truth) for name, truth in came.items()}


def _first(recordings: Sequence[Recording], seconds: float) -> list[Recording]:
    parts = []
    for recording in recordings:
        if seconds >= SHORTEST_TRIAL_S:
            parts.append(recording.rows(0, int(seconds * recording.rate_hz)))
        seconds -= len(recording) / recording.rate_hz
    return parts
