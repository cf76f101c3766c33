"""What a wearer is asked to do in a calibration."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from myoexo.controller.limits import Adjustment
from myoexo.controller.signals.effort import pull
from myoexo.errors import InputError
from myoexo.rig.rig_file import Rig

Length = Literal["full", "short", "brief"]  # a first visit, a re-level within 20 s, a test
Leg = tuple[float, float]  # in so many seconds, to this target

RELAX, PAUSE, EXERCISE = "relax", "pause", "exercise"  # the cues that name no step
FREED, FIXED = "free-the-joint", "fix-the-joint"  # and those for the quick release
LEAD_S = 2.0  # every step begins relaxed
FOOT_DOWN_DEG = 100.0
_ELBOW_DEG_S = 30.0  # Pang et al. 2015, §2.2
_FRAME_DEG = (90.0, 60.0, 30.0)
# A small motor holds the shank only where it hangs steeply.
_ORTHOSIS_DEG = (90.0, 75.0, 60.0)
_ORTHOSIS_DEG_S = 20.0  # the mean pace at which the mirror law joins a new angle
_PUSHES = (("push", "push the foot forward", 1), ("pull", "pull the heel back", -1))


@dataclass(frozen=True)
class Step:
    """The target is an angle in a `move`, and otherwise an effort from 0 to 1."""

    name: str
    kind: Literal["signals", "rest", "maximum", "push", "move", "attempt"]
    instruction: str
    times_s: tuple[float, ...]
    targets: tuple[float, ...]
    eased: bool = False  # half a cosine between corners, in place of a straight line
    way: int = 0  # of an effort: 1 extends and -1 flexes
    knee_deg: float | None = None  # where the knee is fixed
    holds: bool = False  # the orthosis fixes it there, or in a `move` goes along from there
    held_nm: float | None = None  # a whole effort against the orthosis

    @property
    def needs_hands(self) -> bool:
        """Whether someone must first take hold of the limb, or fix it in a frame."""
        return self.kind == "maximum" or (self.kind == "push" and not self.holds)

    @property
    def seconds(self) -> float:
        return self.times_s[-1]

    def hold_deg(self, time_s: float) -> float | None:
        """Where the orthosis is to be, or to be heading."""
        if self.kind != "move":
            return self.knee_deg
        return self.targets[min(bisect(self.times_s, time_s), len(self.targets) - 1)]

    def target(self, time_s: ArrayLike) -> NDArray[np.float64]:
        corners = np.arange(len(self.times_s))
        place = np.interp(np.asarray(time_s, float), self.times_s, corners)
        if self.eased:
            place = np.floor(place) + (1 - np.cos(np.pi * (place % 1))) / 2
        return np.asarray(np.interp(place, corners, self.targets))


def leading(time_s: ArrayLike) -> NDArray[np.bool_]:
    """Where the limb has come to rest, and has not yet begun."""
    return np.asarray(np.abs(np.asarray(time_s) - LEAD_S / 2) < LEAD_S / 4)


def protocol(rig: Rig, length: Length = "full", allowed: Adjustment | None = None) -> list[Step]:
    """The orthosis goes nowhere that is not `allowed`."""
    if not rig.muscles:
        raise InputError("The rig has no EMG channel to calibrate. Add one named emg_ or env_.")
    limb = "arm" if rig.joint.name == "elbow" else "leg"
    quiet_s = {"full": 5.0, "short": 1.5, "brief": 1.5}[length]
    still = f"Keep the {limb} still while the signals are checked."
    loose = f"Let the {limb} with the electrodes go completely loose."
    opening = [
        Step("signals", "signals", still, *_path(0, [(min(quiet_s, 3.0), 0)])),
        Step("rest", "rest", loose, *_path(0, [(quiet_s, 0)])),
    ]
    if rig.task.endswith("-effort"):
        return [opening[0], *_attempts(rig)]
    if rig.joint.name == "elbow":
        return [*opening, *_elbow(length)]
    maxima = [
        _maximum(f"maximum-{name}", f"Seated, {how} against a strap or a firm hand", way, length)
        for name, how, way in (
            ("extension", "straighten the knee", 1),
            ("flexion", "pull the heel back", -1),
        )
    ]
    maxima = [] if length == "short" else maxima
    if rig.mirrors:
        return [*opening, *maxima, *_extensions(length)]
    allowed = (allowed or Adjustment()).within(rig.bounds)
    return [*opening, *maxima, *_pushes(rig, length, allowed.min_deg, allowed.max_deg)]


def _path(start: float, legs: Sequence[Leg]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    spans_s, targets = zip(*legs, strict=True)
    return (0.0, *accumulate(spans_s)), (float(start), *map(float, targets))


def _maximum(name: str, how: str, way: int, length: Length) -> Step:
    effort = [(0.7, 1.0), (3.0, 1.0), (0.3, 0.0)]
    again = [(8.0, 0.0), *effort] * (length == "full")
    path = _path(0, [(LEAD_S, 0), *effort, *again, (1.0, 0)])
    words = f"{how}, as hard as is comfortable while the target is up. Relax when it is down."
    return Step(name, "maximum", words, *path, way=way)


def attempt(joint: str, way: int, times: int) -> Step:
    """`way` is 1 to flex. A paretic muscle is slow to start, and slower to stop."""
    verb = "bend" if way > 0 else "straighten"
    path = _path(0, [(LEAD_S + 0.25, 0), *[(0.3, 1.0), (2.2, 1.0), (0.2, 0.0), (4.3, 0.0)] * times])
    words = (
        f"Try to {verb} the impaired {joint} while the target is up, even if it does not move. "
        "Let go when it is down."
    )
    return Step(f"try-to-{verb}", "attempt", words, *path, way=-way)


def _attempts(rig: Rig) -> list[Step]:
    """Both ways where both groups have electrodes, since that shows what co-contraction is."""
    ways = sorted({pull(rig.joint.name, each.name) for each in rig.muscles} - {0}, reverse=True)
    if not ways:
        raise InputError(f"No channel is named after a muscle that moves the {rig.joint.name}.")
    return [attempt(rig.joint.name, way, 3 - len(ways)) for way in ways]


def _elbow(length: Length) -> list[Step]:
    """Pang et al. 2015: a maximum at 90° (§2.2), whole lifts, and steps (§3.3)."""

    def lifts(name: str, how: str, *levels: Sequence[float]) -> Step:
        hold_s, rest_s = (3.0, 2.0) if length == "full" else (1.0, 1.0)
        legs = [(LEAD_S, 0.0)]
        for levels_deg in levels:
            for level_deg in (*levels_deg, 0.0):
                legs.append((abs(level_deg - legs[-1][1]) / _ELBOW_DEG_S, level_deg))
                legs.append((hold_s if level_deg else rest_s, level_deg))
        words = f"With the upper arm hanging and the hand empty, follow the target: {how}."
        return Step(name, "move", words, *_path(0, legs))

    maximum = _maximum("maximum", "Bend the elbow at 90° against a firm hand", -1, length)
    whole, stepped = "lift, hold and lower", "up and down in steps"
    if length == "brief":
        return [maximum, lifts("lifts", whole, [100], [70], [100])]
    if length == "short":
        return [lifts("two-lifts", whole, [100], [60])]
    return [
        maximum,
        lifts("lifts", whole, [100], [60]),
        lifts("steps", stepped, [30, 60, 90, 60, 30]),
        lifts("more-lifts", whole, [90], [100]),
        lifts("large-steps", stepped, [45, 90, 45], [80]),
    ]


def _extensions(length: Length) -> list[Step]:
    """Porras et al.: seated, from 100° to straight, and seven times in 15 s."""

    def extensions(name: str, how: str, each: Sequence[float], tops_deg: Sequence[float]) -> Step:
        legs = [(LEAD_S, FOOT_DOWN_DEG)]
        for top_deg in tops_deg:
            ends_deg = top_deg, top_deg, FOOT_DOWN_DEG, FOOT_DOWN_DEG
            legs += [leg for leg in zip(each, ends_deg, strict=True) if leg[0]]
        words = f"Seated, follow the target: straighten the knee and lower it, {how}."
        path = _path(FOOT_DOWN_DEG, [*legs, (1.0, FOOT_DOWN_DEG)])
        return Step(name, "move", words, *path, eased=True)

    slow, brisk = (2.0, 0.5, 2.0, 1.0), (15 / 14, 0.0, 15 / 14, 0.0)
    if length == "short":
        return [extensions("two-extensions", "slowly", slow, (8, 10))]
    steps = [
        extensions("extensions", "slowly", slow, (8, 10, 6, 9)),
        extensions("brisk-extensions", "without a pause", brisk, (10,) * 7),
        extensions("more-extensions", "slowly", slow, (7, 40, 9, 8)),
    ]
    return steps if length == "full" else steps[:1]


def _pushes(rig: Rig, length: Length, low_deg: float, high_deg: float) -> list[Step]:
    """Sartori et al. 2009, §IV-A. Tendon scales take three angles."""
    framed = "knee_nm" in rig.names
    if not framed and rig.joint.weight_bearing:
        raise InputError(
            "An orthosis that bears weight cannot hold the knee for a calibration. Calibrate "
            "seated with a copy of the rig that bears none, or add a load cell as channel knee_nm."
        )
    angles_deg: tuple[float, ...] = _FRAME_DEG if framed else _ORTHOSIS_DEG
    if not framed:
        shift_deg = min(0.0, high_deg - 5 - angles_deg[0]) or max(0.0, low_deg + 5 - angles_deg[-1])
        angles_deg = tuple(each + shift_deg for each in angles_deg)
        if not low_deg <= angles_deg[-1] <= angles_deg[0] <= high_deg:
            raise InputError(
                f"A range of {low_deg:g}° to {high_deg:g}° is too narrow for the calibration's "
                "pushes at three angles. Allow 35° or more, or calibrate against a load cell."
            )
    ramp = [(2.0, 1.0), (1.0, 1.0), (2.0, 0.0), (1.0, 0.0)]
    path = _path(0, [(LEAD_S, 0), *ramp * (2 if length == "full" else 1)])
    steps = []
    # A re-level has one effort each way. An orthosis takes each where it can bear the most.
    once_deg = {way: angles_deg[1 if framed else -1 if way > 0 else 0] for way in (1, -1)}
    for knee_deg in angles_deg:
        for name, how, way in _PUSHES:
            if length == "short" and knee_deg != once_deg[way]:
                continue
            if way < 0 and length == "brief" and knee_deg != angles_deg[0]:
                continue
            if framed:
                words = f"Fix the knee at {knee_deg:g}° in the load cell's frame. Then {how} firmly"
            else:
                words = f"The orthosis holds the knee at {knee_deg:g}°. Gently {how}"
            held_nm = None if framed else _bearable_nm(rig, knee_deg, way)
            words += ", following the target."
            name = f"{name}-{knee_deg:g}"
            steps.append(Step(name, "push", words, *path, True, way, knee_deg, not framed, held_nm))
    if framed or length == "short":
        return steps
    return [*steps, _carried(angles_deg[0], max(15.0, low_deg + 5), length)]


def _carried(low_deg: float, top_deg: float, length: Length) -> Step:
    """The wearer takes the leg where the motor cannot. Fitted on pushes alone, the simulated
    wearer's torque comes out twice too high near full extension."""
    travel_s = (low_deg - top_deg) / _ORTHOSIS_DEG_S
    lift = [(travel_s, top_deg), (2.0, top_deg), (travel_s, low_deg), (1.5, low_deg)]
    path = _path(low_deg, [(LEAD_S, low_deg), *lift * (3 if length == "full" else 2)])
    words = "Straighten the knee and lower it as the orthosis moves. Carry the leg yourself."
    return Step("extensions", "move", words, *path, eased=True, knee_deg=low_deg, holds=True)


def shank_nm(rig: Rig, knee_deg: float) -> float:
    """What holds it there. If the rig does not say, it is a 70 kg wearer's."""
    return (rig.joint.limb_nm or 11.0) * float(np.cos(np.radians(knee_deg)))


def _bearable_nm(rig: Rig, knee_deg: float, way: int) -> float:
    """An extension first takes the shank's weight off the motor; a flexion adds to it."""
    weight_nm = shank_nm(rig, knee_deg)
    return max(0.7 * rig.limits.torque_nm + way * weight_nm, 0.15 * rig.limits.torque_nm)
