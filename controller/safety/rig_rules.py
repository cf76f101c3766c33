"""What a rig must have before it loads, and before it arms (rules S1, S4, S5, S8, S11, S15)."""

from typing import NamedTuple

from myoexo.controller.rules import LARGEST_BEARING_SHARE
from myoexo.controller.safety.faults import FINE, Fault, Finding

LARGEST_SHARE = 0.6  # with more, the help feeds back through the wearer's reflexes
LOWEST_ARMING_RATE_HZ = 30  # slower, three missing samples take over 100 ms to notice
UNCHECKED_TORQUE_SHARE = 1 / 3  # the torque scales of one maker's drives differ threefold
UNAMBIGUOUS_TURN_DEG = 180  # more than a joint's range, so that no angle has a twin


class RigFacts(NamedTuple):
    worn: bool
    weight_bearing: bool
    harness: bool
    holds: bool
    quick_release: bool
    carries: bool  # the device moves the limb, and does not only add a torque
    share: float
    turn_deg: float  # after power-on the drive knows the angle only within this much
    second_sensor: bool  # on the device's joint
    watchdog: bool  # the motor power drops when this computer freezes
    rate_hz: float
    cuff_sensor: bool
    muscles: int


def check_rig(rig: RigFacts) -> None:
    """Raises ValueError, naming the key."""
    if rig.worn and rig.turn_deg < UNAMBIGUOUS_TURN_DEG and not rig.second_sensor:
        raise ValueError(
            f"sensors: after power-on this drive may be wrong by {rig.turn_deg:g}°, "
            "so a worn rig needs a sensor or channel joint_deg on the device's joint"
        )
    if rig.holds and not rig.quick_release:
        raise ValueError("joint.quick_release: a rig that holds needs a mechanical quick release")
    if not rig.weight_bearing:
        return
    if rig.carries:
        raise ValueError(
            "joint.weight_bearing: a joint that bears weight is never mirrored or moved"
        )
    if rig.share > LARGEST_BEARING_SHARE:
        raise ValueError(
            f"therapy.share: at most {LARGEST_BEARING_SHARE} for a knee that bears weight, so "
            "that a fault does not drop the wearer"
        )
    if not rig.harness:
        raise ValueError("joint.harness: a wearer whose knee bears weight needs a harness")


def may_hold_angles(rig: RigFacts) -> bool:
    """For a calibration in which the wearer pushes against the device."""
    return not (rig.carries or rig.weight_bearing)


def veto(rig: RigFacts, *, no_profile: bool, poor_profile: bool, drops_limb: bool) -> Finding:
    """Why a session may record but never arm, if there is a reason."""
    if no_profile:
        return Finding(Fault.NO_PROFILE)
    if poor_profile:
        return Finding(Fault.POOR_PROFILE)
    if rig.worn and not rig.watchdog:
        return Finding(Fault.NO_POWER_LINE)
    if rig.rate_hz < LOWEST_ARMING_RATE_HZ:
        return Finding(Fault.SLOW_INPUT)
    if rig.worn and rig.carries and not rig.cuff_sensor:
        return Finding(Fault.NO_CUFF_SENSOR)
    if rig.worn and not rig.carries and rig.muscles < 2:
        return Finding(Fault.LONE_MUSCLE)
    return Finding(Fault.NO_DAMPER) if rig.worn and drops_limb else FINE
