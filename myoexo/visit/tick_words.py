"""What the motor is doing, and what keeps it from more, as the page and the terminal say it.

Each function takes the latest tick, and returns None if it has nothing to say.
"""

import math

import numpy as np

from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.controller.motion.state import Moving
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.supervisor import State
from myoexo.controller.therapies.travel import ends_of
from myoexo.rig.rig_file import Rig
from myoexo.rig.travel import travel
from myoexo.runtime.tick_records import STATES
from myoexo.runtime.tick_status import finding, is_armed
from myoexo.visit.plain_words import limb_word, plainly, short_reach

_AFTER_A_STOP = {
    Moving.HOLD: "The motor is holding the {limb}, and gives way if it pushes.",
    Moving.LOWER: "The motor is lowering the {limb}.",
}


def allowed_in(tick: np.void) -> Adjustment:
    return Adjustment(*(float(tick[name]) for name in Adjustment._fields[:3]))


def reach_in(tick: np.void) -> tuple[float, float]:
    return float(tick["reach_min_deg"]), float(tick["reach_max_deg"])


def is_measured(tick: np.void) -> bool:
    return math.isfinite(tick["weight_nm"])


def alarm(tick: np.void, rig: Rig) -> str | None:
    """A gear cannot give way to a limb that presses on it. This comes before all else (S4)."""
    obstacle = finding(tick, "obstacle")
    return plainly(obstacle, rig) if obstacle.fault is Fault.STRAINED else None


def coming_sweep(tick: np.void, rig: Rig) -> str | None:
    """For the operator to read before they start."""
    if is_armed(tick) or is_measured(tick):
        return None
    low_deg, high_deg, home_deg = gone = travel(rig, allowed_in(tick))
    start_deg = ends_of(gone, rig.way)[0] if rig.effort_led and rig.way else home_deg
    raises = f" Each Start then takes it to {start_deg:.0f}°." * (start_deg != home_deg)
    return (
        f"The device first moves the relaxed {limb_word(rig)} between {low_deg:.0f}° and "
        f"{high_deg:.0f}° to measure it, and into that range if it hangs outside. Keep the way "
        f"clear, and do not support it.{raises}"
    )


def sweeping(tick: np.void, rig: Rig) -> str | None:
    if STATES[tick["state"]] is not State.MEASURING:
        return None
    obstacle = finding(tick, "obstacle")
    if is_measured(tick) and obstacle.fault is not Fault.NONE:
        return f"The {limb_word(rig)} is measured, and therapy waits. {plainly(obstacle, rig)}"
    return f"Stay loose while the device moves the {limb_word(rig)} to measure it."


def motor(tick: np.void, rig: Rig) -> str | None:
    """What it does other than follow the therapy."""
    motion, limb = Moving(tick["motion"]), limb_word(rig)
    if motion is Moving.YIELD:
        return f"The motor is giving way to the {limb}."
    if is_armed(tick) or motion not in _AFTER_A_STOP:
        return None
    return _AFTER_A_STOP[motion].format(limb=limb)


def handover(tick: np.void, rig: Rig) -> str | None:
    """As a session ends, while the motor still has the limb."""
    if tick["request"] != Request.QUIT or tick["motion"] == Moving.OFF or rig.bounds.self_locking:
        return None
    return f"Take the {limb_word(rig)}'s weight now: the device is about to set it down."


def not_following(tick: np.void, rig: Rig) -> str | None:
    """Why a therapy that is active gives no help (S16)."""
    obstacle = finding(tick, "obstacle")
    if STATES[tick["state"]] is not State.ACTIVE or obstacle.fault in (Fault.NONE, Fault.STRAINED):
        return None
    return f"The device is not following. {plainly(obstacle, rig)}"


def reach(tick: np.void, rig: Rig) -> str | None:
    return short_reach(rig, allowed_in(tick), reach_in(tick)) if is_measured(tick) else None
