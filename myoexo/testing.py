"""The simulator, for a lab's own tests."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from myoexo.calibration.profile import Profile
from myoexo.hil.faults.scenario_file import make_trial
from myoexo.hil.faults.trials import run_trial

__all__ = ["simulate"]


def simulate(
    rig: str | PathLike[str],
    folder: str | PathLike[str],
    *,
    seconds: float,
    faults: Mapping[str, float] | None = None,
    profile: Profile | None = None,
    seed: int = 1,
) -> list[str]:
    """Runs a session on the virtual clock, and returns the violations of the safety rules.

    `rig` is a rig file or a template's name. `faults` gives each fault's time in seconds. The
    session is kept in `folder`.
    """
    timed = [{"name": name, "at_s": at_s} for name, at_s in (faults or {}).items()]
    stored = {"rig": str(rig), "seconds": seconds, "seed": seed, "faults": timed}
    checks = run_trial(make_trial(stored, Path(), "simulate", profile), Path(folder))
    return [str(check) for check in checks if not check.passed]
