"""What can be estimated."""

import re
from collections.abc import Sequence
from typing import NamedTuple


class Task(NamedTuple):
    output: str  # the first; a model may add others
    unit: str
    baseline: str
    advice: str  # for a poor fit
    # False if no column holds the truth. Its fitter then gets `previous`, and judges its evidence.
    measured: bool = True

    @property
    def reference(self) -> str:
        return re.sub(r"_\d+ms$", "", self.output)

    def scored(self, outputs: Sequence[str]) -> dict[str, float]:
        """The outputs that estimate the reference, each with how many seconds ahead."""
        found = (re.fullmatch(rf"{self.reference}(?:_(\d+)ms)?", name) for name in outputs)
        return {each[0]: int(each[1] or 0) / 1000 for each in found if each}


TASKS = {
    "elbow-angle": Task(
        "elbow_deg", "°", "the mean angle", "with several slow lifts and nothing in the hand"
    ),
    "knee-torque": Task(
        "knee_nm", " N·m", "the mean torque", "with steady efforts, and check the reference torque"
    ),
    "knee-angle": Task("knee_deg", "°", "the mean angle", "with several slow, whole movements"),
    "knee-forecast": Task("knee_deg_50ms", "°", "the last angle", "with more steps or movements"),
    "elbow-forecast": Task("elbow_deg_50ms", "°", "the last angle", "with more, smoother lifts"),
    **dict.fromkeys(
        ("elbow-effort", "knee-effort"),
        Task(
            "effort",
            "",
            "the attempts",
            "with clear attempts, and rest between them",
            measured=False,
        ),
    ),
}
