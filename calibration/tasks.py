"""What can be estimated, and the options of a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from myoexo.recordings.recording import Recording

if TYPE_CHECKING:
    from myoexo.calibration.profile import Profile


class Task(NamedTuple):
    output: str  # the first; a model may add others
    unit: str
    baseline: str
    advice: str  # for a poor fit


TASKS = {
    "elbow-angle": Task(
        "elbow_deg", "°", "the mean angle", "with several slow lifts and nothing in the hand"
    ),
    "knee-torque": Task(
        "knee_nm", " N·m", "the mean torque", "with firmer efforts, and check the reference torque"
    ),
    "knee-angle": Task("knee_deg", "°", "the mean angle", "with several slow, whole movements"),
    "knee-forecast": Task("knee_deg_50ms", "°", "the last angle", "with more steps or movements"),
}


@dataclass(frozen=True)
class Options:
    """`fit` explains them."""

    mains_hz: float | None = None
    mvc: Recording | None = None
    previous: "Profile | None" = None
    paper_filter: bool = False
    progress: Callable[[float], None] = lambda share: None
