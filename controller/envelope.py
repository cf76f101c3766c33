"""A raw channel's amplitude, steady while the effort is and prompt when it changes.

A running mean of the power reaches half of a rising amplitude in 0.29 time constants, but needs
1.39 to halve a falling one. So a second, short mean watches for a release, and the long one hurries
after it once the two differ by more than chance. benchmarks/envelope.py compares other filters.
"""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.jit import kernel

PAPER_LOW_PASS_HZ = 6.0
STEADY_S = 0.05
WATCH_S = 0.008
RELEASE_S = 0.008
# The short mean's power over the long one's, below which the long one begins to hurry.
RELEASED = 0.15
# A Gaussian signal's mean rectified value over its RMS, so that levels mean the same in any filter.
RECTIFIED_OVER_RMS = math.sqrt(2 / math.pi)

TRACKER = np.dtype(
    [(name, np.float64) for name in ("steady", "watch", "release", "released", "power", "recent")]
)


def tracker_record(rate_hz: float) -> NDArray[np.void]:
    gains = [-math.expm1(-1 / (seconds * rate_hz)) for seconds in (STEADY_S, WATCH_S, RELEASE_S)]
    return np.array([(*gains, RELEASED, 0.0, 0.0)], TRACKER)


@kernel
def track(tracker: np.void, rectified: float) -> float:
    square = rectified * rectified
    tracker["recent"] += tracker["watch"] * (square - tracker["recent"])
    tracker["power"] += tracker["steady"] * (square - tracker["power"])
    expected = tracker["released"] * tracker["power"]
    if tracker["recent"] < expected:
        doubt = 1 - tracker["recent"] / expected
        tracker["power"] += doubt * tracker["release"] * (tracker["recent"] - tracker["power"])
    return RECTIFIED_OVER_RMS * math.sqrt(tracker["power"])
