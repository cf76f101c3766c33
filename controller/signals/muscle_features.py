"""What the learned models see of the muscles: log envelopes at several time scales, at 50 Hz."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import LARGEST_LEVEL, Names, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.signals import filters
from myoexo.controller.signals.activation import (
    LOUDEST,
    MOST_CLEANING,
    amplitude,
    cleaning_filter,
    is_raw,
)
from myoexo.controller.signals.filters import Sections

Floats = NDArray[np.float64]
Records = NDArray[np.void]
Passband = Literal["whole", "low", "high"]

# Stored models were fitted with these values, so changing one needs a new profile format.
STEP_HZ = 50.0
LOWEST_SPLIT_RATE_HZ = 800.0
_LOW_BAND_HZ, _HIGH_BAND_HZ = (35.0, 130.0), 200.0
_EXACT_AT_HZ = 130.0
# Each stage smooths the one before, so together they remember the last second and little more.
STAGES_S = (0.04, 0.06, 0.12, 0.25, 0.5)
_STAGES = len(STAGES_S)
_FOLLOW = tuple(-math.expm1(-1 / (seconds * STEP_HZ)) for seconds in STAGES_S)
_FLOOR = 0.02
PER_BAND = 2 * _STAGES + 1
MOST_SECTIONS = MOST_CLEANING + 2  # of one band


class Band(Stored):
    """One part of one input's spectrum. Its `level` is 0 at `zero` and 1 at `peak`.

    Where the rate is too low to split the spectrum, `stand_in` (offset, slope) gives this band's
    amplitude from the whole spectrum's.
    """

    input: int = Field(ge=0)
    passband: Passband
    zero: float = Field(ge=-LARGEST_LEVEL)
    peak: float = Field(le=LARGEST_LEVEL)
    rest_level: float = Field(ge=0, le=1)
    stand_in: tuple[float, float]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.peak <= self.zero:
            raise ValueError("peak must exceed zero")
        if max(map(abs, self.stand_in)) > LARGEST_LEVEL:
            raise ValueError("stand_in is beyond any sensor")
        return self


def passbands(channel: str, rate_hz: float) -> tuple[Passband, ...]:
    return ("low", "high") if is_raw(channel) and rate_hz >= LOWEST_SPLIT_RATE_HZ else ("whole",)


def band_filter(
    channel: str, passband: Passband, mains_hz: float | None, rate_hz: float
) -> Sections:
    cleaning = cleaning_filter(channel, mains_hz, rate_hz)
    if passband == "whole":
        return cleaning
    if passband == "low":
        above, below = _LOW_BAND_HZ
        edges = filters.high_pass(2, above, rate_hz), filters.low_pass(2, below, rate_hz)
        return np.concatenate([cleaning, *edges])
    # Most of what passes lies on the slope below the corner. The gain is made exact there, so that
    # levels keep their meaning at another rate.
    warped = _HIGH_BAND_HZ / _EXACT_AT_HZ * math.tan(math.pi * _EXACT_AT_HZ / rate_hz)
    corner_hz = math.atan(warped) * rate_hz / math.pi
    return np.concatenate([cleaning, filters.high_pass(2, corner_hz, rate_hz)])


BAND = np.dtype(
    [(name, np.int64) for name in ("input", "first_section", "end_section")]
    + [(name, np.float64) for name in ("offset", "slope", "rest_level", "now", "sum")]
    + [("stages", np.float64, (_STAGES,)), ("started", np.bool_)],
    align=True,
)


def band_records(
    bands: Sequence[Band], inputs: Names, mains_hz: float | None, rate_hz: float
) -> tuple[Records, Sections]:
    """At rest, with every band's filter in one array."""
    records, chains, end = resting([band.rest_level for band in bands]), [], 0
    for record, band in zip(records, bands, strict=True):
        channel, passband, (offset, slope) = inputs[band.input], band.passband, (0.0, 1.0)
        if passband != "whole" and passband not in passbands(channel, rate_hz):
            passband, (offset, slope) = "whole", band.stand_in
        chains.append(band_filter(channel, passband, mains_hz, rate_hz))
        record["input"], record["first_section"] = band.input, end
        record["end_section"] = end = end + len(chains[-1])
        record["offset"] = (offset - band.zero) / (band.peak - band.zero)
        record["slope"] = slope / (band.peak - band.zero)
    return records, np.concatenate(chains)


def resting(rest_levels: Sequence[float]) -> Records:
    records = np.zeros(len(rest_levels), BAND)
    records["rest_level"] = rest_levels
    records["stages"] = records["rest_level"][:, None]
    return records


@kernel
def rectify(bands: Records, sections: Sections, row: Floats) -> None:
    """Sets each band's level `now` from a row of finite samples."""
    for b in range(len(bands)):
        band = bands[b]
        sample = min(max(row[band["input"]], -LARGEST_LEVEL), LARGEST_LEVEL)
        chain = sections[band["first_section"] : band["end_section"]]
        band["now"] = band["offset"] + band["slope"] * amplitude(band, chain, sample)


@kernel
def log_level(level: float) -> float:
    return math.log(level + _FLOOR)


@kernel
def describe(bands: Records, features: Floats) -> None:
    """Ends a step, whose mean levels are in `sum`. `features` is (bands, PER_BAND).

    A band's row holds each stage's logarithm, then the trend from each stage to the next, then its
    second and fourth stages against all bands' mean. Trends and ratios survive a change of gain.
    """
    quick = slow = 0.0
    for b in range(len(bands)):
        band = bands[b]
        # The comparison also turns NaN, from a profile's absurd scale, into silence.
        level = min(band["sum"], LOUDEST) if band["sum"] > 0 else 0.0
        band["sum"] = 0.0
        for s in range(_STAGES):
            band["stages"][s] += _FOLLOW[s] * (level - band["stages"][s])
            level = band["stages"][s]
            features[b, s] = log_level(level)
        for s in range(_STAGES - 1):
            features[b, _STAGES + s] = features[b, s] - features[b, s + 1]
        quick += features[b, 1] / len(bands)
        slow += features[b, 3] / len(bands)
    for b in range(len(bands)):
        features[b, PER_BAND - 2] = features[b, 1] - quick
        features[b, PER_BAND - 1] = features[b, 3] - slow


@kernel
def describe_all(bands: Records, levels: Floats) -> Floats:
    """(steps, bands) → (steps, bands, PER_BAND)"""
    features = np.empty((len(levels), len(bands), PER_BAND))
    for i in range(len(levels)):
        for b in range(len(bands)):
            bands[b]["sum"] = levels[i, b]
        describe(bands, features[i])
    return features
