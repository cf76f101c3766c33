"""What can be estimated."""

from typing import NamedTuple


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
    "elbow-forecast": Task("elbow_deg_50ms", "°", "the last angle", "with more, smoother lifts"),
}
