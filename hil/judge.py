"""Judging a session by what happened at the simulated joint."""

import math
from dataclasses import dataclass

import numpy as np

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
