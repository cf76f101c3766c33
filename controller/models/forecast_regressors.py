"""Two maps from a history's features to the angle's change over each horizon."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from myoexo.controller.estimator import LARGEST_LEVEL, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.stream import Block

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

    hidden: Block
    output: Block
    slopes: Block
    centres: Block
    scales: Block
    bumps: Block
    distances: Block  # scratch


def weights(network: Network | None, regression: Regression | None) -> Weights:
    hidden, output = np.zeros((0, 1)), np.zeros((HORIZONS, 1))
    if network:
        hidden, output = np.array(network.hidden), np.array(network.output)
    slopes, centres = np.zeros((HORIZONS, 0)), np.zeros((0, 0))
    if regression:
        slopes, centres = np.array(regression.slopes), np.array(regression.centres)
    parts = regression.expansions if regression else ()
    features, count = centres.shape
    scales = np.array([part.scales for part in parts]).reshape(len(parts), features)
    bumps = np.array([part.weights for part in parts]).reshape(len(parts), count, HORIZONS)
    return Weights(hidden, output, slopes, centres, scales, bumps, np.zeros(count))


@kernel
def change_deg(model: Weights, features: Block, out: Block) -> None:
    hidden, output, slopes, centres, scales, bumps, distances = model
    for h in range(HORIZONS):
        out[h] = output[h, -1]
        for n in range(slopes.shape[1]):
            out[h] += slopes[h, n] * features[n]
    for unit in range(len(hidden)):
        total = hidden[unit, -1]
        for n in range(len(features)):
            total += hidden[unit, n] * features[n]
        total = math.tanh(total)
        for h in range(HORIZONS):
            out[h] += output[h, unit] * total
    for part in range(len(scales)):
        distances[:] = 0.0
        for n in range(len(centres)):
            scale, value = scales[part, n], features[n]
            if scale != 0:
                # Centres innermost, so that the loop is vectorised without reordering any sum.
                for c in range(len(distances)):
                    distances[c] += (scale * (centres[n, c] - value)) ** 2
        for c in range(len(distances)):
            distance = math.sqrt(distances[c])
            distances[c] = (1 + distance) * math.exp(-distance)
        for h in range(HORIZONS):
            total = 0.0
            for c in range(len(distances)):
                total += bumps[part, c, h] * distances[c]
            out[h] += total
