"""Simulated wearers who follow a guided calibration, with the bodies that they always have."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import pairwise

from myoexo.hil.wearers import arm, leg
from myoexo.hil.wearers.leg_activities import Activity, Pose
from myoexo.hil.wearers.movements import Movement
from myoexo.hil.wearers.playback import Playback
from myoexo.recordings.recording import Recording
from myoexo.visit.protocols import EXERCISE, FOOT_DOWN_DEG, RELAX, Step

_POWER_GONE_S = 0.05
_MAXIMUM_DEG, _FIRM_SHARE = 70.0, 0.6
_READYING_S, _FOR_EVER_S = 0.25, 1e6


def perform(build: arm.Build | leg.LegBuild, step: Step, seed: int) -> Recording:
    """A free limb's step, and a second more."""
    if isinstance(build, leg.LegBuild):
        return leg.perform(build, _activity(step, 1.0), seed)
    if step.kind == "maximum":
        return arm.maximal_contraction(build, seed).rows(0, round(1000 * (step.seconds + 1)))
    return arm.perform(build, Movement((*step.times_s, step.seconds + 1), (*step.targets, 0)), seed)


def _activity(step: Step, after_s: float, share: float = 1.0) -> Activity:
    """`share` is the part of the maximal torque that a whole effort takes."""
    corners = [*zip(step.times_s, step.targets, strict=True)]
    corners.append((step.seconds + after_s, step.targets[-1]))
    if step.way:
        knee_deg = step.knee_deg or _MAXIMUM_DEG
        poses = [Pose(t, knee_deg, alertness=up, push=up * step.way * share) for t, up in corners]
        return Activity("isometric", tuple(poses))
    if step.kind != "move":
        return Activity("seated-extension", tuple(Pose(t, FOOT_DOWN_DEG) for t, _ in corners))
    poses = [Pose(0.0, rest_deg := step.targets[0])]
    for (before_s, before_deg), (time_s, knee_deg) in pairwise(corners):
        if before_deg == knee_deg == rest_deg:  # between two movements, the muscles let go
            poses += [Pose(before_s + _READYING_S, knee_deg), Pose(time_s - _READYING_S, knee_deg)]
        poses.append(Pose(time_s, knee_deg, alertness=float(time_s < step.seconds)))
    return Activity("seated-extension", tuple(poses))


class Follower(ABC):
    """`Signals` that do as they were last cued. They exercise only while the motor has power, and
    do so unless they are told otherwise."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = {step.name: step for step in steps}
        self._step: Step | None = None
        self._told: Step | str = EXERCISE
        self._powered = False
        self._unpowered_s = 0.0

    def cue(self, what: Step | str) -> None:
        self._step = self._steps.get(what) if isinstance(what, str) else what
        self._told = what
        self._change()

    @property
    def _exercising(self) -> bool:
        return self._powered and self._told == EXERCISE

    def begin(self) -> None:
        """The world calls this in every step with power, so its absence shows the lack of it."""
        self._unpowered_s = 0.0
        self._power(True)

    def convert(self, period_s: float) -> Sequence[int]:
        self._unpowered_s += period_s
        if self._unpowered_s > _POWER_GONE_S + period_s:
            self._power(False)
        return self._counts(period_s)

    def _power(self, powered: bool) -> None:
        if powered != self._powered:
            self._powered = powered
            if not self._step:
                self._change()

    @abstractmethod
    def true_deg(self, name: str) -> float: ...
    @abstractmethod
    def _counts(self, period_s: float) -> Sequence[int]: ...
    @abstractmethod
    def _change(self) -> None: ...


class PlayedFollower(Follower):
    """The healthy limb of a mirror therapy, whose every part was performed in advance."""

    def __init__(self, exercise: Playback, parts: Mapping[Step, Playback]) -> None:
        super().__init__(list(parts))
        self._exercise = self._playing = exercise
        self._parts = parts

    def cue(self, what: Step | str) -> None:
        super().cue(what if isinstance(what, str) else what.name)

    def true_deg(self, name: str) -> float:
        return self._playing.true_deg(name)

    def _counts(self, period_s: float) -> Sequence[int]:
        return self._playing.convert(period_s)

    def _change(self) -> None:
        self._playing = self._parts[self._step] if self._step else self._exercise
        self._playing.rewind()
        if self._step or self._exercising:
            self._playing.begin()


class LegFollower(Follower):
    """The leg in the orthosis."""

    def __init__(self, worn: leg.Leg, exercise: Activity, steps: Sequence[Step]) -> None:
        super().__init__(steps)
        self._leg, self._exercise = worn, exercise

    def true_deg(self, name: str) -> float:
        return self._leg.true_deg(name)

    def _counts(self, period_s: float) -> Sequence[int]:
        return self._leg.convert(period_s)

    def _change(self) -> None:
        worn, step = self._leg, self._step
        if step and step.held_nm:
            worn.take_up(_activity(step, _FOR_EVER_S, step.held_nm / worn.strength_nm(step.way)))
        elif step and step.holds:
            worn.take_up(_activity(step, _FOR_EVER_S), dangling=True)
        elif step and step.way:
            activity = _activity(step, _FOR_EVER_S, _FIRM_SHARE if step.kind == "push" else 1.0)
            worn.take_up(activity, activity.poses[0].knee_deg)
        elif self._powered and (step or self._told == RELAX):
            limp = Pose(0.0, worn.limb_deg), Pose(_FOR_EVER_S, worn.limb_deg)
            worn.take_up(Activity("isometric", limp), dangling=True)
        elif self._exercising:
            worn.take_up(self._exercise)
        else:
            rest, alertness = self._exercise.poses[0], worn.alertness
            poses = (
                Pose(0.0, worn.limb_deg, worn.hip_deg, alertness),
                rest._replace(time_s=1.5, alertness=alertness),
                rest._replace(time_s=1.5 + _READYING_S),
                rest._replace(time_s=_FOR_EVER_S),
            )
            worn.take_up(Activity(self._exercise.kind, poses))
