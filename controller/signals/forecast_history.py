"""What a forecast looks at: the recent past of a joint's angle and of each muscle's RMS."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import LARGEST_LEVEL, PLAUSIBLE_DEG, Block, Names, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.signals import filters
from myoexo.controller.signals.activation import (
    LOUDEST,
    MOST_CLEANING,
    amplitude,
    cleaning_filter,
    is_raw,
)
from myoexo.controller.signals.filters import squared

# Stored weights rest on these numbers: other values need another `kind` of model.
ANGLE_DELAYS_S = (0.0, 0.015, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8)
MUSCLE_DELAYS_S = (0.0, 0.04)
ANGLE_SMOOTHING_S, RMS_SMOOTHING_S = 0.003, 0.015
ARTEFACT_HZ = 20.0  # Coker et al. 2021, §2

# The angle, then its mean speed between each delay and the next. The muscles follow.
ANGLE_FEATURES = len(ANGLE_DELAYS_S)

CHANNEL = np.dtype(
    [
        *((name, np.float64) for name in ("floor", "span", "gain", "first", "second")),
        ("rate_hz", np.float64),
        ("count", np.int64),
        ("started", np.bool_),
        ("sections", np.int64),
        ("cleaning", filters.SECTION, 1 + MOST_CLEANING),
    ],
    align=True,
)


class Amplitude(Stored):
    """The rectified values that count as 0 and as 1."""

    floor: float = Field(ge=-LARGEST_LEVEL)
    peak: float = Field(le=LARGEST_LEVEL)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.peak <= self.floor:
            raise ValueError("peak must exceed floor")
        return self


class History(NamedTuple):
    """The angle is the last channel. `ring` has a row for each, and a column for each sample."""

    channels: NDArray[np.void]
    ring: Block


def feature_count(muscles: int) -> int:
    return ANGLE_FEATURES + muscles * len(MUSCLE_DELAYS_S)


def history(
    muscles: Names,
    amplitudes: tuple[Amplitude, ...],
    mains_hz: float | None,
    rate_hz: float,
    pace: float = 1.0,
) -> History:
    """A `pace` above 1 takes the movement for a faster one."""
    chains = [cleaning_filter(name, mains_hz, rate_hz) for name in muscles]
    channels, paced_hz = np.zeros(len(muscles) + 1, CHANNEL), rate_hz * pace
    for n, (name, chain, level) in enumerate(zip(muscles, chains, amplitudes, strict=True)):
        channels[n]["floor"], channels[n]["span"] = level.floor, level.peak - level.floor
        if is_raw(name):
            cleaning = channels["cleaning"][n]
            cleaning[:1] = filters.high_pass(2, ARTEFACT_HZ, rate_hz)
            cleaning[1 : 1 + len(chain)] = chain
            channels[n]["sections"] = 1 + len(chain)
    # This form of a pole delays by exactly its time constant, at any rate.
    channels["gain"][:-1] = 1 / (1 + RMS_SMOOTHING_S * paced_hz)
    channels["gain"][-1] = 1 / (1 + ANGLE_SMOOTHING_S * paced_hz)
    ring = np.zeros((len(channels), int(ANGLE_DELAYS_S[-1] * paced_hz) + 2))
    channels["rate_hz"] = paced_hz
    return History(channels, ring)


@kernel
def remember(past: History, row: Block) -> bool:
    """False for a row that is not all numbers, which is skipped."""
    finite, last = True, len(row) - 1
    for n in range(len(row)):
        finite &= math.isfinite(row[n])
    if not finite:
        return False
    at = past.channels[last]["count"] % past.ring.shape[1]
    for n in range(len(row)):
        channel = past.channels[n]
        if n == last:
            value = min(max(row[n], PLAUSIBLE_DEG[0]), PLAUSIBLE_DEG[1])
        else:
            cleaning = channel["cleaning"][: channel["sections"]]
            rectified = amplitude(channel, cleaning, row[n])
            share = (rectified - channel["floor"]) / channel["span"]
            value = squared(max(share, 0.0)) if share < LOUDEST else LOUDEST**2
        if channel["count"] == 0:
            channel["first"] = channel["second"] = value
            past.ring[n] = value
        channel["first"] += channel["gain"] * (value - channel["first"])
        channel["second"] += channel["gain"] * (channel["first"] - channel["second"])
        past.ring[n, at] = channel["second"]
        channel["count"] += 1
    return True


@kernel
def delayed(channel: np.void, ring: Block, delay_s: float) -> float:
    back = delay_s * channel["rate_hz"]
    at = (channel["count"] - 1 - int(back)) % len(ring)
    value: float = ring[at] + (back - int(back)) * (ring[at - 1] - ring[at])
    return value


@kernel
def recall(past: History, features: Block) -> None:
    joint, angles = past.channels[-1], past.ring[-1]
    features[0] = later = delayed(joint, angles, 0.0)
    for n in range(1, ANGLE_FEATURES):
        earlier = delayed(joint, angles, ANGLE_DELAYS_S[n])
        features[n] = (later - earlier) / (ANGLE_DELAYS_S[n] - ANGLE_DELAYS_S[n - 1])
        later = earlier
    n = ANGLE_FEATURES
    for muscle in range(len(past.channels) - 1):
        channel, powers = past.channels[muscle], past.ring[muscle]
        for delay_s in MUSCLE_DELAYS_S:
            # The root of the RMS, whose noise depends less on its level; at most the peak's.
            power = min(max(delayed(channel, powers, delay_s), 0.0), 1.0)
            features[n] = math.sqrt(math.sqrt(power))
            n += 1


@kernel
def features_at(past: History, samples: Block, rows: NDArray[np.int64], out: Block) -> None:
    """Fills `out` with the features after each of the rising `rows`, or with NaN."""
    found = 0
    for i in range(len(samples)):
        known = remember(past, samples[i])
        while found < len(rows) and rows[found] == i:
            if known:
                recall(past, out[found])
            else:
                out[found] = math.nan
            found += 1
