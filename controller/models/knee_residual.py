"""The knee's Hill model, with a learned residual added to `knee_nm` alone.

See docs/researcher/knee-torque.md.
"""

import math
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG, Model, Names, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.models.forecast_regressors import Matrix, Vector
from myoexo.controller.models.forest import NODE, Forest, forest_estimate
from myoexo.controller.models.knee_hill import ANGLES, KneeHill, estimate
from myoexo.controller.stream import Block, Step

# Stored models were fitted with these values, so changing one needs a new profile format.
STAGES_S = (0.01, 0.02, 0.04, 0.08, 0.16)
STAGES = len(STAGES_S)
# Where each effect begins, and where it is complete.
UNLIKE = (1.0, 2.0)  # the distance to the nearest centre, over `reach`
WORKING = (0.05, 0.15)  # the busiest muscle's recent excitation, over its `busy`

MOST_CENTRES = 400
LARGEST_RESIDUAL_NM = 2000.0
Positive = Annotated[float, Field(ge=1e-6, le=1e6)]


def feature_count(muscles: int) -> int:
    """Each input's stages, then each angle's trends from one stage to the next."""
    return STAGES * (muscles + len(ANGLES)) + (STAGES - 1) * len(ANGLES)


class Residual(Stored):
    """A Matérn 3/2 bump on each centre, plus a forest, less `replaced` of the Hill model's torque.

    Features are multiplied by `scales` first. `centres` has a row for each feature.
    """

    scales: tuple[Positive, ...]
    busy: tuple[Positive, ...]
    centres: Matrix = Field(min_length=1)
    reach: Positive
    largest_nm: float = Field(ge=0, le=LARGEST_RESIDUAL_NM)
    replaced: float = Field(ge=0, le=1)
    length: Positive
    heights_nm: Vector = Field(min_length=1, max_length=MOST_CENTRES)
    forest: Forest | None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        features = feature_count(len(self.busy))
        if not len(self.scales) == len(self.centres) == features:
            raise ValueError(f"scales and centres must each hold {features} features")
        if any(len(row) != len(self.heights_nm) for row in self.centres):
            raise ValueError("heights_nm must have a value for each centre")
        if self.forest:
            self.forest.check(features)
        return self

    def arrays(self) -> "Arrays":
        centres = np.array(self.centres)
        features, count = centres.shape
        return Arrays(
            scales=np.array(self.scales),
            busy=np.array(self.busy),
            centres=centres,
            reach=self.reach,
            largest_nm=self.largest_nm,
            replaced=self.replaced,
            length=self.length,
            heights_nm=np.array(self.heights_nm),
            nodes=self.forest.nodes() if self.forest else np.zeros((0, 0), NODE),
            scaled=np.zeros(features),
            distances=np.zeros(count),
        )


class Arrays(NamedTuple):
    """A `Residual` as the kernels take it. The last two are scratch."""

    scales: Block
    busy: Block
    centres: Block
    reach: float
    largest_nm: float
    replaced: float
    length: float
    heights_nm: Block
    nodes: NDArray[np.void]
    scaled: Block
    distances: Block


class KneeLearned(Model):
    """Every output but `knee_nm` is the Hill model's own, so nothing learned drives the motor."""

    kind: Literal["knee-learned"] = "knee-learned"
    hill: KneeHill
    residual: Residual

    @model_validator(mode="after")
    def _matched(self) -> Self:
        if len(self.residual.busy) != len(self.hill.muscles):
            raise ValueError("residual must be for the muscles of hill")
        return self

    def check(self, inputs: Names, outputs: Names) -> None:
        self.hill.check(inputs, outputs)

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        hill = *self.hill.at_rest(inputs, mains_hz, rate_hz), self.hill.offset_nm
        return partial(_estimate, *hill, *memory(inputs, rate_hz), self.residual.arrays())


STAGE = np.dtype([("kept", np.float64), ("newer", np.float64), ("older", np.float64)])


def memory(inputs: Names, rate_hz: float) -> tuple[NDArray[np.void], Block, Block]:
    """`stages`, an empty `past` (each input's last value, then its stages') and `features`."""
    # Exact for a signal that is straight between samples, so features hold at any rate.
    steps = 1 / (np.array(STAGES_S) * rate_hz)
    kept, mean = np.exp(-steps), -np.expm1(-steps) / steps
    stages = np.zeros(STAGES, STAGE)
    stages["kept"], stages["newer"], stages["older"] = kept, 1 - mean, mean - kept
    past = np.full((len(inputs), 1 + STAGES), math.nan)
    return stages, past, np.zeros(feature_count(len(inputs) - len(ANGLES)))


@kernel
def describe(
    units: NDArray[np.void], stages: NDArray[np.void], past: Block, row: Block, features: Block
) -> None:
    """Takes a finite row, once the Hill model has."""
    trend = STAGES * len(past)
    for n in range(len(past)):
        if n < len(units):
            value = units[n]["excitation"]
        else:
            value = min(max(row[n], LOWEST_DEG), HIGHEST_DEG)
        if math.isnan(past[n, 0]):
            past[n].fill(value)
        before, past[n, 0] = past[n, 0], value
        for s in range(STAGES):
            stage, last = stages[s], past[n, 1 + s]
            value = stage["kept"] * last + stage["newer"] * value + stage["older"] * before
            # A relaxed muscle's stages would sink into subnormal numbers, which are slow.
            before, past[n, 1 + s] = last, value if abs(value) > 1e-30 else 0.0
            features[STAGES * n + s] = value
            if n >= len(units) and s > 0:
                features[trend] = past[n, s] - value
                trend += 1


@kernel
def _ramp(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


@kernel
def residual_nm(model: Arrays, features: Block, hill_nm: float) -> float:
    """0 for relaxed muscles, and far from the calibration."""
    centres, scaled, distances = model.centres, model.scaled, model.distances
    effort = 0.0
    for n in range(STAGES * len(model.busy)):
        effort = max(effort, features[n] / model.busy[n // STAGES])
    distances[:] = 0.0
    for n in range(len(scaled)):
        scaled[n] = value = model.scales[n] * features[n]
        # Centres innermost, so that the loop is vectorised without reordering any sum.
        for c in range(len(distances)):
            distances[c] += (centres[n, c] - value) ** 2
    total_nm = forest_estimate(model.nodes, scaled) if len(model.nodes) else 0.0
    nearest = math.inf
    for c in range(len(distances)):
        distance = math.sqrt(distances[c])
        nearest, away = min(nearest, distance), distance / model.length
        total_nm += model.heights_nm[c] * (1 + away) * math.exp(-away)
    total_nm -= model.replaced * hill_nm
    share = _ramp(effort, WORKING) * (1 - _ramp(nearest / model.reach, UNLIKE))
    return share * min(max(total_nm, -model.largest_nm), model.largest_nm)


@kernel
def _estimate(
    units: NDArray[np.void],
    history: Block,
    offset_nm: float,
    stages: NDArray[np.void],
    past: Block,
    features: Block,
    model: Arrays,
    samples: Block,
    out: Block,
) -> None:
    for i in range(len(samples)):
        estimate(units, history, offset_nm, samples[i : i + 1], out[i : i + 1])
        if math.isfinite(out[i, 0]):
            describe(units, stages, past, samples[i], features)
            out[i, 0] += residual_nm(model, features, out[i, 0])
