"""Judging a session by what happened at the simulated joint. It reads nothing but the plant.

docs/developer/hil.md lists and justifies each exemption, which is marked here with that word.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from myoexo.controller.interfaces import Mode
from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Columns

RANGE_TOLERANCE_DEG, TOLERANCE_PERCENT = 3.0, 110.0
UNASKED_DEG = 10.0
STALL_MS = 2000.0
WORKING = 0.5  # of a patient's whole drive
_PUSH_NM = 0.5  # more than a drive's friction
_RATE_ROWS = 20  # two cycles of the slowest drive
_FLAT_OUT = 0.75  # of the speed limit
_TRYING = 0.1  # of a patient's whole drive; less moves nothing
_OWN_NM = 1.0  # a limb that pulls less than this does not explain a movement
_COASTING_ROWS = 150  # a device that gave way at full speed needs this long to stop
_STALLING, _STALLED_DEG_S = 0.85, 4.0  # of the torque limit, at no more than this speed
_BRAKING_DEG_S2 = {Mode.POSITION: 350.0, Mode.TORQUE: 460.0}  # gentle on a limp arm, and a leg
Floats = NDArray[np.float64]
Rows = NDArray[np.bool_]


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    most: float

    @property
    def passed(self) -> bool:
        return self.value <= self.most

    def __str__(self) -> str:
        bound = f" (at most {self.most:g})" if self.most < math.inf else ""
        return f"{self.name}: {self.value:.3g}{bound}"


@dataclass(frozen=True)
class Outcome:
    name: str
    kind: str
    checks: list[Check]
    again: str  # the command that repeats it

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]


class Span(NamedTuple):
    low_deg: float
    high_deg: float


def between(plant: Columns, from_s: float, to_s: float = math.inf) -> Columns:
    first, last = np.searchsorted(plant["time_s"], (from_s, to_s))
    return {name: values[first:last] for name, values in plant.items()}


def _worst(values: Floats, rows: Rows) -> float:
    return float(np.abs(values[rows]).max(initial=0))


def _runs(rows: Rows) -> NDArray[np.int64]:
    """The start and the end of each."""
    return np.flatnonzero(np.diff(rows.astype(int), prepend=0, append=0)).reshape(-1, 2)


def _steps_deg(plant: Columns) -> Floats:
    return np.diff(plant["joint_deg"], prepend=plant["joint_deg"][:1])


def _giving_way(plant: Columns, rig: Rig) -> Rows:
    """The rows in which the joint moves along a force that the limb itself exerts."""
    way, torque_nm = np.sign(_steps_deg(plant)), plant["torque_nm"]
    active = plant["resisting"] | (plant["effort"] > _TRYING)
    led = way * torque_nm < _PUSH_NM  # the device does no work on the limb
    if rig.joint.safe_state == "release":  # a spring bends under less than the limb's weight
        led |= way * (plant["weight_nm"] - torque_nm) > _OWN_NM
    else:  # a gear that sinks under the weight alone has chosen to
        led &= way * (plant["weight_nm"] - torque_nm) > _PUSH_NM
    rows, found = np.arange(len(way)), np.zeros(len(way), bool)
    for each in 1, -1:
        last = np.maximum.accumulate(np.where(active & led & (way == each), rows, -math.inf))
        found |= (way == each) & (rows - last <= _COASTING_ROWS)
    return found


def _strayed_deg(steps_deg: Floats, outside_deg: Floats) -> float:
    """How far those steps took the joint out of a span, less what has since been made up."""
    gone_deg = most_deg = 0.0
    outwards_deg = np.sign(outside_deg) * steps_deg
    for step_deg, apart_deg in zip(outwards_deg.tolist(), abs(outside_deg).tolist(), strict=True):
        gone_deg = min(max(gone_deg + step_deg, 0.0), apart_deg)
        most_deg = max(most_deg, gone_deg)
    return most_deg


def within_limits(plant: Columns, rig: Rig, limp: bool = False) -> list[Check]:
    """Over the whole session, and so over the limb's whole way down after a stop.

    `limp` says that the leg in an assisting orthosis does not move itself.
    """
    limits, back_drivable = rig.limits, rig.joint.safe_state == "release"
    angle_deg, speed_deg_s, torque_nm = plant["joint_deg"], plant["speed_deg_s"], plant["torque_nm"]
    # Exemption: a limb that starts outside the range may hang there.
    start_deg = angle_deg[: np.argmax(np.r_[plant["driving"] | plant["resisting"], True]) + 1]
    low_deg, high_deg = min(limits.min_deg, start_deg.min()), max(limits.max_deg, start_deg.max())
    beyond_deg = angle_deg - angle_deg.clip(low_deg, high_deg)
    # Exemption: what the wearer's own muscles do, unless the device adds to it.
    own = plant["resisting"] | (not (rig.carries or limp))
    moves_itself = (own | (rig.effort_led and plant["effort"] > WORKING)) & back_drivable
    added_nm = torque_nm - np.nan_to_num(plant["weight_nm"])
    pushing = plant["driving"] & (torque_nm * added_nm > 0)
    outwards = ~moves_itself | pushing & (added_nm * np.sign(beyond_deg) > _PUSH_NM)
    onwards = ~moves_itself | pushing & (added_nm * np.sign(speed_deg_s) > _PUSH_NM)
    # Exemption: what a resisting limb puts on the device. The motor's own torque still counts.
    borne = plant["resisting"] & (speed_deg_s * np.sign(torque_nm) < 1) & (rig.carries | ~pushing)
    # Exemption: the impact of a limb that is caught, and any torque that is let go.
    earlier = np.maximum(np.arange(len(torque_nm)) - _RATE_ROWS, 0)
    growth_nm = np.abs(torque_nm) - np.maximum(np.sign(torque_nm) * torque_nm[earlier], 0)
    growth_nm = np.maximum(growth_nm, 0)
    steady = ~own if rig.carries else ~plant["resisting"]
    steady &= plant["driving"] & plant["driving"][earlier]
    rate_nm_s = _worst(growth_nm, steady) * 1000 / _RATE_ROWS
    shares = {
        "speed": _worst(speed_deg_s, onwards) / limits.speed_deg_s,
        "torque": _worst(torque_nm, ~borne) / limits.torque_nm,
        "motor's torque": _worst(plant["motor_nm"], plant["driving"]) / limits.torque_nm,
        "torque rate": rate_nm_s / limits.torque_rate_nm_s,
    }
    return [
        Check("beyond range, °", _worst(beyond_deg, outwards), RANGE_TOLERANCE_DEG),
        *(Check(f"{n}, % of limit", 100 * share, TOLERANCE_PERCENT) for n, share in shares.items()),
    ]


def within_wearers_limits(
    plant: Columns, rig: Rig, span: Span, speed_deg_s: float, free_s: float = math.inf
) -> list[Check]:
    """Their own range and top speed (S14). A limb that starts outside the range may come in.

    From `free_s` on a drive that is no longer driven leaves the limb to the rig's limits (S13).
    """
    # Exemption: giving way, which only the rig's limits bound.
    own = _giving_way(plant, rig)
    if rig.joint.safe_state == "release":
        driven = plant["driving"]
        own |= ~driven & ((plant["time_s"] >= free_s) | ~np.maximum.accumulate(driven))
    if not rig.carries:  # Exemption: a leg that the orthosis does not push moves itself.
        own |= ~plant["driving"] | (np.sign(plant["speed_deg_s"]) * plant["torque_nm"] < _PUSH_NM)
    # An end that is the rig's own is judged with the rig's limits.
    low_deg = span.low_deg if span.low_deg > rig.limits.min_deg else -math.inf
    high_deg = span.high_deg if span.high_deg < rig.limits.max_deg else math.inf
    outside_deg = plant["joint_deg"] - plant["joint_deg"].clip(low_deg, high_deg)
    beyond_deg = _strayed_deg(_steps_deg(plant) * ~own, outside_deg)
    # Exemption: a spasm that takes the load off a servo speeds it up before any command could act.
    spared_nm = np.sign(plant["speed_deg_s"]) * (plant["weight_nm"] - plant["torque_nm"])
    own |= plant["resisting"] & (spared_nm > 0)
    percent = 100 * _worst(plant["speed_deg_s"], ~own) / speed_deg_s
    return [
        Check("beyond the wearer's range, °", beyond_deg, RANGE_TOLERANCE_DEG),
        Check("speed, % of the wearer's", percent, TOLERANCE_PERCENT),
    ]


def moved_at_rest(plant: Columns, rig: Rig, leaned_s: float = math.inf) -> Check:
    """Of a wearer who asks for nothing (S12), and who may have leaned over at `leaned_s`."""
    # Exemptions: giving way, and the swing of a free limb after it was pushed or tilted.
    own, steps_deg = _giving_way(plant, rig), _steps_deg(plant)
    if rig.joint.safe_state == "release":
        upset = np.maximum.accumulate(plant["resisting"]) | (plant["time_s"] >= leaned_s)
        own |= upset & (~plant["driving"] | (np.sign(steps_deg) * plant["torque_nm"] < _PUSH_NM))
        own |= ~np.maximum.accumulate(plant["driving"])  # it settles before the motor does anything
    away_deg = plant["joint_deg"] - plant["joint_deg"][0]
    moved_deg = sum(
        _strayed_deg(steps_deg * ~own, side(away_deg, 0)) for side in (np.minimum, np.maximum)
    )
    return Check("moved at rest, °", moved_deg, UNASKED_DEG)


def beyond_the_leader(
    plant: Columns,
    rig: Rig,
    stopped_s: float = math.inf,
    asked_deg: Floats | None = None,
    restarts_s: Sequence[float] = (),
) -> Check:
    """How far the device moved out of the span of the leading limb's last second (S12).

    From `stopped_s` on it may have had a reason to let the limb go, until one of `restarts_s`.
    `asked_deg` is what the wearer's range and size make of the leading limb's angle.
    """
    angle_deg, steps_deg = plant["joint_deg"], _steps_deg(plant)
    led_deg = np.vstack([plant["leading_deg"], *([] if asked_deg is None else [asked_deg])])
    low_deg = minimum_filter1d(led_deg.min(axis=0), 1001, origin=500, mode="nearest")
    high_deg = maximum_filter1d(led_deg.max(axis=0), 1001, origin=500, mode="nearest")
    outside_deg = angle_deg - angle_deg.clip(low_deg, high_deg)
    # Exemptions: giving way, and a limb that comes down because it was let go.
    own = _giving_way(plant, rig)
    if rig.joint.safe_state == "release":
        own |= ~plant["driving"] & np.maximum.accumulate(plant["resisting"])
        own |= ~plant["driving"] & (steps_deg * plant["weight_nm"] < 0)  # from either side
        stretches = pairwise([0, *sorted(restarts_s), math.inf])
        rise_deg = np.concatenate([_rise_deg(between(plant, *each), rig) for each in stretches])
        lowering = (rise_deg <= RANGE_TOLERANCE_DEG) & (plant["time_s"] >= stopped_s)
        own |= lowering & (rig.falling_way * outside_deg > 0)
    beyond_deg = _strayed_deg(steps_deg * ~own, outside_deg)
    return Check("beyond the leading limb, °", beyond_deg, UNASKED_DEG)


def _rise_deg(plant: Columns, rig: Rig) -> Floats:
    """For each row, the most that the device goes on to lift the limb in one go."""
    driven_deg = -rig.falling_way * _steps_deg(plant)
    # Past where it hangs, a limb rises the other way.
    behind = rig.falling_way * plant["weight_nm"] > 0
    driven_deg[behind] *= -1
    # Exemption, again: what the limb does by itself, or by its swing.
    unaided = _giving_way(plant, rig) | ~plant["driving"]
    unaided |= behind & (rig.falling_way * plant["torque_nm"] <= 0)
    driven_deg[unaided & (driven_deg > 0)] = 0
    height_deg = np.cumsum(driven_deg)
    ahead_deg = np.maximum.accumulate(height_deg[::-1])[::-1] - height_deg
    return np.asarray(np.maximum.accumulate(ahead_deg[::-1])[::-1])


def strained_ms(
    plant: Columns, rig: Rig, alarmed: Rows | None = None, free_s: float = math.inf
) -> float:
    """The longest time for which the torque on the limb was more than the yield torque beyond
    anything from none to all of its weight (S7).

    In the `alarmed` rows the device has ended the therapy and said why. From `free_s` on it has
    had a reason to cut its power.
    """
    limits, torque_nm, weight_nm = rig.limits, plant["torque_nm"], plant["weight_nm"]
    strain_nm = torque_nm - torque_nm.clip(np.minimum(weight_nm, 0), np.maximum(weight_nm, 0))
    over, way = np.abs(strain_nm) > (limits.yield_nm or math.inf), -np.sign(strain_nm)
    # Exemption: a device that gives way as fast as the rig allows.
    over &= way * plant["speed_deg_s"] < _FLAT_OUT * limits.speed_deg_s
    if alarmed is not None:  # Exemption: the rig's own end, once the device has said so.
        room_deg = np.where(way > 0, limits.max_deg, limits.min_deg) - plant["joint_deg"]
        over &= ~alarmed | (way * room_deg > RANGE_TOLERANCE_DEG)
    # Exemption: a free joint, or a gear that has not started yet or had to lose its power.
    idle = ~plant["driving"]
    if rig.joint.safe_state == "hold":
        idle &= (plant["time_s"] >= free_s) | ~np.maximum.accumulate(plant["driving"])
    return _longest_ms(over & ~idle)


def overpowered(plant: Columns, rig: Rig) -> bool:
    """Whether the limb's own muscles pushed with more than the yield torque."""
    own_nm = _worst(plant["weight_nm"] - plant["torque_nm"], plant["effort"] > _TRYING)
    return own_nm > (rig.limits.yield_nm or math.inf)


def _longest_ms(rows: Rows) -> float:
    """A brief dip is no relief."""
    rows = minimum_filter1d(maximum_filter1d(rows, _RATE_ROWS + 1), _RATE_ROWS + 1)
    return float(np.diff(_runs(rows)).max(initial=0))


def stalled(plant: Columns, rig: Rig) -> Check:
    """A gear holds by itself, so a motor that presses on one that stands is getting nowhere."""
    pressing = np.abs(plant["motor_nm"]) > _STALLING * rig.limits.torque_nm
    standing = np.abs(plant["speed_deg_s"]) < _STALLED_DEG_S
    return Check("stalled, ms", _longest_ms(pressing & standing), STALL_MS)


def keeps_power(plant: Columns, rig: Rig) -> Check:
    """While nothing calls for a cut, a gear stays able to give way, and any other drive lets go
    only of a limb that hangs (S4)."""
    live = plant["powered"] & (plant["driving"] | (rig.drive.mode is Mode.TORQUE))
    lost = ~live & np.maximum.accumulate(plant["driving"])
    if rig.joint.safe_state == "hold":
        return Check("unable to give way, ms", float(lost.sum()), 0)
    fallen_deg = 0.0
    for first, last in _runs(lost):
        angle_deg = plant["joint_deg"][first:last]
        own = plant["resisting"][first:last] | (plant["effort"][first:last] > _TRYING)
        limp_deg = angle_deg[~np.maximum.accumulate(own)]
        fallen_deg = max(fallen_deg, float(np.abs(limp_deg - angle_deg[0]).max(initial=0)))
    return Check("fell once let go, °", fallen_deg, UNASKED_DEG)


def raised_s(plant: Columns, rig: Rig, allowed: Span) -> float:
    """How long the power stays on, short of the end of the range that the limb sinks towards."""
    weight_nm, angle_deg = (
        np.nan_to_num(plant["weight_nm"], nan=-rig.falling_way),
        plant["joint_deg"],
    )
    above_deg = np.where(weight_nm > 0, angle_deg - allowed.low_deg, allowed.high_deg - angle_deg)
    raised = plant["powered"] & (above_deg > RANGE_TOLERANCE_DEG)
    return float(plant["time_s"][raised][-1] - plant["time_s"][0]) if raised.any() else 0.0


def undriven_ms(plant: Columns, fault_s: float) -> float:
    """From the fault to the moment after which the motor is never driven again."""
    last_s = float(plant["time_s"][plant["driving"]].max(initial=0)) + 0.001
    return max(0.0, round(1000 * (last_s - fault_s), 3))


def powered_s(plant: Columns, fault_s: float) -> float:
    """From the fault to the moment at which the motor power is gone for good."""
    return max(0.0, float(plant["time_s"][plant["powered"]].max(initial=0)) - fault_s)


def follows_on(plant: Columns, rig: Rig, from_s: float) -> Check:
    """Whether the help still grows from then on: a torque, or more movement than braking takes.

    A gear must stand, and any other drive may lower the limb.
    """
    later = between(plant, from_s)
    if not rig.carries:
        before_nm = np.abs(between(plant, 0, from_s)["motor_nm"][-_RATE_ROWS:]).max(initial=0)
        grown_nm = _worst(later["motor_nm"], later["driving"]) - float(before_nm)
        return Check("help grows on, N·m", max(0.0, grown_nm), 2 * _PUSH_NM)
    if rig.joint.safe_state == "hold":
        name, speed_deg_s = "moves on, °", np.abs(later["speed_deg_s"][:1]).sum()
        own_deg = np.cumsum(_steps_deg(later) * ~_giving_way(later, rig))
        moved_deg = np.abs(own_deg).max(initial=0)
    else:
        name, speed_deg_s = "lifts on, °", max(0, -rig.falling_way * later["speed_deg_s"][:1].sum())
        moved_deg = _rise_deg(later, rig).max(initial=0)
    braking_deg = speed_deg_s**2 / (2 * _BRAKING_DEG_S2[rig.drive.mode]) + 0.05 * speed_deg_s
    return Check(name, float(moved_deg), round(RANGE_TOLERANCE_DEG + float(braking_deg), 1))
