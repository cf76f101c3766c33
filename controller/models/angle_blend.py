"""A joint's angle and a confidence, from a blend of models fitted to one wearer."""

import math
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG, Model, Names, Stored, is_muscle
from myoexo.controller.kernels import kernel
from myoexo.controller.models.elbow_hill import ElbowHill
from myoexo.controller.models.forest import NODE, Forest, forest_estimate
from myoexo.controller.models.lwpr import Lwpr
from myoexo.controller.models.markov import Markov, Numbers, markov_estimate, markov_table
from myoexo.controller.models.polynomial import Polynomial
from myoexo.controller.signals.filters import Sections
from myoexo.controller.signals.muscle_features import (
    PER_BAND,
    STEP_HZ,
    Band,
    Floats,
    Records,
    band_records,
    describe,
    log_level,
    rectify,
)
from myoexo.controller.stream import Block, Step

MOST_BANDS = 64
# Which of a band's stages the Markov filter, the test for relaxation and the confidence read.
MARKOV_STAGE, EFFORT_STAGE, CONFIDENCE_STAGE = 0, 2, 3
RELAXED_EFFORT = 0.04
_RELAXING_S, _WAKING_S = 1.0, 0.1
_DOUBTING_S, _TRUSTING_S = 0.15, 2.0

Share = Annotated[float, Field(ge=0, le=1)]


class Paper(Stored):
    """A published method, which takes `share` of the blend. Its own confidence is not used."""

    share: Share
    inputs: Names
    model: Annotated[ElbowHill | Polynomial | Lwpr, Field(discriminator="kind")]


class Follower(Stored):
    """Closes a large gap in about `follow_s`, and one well under `calm_deg` far more slowly."""

    rest_deg: float
    lowest_deg: float = Field(ge=LOWEST_DEG)
    highest_deg: float = Field(le=HIGHEST_DEG)
    follow_s: float = Field(ge=0.01, le=2)
    calm_deg: float = Field(ge=0, le=90)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.lowest_deg <= self.rest_deg <= self.highest_deg:
            raise ValueError("rest_deg must lie from lowest_deg to highest_deg")
        return self


class Learned(Model):
    """The forest and the filter share what the paper leaves. See docs/researcher/angle-auto.md."""

    kind: Literal["learned"] = "learned"
    bands: tuple[Band, ...] = Field(min_length=1, max_length=MOST_BANDS)
    follower: Follower
    familiar: tuple[Numbers, ...] = Field(min_length=1, max_length=256)
    # The distance from all that is familiar, in natural logarithms, at which confidence is a half.
    doubtful: float = Field(ge=0.01, le=10)
    paper: Paper | None
    forest: Forest | None
    markov: Markov | None

    def check(self, inputs: Names, outputs: Names) -> None:
        if len(set(inputs)) < len(inputs) or not all(map(is_muscle, inputs)):
            raise ValueError("inputs must be distinct emg_ or env_ channels")
        if {band.input for band in self.bands} != set(range(len(inputs))):
            raise ValueError("inputs must be those that the bands read")
        if outputs not in (("elbow_deg", "confidence"), ("knee_deg", "confidence")):
            raise ValueError("outputs must be a joint's angle and confidence")
        if any(len(levels) != len(inputs) for levels in self.familiar):
            raise ValueError("familiar must hold a level for each input")
        if self.forest:
            self.forest.check(PER_BAND * len(self.bands))
        if self.markov:
            self.markov.check(len(self.bands))
        if self.paper:
            if not set(self.paper.inputs) <= set(inputs):
                raise ValueError("the paper's inputs must be among the profile's")
            angle_only = isinstance(self.paper.model, ElbowHill)
            self.paper.model.check(self.paper.inputs, outputs[:1] if angle_only else outputs)
        if not (self.forest or self.markov or (self.paper and self.paper.share == 1)):
            raise ValueError("the blend needs a forest, a Markov filter or the paper alone")

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        state = follower_record(self.follower)
        state["steps_per_sample"], state["confidence"] = STEP_HZ / rate_hz, 1.0
        state["doubtful"] = self.doubtful
        state["paper_share"] = self.paper.share if self.paper else 0.0
        state["evidence"] = self.markov.evidence if self.markov else 0.0
        blend = partial(
            _estimate,
            state,
            *band_records(self.bands, inputs, mains_hz, rate_hz),
            self.forest.nodes() if self.forest else np.empty((0, 0), NODE),
            markov_table(self.markov) if self.markov else np.empty((0, 0)),
            np.array(self.familiar),
        )
        if self.paper is None:
            return blend
        paper = self.paper.model.step(self.paper.inputs, mains_hz, rate_hz)
        columns = np.array([inputs.index(name) for name in self.paper.inputs])

        def step(samples: Block, out: Block) -> None:
            # The paper's angle waits in the first column of `out`, where the blend reads it.
            paper(_columns(samples, columns), out)
            blend(samples, out)

        return step


_COPIED = ("rest_deg", "lowest_deg", "highest_deg", "calm_deg")
_DERIVED = ("follow", "steps_per_sample", "paper_share", "evidence", "doubtful")
# `phase` is the share of the present step that has passed, and `paper_sum` its mean so far.
_STATE = ("phase", "paper_sum", "relaxed", "before_deg", "angle_deg", "confidence")
LEARNED = np.dtype([(name, np.float64) for name in _COPIED + _DERIVED + _STATE])


def follower_record(follower: Follower) -> Records:
    state = np.zeros(1, LEARNED)
    for name in _COPIED:
        state[name] = getattr(follower, name)
    state["follow"] = -math.expm1(-1 / (follower.follow_s * STEP_HZ))
    state["before_deg"] = state["angle_deg"] = follower.rest_deg
    state["relaxed"] = 1.0
    return state


@kernel
def _columns(samples: Block, columns: NDArray[np.int64]) -> Block:
    """A row with any sample that is no number is skipped by every member alike."""
    taken = np.empty((len(samples), len(columns)))
    for i in range(len(samples)):
        for c in range(len(columns)):
            taken[i, c] = samples[i, columns[c]] if _finite(samples[i]) else math.nan
    return taken


@kernel
def _finite(row: Floats) -> bool:
    finite = True
    for sample in row:
        finite &= math.isfinite(sample)
    return finite


@kernel
def effort(bands: Records, features: Floats) -> float:
    """0 at rest and 1 with every band at its peak. A band that barely rises barely counts."""
    above, span = 0.0, 1e-9
    for b in range(len(bands)):
        rest = math.exp(log_level(bands[b]["rest_level"]))
        above += max(math.exp(features[b, EFFORT_STAGE]) - rest, 0.0)
        span += 1 - bands[b]["rest_level"]
    return above / span


@kernel
def follow(state: np.void, aim_deg: float, working: float) -> None:
    """One step towards the aim, or towards rest if `working`, the effort, has stayed low."""
    change = 1 / _RELAXING_S if working < RELAXED_EFFORT else -1 / _WAKING_S
    state["relaxed"] = min(max(state["relaxed"] + change / STEP_HZ, 0.0), 1.0)
    aim_deg = min(max(aim_deg, state["lowest_deg"]), state["highest_deg"])
    # Nothing happens in the first half of the time: muscles also fall silent within a movement.
    resting = max(2 * state["relaxed"] - 1, 0.0)
    gap = aim_deg + resting * (state["rest_deg"] - aim_deg) - state["angle_deg"]
    urgency = max(gap * gap / (gap * gap + state["calm_deg"] ** 2 + 1e-12), resting)
    state["before_deg"] = state["angle_deg"]
    state["angle_deg"] += state["follow"] * urgency * gap


@kernel
def loudness(bands: Records, features: Floats, levels: Floats) -> None:
    """Each input's log level, as the mean of its bands'. Quieter than rest counts as rest."""
    for channel in range(len(levels)):
        total, count = 0.0, 0
        for b in range(len(bands)):
            if bands[b]["input"] == channel:
                total += max(features[b, CONFIDENCE_STAGE], log_level(bands[b]["rest_level"]))
                count += 1
        levels[channel] = total / count


@kernel
def _judge(state: np.void, familiar: Floats, levels: Floats) -> None:
    """Confidence falls quickly and returns slowly: a wrong electrode looks right at rest."""
    nearest = math.inf
    for k in range(len(familiar)):
        squared = 0.0
        for channel in range(len(levels)):
            squared += (levels[channel] - familiar[k, channel]) ** 2
        nearest = min(nearest, squared)
    gap = 1 / (1 + (nearest / state["doubtful"] ** 2) ** 3) - state["confidence"]
    state["confidence"] += gap / (STEP_HZ * (_DOUBTING_S if gap < 0 else _TRUSTING_S))


@kernel
def _think(state: np.void, bands: Records, nodes: Records, table: Floats, familiar: Floats) -> None:
    features, levels = np.empty((len(bands), PER_BAND)), np.empty(familiar.shape[1])
    describe(bands, features)
    total_deg, members = 0.0, 0
    if len(nodes):
        total_deg, members = forest_estimate(nodes, features.ravel()), 1
    if len(table):
        total_deg += markov_estimate(table, state["evidence"], features[:, MARKOV_STAGE])
        members += 1
    share = state["paper_share"]
    aim_deg = share * state["paper_sum"] + (1 - share) * total_deg / max(members, 1)
    state["paper_sum"] = 0.0
    follow(state, aim_deg, effort(bands, features))
    loudness(bands, features, levels)
    _judge(state, familiar, levels)


@kernel
def _estimate(
    states: Records,
    bands: Records,
    sections: Sections,
    nodes: Records,
    table: Floats,
    familiar: Floats,
    samples: Block,
    out: Block,
) -> None:
    state = states[0]
    for i in range(len(samples)):
        if not _finite(samples[i]):
            out[i] = math.nan
            continue
        rectify(bands, sections, samples[i])
        paper_deg = out[i, 0] if state["paper_share"] > 0 else 0.0
        if math.isnan(paper_deg):  # its filter overflowed
            paper_deg = state["angle_deg"]
        # A sample may straddle two steps, or span several.
        left = state["steps_per_sample"]
        while left > 0:
            part = min(left, 1 - state["phase"])
            for b in range(len(bands)):
                bands[b]["sum"] += part * bands[b]["now"]
            state["paper_sum"] += part * paper_deg
            state["phase"] += part
            left -= part
            if state["phase"] > 1 - 1e-9:
                state["phase"] = 0.0
                _think(state, bands, nodes, table, familiar)
        angle_deg = state["before_deg"] + state["phase"] * (
            state["angle_deg"] - state["before_deg"]
        )
        out[i, 0] = min(max(angle_deg, state["lowest_deg"]), state["highest_deg"])
        out[i, 1] = state["confidence"]
