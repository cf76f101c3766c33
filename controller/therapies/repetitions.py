"""What the laws that count repetitions share: their settings, their phases and their pace."""

from typing import NamedTuple

from myoexo.controller.kernels import Record, kernel, record, whole

RESTING, READY, WORKING, HOLDING, RETURNING = range(5)
ARRIVED_DEG = 0.5


class Prescription(NamedTuple):
    way: int = 0  # 1 flexes and -1 extends; with 0 the wearer does both
    pace_deg_s: float = 30.0
    hold_s: float = 2.0
    threshold: float = 0.25  # of the calibration's attempts
    least_help: float = 1.0
    most_help: float = 1.0


def repetitions(prescription: Prescription) -> Record:
    zeros = "phase_s going from_deg effort_s lowest lapse_s failed resting_nm"
    return record(
        **prescription._asdict(),
        help=prescription.most_help,
        phase=whole(RESTING),
        **dict.fromkeys(zeros.split(), 0.0),
    )


@kernel
def enter(law: Record, phase: int) -> None:
    law.phase, law.phase_s, law.effort_s, law.lapse_s = phase, 0.0, 0.0, 0.0


@kernel
def begin(law: Record) -> None:
    law.going = 0.0
    enter(law, RESTING)


@kernel
def far_end_deg(mirror: Record, from_deg: float, way: float) -> float:
    """The operator's assistance is the share of the way that is gone."""
    end_deg = mirror.max_deg if way > 0 else mirror.min_deg
    return inside(mirror, from_deg + mirror.gain * (end_deg - from_deg))


@kernel
def inside(mirror: Record, angle_deg: float) -> float:
    return float(min(max(angle_deg, mirror.min_deg), mirror.max_deg))
