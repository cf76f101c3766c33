"""A hidden Markov filter whose states are pairs of angle and speed."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.signals.muscle_features import Floats

# Student's t, so that a burst in one band does not throw the belief.
_DEGREES_OF_FREEDOM = 8.0
# Any state can be reached at once, if the muscles insist.
_ESCAPE = 1e-6

Numbers = tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...]
Chance = Annotated[float, Field(ge=0, le=1)]


class MarkovState(Stored):
    """`whitening` is the inverse Cholesky factor of the scatter about `mean`: its lower rows."""

    angle_deg: float = Field(ge=LOWEST_DEG, le=HIGHEST_DEG)
    mean: Numbers
    whitening: tuple[Numbers, ...]
    onward: tuple[Chance, ...]

    @model_validator(mode="after")
    def _triangular(self) -> Self:
        if [len(row) for row in self.whitening] != list(range(1, len(self.mean) + 1)):
            raise ValueError("whitening must be a triangle as wide as mean")
        if any(row[-1] <= 0 for row in self.whitening):
            raise ValueError("whitening must have a positive diagonal")
        return self


class Markov(Stored):
    """Successive envelopes are not independent, so each counts only as `evidence` of one."""

    evidence: float = Field(gt=0, le=1)
    states: tuple[MarkovState, ...] = Field(min_length=1, max_length=256)

    def check(self, bands: int) -> None:
        if any((len(s.mean), len(s.onward)) != (bands, len(self.states)) for s in self.states):
            raise ValueError("each state needs a mean for each band and a chance for each state")


# Rows of the table, which has a column for each state so that the loops vectorise.
_ANGLE, _LOG_SCALE, _BELIEF, _PRIOR, _DISTANCE, _TERM, _ROWS = range(7)


def markov_table(markov: Markov) -> Floats:
    """The named rows, then the chances onward, then each whitening row and its offset."""
    columns = []
    for state in markov.states:
        named = np.zeros(_ROWS)
        named[_ANGLE], named[_BELIEF] = state.angle_deg, 1 / len(markov.states)
        named[_PRIOR] = _ESCAPE
        named[_LOG_SCALE] = sum(math.log(row[-1]) for row in state.whitening)
        rows = [
            (*row, -math.fsum(w * m for w, m in zip(row, state.mean, strict=False)))
            for row in state.whitening
        ]
        columns.append(np.concatenate([named, np.zeros(len(markov.states)), *rows]))
    table = np.column_stack(columns)
    table[_ROWS : _ROWS + len(markov.states)] = [state.onward for state in markov.states]
    return table


@kernel
def carry_on(table: Floats, first: int, end: int) -> None:
    """Adds these states' belief to the next prior. It needs no new sample, so it can be spread."""
    for origin in range(first, end):
        chance = table[_BELIEF, origin]
        if chance > _ESCAPE:
            for s in range(table.shape[1]):
                table[_PRIOR, s] += chance * table[_ROWS + origin, s]


@kernel
def markov_estimate(table: Floats, evidence: float, seen: Floats) -> float:
    """Ends a step of the forward algorithm, once every state is carried on: the mean angle."""
    states = table.shape[1]
    belief, prior, distance, term = table[_BELIEF], table[_PRIOR], table[_DISTANCE], table[_TERM]
    distance[:] = 0.0
    row = _ROWS + states
    for b in range(len(seen)):
        for s in range(states):
            term[s] = table[row + b + 1, s]
        for other in range(b + 1):
            value = seen[other]
            for s in range(states):
                term[s] += value * table[row + other, s]
        for s in range(states):
            distance[s] += term[s] * term[s]
        row += b + 2
    tail, likeliest = (_DEGREES_OF_FREEDOM + len(seen)) / 2, -math.inf
    for s in range(states):
        term[s] = table[_LOG_SCALE, s] - tail * math.log(1 + distance[s] / _DEGREES_OF_FREEDOM)
        likeliest = max(likeliest, term[s])
    total = angle_deg = 0.0
    for s in range(states):
        belief[s] = prior[s] * math.exp(evidence * (term[s] - likeliest))
        total += belief[s]
    for s in range(states):
        belief[s] /= total
        angle_deg += belief[s] * table[_ANGLE, s]
    prior[:] = _ESCAPE
    return angle_deg


@kernel
def markov_estimates(table: Floats, evidence: float, rows: Floats) -> Floats:
    estimates = np.empty(len(rows))
    for i in range(len(rows)):
        carry_on(table, 0, table.shape[1])
        estimates[i] = markov_estimate(table, evidence, rows[i])
    return estimates
