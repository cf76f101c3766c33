"""The elbow angle from the biceps' activation: Pang et al. 2015, §2.6, with stepping."""

import math
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import (
    HIGHEST_DEG,
    LARGEST_LEVEL,
    LOWEST_DEG,
    Block,
    Model,
    Names,
    Step,
)
from myoexo.controller.kernels import kernel
from myoexo.controller.signals.activation import (
    MOST_CLEANING,
    MUSCLE,
    activation,
    amplitude,
    cleaning_filter,
    dead_band,
    muscle_record,
    smoothing_filter,
)
from myoexo.controller.signals.filters import SECTION

RELAXATION, FLEXION, HOLDING, EXTENSION = range(4)
BICEPS = ("emg_biceps", "env_biceps")


class ElbowHill(Model):
    """One wearer's parameters. docs/researcher/elbow-angle-hill.md explains each."""

    kind: Literal["elbow-hill"] = "elbow-hill"
    whitening_hz: Annotated[float, Field(ge=20, le=1000)] | None
    rest: float = Field(ge=-LARGEST_LEVEL)
    mvc: float = Field(le=LARGEST_LEVEL)
    recursive_s: float = Field(ge=0.001, le=1)
    low_pass_hz: float = Field(ge=0.2, le=4)
    shape: float = Field(ge=-5, le=0)
    onset: float = Field(gt=0, lt=1)
    full: float = Field(gt=0, le=1)
    dead_band: float = Field(ge=0, lt=1)
    curve: tuple[float, float]
    gain: float = Field(ge=1, le=4)
    follow_s: float = Field(ge=0.01, le=2)
    rest_deg: float = Field(ge=LOWEST_DEG, le=HIGHEST_DEG)
    full_deg: float = Field(ge=LOWEST_DEG, le=HIGHEST_DEG)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mvc <= self.rest:
            raise ValueError("mvc must exceed rest")
        # Otherwise the dead band could keep a relaxed muscle from reaching the rest angle.
        if not self.gain * self.dead_band < self.onset < self.full:
            raise ValueError("gain × dead_band, onset and full must rise in that order")
        if not 0 <= self.curve[0] <= self.curve[1] <= 1:
            raise ValueError("curve must be two rising values from 0 to 1")
        if self.rest_deg >= self.full_deg:
            raise ValueError("full_deg must exceed rest_deg")
        return self

    def check(self, inputs: Names, outputs: Names) -> None:
        if len(inputs) != 1 or inputs[0] not in BICEPS:
            raise ValueError(f"inputs must be one of {' and '.join(BICEPS)}")
        if outputs != ("elbow_deg",):
            raise ValueError("outputs must be elbow_deg")

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        return partial(_estimate, self.at_rest(inputs, mains_hz, rate_hz))

    def at_rest(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> NDArray[np.void]:
        cleaning = cleaning_filter(inputs[0], mains_hz, rate_hz, self.whitening_hz)
        elbow = elbow_record(self, rate_hz)
        elbow["cleaning"][0, : len(cleaning)], elbow["sections"] = cleaning, len(cleaning)
        elbow["smoothing"] = smoothing_filter(self.recursive_s, self.low_pass_hz, rate_hz)
        elbow["biceps"] = muscle_record(self.rest, self.mvc, self.shape)
        return elbow


_COPIED = ("onset", "full", "dead_band", "gain", "rest_deg", "full_deg")
_DERIVED = ("curve1", "curve2", "follow")
# The activation after the dead band, and the angle as a share of the calibrated range.
_STATE = ("level", "flexed")
ELBOW = np.dtype(
    [
        *((name, np.float64) for name in _COPIED + _DERIVED + _STATE),
        ("biceps", MUSCLE),
        ("smoothing", SECTION, 2),
        ("sections", np.int64),
        ("cleaning", SECTION, MOST_CLEANING),
    ],
    align=True,
)


def elbow_record(model: ElbowHill, rate_hz: float) -> NDArray[np.void]:
    elbow = np.zeros(1, ELBOW)
    for name in _COPIED:
        elbow[name] = getattr(model, name)
    elbow["curve1"], elbow["curve2"] = model.curve
    elbow["follow"] = -math.expm1(-1 / (model.follow_s * rate_hz))
    return elbow


@kernel
def flexion_map(elbow: np.void, level: float) -> float:
    """A cubic Bézier curve from `onset` to `full`; its rising control points keep it monotonic."""
    effort: float = min(max((level - elbow["onset"]) / (elbow["full"] - elbow["onset"]), 0.0), 1.0)
    left = 1 - effort
    inner: float = left * elbow["curve1"] + effort * elbow["curve2"]
    return 3 * left * effort * inner + effort * effort * effort


@kernel
def switch(elbow: np.void, level: float) -> tuple[int, float]:
    """The state, and the share of the range that it aims for.

    Lowering takes less activation than lifting, by Eq. 23's gain. Between the two maps the arm
    holds. Each state begins where its map meets the present angle, so none begins with a jump.
    """
    lifting, lowering = flexion_map(elbow, level), flexion_map(elbow, elbow["gain"] * level)
    if lowering == 0:
        return RELAXATION, 0.0
    if lifting > elbow["flexed"]:
        return FLEXION, lifting
    if lowering < elbow["flexed"]:
        return EXTENSION, lowering
    return HOLDING, elbow["flexed"]


@kernel
def angle_deg(elbow: np.void, active: float) -> float:
    elbow["level"] = dead_band(elbow["level"], active, elbow["dead_band"])
    _, aim = switch(elbow, elbow["level"])
    elbow["flexed"] += elbow["follow"] * (aim - elbow["flexed"])
    angle: float = elbow["rest_deg"] + (elbow["full_deg"] - elbow["rest_deg"]) * elbow["flexed"]
    return angle


@kernel
def elbow_deg(elbow: np.void, sample: float) -> float:
    """NaN for a sample that must be skipped."""
    biceps, cleaning = elbow["biceps"], elbow["cleaning"][: elbow["sections"]]
    rectified = amplitude(biceps, cleaning, sample)
    if math.isnan(rectified):
        return math.nan
    return angle_deg(elbow, activation(biceps, elbow["smoothing"], rectified))


@kernel
def _estimate(elbows: NDArray[np.void], samples: Block, out: Block) -> None:
    elbow = elbows[0]
    for i in range(len(samples)):
        out[i, 0] = elbow_deg(elbow, samples[i, 0])
