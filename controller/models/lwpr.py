"""The knee angle from learned receptive fields: Vijayakumar, D'Souza and Schaal 2005."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from myoexo.controller.estimator import Block, Names, Step, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.models.effort_map import EffortMap, Records, Vector, move, sense

MOST_INPUTS = 16
MOST_FIELDS = 300
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(ge=0, le=1e9)]

_VECTORS = ("centre", "metric", "slope")
FIELD = np.dtype(
    [("offset", np.float64), ("variance", np.float64)]
    + [(name, np.float64, MOST_INPUTS) for name in _VECTORS]
)


class ReceptiveField(Stored):
    """A Gaussian with a diagonal `metric`, and the plane that holds in it, about its centre."""

    centre: tuple[Number, ...]
    metric: tuple[Positive, ...]
    slope: tuple[Number, ...]
    offset: Number
    variance: Positive


class Lwpr(EffortMap):
    """The fields predict the angle as a share of the calibrated range."""

    kind: Literal["lwpr"] = "lwpr"
    fields: tuple[ReceptiveField, ...] = Field(min_length=1, max_length=MOST_FIELDS)

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        lengths = {len(getattr(field, name)) for field in self.fields for name in _VECTORS}
        if lengths != {len(self.frame.muscles)}:
            raise ValueError(f"{', '.join(_VECTORS)} must each hold a value for each muscle")
        if len(self.frame.muscles) > MOST_INPUTS:
            raise ValueError(f"lwpr takes at most {MOST_INPUTS} muscles")
        return self

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        limbs = self.frame.at_rest(inputs, mains_hz, rate_hz)
        return partial(_estimate, limbs, field_records(self.fields))


def field_records(fields: Sequence[ReceptiveField]) -> Records:
    records = np.zeros(len(fields), FIELD)
    for record, field in zip(records, fields, strict=True):
        record["offset"], record["variance"] = field.offset, field.variance
        for name in _VECTORS:
            record[name][: len(field.centre)] = getattr(field, name)
    return records


@kernel
def blend(fields: Records, x: Vector) -> tuple[float, float]:
    """The prediction and its variance, which grows without bound away from every field."""
    total = first = second = 0.0
    for k in range(len(fields)):
        field = fields[k]
        distance, local = 0.0, field["offset"]
        for j in range(len(x)):
            gap = x[j] - field["centre"][j]
            distance += field["metric"][j] * gap * gap
            local += field["slope"][j] * gap
        # The floor keeps the total above zero, and the prediction continuous.
        weight = math.exp(-0.5 * min(distance, 600.0))
        total += weight
        first += weight * local
        second += weight * (local * local + field["variance"])
    mean = first / total
    # The fields' own error and their disagreement, over the weight behind them.
    return mean, max(second / total - mean * mean, 1e-6) / total


@kernel
def lwpr_deg(limb: np.void, fields: Records, row: Vector) -> float:
    """NaN for a row that must be skipped."""
    if not sense(limb, row):
        return math.nan
    share, variance = blend(fields, limb["efforts"][: len(row)])
    mapped_deg = limb["min_deg"] + share * (limb["max_deg"] - limb["min_deg"])
    # One half where the predicted deviation is twice the range.
    move(limb, mapped_deg, 4 / (4 + variance))
    return float(limb["angle_deg"])


@kernel
def _estimate(limbs: Records, fields: Records, samples: Block, out: Block) -> None:
    for i in range(len(samples)):
        out[i, 0] = lwpr_deg(limbs[0], fields, samples[i])
        out[i, 1] = math.nan if math.isnan(out[i, 0]) else limbs[0]["confidence"]
