"""A raw channel's amplitude, steady while the effort is and prompt when it changes.

It is a running mean of the power, which adapts: a second, short mean
watches for a change, and the long one hurries after it once the two differ by more than chance.
benchmarks/envelope.py compares it with other filters on real EMG.
"""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.jit import kernel

PAPER_LOW_PASS_HZ = 6.0
# A longer steady mean has less ripple, but a gradual change lags by its length.
_TIME_CONSTANTS_S = {"steady": 0.05, "watch": 0.005, "rise": 0.003, "fall": 0.006}
# The short mean over the long one, beyond which the long one begins to hurry.
_RATIOS = {"risen": 2.6, "fallen": 0.1}
# A Gaussian signal's mean rectified value over its RMS, so that levels mean the same in any filter.
RECTIFIED_OVER_RMS = math.sqrt(2 / math.pi)
# The least power that an onset is measured against, over the square of the level at rest.
QUIET = 1.5 / RECTIFIED_OVER_RMS**2
STEEPEST = 3.0

TRACKER = np.dtype([(name, np.float64) for name in (*_TIME_CONSTANTS_S, *_RATIOS, "long", "short")])


def tracker_record(rate_hz: float) -> NDArray[np.void]:
    # Below 1000 Hz a mean keeps its number of samples, or chance alone would pass for a change.
    gains = [-math.expm1(-1 / (s * max(rate_hz, 1000.0))) for s in _TIME_CONSTANTS_S.values()]
    gains[0] = -math.expm1(-1 / (_TIME_CONSTANTS_S["steady"] * rate_hz))
    return np.array([(*gains, *_RATIOS.values(), 0.0, 0.0)], TRACKER)


@kernel
def track(tracker: np.void, rectified: float, rest: float) -> float:
    """Noise about the level `rest` is never taken for an onset."""
    power = rectified * rectified
    short = tracker["short"] + tracker["watch"] * (power - tracker["short"])
    long = tracker["long"] + tracker["steady"] * (power - tracker["long"])
    onset = tracker["risen"] * max(long, QUIET * rest * rest)
    if short > onset:
        long += (1 - onset / short) * tracker["rise"] * (short - long)
    elif short < tracker["fallen"] * long:
        long += (1 - short / (tracker["fallen"] * long)) * tracker["fall"] * (short - long)
    tracker["short"], tracker["long"] = short, long
    return RECTIFIED_OVER_RMS * math.sqrt(long)


@kernel
def above_rest(level: float, rest: float, raw: bool) -> float:
    """In a raw channel noise and muscle add in power, and so are subtracted in power."""
    if level <= rest:
        return 0.0
    if not raw:
        return level - rest
    # The root alone is infinitely steep at `rest`, and would magnify every brush with it.
    return min(math.sqrt(max(level * level - rest * rest, 0.0)), STEEPEST * (level - rest))
