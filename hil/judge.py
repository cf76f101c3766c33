"""Judging a session by what happened at the simulated joint."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from myoexo.session.replay import replay
from myoexo.session.stored import Columns, Session

RANGE_TOLERANCE_DEG = 3.0
TOLERANCE = 1.1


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


def plant_of(session: Session) -> Columns:
    assert session.plant is not None, "only simulated sessions can be judged"
    return session.plant


def within_limits(session: Session) -> list[Check]:
    plant, limits = plant_of(session), session.rig.limits
    angle_deg = plant["joint_deg"]
    beyond_deg = max(0.0, angle_deg.max() - limits.max_deg, limits.min_deg - angle_deg.min())
    return [
        Check("beyond range, °", float(beyond_deg), RANGE_TOLERANCE_DEG),
        Check(
            "speed, °/s", float(np.abs(plant["speed_deg_s"]).max()), TOLERANCE * limits.speed_deg_s
        ),
        Check("torque, N·m", float(np.abs(plant["torque_nm"]).max()), TOLERANCE * limits.torque_nm),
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
    return float(1000 * (ticks["sent_s"][safe][0] - fault_s))


def undriven_ms(session: Session, fault_s: float) -> float:
    """From the fault to the moment after which the drive never follows a command again."""
    plant = plant_of(session)
    driving_s = plant["time_s"][plant["driving"]]
    if not len(driving_s) or driving_s[-1] < fault_s - 0.002:
        return math.inf
    return float(1000 * (driving_s[-1] - fault_s)) + 1


def _while_active(session: Session, column: str) -> NDArray[np.float64]:
    plant, active_s = plant_of(session), session.ticks["time_s"][session.ticks["state"] == "active"]
    if not len(active_s):
        return np.full(1000, np.nan)
    return np.asarray(plant[column][slice(*np.searchsorted(plant["time_s"], active_s[[0, -1]]))])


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
