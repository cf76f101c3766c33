"""What the simulated leg is asked to do, as poses at set times."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from myoexo.errors import InputError

_SEATED_HIP_DEG = 90.0
_FOOT_DOWN_DEG = 100.0
_TOPS_DEG = (7.0, 9.0, 6.0, 10.0, 8.0)


class Pose(NamedTuple):
    time_s: float
    knee_deg: float
    hip_deg: float = _SEATED_HIP_DEG
    alertness: float = 0.0  # 0 when relaxed, 1 when the muscles carry the whole load
    push: float = 0.0  # share of the maximal isometric torque; extension is positive


@dataclass(frozen=True)
class Activity:
    """The wearer eases from pose to pose. The last pose is the first, so that it can repeat."""

    kind: Literal["isometric", "sit-to-stand", "seated-extension"]
    poses: tuple[Pose, ...]

    @property
    def seconds(self) -> float:
        return self.poses[-1].time_s


def isometric(angle_deg: float, direction: int = 1, effort: float = 0.6) -> Activity:
    """Two seconds of rest, then two ramps up to `effort`, a share of the maximum, and down."""
    if not 0 <= angle_deg <= 120:
        raise InputError(f"The knee would be held at {angle_deg}°. Give 0° to 120° of flexion.")
    if direction not in (1, -1):
        raise InputError(f"The direction is {direction}. Give 1 to extend or -1 to flex.")
    if not 0 <= effort <= 1:
        raise InputError(f"The effort is {effort}. Give a share of the maximum, from 0 to 1.")
    poses = [Pose(0.0, angle_deg)]
    for start_s in (2.0, 8.0):
        for after_s, level in ((0.0, 0.0), (2.0, 1.0), (3.0, 1.0), (5.0, 0.0)):
            push = level * direction * effort
            poses.append(Pose(start_s + after_s, angle_deg, alertness=level, push=push))
    return Activity("isometric", (*poses, Pose(14.0, angle_deg)))


def sit_to_stand(repeats: int = 1) -> Activity:
    """Lean forward, rise, stand, sit down and lean back, in 5 s."""
    if repeats < 1:
        raise InputError(f"The wearer would stand up {repeats} times. Ask for one or more.")
    poses = [Pose(0.0, 95.0)]
    for start_s in range(0, 5 * repeats, 5):
        poses += [
            Pose(start_s + 0.4, 95.0),
            Pose(start_s + 1.0, 93.0, 115.0, 1.0),
            Pose(start_s + 2.3, 6.0, 5.0, 1.0),
            Pose(start_s + 2.7, 6.0, 5.0, 1.0),
            Pose(start_s + 4.0, 93.0, 112.0, 1.0),
            Pose(start_s + 4.6, 95.0),
            Pose(start_s + 5.0, 95.0),
        ]
    return Activity("sit-to-stand", tuple(poses))


def seated_extension(seconds: float) -> Activity:
    """A second of rest, then whole extensions of 5.5 s each, for at least `seconds`."""
    if not 0 < seconds < math.inf:
        raise InputError(f"The extensions would last {seconds} s. Give a positive duration.")
    poses = [Pose(0.0, _FOOT_DOWN_DEG), Pose(1.0, _FOOT_DOWN_DEG)]
    for n in range(max(1, math.ceil((seconds - 1) / 5.5))):
        start_s, top_deg = poses[-1].time_s, _TOPS_DEG[n % len(_TOPS_DEG)]
        poses += [
            Pose(start_s + 0.25, _FOOT_DOWN_DEG, alertness=1.0),
            Pose(start_s + 2.25, top_deg, alertness=1.0),
            Pose(start_s + 2.75, top_deg, alertness=1.0),
            Pose(start_s + 4.75, _FOOT_DOWN_DEG, alertness=1.0),
            Pose(start_s + 5.0, _FOOT_DOWN_DEG),
            Pose(start_s + 5.5, _FOOT_DOWN_DEG),
        ]
    return Activity("seated-extension", tuple(poses))
