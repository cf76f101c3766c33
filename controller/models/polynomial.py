"""The knee angle as a polynomial of each muscle's effort: Porras et al., §2.1, made causal."""

import math
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from myoexo.controller.estimator import Block, Names, Step
from myoexo.controller.kernels import kernel
from myoexo.controller.models.effort_map import EffortMap, Records, Vector, move, sense

HIGHEST_DEGREE = 20
Weight = Annotated[float, Field(ge=-1e9, le=1e9)]


class Polynomial(EffortMap):
    """`weights_deg` holds, for each muscle, those of the Chebyshev polynomials T1, T2 and so on."""

    kind: Literal["polynomial"] = "polynomial"
    offset_deg: Weight
    weights_deg: tuple[Annotated[tuple[Weight, ...], Field(max_length=HIGHEST_DEGREE)], ...]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        degrees = {len(weights) for weights in self.weights_deg}
        if len(self.weights_deg) != len(self.frame.muscles) or len(degrees) != 1:
            raise ValueError("weights_deg must hold a row of the same length for each muscle")
        return self

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        limbs = self.frame.at_rest(inputs, mains_hz, rate_hz)
        return partial(_estimate, limbs, self.offset_deg, np.array(self.weights_deg, np.float64))


@kernel
def series(weights: Vector, efforts: Vector) -> float:
    total = 0.0
    for m in range(len(efforts)):
        x = 2 * efforts[m] - 1
        before, term = 1.0, x
        for weight in weights[m]:
            total += weight * term
            before, term = term, 2 * x * term - before
    return total


@kernel
def polynomial_deg(limb: np.void, offset_deg: float, weights_deg: Vector, row: Vector) -> float:
    """NaN for a row that must be skipped."""
    if not sense(limb, row):
        return math.nan
    move(limb, offset_deg + series(weights_deg, limb["efforts"][: len(row)]), 1.0)
    return float(limb["angle_deg"])


@kernel
def _estimate(
    limbs: Records, offset_deg: float, weights_deg: Vector, samples: Block, out: Block
) -> None:
    for i in range(len(samples)):
        out[i, 0] = polynomial_deg(limbs[0], offset_deg, weights_deg, samples[i])
        out[i, 1] = math.nan if math.isnan(out[i, 0]) else limbs[0]["confidence"]
