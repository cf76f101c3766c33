"""A joint's angle and a confidence, from a blend of models fitted to one wearer."""

import math
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from myoexo.controller.estimator import (
    HIGHEST_DEG,
    LOWEST_DEG,
    Block,
    Model,
    Names,
    Step,
    Stored,
    is_muscle,
)
from myoexo.controller.kernels import kernel
from myoexo.controller.models.effort_map import LIMB, MOST_MUSCLES
from myoexo.controller.models.elbow_hill import ELBOW, ElbowHill, elbow_deg
from myoexo.controller.models.forest import MOST_TREES, NODE, Forest, forest_estimate
from myoexo.controller.models.lwpr import FIELD, MOST_FIELDS, Lwpr, field_records, lwpr_deg
from myoexo.controller.models.markov import Markov, Numbers, carry_on, markov_estimate, markov_table
from myoexo.controller.models.polynomial import HIGHEST_DEGREE, Polynomial, polynomial_deg
from myoexo.controller.signals.filters import SECTION, squared
from myoexo.controller.signals.muscle_features import (
    BAND,
    MOST_SECTIONS,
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

MOST_BANDS, MOST_FAMILIAR = 64, 256
# Which of a band's stages the Markov filter, the test for relaxation and the confidence read.
MARKOV_STAGE, EFFORT_STAGE, CONFIDENCE_STAGE = 0, 2, 3
RELAXED_EFFORT = 0.04
_RELAXING_S, _WAKING_S = 1.0, 0.1
_DOUBTING_S, _TRUSTING_S = 0.15, 2.0
_CARRYING_PACE = 1.25  # over 1, so that the Markov prior is whole before a step's last sample

Share = Annotated[float, Field(ge=0, le=1)]


class Paper(Stored):
    """A published method, which takes `share` of the blend. Its own confidence is not used."""

    share: Share
    inputs: Names
    model: Annotated[ElbowHill | Polynomial | Lwpr, Field(discriminator="kind")]

    def at_rest(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Records:
        """`inputs` are the blend's."""
        paper, model, count = np.zeros(1, PAPER), self.model, len(self.inputs)
        paper["count"], paper["columns"][0, :count] = count, list(map(inputs.index, self.inputs))
        if isinstance(model, ElbowHill):
            paper["method"], paper["elbow"] = _HILL, model.at_rest(self.inputs, mains_hz, rate_hz)
            return paper
        paper["limb"] = model.frame.at_rest(self.inputs, mains_hz, rate_hz)
        if isinstance(model, Lwpr):
            paper["method"], paper["terms"] = _LWPR, len(model.fields)
            paper["fields"][0, : len(model.fields)] = field_records(model.fields)
        else:
            degree, paper["offset_deg"] = len(model.weights_deg[0]), model.offset_deg
            paper["method"], paper["terms"] = _POLYNOMIAL, degree
            paper["weights_deg"][0, :count, :degree] = model.weights_deg
        return paper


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
    familiar: tuple[Numbers, ...] = Field(min_length=1, max_length=MOST_FAMILIAR)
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
        state = np.zeros(1, BLEND)
        state["follower"] = follower_record(self.follower)
        state["steps_per_sample"], state["confidence"] = STEP_HZ / rate_hz, 1.0
        state["doubtful"] = self.doubtful
        state["evidence"] = self.markov.evidence if self.markov else 0.0
        bands, sections = band_records(self.bands, inputs, mains_hz, rate_hz)
        state["band_count"], state["familiar_count"] = len(bands), len(self.familiar)
        state["bands"][0, : len(bands)], state["sections"][0, : len(sections)] = bands, sections
        state["familiar"][0, : len(inputs), : len(self.familiar)] = np.transpose(self.familiar)
        if self.paper:
            state["paper_share"] = self.paper.share
            state["paper"] = self.paper.at_rest(inputs, mains_hz, rate_hz)
        nodes = self.forest.nodes() if self.forest else np.empty((0, 0), NODE)
        table = markov_table(self.markov) if self.markov else np.empty((0, 0))
        return partial(_estimate, state, nodes, table)


_COPIED = ("rest_deg", "lowest_deg", "highest_deg", "calm_deg")
FOLLOWER = np.dtype(
    [(name, np.float64) for name in (*_COPIED, "follow", "relaxed", "before_deg", "angle_deg")]
)
# These records have room for the largest profile, so that one compiled kernel serves them all.
_HILL, _POLYNOMIAL, _LWPR = range(3)
PAPER = np.dtype(
    [
        *((name, np.int64) for name in ("method", "count", "terms")),
        ("offset_deg", np.float64),
        ("columns", np.int64, MOST_MUSCLES),
        ("row", np.float64, MOST_MUSCLES),
        ("elbow", ELBOW),
        ("limb", LIMB),
        ("weights_deg", np.float64, (MOST_MUSCLES, HIGHEST_DEGREE)),
        ("fields", FIELD, MOST_FIELDS),
    ],
    align=True,
)
BLEND = np.dtype(
    [
        ("follower", FOLLOWER),
        *(
            (name, np.float64)
            for name in ("steps_per_sample", "paper_share", "evidence", "doubtful")
        ),
        # `phase` is the share of the present step that has passed, `paper_sum` its mean so far,
        # and `carried` the number of Markov states that are already in its prior.
        *((name, np.float64) for name in ("phase", "paper_sum", "confidence")),
        *((name, np.int64) for name in ("carried", "band_count", "familiar_count")),
        ("levels", np.float64, MOST_BANDS),
        ("places", np.uint16, MOST_TREES),
        ("bands", BAND, MOST_BANDS),
        ("features", np.float64, (MOST_BANDS, PER_BAND)),
        ("sections", SECTION, MOST_BANDS * MOST_SECTIONS),
        ("familiar", np.float64, (MOST_BANDS, MOST_FAMILIAR)),
        ("paper", PAPER),
    ],
    align=True,
)


def follower_record(follower: Follower) -> Records:
    state = np.zeros(1, FOLLOWER)
    for name in _COPIED:
        state[name] = getattr(follower, name)
    state["follow"] = -math.expm1(-1 / (follower.follow_s * STEP_HZ))
    state["before_deg"] = state["angle_deg"] = follower.rest_deg
    state["relaxed"] = 1.0
    return state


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
    urgency = max(gap * gap / (gap * gap + squared(state["calm_deg"]) + 1e-12), resting)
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
def _judge(state: np.void, levels: Floats) -> None:
    """Confidence falls quickly and returns slowly: a wrong electrode looks right at rest."""
    nearest = math.inf
    for k in range(state["familiar_count"]):
        distance = 0.0
        for channel in range(len(levels)):
            distance += squared(levels[channel] - state["familiar"][channel, k])
        nearest = min(nearest, distance)
    doubt = nearest / squared(state["doubtful"])
    gap = 1 / (1 + doubt * squared(doubt)) - state["confidence"]
    state["confidence"] += gap / (STEP_HZ * (_DOUBTING_S if gap < 0 else _TRUSTING_S))


@kernel
def _think(state: np.void, bands: Records, nodes: Records, table: Floats, inputs: int) -> None:
    """Ends a step. All of this needs the step's last sample."""
    features, levels = state["features"][: len(bands)], state["levels"][:inputs]
    describe(bands, features)
    total_deg, members = 0.0, 0
    if len(nodes):
        total_deg, members = forest_estimate(nodes, features.ravel(), state["places"][:]), 1
    if len(table):
        total_deg += markov_estimate(table, state["evidence"], features[:, MARKOV_STAGE])
        members += 1
    share = state["paper_share"]
    aim_deg = share * state["paper_sum"] + (1 - share) * total_deg / max(members, 1)
    follow(state["follower"], aim_deg, effort(bands, features))
    loudness(bands, features, levels)
    _judge(state, levels)
    state["phase"], state["paper_sum"], state["carried"] = 0.0, 0.0, 0


@kernel
def _paper_deg(paper: np.void, row: Floats) -> float:
    own, terms = paper["row"][: paper["count"]], paper["terms"]
    for c in range(len(own)):
        own[c] = row[paper["columns"][c]]
    if paper["method"] == _HILL:
        return elbow_deg(paper["elbow"], own[0])
    if paper["method"] == _LWPR:
        return lwpr_deg(paper["limb"], paper["fields"][:terms], own)
    return polynomial_deg(paper["limb"], paper["offset_deg"], paper["weights_deg"][:, :terms], own)


@kernel
def _estimate(states: Records, nodes: Records, table: Floats, samples: Block, out: Block) -> None:
    state = states[0]
    follower, bands = state["follower"], state["bands"][: state["band_count"]]
    for i in range(len(samples)):
        row, finite = samples[i], True
        for c in range(len(row)):
            finite &= math.isfinite(row[c])
        if not finite:
            out[i] = math.nan
            continue
        rectify(bands, state["sections"][:], row)
        paper_deg = _paper_deg(state["paper"], row) if state["paper_share"] > 0 else 0.0
        if math.isnan(paper_deg):  # its filter overflowed
            paper_deg = follower["angle_deg"]
        # A sample may straddle two steps, or span several.
        left = state["steps_per_sample"]
        while left > 0:
            part = min(left, 1 - state["phase"])
            for b in range(len(bands)):
                bands[b]["sum"] += part * bands[b]["now"]
            state["paper_sum"] += part * paper_deg
            state["phase"] += part
            left -= part
            due = min(int(_CARRYING_PACE * state["phase"] * table.shape[1]), table.shape[1])
            carry_on(table, state["carried"], due)
            state["carried"] = due
            if state["phase"] > 1 - 1e-9:
                _think(state, bands, nodes, table, len(row))
        before_deg = follower["before_deg"]
        angle_deg = before_deg + state["phase"] * (follower["angle_deg"] - before_deg)
        out[i, 0] = min(max(angle_deg, follower["lowest_deg"]), follower["highest_deg"])
        out[i, 1] = state["confidence"]
