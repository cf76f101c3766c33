"""What the named cases are built from."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.scenario_file import make_trial
from myoexo.hil.faults.strike import Moment
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.wearers.cohort import Wearer

RESTING = Wearer(doing="resting")
RAISED_S, LOWERING_S = 5.0, 7.5  # of the mirrored knee, and of the elbow
Case = Callable[[], list[Trial]]


def own_fault(
    at_s: float, strike: Callable[[Moment], object], like: str, channel: str | None = None
) -> tuple[Strike]:
    """A fault of the case's own making, which must lead to what the one named `like` does."""
    return (Strike(like, at_s, channel, replace(INJECTIONS[like], strike=strike)),)


def written(rig: str, seconds: float, **fields: Any) -> Trial:
    """From the keys of a scenario file."""
    return make_trial({"rig": rig, "seconds": seconds, **fields}, Path(), "the case")
