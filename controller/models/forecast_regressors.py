"""Two maps from a history's features to the angle's change over each horizon."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from myoexo.controller.estimator import LARGEST_LEVEL, Block, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.signals.filters import squared

HORIZONS_MS = (50, 100, 150, 200)
HORIZONS = len(HORIZONS_MS)
Vector = tuple[Annotated[float, Field(ge=-LARGEST_LEVEL, le=LARGEST_LEVEL)], ...]
Matrix = tuple[Vector, ...]


def _shaped(name: str, matrix: Matrix, rows: int, columns: int) -> None:
    if len(matrix) != rows or any(len(row) != columns for row in matrix):
        raise ValueError(f"{name} must have {rows} rows of {columns}")


class Network(Stored):
    """One layer of tanh units. Each row of weights ends with its bias."""

    hidden: Matrix = Field(min_length=1, max_length=100)
    output: Matrix

    def check(self, features: int) -> None:
        _shaped("hidden", self.hidden, len(self.hidden), features + 1)
        _shaped("output", self.output, HORIZONS, len(self.hidden) + 1)


class Expansion(Stored):
    """Matérn 3/2 bumps on the regression's centres. A feature whose scale is 0 plays no part."""

    scales: Vector
    weights: Matrix


class Regression(Stored):
    """A linear map of the features, plus its expansions. `centres` has a row for each feature."""

    slopes: Matrix
    centres: Matrix = Field(min_length=1)
    expansions: tuple[Expansion, ...] = Field(max_length=4)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        features, count = len(self.centres), len(self.centres[0])
        _shaped("slopes", self.slopes, HORIZONS, features)
        _shaped("centres", self.centres, features, count)
        for expansion in self.expansions:
            _shaped("scales", (expansion.scales,), 1, features)
            _shaped("weights", expansion.weights, count, HORIZONS)
        return self

    def check(self, features: int) -> None:
        if len(self.centres) != features:
            raise ValueError(f"centres must have {features} rows")


class Weights(NamedTuple):
    """A network and a regression as arrays; one that is absent adds nothing."""

    linear: Block  # a row for each horizon: its slopes, then the network's bias
    units: Block  # a row for each: its weights, its bias, then its part in each horizon
    scales: Block  # a row for each expansion
    # A column for each centre: its features, each expansion's weight in each horizon, and scratch.
    centres: Block


def weights(network: Network | None, regression: Regression | None) -> Weights:
    linear, units = np.zeros((HORIZONS, 1)), np.zeros((0, 0))
    scales, centres = np.zeros((0, 0)), np.zeros((1, 0))
    if network:
        output = np.array(network.output)
        linear, units = output[:, -1:], np.hstack([network.hidden, output[:, :-1].T])
    if regression:
        linear, parts = np.hstack([regression.slopes, linear]), regression.expansions
        features, count = np.shape(regression.centres)
        scales = np.array([part.scales for part in parts]).reshape(len(parts), features)
        bumps = [np.reshape(part.weights, (count, HORIZONS)).T for part in parts]
        centres = np.vstack([regression.centres, *bumps, np.zeros(count)])
    return Weights(*map(np.ascontiguousarray, (linear, units, scales, centres)))


@kernel
def change_deg(model: Weights, features: Block, out: Block) -> None:
    linear, units, scales, centres = model
    width, distances = len(features), centres[-1]
    for h in range(HORIZONS):
        out[h] = linear[h, -1]
        for n in range(linear.shape[1] - 1):
            out[h] += linear[h, n] * features[n]
    for unit in range(len(units)):
        total = units[unit, width]
        for n in range(width):
            total += units[unit, n] * features[n]
        total = math.tanh(total)
        for h in range(HORIZONS):
            out[h] += units[unit, width + 1 + h] * total
    used = scales.shape[1]  # a regression on the angle alone takes only the first features
    for part in range(len(scales)):
        distances[:] = 0.0
        for n in range(used):
            scale, value = scales[part, n], features[n]
            if scale != 0:
                # Centres innermost, so that the loop is vectorised without reordering any sum.
                for c in range(len(distances)):
                    distances[c] += squared(scale * (centres[n, c] - value))
        for c in range(len(distances)):
            distances[c] = math.sqrt(distances[c])
        for c in range(len(distances)):
            distances[c] = (1 + distances[c]) * math.exp(-distances[c])
        for h in range(HORIZONS):
            total = 0.0
            for c in range(len(distances)):
                total += centres[used + HORIZONS * part + h, c] * distances[c]
            out[h] += total
