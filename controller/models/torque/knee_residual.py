"""A muscle model of the knee, with a learned residual added to `knee_nm` alone.

See docs/researcher/knee-torque.md.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG, Block, Model, Names, Step, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.models.forecast_regressors import Matrix, Vector
from myoexo.controller.models.forest import MOST_TREES, NODE, Forest, forest_estimate
from myoexo.controller.models.torque import knee_hill, knee_musculotendon
from myoexo.controller.models.torque.knee_geometry import MUSCLES
from myoexo.controller.models.torque.knee_hill import ANGLES, KneeHill
from myoexo.controller.models.torque.knee_musculotendon import KneeMusculotendon, Muscle
from myoexo.controller.signals.filters import squared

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
    busy: tuple[Positive, ...] = Field(max_length=len(MUSCLES))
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

    def arrays(self) -> tuple[NDArray[np.void], NDArray[np.void]]:
        """The `RESIDUAL` record, and the forest's nodes."""
        model, features, count = np.zeros(1, RESIDUAL), len(self.scales), len(self.heights_nm)
        for name in _COPIED:
            model[name] = getattr(self, name)
        model["muscles"], model["width"], model["count"] = len(self.busy), features, count
        model["busy"][0, : len(self.busy)], model["scales"][0, :features] = self.busy, self.scales
        model["heights_nm"][0, :count] = self.heights_nm
        model["centres"][0, :features, :count] = self.centres
        return model, self.forest.nodes() if self.forest else np.zeros((0, 0), NODE)


class KneeLearned(Model):
    """Every output but `knee_nm` is the muscle model's own, so nothing learned drives the motor."""

    kind: Literal["knee-learned"] = "knee-learned"
    hill: KneeHill | KneeMusculotendon = Field(discriminator="kind")
    residual: Residual

    @model_validator(mode="after")
    def _matched(self) -> Self:
        if len(self.residual.busy) != len(self.hill.muscles):
            raise ValueError("residual must be for the muscles of hill")
        return self

    def check(self, inputs: Names, outputs: Names) -> None:
        self.hill.check(inputs, outputs)

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        units, history = self.hill.at_rest(inputs, mains_hz, rate_hz)
        model, nodes = self.residual.arrays()
        model["stages"], model["past"][0, : len(inputs)], _ = memory(inputs, rate_hz)
        if isinstance(self.hill, KneeHill):
            return partial(_after_hill, units, history, self.hill.offset_nm, model, nodes)
        muscles = self.hill.relaxed(rate_hz)
        return partial(_after_tendons, units, history, muscles, self.hill.offset_nm, model, nodes)


STAGE = np.dtype([("kept", np.float64), ("newer", np.float64), ("older", np.float64)])
_COPIED = ("reach", "largest_nm", "replaced", "length")
# Distances take four features at a time. Those beyond the last are 0, and so add nothing.
_MOST_FEATURES = feature_count(len(MUSCLES)) + 3
RESIDUAL = np.dtype(
    [
        *((name, np.float64) for name in _COPIED),
        *((name, np.int64) for name in ("muscles", "width", "count")),
        ("stages", STAGE, STAGES),
        ("past", np.float64, (len(MUSCLES) + len(ANGLES), 1 + STAGES)),
        ("busy", np.float64, len(MUSCLES)),
        *((name, np.float64, _MOST_FEATURES) for name in ("features", "scales", "scaled")),
        ("places", np.uint16, MOST_TREES),
        *((name, np.float64, MOST_CENTRES) for name in ("heights_nm", "squares", "away")),
        ("centres", np.float64, (_MOST_FEATURES, MOST_CENTRES)),
    ],
    align=True,
)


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
def _measure(model: np.void, features: int) -> None:
    """Sets `squares`, of the distance from `scaled` to each centre, and that distance in lengths.

    Centres are innermost, so that the loops vectorise without reordering any sum.
    """
    centres, scaled, squares = model["centres"], model["scaled"], model["squares"]
    squares[:] = 0.0
    for n in range(0, features, 4):
        first, second, third, fourth = scaled[n], scaled[n + 1], scaled[n + 2], scaled[n + 3]
        for c in range(MOST_CENTRES):
            squares[c] = (
                squares[c]
                + squared(centres[n, c] - first)
                + squared(centres[n + 1, c] - second)
                + squared(centres[n + 2, c] - third)
                + squared(centres[n + 3, c] - fourth)
            )
    length, away = model["length"], model["away"]
    for c in range(MOST_CENTRES):
        away[c] = np.sqrt(squares[c]) / length


@kernel
def residual_nm(model: np.void, nodes: NDArray[np.void], features: Block, hill_nm: float) -> float:
    """0 for relaxed muscles, and far from the calibration."""
    effort, scaled = 0.0, model["scaled"][: len(features)]
    for n in range(STAGES * model["muscles"]):
        effort = max(effort, features[n] / model["busy"][n // STAGES])
    if effort <= WORKING[0]:
        return 0.0
    for n in range(len(features)):
        scaled[n] = model["scales"][n] * features[n]
    _measure(model, len(features))
    total_nm = forest_estimate(nodes, scaled, model["places"][:]) if len(nodes) else 0.0
    least = math.inf
    for c in range(model["count"]):
        least, away = min(least, model["squares"][c]), model["away"][c]
        total_nm += model["heights_nm"][c] * (1 + away) * math.exp(-away)
    total_nm -= model["replaced"] * hill_nm
    share = _ramp(effort, WORKING) * (1 - _ramp(math.sqrt(least) / model["reach"], UNLIKE))
    return float(share * min(max(total_nm, -model["largest_nm"]), model["largest_nm"]))


@kernel
def _add(
    units: NDArray[np.void], model: np.void, nodes: NDArray[np.void], row: Block, out: Block
) -> None:
    if math.isfinite(out[0]):
        features = model["features"][: model["width"]]
        describe(units, model["stages"][:], model["past"][: len(row)], row, features)
        out[0] += residual_nm(model, nodes, features, out[0])


@kernel
def _after_hill(
    units: NDArray[np.void],
    history: Block,
    offset_nm: float,
    models: NDArray[np.void],
    nodes: NDArray[np.void],
    samples: Block,
    out: Block,
) -> None:
    for i in range(len(samples)):
        knee_hill.estimate(units, history, offset_nm, samples[i : i + 1], out[i : i + 1])
        _add(units, models[0], nodes, samples[i], out[i])


@kernel
def _after_tendons(
    units: NDArray[np.void],
    history: Block,
    muscles: Sequence[Muscle],
    offset_nm: float,
    models: NDArray[np.void],
    nodes: NDArray[np.void],
    samples: Block,
    out: Block,
) -> None:
    for i in range(len(samples)):
        row = samples[i : i + 1]
        knee_musculotendon.estimate(units, history, muscles, offset_nm, row, out[i : i + 1])
        _add(units, models[0], nodes, samples[i], out[i])
