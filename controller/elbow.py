"""The elbow angle from the biceps' activation: Pang et al. 2015, §2.6, with stepping."""

import math
from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from myoexo.controller.activation import (
    activation,
    amplitude,
    cleaning_filter,
    dead_band,
    muscle_record,
    smoothing_filter,
)
from myoexo.controller.filters import Sections
from myoexo.controller.jit import kernel
from myoexo.controller.stream import Block, Step

RELAXATION, FLEXION, HOLDING, EXTENSION = range(4)
LOWEST_DEG, HIGHEST_DEG = -30.0, 180.0


class ElbowHill(BaseModel):
    """One wearer's parameters. docs/elbow.md explains each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    kind: Literal["elbow-hill"] = "elbow-hill"
    mvc: float
    recursive_s: float = Field(ge=0.001, le=1)
    low_pass_hz: float = Field(ge=0.2, le=4)
    shape: float = Field(ge=-5, le=0)
    onset: float = Field(gt=0, lt=1)
    full: float = Field(gt=0, le=1)
    dead_band: float = Field(ge=0, lt=1)
    curve: tuple[float, float]
    release: float = Field(ge=0, le=0.9)
    follow_s: float = Field(ge=0.01, le=2)
    rest_deg: float = Field(ge=LOWEST_DEG, le=HIGHEST_DEG)
    full_deg: float = Field(ge=LOWEST_DEG, le=HIGHEST_DEG)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.dead_band < self.onset < self.full:
            raise ValueError("dead_band, onset and full must rise in that order")
        if not 0 <= self.curve[0] <= self.curve[1] <= 1:
            raise ValueError("curve must be two rising values from 0 to 1")
        if self.rest_deg >= self.full_deg:
            raise ValueError("full_deg must exceed rest_deg")
        return self


_COPIED = ("onset", "full", "dead_band", "release", "rest_deg", "full_deg")
ELBOW = np.dtype(
    [(name, np.float64) for name in (*_COPIED, "curve1", "curve2", "follow")]
    + [(name, np.float64) for name in ("level", "turn", "gain", "target", "flexed")]
    + [("state", np.int64)]
)


def elbow_record(model: ElbowHill, rate_hz: float) -> NDArray[np.void]:
    elbow = np.zeros(1, ELBOW)
    for name in _COPIED:
        elbow[name] = getattr(model, name)
    elbow["curve1"], elbow["curve2"] = model.curve
    elbow["follow"] = -math.expm1(-1 / (model.follow_s * rate_hz))
    return elbow


def elbow_step(
    model: ElbowHill, channel: str, rest: float, mains_hz: float | None, rate_hz: float
) -> Step:
    return partial(
        _estimate,
        muscle_record(rest, model.mvc, model.shape),
        cleaning_filter(channel, mains_hz, rate_hz),
        smoothing_filter(model.recursive_s, model.low_pass_hz, rate_hz),
        elbow_record(model, rate_hz),
    )


@kernel
def flexion_map(elbow: np.void, effort: float) -> float:
    """A cubic Bézier curve from (0, 0) to (1, 1); its rising control points keep it monotonic."""
    left = 1 - effort
    inner: float = left * elbow["curve1"] + effort * elbow["curve2"]
    return 3 * left * effort * inner + effort * effort * effort


@kernel
def switch(elbow: np.void, effort: float) -> float:
    state, mapped = elbow["state"], flexion_map(elbow, effort)
    if effort <= 0:
        state, elbow["target"], elbow["turn"], elbow["gain"] = RELAXATION, 0.0, 0.0, 1.0
    elif mapped > elbow["target"]:
        state, elbow["target"] = FLEXION, mapped
        elbow["turn"] = effort * (1 - elbow["release"])
        elbow["gain"] = mapped / max(flexion_map(elbow, elbow["turn"]), 1e-300)
    elif effort < elbow["turn"]:
        state, elbow["target"], elbow["turn"] = EXTENSION, elbow["gain"] * mapped, effort
    else:
        state = HOLDING
    elbow["state"] = state
    target: float = elbow["target"]
    return target


@kernel
def angle_deg(elbow: np.void, active: float) -> float:
    elbow["level"] = dead_band(elbow["level"], active, elbow["dead_band"])
    effort = (elbow["level"] - elbow["onset"]) / (elbow["full"] - elbow["onset"])
    target = switch(elbow, min(max(effort, 0.0), 1.0))
    elbow["flexed"] += elbow["follow"] * (target - elbow["flexed"])
    angle: float = elbow["rest_deg"] + (elbow["full_deg"] - elbow["rest_deg"]) * elbow["flexed"]
    return angle


@kernel
def _estimate(
    muscles: NDArray[np.void],
    cleaning: Sections,
    smoothing: Sections,
    elbows: NDArray[np.void],
    samples: Block,
    out: Block,
) -> None:
    biceps, elbow = muscles[0], elbows[0]
    for i in range(len(samples)):
        rectified = amplitude(biceps, cleaning, samples[i, 0])
        if math.isnan(rectified):
            out[i, 0] = math.nan
        else:
            out[i, 0] = angle_deg(elbow, activation(biceps, smoothing, rectified))
