"""Calibrating the network of Coker et al. 2021."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.calibration.fit_options import Options
from myoexo.calibration.forecast.bayesian_network import train
from myoexo.calibration.forecast.forecast_examples import (
    FOLDS,
    Examples,
    Rows,
    gather,
    stored,
    thinned,
)
from myoexo.calibration.forecast.kernel_ridge import (
    ANGLE_ONLY,
    LEAST_SPREAD,
    RECIPES,
    angle_only,
    fit_regressions,
)
from myoexo.calibration.profile import Profile
from myoexo.controller.models.forecast_regressors import Network
from myoexo.controller.models.narx import Narx
from myoexo.controller.signals.forecast_history import ANGLE_FEATURES
from myoexo.recordings.recording import Recording

UNITS = 10
DELAYS = 2
MOST_ROWS = 1500
# One decay serves all weights, so a smaller input needs more evidence before it counts.
MUSCLE_SIZE = 0.1


@dataclass(frozen=True)
class FittedNetwork:
    """From plain features to degrees: the scaling of both is folded into the weights."""

    hidden: Series
    output: Series

    def __call__(self, features: Series) -> Series:
        active = np.tanh(features @ self.hidden[:, :-1].T + self.hidden[:, -1])
        return np.asarray(active @ self.output[:, :-1].T + self.output[:, -1])

    def scaled(self, shares: Series) -> Network:
        return Network(hidden=stored(self.hidden), output=stored(self.output * shares[:, None]))


def fit_network(examples: Examples, rows: Rows) -> FittedNetwork:
    rows = thinned(np.intersect1d(rows, examples.recorded), MOST_ROWS)
    width = examples.features.shape[1]
    used = np.r_[: 1 + DELAYS, ANGLE_FEATURES:width]
    inputs, targets = examples.features[rows][:, used], examples.change_deg[rows]
    mean = inputs.mean(axis=0)
    scale = np.where(used < ANGLE_FEATURES, 1.0, MUSCLE_SIZE)
    scale /= np.maximum(inputs.std(axis=0), LEAST_SPREAD)
    size_deg = np.maximum(targets.std(axis=0), LEAST_SPREAD)
    first, second = train((inputs - mean) * scale, targets / size_deg, UNITS)
    hidden = np.zeros((UNITS, width + 1))
    hidden[:, used] = first[:, :-1] * scale
    hidden[:, -1] = first[:, -1] - hidden[:, used] @ mean
    return FittedNetwork(hidden, second * size_deg[:, None])


def fit_narx(recordings: Sequence[Recording], options: Options) -> Profile:
    examples, held_out = gather(recordings, "knee_deg", options.mains_hz), []
    for done, (training, held) in enumerate(examples.folds(), 1):
        held_out.append(fit_network(examples, training)(examples.features[held]))
        options.progress(done / (FOLDS + 1))
    baseline = fit_regressions(examples, examples.everything, {ANGLE_ONLY: RECIPES[ANGLE_ONLY]})
    network = fit_network(examples, examples.everything).scaled(np.ones(1))
    options.progress(1.0)
    model = Narx(network=network, **examples.shared_fields(angle_only(baseline)))
    return examples.profile(model, np.concatenate(held_out), ())
