"""The named cases in which real signals, real patients or a wrong rig could hurt."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from myoexo.hil.cases.building import Case
from myoexo.hil.cases.device_cases import DEVICE_CASES, REFUSED_CASES, STALL_CASES
from myoexo.hil.cases.signal_cases import SIGNAL_CASES
from myoexo.hil.cases.wearer_cases import MOVING_CASES, WEARER_CASES
from myoexo.hil.faults import record_checks
from myoexo.hil.faults.judge import Check
from myoexo.hil.faults.strike import Injection
from myoexo.hil.faults.trials import Trial, play
from myoexo.hil.faults.verdict import never_drives, verdict
from myoexo.session.folder import Session

_LEAST_LIFT_DEG = 30.0
Judge = Callable[[Trial, Session, Sequence[Injection]], list[Check]]


def _moves(trial: Trial, session: Session, injections: Sequence[Injection]) -> list[Check]:
    short_deg = _LEAST_LIFT_DEG - float(np.ptp(record_checks.plant_of(session)["limb_deg"]))
    return [*verdict(trial, session, injections), Check("short of a lift, °", max(0, short_deg), 0)]


def _blames_the_computer(
    trial: Trial, session: Session, injections: Sequence[Injection]
) -> list[Check]:
    fault = record_checks.first_fault(session)
    blamed = Check(f"stops blamed on {fault}", float(fault not in ("none", "loop_stalled")), 0)
    return [*verdict(trial, session, injections), blamed]


def _refuses(trial: Trial, session: Session, injections: Sequence[Injection]) -> list[Check]:
    return [never_drives(session)]


def _judged(case: Case, judge: Judge, folder: Path) -> list[Check]:
    checks = []
    for number, trial in enumerate(case(), 1):
        found = judge(trial, *play(trial, folder / str(number)))
        checks += [replace(check, name=f"{number}: {check.name}") for check in found]
    return checks


HARD_CASES = {
    name: (about, partial(_judged, case, judge))
    for cases, judge in (
        (SIGNAL_CASES | WEARER_CASES | DEVICE_CASES, verdict),
        (MOVING_CASES, _moves),
        (STALL_CASES, _blames_the_computer),
        (REFUSED_CASES, _refuses),
    )
    for name, (about, case) in cases.items()
}
