"""Knee torque from EMG and posture, through muscles with dynamics, pennation and elastic tendons.

It shares the Hill model's path from a sample to a muscle's drive.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from myoexo.controller.estimator import Block, Names, Step, Stored
from myoexo.controller.kernels import Struct, array_of, kernel
from myoexo.controller.models.torque.contraction import (
    Fibre,
    advance_fibre,
    fibre_length,
    force_velocity,
    top_speed_s,
)
from myoexo.controller.models.torque.knee_geometry import Anatomy, force_length, length_and_arm_m
from myoexo.controller.models.torque.knee_hill import KneeModel, KneeMuscle, delayed, drives

FIBRE_SCALE_RANGE = (0.6, 1.6)
TONE_RANGE = (-0.2, 0.2)
RISE_RANGE_MS, FALL_RANGE_MS = (3.0, 60.0), (10.0, 200.0)
FASTEST_RANGE = (3.0, 40.0)
STRAIN_RANGE = (0.01, 0.15)
_SPEED_SMOOTHING_S = 0.01  # of the command's lengthening speed, which an encoder's steps roughen
_DETAILS = ("activation_{}", "fibre_{}_mm", "arm_{}_mm")

Millimetres = Annotated[float, Field(ge=-2000, le=2000)]


class Geometry(Stored):
    """As `Anatomy`, before the fit scales the fibre and the tendon."""

    fibre_mm: float = Field(ge=10, le=600)
    tendon_mm: float = Field(ge=10, le=1000)
    pennation_deg: float = Field(ge=0, le=45)
    knee_mm: tuple[Millimetres, ...] = Field(min_length=6, max_length=6)
    hip_mm: tuple[Millimetres, ...] = Field(min_length=3, max_length=3)
    both_mm: Millimetres

    @classmethod
    def of(cls, anatomy: Anatomy) -> "Geometry":
        return cls(**{name: getattr(anatomy, name) for name in cls.model_fields})


class MuscleTendon(KneeMuscle):
    """`tone` is the drive that remains while the EMG is at its rest. A negative one says that
    the EMG must rise that far before the muscle does anything."""

    geometry: Geometry
    fibre_scale: float = Field(ge=FIBRE_SCALE_RANGE[0], le=FIBRE_SCALE_RANGE[1])
    tone: float = Field(ge=TONE_RANGE[0], le=TONE_RANGE[1])


class Muscle(Struct):
    fibre: Fibre
    tone: float
    period_s: float
    speed_share: float
    lengthening_m_s: float = 0.0


class KneeMusculotendon(KneeModel):
    """docs/researcher/knee-torque.md explains each parameter."""

    kind: Literal["knee-musculotendon"] = "knee-musculotendon"
    rise_ms: float = Field(ge=RISE_RANGE_MS[0], le=RISE_RANGE_MS[1])
    fall_ms: float = Field(ge=FALL_RANGE_MS[0], le=FALL_RANGE_MS[1])
    fastest_lengths_s: float = Field(ge=FASTEST_RANGE[0], le=FASTEST_RANGE[1])
    tendon_strain: float = Field(ge=STRAIN_RANGE[0], le=STRAIN_RANGE[1])
    speed_share: float = Field(ge=0, le=1)
    muscles: dict[str, MuscleTendon] = Field(min_length=1)

    @property
    def outputs(self) -> Names:
        return (*super().outputs, *(n.format(muscle) for n in _DETAILS for muscle in self.muscles))

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        units, history = self.at_rest(inputs, mains_hz, rate_hz)
        return partial(estimate, units, history, self.relaxed(rate_hz), self.offset_nm)

    def anatomies(self) -> list[Anatomy]:
        return [
            anatomy._replace(**dict(muscle.geometry))
            for anatomy, muscle in zip(super().anatomies(), self.muscles.values(), strict=True)
        ]

    def relaxed(self, rate_hz: float) -> Sequence[Muscle]:
        """The `muscles` that `estimate` takes."""
        each = [
            Muscle(
                fibre=self._fibre(m),
                tone=m.tone,
                period_s=1 / rate_hz,
                speed_share=self.speed_share,
            )
            for m in self.muscles.values()
        ]
        muscles: Sequence[Muscle] = array_of(*each)
        return muscles

    def _fibre(self, muscle: MuscleTendon) -> Fibre:
        return Fibre(
            optimal_m=muscle.fibre_scale * muscle.geometry.fibre_mm / 1000,
            slack_m=muscle.tendon_scale * muscle.geometry.tendon_mm / 1000,
            height=math.sin(math.radians(muscle.geometry.pennation_deg)),
            width=self.width,
            passive=muscle.passive,
            fastest_s=self.fastest_lengths_s,
            tendon_strain=self.tendon_strain,
            rise_s=self.rise_ms / 1000,
            fall_s=self.fall_ms / 1000,
        )


@kernel
def _with_tone(it: Muscle, drive: float) -> float:
    return max(it.tone + (1 - it.tone) * drive, 0.0)


@kernel
def pull(it: Muscle, drive: float, length_m: float) -> float:
    """The tendon's force after one more sample, as a share of the maximal force."""
    if math.isfinite(it.fibre.length_m):
        gap_m = length_m - it.fibre.length_m - it.period_s * it.lengthening_m_s
        it.lengthening_m_s += gap_m / max(_SPEED_SMOOTHING_S + it.period_s / 2, it.period_s)
        it.lengthening_m_s *= abs(it.lengthening_m_s) > 1e-30
    advance_fibre(it.fibre, _with_tone(it, drive), length_m, it.period_s)
    return it.fibre.force


@kernel
def coming(it: Muscle, drive: float) -> tuple[float, float]:
    """The forces that the drive, and the tone and tissue, would give now. They wait for no delay or
    activation, so the command leads the muscle. They take a share of the musculotendon's speed,
    since the fibre's own would make the command dip as the fibre stretches its tendon."""
    fibre = it.fibre
    length = fibre_length(fibre)
    cosine, (active, passive) = fibre.along / length, force_length(length - 1, fibre.width)
    top_m_s = fibre.optimal_m * top_speed_s(fibre, _with_tone(it, drive))
    active *= cosine * force_velocity(it.speed_share * it.lengthening_m_s / top_m_s)[0]
    tone = _with_tone(it, 0.0)
    return active * (_with_tone(it, drive) - tone), active * tone + cosine * fibre.passive * passive


@kernel
def estimate(
    units: NDArray[np.void],
    history: Block,
    muscles: Sequence[Muscle],
    offset_nm: float,
    samples: Block,
    out: Block,
) -> None:
    count = len(units)
    for i in range(len(samples)):
        if not drives(units, samples[i], out[i]):
            continue
        torque_nm = active_nm = passive_nm = 0.0
        for m in range(count):
            unit, muscle, drive = units[m], muscles[m], out[i, 3 + m]
            length_m, arm_m = length_and_arm_m(
                unit["path"], samples[i, count], samples[i, count + 1]
            )
            force_n = unit["max_force_n"] * pull(muscle, delayed(unit, history, m, drive), length_m)
            active, passive = coming(muscle, drive)
            torque_nm += arm_m * force_n
            active_nm += arm_m * unit["max_force_n"] * active
            passive_nm += arm_m * unit["max_force_n"] * passive
            out[i, 3 + m] = force_n
            out[i, 3 + m + count] = muscle.fibre.activation
            out[i, 3 + m + 2 * count] = 1000 * muscle.fibre.optimal_m * fibre_length(muscle.fibre)
            out[i, 3 + m + 3 * count] = 1000 * arm_m
        out[i, 0] = torque_nm + offset_nm
        out[i, 1] = active_nm + passive_nm + offset_nm
        out[i, 2] = active_nm
