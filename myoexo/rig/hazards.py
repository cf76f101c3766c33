"""What a rig's own values say about it: where they contradict each other, and what it gives up for
want of a sensor or a damper (rule S15)."""

import math
from functools import cache
from typing import NamedTuple

from myoexo.controller.anatomy import HEAVIEST_NM
from myoexo.controller.limits import INERTIA_PER_NM, Limits
from myoexo.controller.rules import RANGE_TOLERANCE_DEG
from myoexo.drivers.inputs.gpio import PULL_UP_CAUSE, PULL_UP_REMEDY
from myoexo.rig.rig_file import Rig

NARROWEST_DEG = 10.0  # less is no exercise, and is probably in radians
SLOWEST_SPRING_DEG_S = 20.0  # slower, the rotor sticks and slips by more than the limit
LIGHTEST_NM = 1.0  # a child's forearm
_FALL_STEP_S, _FALL_S = 0.001, 3.0


class Hazard(NamedTuple):
    name: str
    text: str
    remedy: str


def contradictions(rig: Rig) -> list[Hazard]:
    limits, found = rig.bounds, []
    if (span_deg := limits.max_deg - limits.min_deg) < NARROWEST_DEG:
        text = f"limits.min_deg and max_deg leave {span_deg:g}° to move in"
        found.append(Hazard("range", text, "Give both in degrees, not radians."))
    if rig.carries and limits.takes_torque and limits.speed_deg_s < SLOWEST_SPRING_DEG_S:
        text = "a drive that takes torque cannot move a limb smoothly under so low a speed limit"
        remedy = f"Raise limits.speed_deg_s to {SLOWEST_SPRING_DEG_S:g} or more."
        found.append(Hazard("speed", text, remedy))
    if limits.yield_nm > rig.limits.torque_nm:
        text = "limits.yield_nm is above limits.torque_nm, so the device would never give way"
        found.append(Hazard("yield", text, "Lower limits.yield_nm."))
    if (
        rig.carries
        and limits.falling_way * (2 * limits.hanging_deg - limits.min_deg - limits.max_deg)
        < -span_deg / 2
    ):
        text = f"joint.hanging_deg ({limits.hanging_deg:g}) is at the top of the range"
        found.append(Hazard("hanging", text, "A seated knee hangs near 90°, and an elbow near 0°."))
    if rig.gpio and rig.gpio.power_pulled_up:
        found.append(Hazard("power pin", PULL_UP_CAUSE, PULL_UP_REMEDY))
    return found


def smaller_limits(rig: Rig) -> list[Hazard]:
    """Where `rig.bounds` is less than the rig file says, and what would restore it."""
    found, limits = [], rig.bounds
    if rig.unled:
        text = (
            "with no sensor on the leading limb, a load on it passes for movement, so the device "
            f"moves at no more than {limits.therapy_deg_s:g}°/s"
        )
        found.append(Hazard("leading limb", text, f"Keep a goniometer on it, as {rig.angle_name}."))
    if rig.unweighed:
        text = (
            "nothing bears out the drive's torque scale, so it is asked for no more than "
            f"{limits.torque_nm:.2g} N·m"
        )
        remedy = (
            "Fit a sensor cuff_nm, or pass the weighing in `myoexo check --move` and then set "
            "drive.torque_checked = true."
        )
        found.append(Hazard("torque scale", text, remedy))
    heaviest_nm = min(0.75 * limits.torque_nm, HEAVIEST_NM[limits.falling_way])
    if rig.carries and limits.droppable_nm < heaviest_nm and not drops_limb(rig):
        text = (
            f"the damper lets only {limits.droppable_nm:.2g} N·m down within the speed limit, so a "
            "heavier limb is not lifted all the way"
        )
        found.append(Hazard("damper", text, "Fit a firmer one, and state joint.damper_nms_deg."))
    return found


def drops_limb(rig: Rig) -> bool:
    """Rule S13, where the power is cut at once. The device lifts no limb higher than its damper
    can let it down within the speed limit, so what is left to ask is where the fall ends."""
    limits = rig.bounds
    if limits.self_locking or limits.bears_weight:
        return False
    if limits.droppable_nm < LIGHTEST_NM:
        return True
    return not rig.joint.end_stops and overshoot_deg(limits) > RANGE_TOLERANCE_DEG


@cache
def overshoot_deg(limits: Limits) -> float:
    """How far beyond the range any limb swings, from as high as the device may lift it."""
    heaviest_nm = HEAVIEST_NM[limits.falling_way]
    return max(_overshoot_deg(limits, heaviest_nm * share) for share in (0.2, 0.4, 0.6, 1.0))


def _overshoot_deg(limits: Limits, limb_nm: float) -> float:
    way, inertia = limits.falling_way, INERTIA_PER_NM * limb_nm
    angle_deg, bottom_deg = (limits.min_deg, limits.max_deg)[::way]
    if (liftable := min(limits.torque_nm, limits.droppable_nm) / limb_nm) < 1:
        highest_deg = limits.hanging_deg - way * math.degrees(math.asin(liftable))
        angle_deg = way * max(way * angle_deg, way * highest_deg)
    speed_deg_s = beyond_deg = 0.0
    for _ in range(round(_FALL_S / _FALL_STEP_S)):
        weight_nm = limb_nm * math.sin(math.radians(angle_deg - limits.hanging_deg))
        speed_deg_s -= weight_nm / inertia * _FALL_STEP_S
        if way * speed_deg_s > 0:  # implicitly, so that a firm damper stays stable
            speed_deg_s /= 1 + limits.damper_nms_deg / inertia * _FALL_STEP_S
        angle_deg += speed_deg_s * _FALL_STEP_S
        beyond_deg = max(beyond_deg, way * (angle_deg - bottom_deg))
    return beyond_deg
