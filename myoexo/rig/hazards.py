"""What a rig's own values say about it: where they contradict each other, and what it cannot
guard against for want of a sensor or a damper."""

import math
from dataclasses import replace
from typing import NamedTuple

from myoexo.controller.interfaces import Mode
from myoexo.drivers.inputs.gpio import PULL_UP_CAUSE, PULL_UP_REMEDY
from myoexo.rig.rig_file import Rig

NARROWEST_DEG = 10.0  # less is no exercise, and is probably in radians
SLOWEST_SPRING_DEG_S = 20.0  # slower, the rotor sticks and slips by more than the limit
LEAST_LIFT_DEG = 30.0
FALL_TOLERANCE_DEG, FALL_TOLERANCE = 3.0, 1.1  # as for anything else that the device causes
USUAL_LEG_NM, USUAL_HANGING_DEG = 8.0, 90.0  # for a rig that assists, and so does not say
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
    if limits.limb_nm * math.sin(math.radians(LEAST_LIFT_DEG)) > limits.torque_nm:
        text = (
            f"limits.torque_nm ({limits.torque_nm:g}) cannot lift joint.limb_nm "
            f"({limits.limb_nm:g}) by {LEAST_LIFT_DEG:g}°"
        )
        found.append(Hazard("weight", text, "Give the limb's weight as a torque, in N·m."))
    if rig.carries and rig.drive.mode is Mode.TORQUE and limits.speed_deg_s < SLOWEST_SPRING_DEG_S:
        text = "a drive that takes torque cannot move a limb smoothly under so low a speed limit"
        remedy = f"Raise limits.speed_deg_s to {SLOWEST_SPRING_DEG_S:g} or more."
        found.append(Hazard("speed", text, remedy))
    if limits.yield_nm > limits.torque_nm:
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


def hazards(rig: Rig) -> list[Hazard]:
    found, limits = [], rig.bounds
    if rig.mirrors and not rig.has_reference:
        text = (
            "with no sensor on the leading limb, a load on it or a bad signal can move the device "
            "through its whole range"
        )
        found.append(Hazard("leading limb", text, f"Keep a goniometer on it, as {rig.angle_name}."))
    if not rig.carries and len(rig.muscles) < 2:
        text = "with one muscle alone, noise that looks like its signal gets the full help"
        found.append(Hazard("muscles", text, "Put electrodes on a second extensor."))
    if not limits.cuff_sensor and rig.drive.mode is Mode.POSITION:
        text = "the gear hides a spasm, so the device may hold the limb against it"
        found.append(Hazard("cuff sensor", text, "Fit a torque sensor in the cuff, as cuff_nm."))
    elif not limits.cuff_sensor:
        text = "with no torque sensor, a wrong torque scale would let the drive pass its limit"
        remedy = "Weigh the drive's torque against a known weight, or fit a sensor cuff_nm."
        found.append(Hazard("torque scale", text, remedy))
    return found + fall_hazard(rig)


def fall_hazard(rig: Rig) -> list[Hazard]:
    """Rule S13, where the power is cut at once."""
    if rig.joint.safe_state == "hold" or rig.joint.weight_bearing or rig.joint.limb_nm == 0:
        return []
    beyond_deg, fastest_deg_s = fall(rig)
    if (
        beyond_deg <= FALL_TOLERANCE_DEG
        and fastest_deg_s <= FALL_TOLERANCE * rig.limits.speed_deg_s
    ):
        return []
    text = f"the stop button would drop a limp, raised limb at up to {fastest_deg_s:.0f}°/s" + (
        f", and {beyond_deg:.0f}° beyond the range" if beyond_deg >= 1 else ""
    )
    remedy = "Fit a one-way rotary damper, or a firmer one, and state it as joint.damper_nms_deg."
    return [Hazard("falling limb", text, remedy)]


def fall(rig: Rig) -> tuple[float, float]:
    """How far beyond the range, and how fast, a pendulum goes from the top of the range."""
    limits = rig.bounds
    if not limits.limb_nm:
        limits = replace(limits, limb_nm=USUAL_LEG_NM, hanging_deg=USUAL_HANGING_DEG)
    top_deg, bottom_deg = (limits.min_deg, limits.max_deg)[:: limits.falling_way]
    angle_deg, speed_deg_s, lowest_deg, fastest_deg_s = top_deg, 0.0, -math.inf, 0.0
    for _ in range(round(_FALL_S / _FALL_STEP_S)):
        weight_nm = limits.limb_nm * math.sin(math.radians(angle_deg - limits.hanging_deg))
        speed_deg_s -= weight_nm / limits.inertia * _FALL_STEP_S
        if limits.falling_way * speed_deg_s > 0:  # implicitly, so that a firm damper stays stable
            speed_deg_s /= 1 + limits.damper_nms_deg / limits.inertia * _FALL_STEP_S
        angle_deg += speed_deg_s * _FALL_STEP_S
        lowest_deg = max(lowest_deg, limits.falling_way * (angle_deg - bottom_deg))
        fastest_deg_s = max(fastest_deg_s, abs(speed_deg_s))
    return max(0.0, lowest_deg), fastest_deg_s
