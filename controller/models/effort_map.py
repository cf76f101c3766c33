"""Around either map of Porras et al.: EMG to efforts, and a mapped angle to a wearable one."""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import (
    HIGHEST_DEG,
    LOWEST_DEG,
    Level,
    Model,
    Names,
    Stored,
    is_muscle,
)
from myoexo.controller.kernels import kernel
from myoexo.controller.signals.activation import LOUDEST, MOST_CLEANING, amplitude, cleaning_filter
from myoexo.controller.signals.filters import SECTION, Sections, advance, band_pass, low_pass
from myoexo.errors import InputError

OUTPUTS = ("knee_deg", "confidence")
MOST_MUSCLES = 64
PAPER_ORDER, PAPER_LOW_HZ, PAPER_HIGH_HZ = 20, 0.1, 10.0
# In calibration peaks: where the confidence begins to fall, and where it reaches 0.
LOUD, TOO_LOUD = 1.7, 2.7
LOUDNESS_S = 0.3
# A wrong gain shows only in the bursts, so the doubt must outlast the pauses between them.
FORGIVE_S = 12.0
COVERAGE_S = 0.6

Vector = NDArray[np.float64]
Records = NDArray[np.void]
Degrees = Annotated[float, Field(ge=LOWEST_DEG, le=HIGHEST_DEG)]

_MUSCLE_FIELDS = ("rest", "span", "loud_scale", "rectified", "loudness")
MUSCLE = np.dtype(
    [
        *((name, np.float64) for name in _MUSCLE_FIELDS),
        *((name, np.int64) for name in ("cleaning_at", "smoothing_at", "band_at", "end_at")),
        ("started", np.bool_),
    ],
    align=True,
)
_COPIED = ("compression", "relaxed", "rest_deg", "min_deg", "max_deg")
_GAINS = ("follow", "loudness_gain", "forgive", "coverage_gain")
_STATE = ("strongest", "loudest", "coverage", "angle_deg", "confidence")
LIMB = np.dtype(
    [
        *((name, np.float64) for name in (*_COPIED, *_GAINS, "loud", "too_loud", "clip", *_STATE)),
        ("efforts", np.float64, MOST_MUSCLES),
        ("muscles", MUSCLE, MOST_MUSCLES),
        # All the muscles' filters, end to end.
        ("sections", SECTION, MOST_MUSCLES * (MOST_CLEANING + 1 + PAPER_ORDER // 2)),
    ],
    align=True,
)


class Frame(Stored):
    """The levels are those after whitening. See docs/researcher/knee-angle-polynomial-lwpr.md."""

    muscles: tuple[Level, ...] = Field(min_length=1, max_length=MOST_MUSCLES)
    whitening_hz: Annotated[float, Field(ge=20, le=1000)] | None
    low_pass_hz: float = Field(ge=0.2, le=4)
    paper_filter: bool
    compression: float = Field(ge=0.01, le=1000)
    relaxed: float = Field(ge=0.001, le=0.5)
    follow_s: float = Field(ge=0.01, le=2)
    rest_deg: Degrees
    min_deg: Degrees
    max_deg: Degrees

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.min_deg <= self.rest_deg <= self.max_deg or self.min_deg == self.max_deg:
            raise ValueError("min_deg, rest_deg and max_deg must rise in that order")
        return self

    def at_rest(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Records:
        limb, sections = np.zeros(1, LIMB), np.empty(0, SECTION)
        muscles = limb["muscles"][0, : len(inputs)]
        for record, name, muscle in zip(muscles, inputs, self.muscles, strict=True):
            span = muscle.peak - muscle.rest
            record["rest"], record["span"] = muscle.rest, span
            # An idle muscle's span is mere noise, and a twitch of it is not too loud.
            record["loud_scale"] = span / max(span, muscle.peak / 2)
            for start, stage in (
                ("cleaning_at", cleaning_filter(name, mains_hz, rate_hz, self.whitening_hz)),
                ("smoothing_at", low_pass(2, self.low_pass_hz, rate_hz)),
                ("band_at", paper_band_pass(name, rate_hz) if self.paper_filter else sections[:0]),
            ):
                record[start], sections = len(sections), np.concatenate([sections, stage])
            record["end_at"] = len(sections)
        limb["sections"][0, : len(sections)] = sections
        for name in _COPIED:
            limb[name] = getattr(self, name)
        times_s = (self.follow_s, LOUDNESS_S, FORGIVE_S, COVERAGE_S)
        for name, seconds in zip(_GAINS, times_s, strict=True):
            limb[name] = -math.expm1(-1 / (seconds * rate_hz))
        limb["loud"], limb["too_loud"], limb["clip"] = LOUD, TOO_LOUD, LOUDEST
        limb["angle_deg"], limb["coverage"] = self.rest_deg, 1.0
        return limb


class EffortMap(Model):
    """A map from the muscles' efforts, each from 0 to 1, to the knee angle."""

    frame: Frame

    def check(self, inputs: Names, outputs: Names) -> None:
        count = len(self.frame.muscles)
        if len(inputs) != count or not all(map(is_muscle, inputs)):
            raise ValueError(f"inputs must be {count} emg_ or env_ channels")
        if outputs != OUTPUTS:
            raise ValueError(f"outputs must be {' and '.join(OUTPUTS)}")


def paper_band_pass(channel: str, rate_hz: float) -> Sections:
    if rate_hz <= 2 * PAPER_HIGH_HZ:
        raise InputError(
            f"{channel} at {rate_hz:g} Hz is too slow for the paper's band-pass. Sample at over "
            f"{2 * PAPER_HIGH_HZ:g} Hz, or calibrate without paper_filter (--paper-filter)."
        )
    return band_pass(PAPER_ORDER, PAPER_LOW_HZ, PAPER_HIGH_HZ, rate_hz)


@kernel
def sense(limb: np.void, row: Vector) -> bool:
    """Sets the limb's `efforts` from a sample of each muscle. False for a row to be skipped."""
    muscles, sections, efforts = limb["muscles"][: len(row)], limb["sections"], limb["efforts"]
    finite = True
    for m in range(len(muscles)):
        finite &= math.isfinite(row[m])
    if not finite:
        return False
    for m in range(len(muscles)):
        muscle = muscles[m]
        cleaning = sections[muscle["cleaning_at"] : muscle["smoothing_at"]]
        muscle["rectified"] = amplitude(muscle, cleaning, row[m])
        if math.isnan(muscle["rectified"]):
            return False
    limb["strongest"] = 0.0
    limb["loudest"] -= limb["forgive"] * limb["loudest"]
    for m in range(len(muscles)):
        muscle = muscles[m]
        share = (muscle["rectified"] - muscle["rest"]) / muscle["span"]
        loudness = min(max(share * muscle["loud_scale"], -limb["clip"]), limb["clip"])
        muscle["loudness"] += limb["loudness_gain"] * (loudness - muscle["loudness"])
        limb["loudest"] = max(limb["loudest"], abs(muscle["loudness"]))
        share = loudness / muscle["loud_scale"]
        level = advance(sections[muscle["smoothing_at"] : muscle["band_at"]], share)
        level = min(max(level, 0.0), 1.0)
        limb["strongest"] = max(limb["strongest"], level)
        if muscle["end_at"] > muscle["band_at"]:
            swing = advance(sections[muscle["band_at"] : muscle["end_at"]], share)
            efforts[m] = (min(max(swing, -1.0), 1.0) + 1) / 2
        else:
            efforts[m] = math.log1p(limb["compression"] * level) / math.log1p(limb["compression"])
    return True


@kernel
def move(limb: np.void, mapped_deg: float, coverage: float) -> None:
    """Updates the angle and the confidence. `coverage` is the map's own confidence."""
    awake = min(limb["strongest"] / limb["relaxed"], 1.0)
    inside_deg = min(max(mapped_deg, limb["min_deg"]), limb["max_deg"])
    aim_deg = limb["rest_deg"] + awake * (inside_deg - limb["rest_deg"])
    angle_deg = limb["angle_deg"] + limb["follow"] * (aim_deg - limb["angle_deg"])
    limb["angle_deg"] = min(max(angle_deg, limb["min_deg"]), limb["max_deg"])
    # At rest the map has no say, so neither has its doubt.
    limb["coverage"] += limb["coverage_gain"] * (1 - awake * (1 - coverage) - limb["coverage"])
    quiet = (limb["too_loud"] - limb["loudest"]) / (limb["too_loud"] - limb["loud"])
    limb["confidence"] = max(min(quiet, limb["coverage"], 1.0), 0.0)


@kernel
def effort_rows(limbs: Records, samples: Vector) -> Vector:
    efforts = np.zeros(samples.shape)
    for i in range(len(samples)):
        if sense(limbs[0], samples[i]):
            for m in range(samples.shape[1]):
                efforts[i, m] = limbs[0]["efforts"][m]
    return efforts
