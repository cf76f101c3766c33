"""An impaired limb's effort, from -1 to 1: its flexors against its extensors."""

import math
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from myoexo.controller.estimator import LARGEST_LEVEL, Block, Model, Names, Step, Stored, is_muscle
from myoexo.controller.kernels import Record, flag, kernel, record
from myoexo.controller.signals.activation import amplitude, cleaning_filter, muscle_record
from myoexo.controller.signals.filters import Sections

IMPAIRED = "_impaired"  # ends a channel's name, where both limbs have electrodes
SMOOTHING_S = 0.08  # of each of two poles
_LOUDEST = 10.0  # attempts; one wild sample must not ring on
_PULLS: dict[str, dict[int, tuple[str, ...]]] = {
    "elbow": {1: ("biceps", "brachi"), -1: ("triceps", "anconeus")},
    "knee": {
        1: ("biceps_femoris", "semi", "hamstring", "gastroc"),
        -1: ("vastus", "rectus_femoris", "quad"),
    },
}


def pull(joint: str, channel: str) -> int:
    """1 for a muscle that flexes this joint, -1 for one that extends it, and otherwise 0."""
    muscle = channel.partition("_")[2]
    if not is_muscle(channel) or (joint == "elbow" and "femoris" in muscle):
        return 0
    return next((way for way, names in _PULLS[joint].items() if muscle.startswith(names)), 0)


class EffortMuscle(Stored):
    """Its level counts from `floor`, and adds `weight` at `floor + span`. A silent one has none."""

    floor: float = Field(ge=-LARGEST_LEVEL, le=LARGEST_LEVEL)
    span: float = Field(gt=0, le=LARGEST_LEVEL)
    weight: float = Field(ge=-1, le=1)


class Effort(Model):
    """The weighted sum is scaled by one gain for each way. It is 0 for a way that was not shown."""

    kind: Literal["effort"] = "effort"
    muscles: tuple[EffortMuscle, ...] = Field(min_length=1)
    flexion_gain: float = Field(ge=0, le=100)
    extension_gain: float = Field(ge=0, le=100)

    def check(self, inputs: Names, outputs: Names) -> None:
        if len(inputs) != len(self.muscles) or not all(map(is_muscle, inputs)):
            raise ValueError("inputs must name an EMG channel for each of muscles")
        if outputs != ("effort",):
            raise ValueError("outputs must be effort alone")

    def shows(self, way: int) -> bool:
        return (self.flexion_gain if way > 0 else self.extension_gain) > 0

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        cleanings = [cleaning_filter(name, mains_hz, rate_hz) for name in inputs]
        states = [
            record(**each.model_dump(), raw=flag(len(cleaning) > 0), quick=0, level=0)
            for each, cleaning in zip(self.muscles, cleanings, strict=True)
        ]
        return partial(
            _estimate,
            np.concatenate(states, dtype=states[0].dtype),
            np.concatenate([muscle_record(0, 1, 0) for _ in inputs]),
            np.stack([max(cleanings, key=len)] * len(inputs)),
            -math.expm1(-1 / (SMOOTHING_S * rate_hz)),
            self.flexion_gain,
            self.extension_gain,
        )


@kernel
def _estimate(
    states: Record,
    rectifiers: NDArray[np.void],
    cleanings: Sections,
    rate: float,
    flexion_gain: float,
    extension_gain: float,
    samples: Block,
    out: Block,
) -> None:
    for i in range(len(samples)):
        total = 0.0
        for m in range(len(states)):
            total += 0.0 * samples[i, m]
        if math.isnan(total):
            out[i, 0] = math.nan
            continue
        for m in range(len(states)):
            state, size = states[m], samples[i, m]
            if state.raw:
                size = amplitude(rectifiers[m], cleanings[m], size)
            if math.isfinite(size):
                share = min(max((size - state.floor) / state.span, -_LOUDEST), _LOUDEST)
                state.quick += rate * (share - state.quick)
            state.level += rate * (state.quick - state.level)
            total += state.weight * max(state.level, 0.0)
        out[i, 0] = min(max(total * (flexion_gain if total > 0 else extension_gain), -1.0), 1.0)
