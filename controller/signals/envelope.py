"""A raw channel's amplitude, steady while the effort is and prompt when it changes.

A Bayesian filter after Sanger 2007: the amplitude drifts or jumps among a ladder of levels, and is
seen through exponential noise. docs/researcher/emg-to-torque-latency.md compares it with other
filters on real EMG.
"""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel

PAPER_LOW_PASS_HZ = 6.0
# With this ratio a level's likelihood is the square of that two levels up, which saves its exp.
RUNGS, RUNG_RATIO = 20, math.sqrt(2)
# The ladder's ends, over the level `rest`. Its foot lies below a relaxed muscle's noise.
FOOT = 0.54
TOP = FOOT * RUNG_RATIO ** (RUNGS - 1)
# For a sample at 1000 Hz: the chance of moving to a neighbouring level and of jumping to any one,
# and the share of an independent observation that the sample counts for.
DRIFT, JUMP, EVIDENCE = 1e-3, 4e-4, 0.25
STEEPEST = 3.0

TRACKER = np.dtype(
    [(name, np.float64) for name in ("drift", "jump", "foot", "decay", "total")]
    + [(name, np.float64, RUNGS) for name in ("height", "belief")]
)


def tracker_record(rest: float, rate_hz: float) -> NDArray[np.void]:
    period_ms = 1000 / rate_hz
    evidence = EVIDENCE * min(period_ms, 2.0)
    tracker = np.zeros(1, TRACKER)
    # Slow sampling gets no more jumps a sample, or chance alone would pass for a change.
    tracker["drift"], tracker["jump"] = DRIFT * period_ms, JUMP * min(period_ms, 1.0)
    tracker["foot"], tracker["decay"] = FOOT * rest, evidence / (TOP * rest)
    tracker["height"] = RUNG_RATIO ** (-evidence * np.arange(RUNGS))
    tracker["total"] = tracker["belief"][0, 0] = 1.0
    return tracker


@kernel
def track(tracker: np.void, rectified: float) -> float:
    """The belief's geometric mean. Its plain mean would leap at the faint chance of a high level.

    A level's likelihood is `height` times an exponential, whose `decay` is that of the top level.
    """
    belief, drift, scale = tracker["belief"], tracker["drift"], 1 / tracker["total"]
    exponent = -tracker["decay"] * rectified
    likely, next_likely = math.exp(exponent), math.exp(RUNG_RATIO * exponent)
    above, total, moment = belief[RUNGS - 1], 0.0, 0.0
    for rung in range(RUNGS - 1, -1, -1):
        here, below = belief[rung], belief[max(rung - 1, 0)]
        prior = scale * (here + drift * (above + below - 2 * here)) + tracker["jump"]
        belief[rung] = chance = prior * likely * tracker["height"][rung]
        above, total, moment = here, total + chance, moment + rung * chance
        # The floor keeps clear of subnormal numbers, which are slow.
        likely, next_likely = next_likely, max(likely * likely, 1e-100)
    tracker["total"] = total
    return float(tracker["foot"] * math.exp(math.log(RUNG_RATIO) * moment / total))


@kernel
def above_rest(level: float, rest: float, raw: bool) -> float:
    """In a raw channel noise and muscle add in power, and so are subtracted in power."""
    if level <= rest:
        return 0.0
    if not raw:
        return level - rest
    # The root alone is infinitely steep at `rest`, and would magnify every brush with it.
    return min(math.sqrt(max(level * level - rest * rest, 0.0)), STEEPEST * (level - rest))
