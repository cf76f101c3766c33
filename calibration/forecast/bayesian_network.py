"""A tanh network trained by Levenberg–Marquardt with Bayesian regularisation.

The cost is β·Σerror² + α·Σweight². After each step α and β are set to maximise the evidence
(MacKay 1992), with the Gauss–Newton Hessian that the step needs anyway (Foresee and Hagan 1997).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from myoexo.calibration.common.grid import Series

STEPS = 40
FIRST_DECAY = 0.01  # α/β
DAMPINGS = 10.0 ** np.arange(-6, 11)
SETTLED = 1e-7


class Solution(NamedTuple):
    weights: Series
    decay: float  # α/β
    effective: float  # MacKay's γ: how many weights the data determine


def minimise(
    errors: Callable[[Series], Series],
    jacobian: Callable[[Series], Series],
    weights: Series,
    steps: int = STEPS,
) -> Solution:
    decay, level, effective = FIRST_DECAY, 6, float(len(weights))
    error = errors(weights)
    for _ in range(steps):
        slopes = jacobian(weights)
        # One decomposition serves every damping, and gives γ.
        curvatures, axes = np.linalg.eigh(slopes.T @ slopes)
        curvatures = np.maximum(curvatures, 0.0)
        gradient = axes.T @ (slopes.T @ error + decay * weights)
        cost = error @ error + decay * weights @ weights
        for damping in DAMPINGS[level:]:
            trial = weights - axes @ (gradient / (curvatures + decay + damping))
            trial_error = errors(trial)
            gain = cost - trial_error @ trial_error - decay * trial @ trial
            if gain >= 0:
                break
            level += 1
        else:
            break
        weights, error, level = trial, trial_error, max(level - 1, 0)
        effective = float(np.sum(curvatures / (curvatures + decay)))
        noise = error @ error / max(len(error) - effective, 1.0)
        before = decay
        decay = float(np.clip(noise * effective / (weights @ weights + 1e-12), 1e-9, 1e9))
        if gain < SETTLED * cost and abs(decay / before - 1) < SETTLED:
            break
    return Solution(weights, decay, effective)


class Layers:
    """A network's errors on fixed examples. Each row of weights ends with its bias."""

    def __init__(self, inputs: Series, targets: Series, units: int) -> None:
        self._inputs, self._targets, self._units = _with_ones(inputs), targets, units
        self._first = units * self._inputs.shape[1]
        self.size = self._first + targets.shape[1] * (units + 1)

    def split(self, weights: Series) -> tuple[Series, Series]:
        hidden, output = weights[: self._first], weights[self._first :]
        return hidden.reshape(self._units, -1), output.reshape(-1, self._units + 1)

    def errors(self, weights: Series) -> Series:
        hidden, output = self.split(weights)
        estimates = _with_ones(np.tanh(self._inputs @ hidden.T)) @ output.T
        return np.asarray((estimates - self._targets).ravel())

    def jacobian(self, weights: Series) -> Series:
        hidden, output = self.split(weights)
        active = np.tanh(self._inputs @ hidden.T)
        through = (1 - active**2)[:, None, :] * output[:, :-1]
        first = through[..., None] * self._inputs[:, None, None, :]
        second = np.eye(len(output))[:, :, None] * _with_ones(active)[:, None, None, :]
        return np.hstack([part.reshape(self._targets.size, -1) for part in (first, second)])


def train(inputs: Series, targets: Series, units: int) -> tuple[Series, Series]:
    """The hidden and the output weights, for inputs and targets of about unit size."""
    layers = Layers(inputs, targets, units)
    start = np.random.default_rng(0).normal(0.0, 0.2, layers.size)
    return layers.split(minimise(layers.errors, layers.jacobian, start).weights)


def _with_ones(values: Series) -> Series:
    return np.column_stack([values, np.ones(len(values))])
