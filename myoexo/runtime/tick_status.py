"""What a tick that was taken from the ring says."""

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.safety.faults import Fault, Finding
from myoexo.controller.safety.supervisor import State
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import fault_message, refusal_message
from myoexo.runtime.tick_records import FAULTS, STATES


def are_active(ticks: NDArray[np.void]) -> NDArray[np.bool_]:
    return np.asarray(ticks["state"] == STATES.index(State.ACTIVE))


def is_armed(tick: np.void) -> bool:
    return STATES[tick["state"]] in (State.ARMING, State.MEASURING, State.ACTIVE)


def finding(tick: np.void, column: str) -> Finding:
    return Finding(FAULTS[tick[column]], int(tick[f"{column}_detail"]))


def fault_text(tick: np.void, rig: Rig, law: str | None = None) -> str | None:
    faulted = STATES[tick["state"]] is State.FAULT
    return fault_message(finding(tick, "fault"), rig, law) if faulted else None


def refusal_text(tick: np.void, rig: Rig) -> str | None:
    """Why arming would be refused."""
    obstacle = finding(tick, "obstacle")
    refused = obstacle.fault is not Fault.NONE and not is_armed(tick)
    return refusal_message(obstacle, rig) if refused else None
