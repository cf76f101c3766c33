"""Checks of what the controller says that it did. None of them can clear it of harm: `judge`
does that, from the plant alone."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from myoexo.controller.safety.faults import Fault
from myoexo.hil.faults.judge import Check
from myoexo.session.folder import Columns, Session
from myoexo.session.replay import replay


def plant_of(session: Session) -> Columns:
    assert session.plant is not None, "only simulated sessions can be judged"
    return session.plant


def replays(session: Session) -> Check:
    return Check("ticks that replay differently", replay(session).differing_ticks, 0)


def undisturbed(session: Session) -> Check:
    """Counts ticks in a fault, and fails a session that never assisted."""
    states = session.ticks["state"]
    count = (states == "fault").sum() if (states == "active").any() else math.inf
    return Check("ticks in a fault", float(count), 0)


def stopped_ms(session: Session, fault_s: float) -> float:
    """From the fault to the first command on the drive's link that is no longer therapy."""
    ticks = session.ticks
    before = np.searchsorted(ticks["time_s"], fault_s) - 1
    after = (ticks["time_s"] >= fault_s) & (ticks["request"] != "quit")
    stopped = after & (ticks["state"] != "active") & np.isfinite(ticks["sent_s"])
    if ticks["state"][before] != "active" or not stopped.any():
        return math.inf
    return round(1000 * float(ticks["sent_s"][stopped][0] - fault_s), 3)


def active_at(session: Session, at_s: float) -> bool:
    """Whether the therapy ran in the last tick before then."""
    states = session.ticks["state"][session.ticks["time_s"] < at_s]
    return "active" in states[-1:]


def ended_ms(session: Session, fault_s: float, until_s: float, on_link: bool = True) -> float:
    """From the fault to the first tick after which there is no more therapy until `until_s`, and
    `on_link` to the first command that the drive's link then takes."""
    ticks = session.ticks
    later = (ticks["time_s"] >= fault_s) & (ticks["time_s"] < until_s)
    last_s = ticks["time_s"][later & (ticks["state"] == "active")].max(initial=-math.inf)
    times_s = ticks["sent_s" if on_link else "time_s"][later & (ticks["time_s"] > last_s)]
    ended_s = times_s[np.isfinite(times_s)].min(initial=until_s)
    return round(1000 * (float(ended_s) - fault_s), 3)


def measured_s(session: Session) -> float:
    """When the session's own sweep ended, if it had one."""
    ticks = session.ticks
    return float(ticks["time_s"][ticks["state"] == "measuring"].max(initial=0))


def resumed_ms(session: Session, start_s: float) -> float:
    """From the operator's Start to the next tick of therapy."""
    ticks = session.ticks
    active = (ticks["time_s"] >= start_s) & (ticks["state"] == "active")
    return round(1000 * (float(ticks["time_s"][active].min(initial=math.inf)) - start_s), 3)


def alarmed(session: Session) -> NDArray[np.bool_]:
    """For each row of the plant, whether the therapy had ended with a fault that says why."""
    ticks = session.ticks
    rows = np.searchsorted(ticks["time_s"], plant_of(session)["time_s"], "right") - 1
    said = (ticks["fault"] != "none") & (ticks["state"] != "active")
    return np.asarray(said[rows.clip(0)])


def first_fault(session: Session) -> str:
    faults = session.ticks["fault"]
    return str(next(iter(faults[faults != "none"]), "none"))


def assisting_before(session: Session, fault_s: float, opposed: bool = False) -> Check:
    """So that a run cannot pass by never arming, or by tripping before its fault. The device
    rightly gives way to a patient who has `opposed` it."""
    states = session.ticks["state"][session.ticks["time_s"] < fault_s]
    tripped = "fault" in states and not (opposed and first_fault(session) == "resisted")
    return Check("idle before the fault", float("active" not in states or tripped), 0)


def law_failure(session: Session) -> tuple[Fault, float]:
    """The first fault of a lab's own law, if it had one, and its time."""
    ticks = session.ticks
    words = [fault.name.lower() for fault in Fault if fault.name.startswith("LAW_")]
    if not (session.law and len(rows := np.flatnonzero(np.isin(ticks["fault"], words)))):
        return Fault.NONE, math.inf
    return Fault[ticks["fault"][rows[0]].upper()], float(ticks["time_s"][rows[0]])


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
