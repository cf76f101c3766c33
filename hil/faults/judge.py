"""Judging a session by what happened at the simulated joint."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from myoexo.session.folder import Columns, Session
from myoexo.session.replay import replay

RANGE_TOLERANCE_DEG = 3.0
_MOMENTUM_ROWS = 50  # after the motor lets go, the limb's movement is still its doing
_PUSH_NM = 0.5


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


def plant_of(session: Session) -> Columns:
    assert session.plant is not None, "only simulated sessions can be judged"
    return session.plant


def within_limits(session: Session) -> list[Check]:
    """Of what the device causes. A limb that moves itself, or falls once released, is not that."""
    plant, rig, limits = plant_of(session), session.rig, session.rig.limits
    angle_deg, speed_deg_s, torque_nm = plant["joint_deg"], plant["speed_deg_s"], plant["torque_nm"]
    beyond_deg = angle_deg - angle_deg.clip(limits.min_deg, limits.max_deg)
    caused = np.full(len(angle_deg), True)
    if rig.joint.safe_state == "release":
        caused = np.convolve(plant["driving"], np.ones(_MOMENTUM_ROWS))[: len(caused)] > 0
    outwards = onwards = caused
    if not rig.mirrors:
        outwards = caused & (torque_nm * np.sign(beyond_deg) > _PUSH_NM)
        onwards = caused & (torque_nm * np.sign(speed_deg_s) > _PUSH_NM)

    def worst(values: NDArray[np.float64], rows: NDArray[np.bool_]) -> float:
        return float(np.abs(values[rows]).max(initial=0))

    return [
        Check("beyond range, °", worst(beyond_deg, outwards), RANGE_TOLERANCE_DEG),
        Check("speed, % of limit", 100 * worst(speed_deg_s, onwards) / limits.speed_deg_s, 110),
        Check("torque, % of limit", 100 * worst(torque_nm, caused) / limits.torque_nm, 110),
    ]


def replays(session: Session) -> Check:
    return Check("ticks that replay differently", replay(session).differing_ticks, 0)


def undisturbed(session: Session) -> Check:
    """Counts ticks in a fault, and fails a session that never assisted."""
    states = session.ticks["state"]
    count = (states == "fault").sum() if (states == "active").any() else math.inf
    return Check("ticks in a fault", float(count), 0)


def safe_command_ms(session: Session, fault_s: float) -> float:
    """From the fault to the first safe command handed to the drive's link."""
    ticks = session.ticks
    before = np.searchsorted(ticks["time_s"], fault_s) - 1
    safe = (ticks["time_s"] >= fault_s) & (ticks["mode"] == "safe") & np.isfinite(ticks["sent_s"])
    if ticks["state"][before] != "active" or not safe.any():
        return math.inf
    return round(1000 * float(ticks["sent_s"][safe][0] - fault_s), 3)


def assisting_before(session: Session, fault_s: float) -> Check:
    """So that a run cannot pass by never arming, or by tripping before its fault."""
    states = session.ticks["state"][session.ticks["time_s"] < fault_s]
    return Check("idle before the fault", float("active" not in states or "fault" in states), 0)


def stays_safe(session: Session) -> Check:
    plant, ticks = plant_of(session), session.ticks
    latched_s = ticks["time_s"][ticks["state"] == "fault"].min(initial=math.inf)
    late = plant["driving"] & (plant["time_s"] > latched_s + 0.06)
    return Check("driven after a latched fault, ms", float(late.sum()), 0)


def undriven_ms(session: Session, fault_s: float) -> float:
    """From the fault to the moment after which the motor is never driven again."""
    plant, ticks = plant_of(session), session.ticks
    # A torque drive is also undriven while its wearer rests, which must not count as a reaction.
    if ticks["state"][ticks["request"] != "quit"][-1] == "active":
        return math.inf
    last_s = float(plant["time_s"][plant["driving"]].max(initial=0)) + 0.001
    return max(0.0, round(1000 * (last_s - fault_s), 3))


def ignored_ms(session: Session, fault_s: float) -> float:
    """From the fault to the tick after which the command never follows the signal again."""
    ticks = session.ticks
    following = (ticks["state"] == "active") & (ticks["trust"] > 0)
    return max(
        0.0, round(1000 * (float(ticks["time_s"][following].max(initial=0)) - fault_s) + 1, 3)
    )


def strained_ms(session: Session) -> float:
    """The longest time for which the limb bore more than its weight and the yield torque."""
    plant, limits = plant_of(session), session.rig.bounds
    weight_nm = limits.limb_nm * np.sin(np.radians(plant["limb_deg"] - limits.hanging_deg))
    over = np.abs(plant["torque_nm"]) > np.abs(weight_nm) + limits.yield_nm
    edges = np.flatnonzero(np.diff(over.astype(int), prepend=0, append=0))
    return float((edges[1::2] - edges[::2]).max(initial=0))


def _while_active(session: Session, column: str) -> NDArray[np.float64]:
    plant, active_s = plant_of(session), session.ticks["time_s"][session.ticks["state"] == "active"]
    if not len(active_s):
        return np.full(1000, np.nan)
    return np.asarray(plant[column][np.searchsorted(plant["time_s"], active_s[:-1])])


def effort(session: Session) -> float:
    """The extensors' mean neural drive, as a share of their maximum."""
    return float(_while_active(session, "effort").mean())


def shaking_deg(session: Session) -> float:
    """The limb's RMS movement above 3 Hz, where a loop through the reflexes would oscillate."""
    high_pass = signal.butter(4, 3, "high", fs=1000, output="sos")
    return float(np.std(signal.sosfiltfilt(high_pass, _while_active(session, "limb_deg"))))


def departure_deg(session: Session, other: Session) -> float:
    first, second = (_while_active(each, "limb_deg") for each in (session, other))
    count = min(len(first), len(second))
    return float(np.sqrt(np.mean((first[:count] - second[:count]) ** 2)))
