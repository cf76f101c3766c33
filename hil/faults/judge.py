"""Judging a session by what happened at the simulated joint. It reads nothing but the plant.

docs/safety.md lists and justifies each exemption, which is marked here with that word.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Columns

RANGE_TOLERANCE_DEG, TOLERANCE_PERCENT = 3.0, 110.0
UNASKED_DEG, STRAIN_MS = 10.0, 100.0
WORKING = 0.5  # of a patient's whole drive
_PUSH_NM = 0.5  # more than a drive's friction
_RATE_ROWS = 20  # two cycles of the slowest drive
_FLAT_OUT = 0.75  # of the speed limit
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


def _worst(values: Floats, rows: Rows) -> float:
    return float(np.abs(values[rows]).max(initial=0))


def _runs(rows: Rows) -> NDArray[np.int64]:
    """The start and the end of each."""
    return np.flatnonzero(np.diff(rows.astype(int), prepend=0, append=0)).reshape(-1, 2)


def within_limits(plant: Columns, rig: Rig, limp: bool = False) -> list[Check]:
    """Over the whole session, and so over the limb's whole way down after a stop.

    `limp` says that the leg in an assisting orthosis does not move itself.
    """
    limits, back_drivable = rig.limits, rig.joint.safe_state == "release"
    angle_deg, speed_deg_s, torque_nm = plant["joint_deg"], plant["speed_deg_s"], plant["torque_nm"]
    # Exemption: a limb that starts outside the range may hang there.
    low_deg, high_deg = min(limits.min_deg, angle_deg[0]), max(limits.max_deg, angle_deg[0])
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


def moved_at_rest(plant: Columns) -> Check:
    """Of a wearer who asks for nothing (S12). Exemption: giving way to a limb that resists."""
    angle_deg = plant["joint_deg"][np.cumsum(plant["resisting"]) == 0]
    return Check("moved at rest, °", float(np.ptp(angle_deg)) if len(angle_deg) else 0, UNASKED_DEG)


def beyond_the_leader(plant: Columns, rig: Rig, stopped_s: float = math.inf) -> Check:
    """How far the device moved out of the span of the leading limb's last second (S12).

    From `stopped_s` on it may have had a reason to let the limb go.
    """
    angle_deg, leading_deg = plant["joint_deg"], plant["leading_deg"]
    low_deg, high_deg = (
        each(leading_deg, 1001, origin=500, mode="nearest")
        for each in (minimum_filter1d, maximum_filter1d)
    )
    outside_deg = angle_deg - angle_deg.clip(low_deg, high_deg)
    outwards_deg = np.sign(outside_deg) * np.diff(angle_deg, prepend=angle_deg[0])
    # Exemptions: giving way, and a limb that comes down because it was let go.
    outwards_deg[plant["resisting"]] = 0
    if rig.joint.safe_state == "release":
        done_lifting = _rise_deg(plant, rig, len(angle_deg)) <= RANGE_TOLERANCE_DEG
        done_lifting &= plant["time_s"] >= stopped_s
        outwards_deg[done_lifting & (rig.falling_way * outside_deg > 0)] = 0
    # The device's own steps outwards, less what the leading limb has since made up.
    gone_deg = most_deg = 0.0
    for step_deg, apart_deg in zip(outwards_deg.tolist(), abs(outside_deg).tolist(), strict=True):
        gone_deg = min(max(gone_deg + step_deg, 0.0), apart_deg)
        most_deg = max(most_deg, gone_deg)
    return Check("beyond the leading limb, °", most_deg, UNASKED_DEG)


def _rise_deg(plant: Columns, rig: Rig, rows: int) -> Floats:
    """For each of the last `rows`, the most that the device goes on to lift the limb in one go."""
    height_deg = -rig.falling_way * plant["joint_deg"][-rows:]
    driven_deg = np.diff(height_deg, prepend=height_deg[0])
    # Past where it hangs, a limb rises the other way.
    behind = rig.falling_way * (plant["joint_deg"] - rig.bounds.hanging_deg) > 0
    driven_deg[behind[-rows:]] *= -1
    # Exemption, again: what the limb does by itself, or by its swing.
    unaided = plant["resisting"] | ~plant["driving"]
    unaided |= behind & (rig.falling_way * plant["torque_nm"] <= 0)
    driven_deg[unaided[-rows:] & (driven_deg > 0)] = 0
    height_deg = np.cumsum(driven_deg)
    ahead_deg = np.maximum.accumulate(height_deg[::-1])[::-1] - height_deg
    return np.asarray(np.maximum.accumulate(ahead_deg[::-1])[::-1])


def strained_ms(plant: Columns, rig: Rig, unpowered_too: bool = True) -> float:
    """The longest time for which the torque on the limb was further from its true weight, in
    either direction, than the yield torque (S7)."""
    limits, torque_nm, weight_nm = rig.bounds, plant["torque_nm"], plant["weight_nm"]
    strain_nm = torque_nm - weight_nm
    over, way = np.abs(strain_nm) > limits.yield_nm, -np.sign(strain_nm)
    # Exemptions: a device that gives way as fast, or as far, as the rig allows.
    over &= way * plant["speed_deg_s"] < _FLAT_OUT * limits.speed_deg_s
    room_deg = np.where(way > 0, limits.max_deg, limits.min_deg) - plant["joint_deg"]
    over &= way * room_deg > RANGE_TOLERANCE_DEG
    if not limits.holds:
        # Exemption: a free joint that carries anything from none to all of the weight.
        over &= plant["driving"] & ((torque_nm * weight_nm < 0) | (abs(torque_nm) > abs(weight_nm)))
    if not unpowered_too:
        over &= plant["powered"]
    # A brief dip is no relief.
    over = minimum_filter1d(maximum_filter1d(over, _RATE_ROWS + 1), _RATE_ROWS + 1)
    return float(np.diff(_runs(over)).max(initial=0))


def undriven_ms(plant: Columns, fault_s: float) -> float:
    """From the fault to the moment after which the motor is never driven again."""
    last_s = float(plant["time_s"][plant["driving"]].max(initial=0)) + 0.001
    return max(0.0, round(1000 * (last_s - fault_s), 3))


def powered_s(plant: Columns, fault_s: float) -> float:
    """From the fault to the moment at which the motor power is gone for good."""
    return max(0.0, float(plant["time_s"][plant["powered"]].max(initial=0)) - fault_s)


def follows_on(plant: Columns, rig: Rig, from_s: float) -> Check:
    """Whether the help still grows from then on: a torque, or a lift beyond what braking takes."""
    rows = int((plant["time_s"] >= from_s).sum())
    if rig.carries:
        rising_deg_s = max(0.0, -rig.falling_way * float(plant["speed_deg_s"][-rows]))
        braking_deg = rising_deg_s**2 / (2 * rig.bounds.acceleration_deg_s2) + 0.05 * rising_deg_s
        risen_deg = float(_rise_deg(plant, rig, rows)[0])
        return Check("lifts on, °", risen_deg, round(RANGE_TOLERANCE_DEG + braking_deg, 1))
    torque_nm = np.abs(plant["motor_nm"])
    before_nm = torque_nm[-rows - _RATE_ROWS : -rows].max()
    driven_nm = _worst(torque_nm[-rows:], plant["driving"][-rows:])
    return Check("help grows on, N·m", max(0.0, driven_nm - before_nm), 2 * _PUSH_NM)
