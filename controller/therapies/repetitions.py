"""What the laws that count repetitions share: their settings and their phases."""

from typing import NamedTuple

from myoexo.controller.kernels import Struct, kernel

RESTING, READY, WORKING, HOLDING, RETURNING = range(5)


class Prescription(NamedTuple):
    way: int = 0  # 1 flexes and -1 extends; with 0 the wearer does both
    pace_deg_s: float = 30.0
    hold_s: float = 2.0
    threshold: float = 0.25  # of the calibration's attempts
    least_help: float = 1.0
    most_help: float = 1.0


class Repetitions(Struct):
    way: int
    pace_deg_s: float
    hold_s: float
    threshold: float
    least_help: float
    most_help: float

    help: float
    phase: int = RESTING
    phase_s: float = 0.0
    going: float = 0.0  # the way of the latest attempt
    from_deg: float = 0.0
    effort_s: float = 0.0  # for which the effort has been as this phase awaits it
    lapse_s: float = 0.0
    earned: bool = False  # the latest attempt lasted
    failed: bool = False
    limp: bool = False  # the cuff feels little of the wearer, whatever the electrodes say
    lowest_effort: float = 0.0
    felt_nm: float = 0.0  # the wearer's own torque, smoothed
    resting_nm: float = 0.0  # and its baseline


@kernel
def enter(law: Repetitions, phase: int) -> None:
    law.phase, law.phase_s, law.effort_s, law.lapse_s = phase, 0.0, 0.0, 0.0
