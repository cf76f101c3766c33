"""Knee torque from EMG and posture: the Hill-type model of Sartori et al. 2009, §II."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import LARGEST_LEVEL, Block, Model, Names, Step, Stored
from myoexo.controller.kernels import kernel
from myoexo.controller.models.torque.knee_geometry import (
    MUSCLES,
    PATH,
    Anatomy,
    fibre_stretch,
    force_length,
    length_and_arm_m,
    muscle_of,
    path_records,
)
from myoexo.controller.signals import filters
from myoexo.controller.signals.activation import (
    LOUDEST,
    MOST_CLEANING,
    MUSCLE,
    amplitude,
    cleaning_filter,
    is_raw,
    muscle_record,
    nonlinearity,
)
from myoexo.controller.signals.envelope import (
    PAPER_LOW_PASS_HZ,
    TOP,
    TRACKER,
    above_rest,
    track,
    tracker_record,
)
from myoexo.controller.signals.filters import SECTION, Sections, advance
from myoexo.errors import InputError

ANGLES = ("knee_deg", "hip_deg")
TORQUES = ("knee_nm", "knee_nm_undelayed", "knee_nm_active")
FORCE_RANGE_N = (100.0, 100_000.0)  # one muscle may stand for a strong wearer's whole thigh
SHAPE_RANGE = (-5.0, 0.0)
TENDON_SCALE_RANGE = (0.85, 1.25)
WIDTH_RANGE = (0.1, 1.0)
LONGEST_DELAY_MS = 150.0
LARGEST_OFFSET_NM = 30.0


class KneeMuscle(Stored):
    """docs/researcher/knee-torque.md explains each parameter."""

    whitening_hz: Annotated[float, Field(ge=20, le=1000)] | None
    rest: float = Field(ge=-LARGEST_LEVEL)
    mvc: float = Field(le=LARGEST_LEVEL)
    shape: float = Field(ge=SHAPE_RANGE[0], le=SHAPE_RANGE[1])
    max_force_n: float = Field(ge=FORCE_RANGE_N[0], le=FORCE_RANGE_N[1])
    tendon_scale: float = Field(ge=TENDON_SCALE_RANGE[0], le=TENDON_SCALE_RANGE[1])
    passive: float = Field(ge=0, le=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mvc <= self.rest:
            raise ValueError("mvc must exceed rest")
        return self


class KneeModel(Model):
    """One wearer's parameters, with the muscles in the order of the inputs."""

    kind: str
    envelope: Literal["adaptive", "paper"]
    width: float = Field(ge=WIDTH_RANGE[0], le=WIDTH_RANGE[1])
    delay_ms: float = Field(ge=0, le=LONGEST_DELAY_MS)
    offset_nm: float = Field(ge=-LARGEST_OFFSET_NM, le=LARGEST_OFFSET_NM)
    muscles: Mapping[str, KneeMuscle]

    @model_validator(mode="after")
    def _known(self) -> Self:
        if not self.muscles.keys() <= MUSCLES.keys():
            raise ValueError(f"muscles must be among {', '.join(MUSCLES)}")
        return self

    @property
    def outputs(self) -> Names:
        return (*TORQUES, *(f"force_{muscle}_n" for muscle in self.muscles))

    def check(self, inputs: Names, outputs: Names) -> None:
        if [muscle_of(name) for name in inputs[:-2]] != list(self.muscles) or inputs[-2:] != ANGLES:
            raise ValueError(
                f"inputs must be the EMG of {', '.join(self.muscles)}, then {' and '.join(ANGLES)}"
            )
        if outputs != self.outputs:
            raise ValueError(f"outputs must be {', '.join(self.outputs)}")
        for name, muscle in zip(inputs, self.muscles.values(), strict=False):
            if is_raw(name) and muscle.mvc <= _FAINTEST:
                raise ValueError(f"mvc must be above 0 for the raw channel {name}")

    def anatomies(self) -> list[Anatomy]:
        return [MUSCLES[name] for name in self.muscles]

    def at_rest(
        self, inputs: Names, mains_hz: float | None, rate_hz: float
    ) -> tuple[NDArray[np.void], Block]:
        """The `units` and `history` that `estimate` takes."""
        muscles, paper = list(self.muscles.values()), self.envelope == "paper"
        units = np.zeros(len(muscles), UNIT)
        for m, (channel, muscle) in enumerate(zip(inputs[:-2], muscles, strict=True)):
            units[m] = unit_record(
                channel, mains_hz, rate_hz, muscle.whitening_hz, muscle.rest, muscle.mvc, paper
            )[0]
            units["muscle"]["shape"][m] = muscle.shape
            units["max_force_n"][m], units["passive"][m] = muscle.max_force_n, muscle.passive
        scales = [muscle.tendon_scale for muscle in muscles]
        units["path"] = path_records(self.anatomies(), scales, self.width)
        delay_rows, units["between"] = divmod(self.delay_ms / 1000 * rate_hz, 1)
        return units, np.zeros((int(delay_rows) + 2, len(units)))


class KneeHill(KneeModel):
    kind: Literal["knee-hill"] = "knee-hill"
    muscles: dict[str, KneeMuscle] = Field(min_length=1)

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        return partial(estimate, *self.at_rest(inputs, mains_hz, rate_hz), self.offset_nm)


_FAINTEST = 1e-30
_WILDEST = 10 * LARGEST_LEVEL
# Everything about one muscle. Each array handed to a kernel costs more than a muscle's arithmetic.
UNIT = np.dtype(
    [
        ("muscle", MUSCLE),
        ("path", PATH),
        ("tracker", TRACKER),
        ("cleaning", SECTION, MOST_CLEANING),
        ("low_pass", SECTION, 1),
        ("sections", np.int64),
        ("paper", np.bool_),
        ("max_force_n", np.float64),
        ("passive", np.float64),
        ("excitation", np.float64),
        ("newest", np.int64),
        ("between", np.float64),
    ],
    align=True,
)


def unit_record(
    channel: str,
    mains_hz: float | None,
    rate_hz: float,
    whitening_hz: float | None,
    rest: float,
    mvc: float,
    paper: bool,
) -> NDArray[np.void]:
    """With its filters and levels alone, which is enough for `levels`."""
    unit = np.zeros(1, UNIT)
    cleaning = cleaning_filter(channel, mains_hz, rate_hz, whitening_hz)
    unit["cleaning"][0, : len(cleaning)], unit["sections"] = cleaning, len(cleaning)
    if is_raw(channel) and not paper:
        # The ladder must reach `mvc`, however quiet the channel is at rest.
        rest = max(rest, mvc / TOP, _FAINTEST)
        unit["tracker"] = tracker_record(rest, rate_hz)
    unit["muscle"] = muscle_record(rest, mvc, 0.0)
    if paper:
        if rate_hz <= 2 * PAPER_LOW_PASS_HZ:
            raise InputError(
                f"The paper's {PAPER_LOW_PASS_HZ:g} Hz filter cannot run at {rate_hz:g} Hz. "
                "Sample faster, or calibrate without it."
            )
        unit["paper"], unit["low_pass"] = True, filters.low_pass(2, PAPER_LOW_PASS_HZ, rate_hz)
    return unit


@kernel
def _rectified(unit: np.void, sample: float) -> float:
    muscle = unit["muscle"]
    cleaning: Sections = unit["cleaning"][: unit["sections"]]
    loudest = abs(muscle["rest"]) + LOUDEST * (muscle["mvc"] - muscle["rest"])
    rectified = amplitude(muscle, cleaning, min(max(sample, -_WILDEST), _WILDEST))
    return float(min(max(rectified, -loudest), loudest))


@kernel
def _smoothed(unit: np.void, rectified: float) -> float:
    """The envelope, in the channel's units. One that arrives as an envelope is smooth already."""
    if unit["paper"]:
        return advance(unit["low_pass"], rectified)
    return track(unit["tracker"], rectified) if unit["sections"] else rectified


@kernel
def levels(units: NDArray[np.void], samples: NDArray[np.float64]) -> NDArray[np.float64]:
    out = np.full(len(samples), math.nan)
    for i in range(len(samples)):
        if math.isfinite(samples[i]):
            out[i] = _smoothed(units[0], _rectified(units[0], samples[i]))
    return out


@kernel
def _activation(unit: np.void, level: float) -> float:
    muscle = unit["muscle"]
    rise = above_rest(level, muscle["rest"], unit["sections"] > 0)
    excitation = rise / (muscle["mvc"] - muscle["rest"])
    unit["excitation"] = min(excitation, 1.0) if excitation > 0 else 0.0
    return nonlinearity(unit["excitation"], muscle["shape"]) if excitation > 0 else 0.0


@kernel
def delayed(unit: np.void, history: Block, column: int, value: float) -> float:
    """`history` is a ring, whose two oldest rows lie either side of the delay."""
    rows = len(history)
    unit["newest"] = newest = unit["newest"] + 1 if unit["newest"] + 1 < rows else 0
    history[newest, column] = value
    # A negative index counts from the end.
    oldest, next_oldest = history[newest + 1 - rows, column], history[newest + 2 - rows, column]
    return float(next_oldest + unit["between"] * (oldest - next_oldest))


@kernel
def drives(units: NDArray[np.void], row: Block, out: Block) -> bool:
    """Puts each muscle's drive after the torques in `out`. False for a row that is skipped."""
    for sample in row:
        if not math.isfinite(sample):
            out[:] = math.nan
            return False
    # A muscle's stages wait on one another, so the processor overlaps the muscles only if each
    # stage is a loop of its own.
    for m in range(len(units)):
        out[3 + m] = _rectified(units[m], row[m])
    for m in range(len(units)):
        out[3 + m] = _smoothed(units[m], out[3 + m])
    for m in range(len(units)):
        out[3 + m] = _activation(units[m], out[3 + m])
    return True


@kernel
def estimate(
    units: NDArray[np.void], history: Block, offset_nm: float, samples: Block, out: Block
) -> None:
    count = len(units)
    for i in range(len(samples)):
        if not drives(units, samples[i], out[i]):
            continue
        delayed_nm = active_nm = passive_nm = 0.0
        for m in range(count):
            unit, now = units[m], out[i, 3 + m]
            # The delay lies between EMG and force, so the posture is not delayed.
            earlier = delayed(unit, history, m, now)
            path, force_n = unit["path"], unit["max_force_n"]
            length_m, arm_m = length_and_arm_m(path, samples[i, count], samples[i, count + 1])
            active, passive = force_length(fibre_stretch(path, length_m), path["width"])
            passive *= unit["passive"]
            out[i, 3 + m] = force_n * (active * earlier + passive)  # Eq. 1
            delayed_nm += arm_m * out[i, 3 + m]
            active_nm += arm_m * force_n * active * now
            passive_nm += arm_m * force_n * passive
        out[i, 0] = delayed_nm + offset_nm
        out[i, 1] = active_nm + passive_nm + offset_nm
        out[i, 2] = active_nm
