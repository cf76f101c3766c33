"""A profile's estimates beside what a recording measured."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration import metrics
from myoexo.calibration.forecast_baselines import baselines, truths
from myoexo.calibration.prediction import predict
from myoexo.calibration.profile import Profile
from myoexo.calibration.recording_checks import check_angle, check_filled
from myoexo.calibration.tasks import TASKS
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SHORTEST_S = 1.0


@dataclass(frozen=True, eq=False)
class Score:
    """One output's figures. `baselines` holds the RMSE of simpler rivals, the plainest first."""

    output: str
    rmse: float
    baselines: dict[str, float]
    cc: float
    lag_ms: float
    travel: float
    time_s: NDArray[np.float64] = field(repr=False)
    estimate: NDArray[np.float64] = field(repr=False)
    truth: NDArray[np.float64] = field(repr=False)

    @property
    def baseline_rmse(self) -> float:
        return next(iter(self.baselines.values()))


def evaluate(profile: Profile, recording: Recording) -> list[Score]:
    """Outputs that no sensor measures, such as a muscle's force, are not scored."""
    if not TASKS[profile.task].measured:
        raise InputError(
            f"No sensor measures {profile.outputs[0]}. Use `myoexo predict` to see it."
        )
    estimates = predict(profile, recording)
    if (seconds := len(recording) / recording.rate_hz) < SHORTEST_S:
        raise InputError(
            f"{recording.source} is too short to score: {seconds:.3g} s. "
            f"Give at least {SHORTEST_S:g} s."
        )
    if profile.task.endswith("-forecast"):
        check_angle(recording, angle := profile.inputs[-1])
        came, rivals = truths(recording, angle), baselines(profile, recording)
        return [
            _score(name, estimates, truth, {rival: rmse[name] for rival, rmse in rivals.items()})
            for name, truth in came.items()
        ]
    check_filled(recording, name := profile.outputs[0])
    if name.endswith("_deg"):
        check_angle(recording, name)
    truth = recording[name]
    return [_score(name, estimates, truth, {"mean": float(np.std(truth[np.isfinite(truth)]))})]


def _score(
    output: str, estimates: Recording, truth: NDArray[np.float64], rivals: dict[str, float]
) -> Score:
    estimate, rate_hz = estimates[output], estimates.rate_hz
    return Score(
        output=output,
        rmse=metrics.rmse(estimate, truth),
        baselines=rivals,
        cc=metrics.correlation(estimate, truth),
        lag_ms=metrics.lag_ms(estimate, truth, rate_hz),
        travel=metrics.travel(estimate, truth, rate_hz),
        time_s=estimates["time_s"],
        estimate=estimate,
        truth=truth,
    )
