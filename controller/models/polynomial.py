"""The knee angle as a polynomial of each muscle's effort: Porras et al., §2.1, made causal."""

import math
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from myoexo.controller.estimator import Names
from myoexo.controller.kernels import kernel
from myoexo.controller.models.effort_map import EffortMap, Records, Vector, move, sense
from myoexo.controller.signals.filters import Sections
from myoexo.controller.stream import Block, Step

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
        state = self.frame.state(inputs, mains_hz, rate_hz)
        return partial(_estimate, *state, self.offset_deg, np.array(self.weights_deg, np.float64))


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
def _estimate(
    muscles: Records,
    sections: Sections,
    limbs: Records,
    offset_deg: float,
    weights_deg: Vector,
    samples: Block,
    out: Block,
) -> None:
    limb, efforts = limbs[0], np.empty(len(muscles))
    for i in range(len(samples)):
        if sense(muscles, sections, limb, samples[i], efforts):
            move(limb, offset_deg + series(weights_deg, efforts), 1.0)
            out[i, 0], out[i, 1] = limb["angle_deg"], limb["confidence"]
        else:
            out[i, 0] = out[i, 1] = math.nan
