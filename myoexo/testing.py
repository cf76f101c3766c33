"""The simulator, for a lab's own tests."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

from myoexo.calibration.profile import Profile
from myoexo.controller.safety.faults import Finding
from myoexo.controller.therapies.law_interface import OwnLaw
from myoexo.hil.faults.record_checks import law_failure
from myoexo.hil.faults.scenario_file import make_trial
from myoexo.hil.faults.trials import play
from myoexo.hil.faults.verdict import verdict
from myoexo.rig.wiring import fault_message
from myoexo.runtime.realtime import require_linux

__all__ = ["simulate"]


def simulate(
    rig: str | PathLike[str],
    folder: str | PathLike[str],
    *,
    seconds: float,
    faults: Mapping[str, float] | None = None,
    profile: Profile | None = None,
    seed: int = 1,
    law: OwnLaw | type[OwnLaw] | None = None,
) -> list[str]:
    """Runs a session on the virtual clock, and returns the violations of the safety rules.

    `rig` is a rig file or a template's name. `faults` gives each fault's time in seconds. The
    session is kept in `folder`. A lab's own `law` takes the place of the rig's therapy, and a
    fault of the law's is listed too.
    """
    require_linux("simulate")
    timed = [{"name": name, "at_s": at_s} for name, at_s in (faults or {}).items()]
    stored = {"rig": str(rig), "seconds": seconds, "seed": seed, "faults": timed}
    trial = replace(make_trial(stored, Path(), "simulate", profile), law=law)
    session, injections = play(trial, Path(folder))
    found = [str(check) for check in verdict(trial, session, injections) if not check.passed]
    fault, at_s = law_failure(session)
    if fault:
        found.append(f"at {at_s:.3f} s {fault_message(Finding(fault), trial.rig, session.law)}")
    return found
