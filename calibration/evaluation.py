"""A profile's estimates beside what a recording measured."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration import metrics
from myoexo.calibration.checks import check_angle, check_filled
from myoexo.calibration.knee_trials import check_posture
from myoexo.calibration.prediction import predict
from myoexo.calibration.profile import Profile
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SHORTEST_S = 1.0


@dataclass(frozen=True, eq=False)
class Score:
    """One output's figures. The baseline is the recording's own mean."""

    output: str
    rmse: float
    baseline_rmse: float
    cc: float
    lag_ms: float
    travel: float
    time_s: NDArray[np.float64] = field(repr=False)
    estimate: NDArray[np.float64] = field(repr=False)
    truth: NDArray[np.float64] = field(repr=False)


def evaluate(profile: Profile, recording: Recording) -> list[Score]:
    """Outputs that no sensor measures, such as a muscle's force, are not scored."""
    estimates = predict(profile, recording)
    if "hip_deg" in profile.inputs:
        check_posture([recording])
    if (seconds := len(recording) / recording.rate_hz) < SHORTEST_S:
        raise InputError(
            f"{recording.source} is too short to score: {seconds:.3g} s. "
            f"Give at least {SHORTEST_S:g} s."
        )
    first, *others = profile.outputs
    scored = [first, *(output for output in others if output in recording)]
    return [_score(output, estimates[output], recording) for output in scored]


def _score(output: str, estimate: NDArray[np.float64], recording: Recording) -> Score:
    check_filled(recording, output)
    if output.endswith("_deg"):
        check_angle(recording, output)
    truth, rate_hz = recording[output], recording.rate_hz
    return Score(
        output=output,
        rmse=metrics.rmse(estimate, truth),
        baseline_rmse=float(np.std(truth[np.isfinite(truth)])),
        cc=metrics.correlation(estimate, truth),
        lag_ms=metrics.lag_ms(estimate, truth, rate_hz),
        travel=metrics.travel(estimate, truth, rate_hz),
        time_s=recording["time_s"],
        estimate=estimate,
        truth=truth,
    )
