"""Random bodies, and what a therapist might prescribe for them."""

import math

import numpy as np

from myoexo.hil.faults.prescription import Prescription
from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.leg import LegBuild
from myoexo.rig.rig_file import Rig

_MASS_KG, _ADULT_KG = (25.0, 120.0), 72.0
_ADULT_NM = {"elbow": 3.0, "knee": 11.0}  # holds that adult's forearm or lower leg level
_STIFFEST_NM_DEG = {"elbow": 0.012, "knee": 0.025}
_HEAVIEST_BRACE_NM = {"elbow": 1.0, "knee": 2.1}
_MOST_PLAY_DEG = 3.0
_ELBOW_HANGS_DEG = ((-5.0, 5.0), (-60.0, -5.0), (-90.0, -60.0))  # sitting, leaning and lying
# A knee's drive arms only near 90°. The leg that leads a mirror hangs at 90° too.
_KNEE_HANGS_DEG, _MIRRORED_KNEE_HANGS_DEG = (75.0, 100.0), (85.0, 95.0)
_GEAR_EFFICIENCY, _USABLE_SHARE = 0.75, 0.8  # the second is of the torque limit
_NARROWEST_DEG, _SLOWEST_DEG_S = 15.0, 20.0


def random_body(rig: Rig, rng: np.random.Generator) -> Body:
    """From a child to 120 kg. One whom the rig could hardly move at all would not be treated."""
    joint = rig.joint.name
    while True:
        # A larger body has longer limbs as well as heavier ones.
        weight_nm = _ADULT_NM[joint] * (rng.uniform(*_MASS_KG) / _ADULT_KG) ** 1.15
        if not rig.carries:
            return Body() if rig.joint.weight_bearing else Body(weight_nm=weight_nm)
        hangs_deg = _MIRRORED_KNEE_HANGS_DEG if rig.mirrors else _KNEE_HANGS_DEG
        if joint == "elbow":
            hangs_deg = _ELBOW_HANGS_DEG[rng.choice(3, p=(0.5, 0.25, 0.25))]
        body = Body(
            weight_nm=weight_nm,
            hanging_deg=rng.uniform(*hangs_deg),
            stiffness_nm_deg=rng.uniform(0, _STIFFEST_NM_DEG[joint]),
            play_deg=rng.uniform(0, _MOST_PLAY_DEG),
            brace_nm=rng.uniform(0, _HEAVIEST_BRACE_NM[joint]),
        )
        if reach_deg(rig, body) >= _NARROWEST_DEG:
            return body


def _rest_deg(rig: Rig, body: Body) -> float:
    hanging_deg = 90.0 if body.hanging_deg is None else body.hanging_deg
    return min(max(hanging_deg, rig.limits.min_deg), rig.limits.max_deg)


def _top_deg(rig: Rig) -> float:
    return rig.limits.max_deg if rig.falling_way < 0 else rig.limits.min_deg


def reach_deg(rig: Rig, body: Body) -> float:
    """How far the motor can lift that limb from its rest, with some torque to spare."""
    rest_deg = _rest_deg(rig, body)
    whole_deg = abs(_top_deg(rig) - rest_deg)
    if not rig.carries or body.weight_nm is None or body.hanging_deg is None:
        return whole_deg
    usable_nm = _USABLE_SHARE * rig.limits.torque_nm
    usable_nm *= _GEAR_EFFICIENCY if rig.joint.safe_state == "hold" else 1
    for lift_deg in range(math.ceil(whole_deg)):
        tilt_deg = abs(rest_deg - rig.falling_way * lift_deg - body.hanging_deg)
        gravity_nm = (body.weight_nm + body.brace_nm) * math.sin(math.radians(tilt_deg))
        if gravity_nm + body.stiffness_nm_deg * lift_deg > usable_nm:
            return lift_deg
    return whole_deg


def highest_hold_deg(rig: Rig, leg: LegBuild) -> float:
    """The straightest knee at which the orthosis can hold that limp leg for a calibration."""
    level_nm = _ADULT_NM["knee"] * leg.mass_kg * leg.height_m / (_ADULT_KG * LegBuild.height_m)
    return math.degrees(math.acos(min(1.0, _USABLE_SHARE * rig.limits.torque_nm / level_nm)))


def random_prescription(rig: Rig, body: Body, rng: np.random.Generator) -> Prescription:
    """The range always ends where the motor could lift no further, and often sooner."""
    rest_deg, lift_deg, up = _rest_deg(rig, body), reach_deg(rig, body), -rig.falling_way
    far, near = ("max_deg", "min_deg")[::up]
    plan: dict[str, object] = {}
    if rig.carries and rng.random() < 0.15:
        plan["mode"] = "passive"
    if rng.random() < 0.35:
        lift_deg = rng.uniform(max(_NARROWEST_DEG, lift_deg / 3), lift_deg)
    if abs(rest_deg + up * lift_deg - _top_deg(rig)) > 1:
        plan[far] = rest_deg + up * lift_deg
    # Only a passive movement may take a resting limb into a range that leaves its rest out.
    if "passive" in (plan.get("mode"), rig.therapy.mode) and rng.random() < 0.4:
        plan[near] = rest_deg + up * rng.uniform(0, min(30, lift_deg - _NARROWEST_DEG))
    if rig.carries and rng.random() < 0.25:
        plan["speed_deg_s"] = speed_deg_s = rng.uniform(_SLOWEST_DEG_S, rig.limits.speed_deg_s / 2)
        if "mode" in plan or not rig.mirrors:
            plan["pace_deg_s"] = min(speed_deg_s, 30.0)
    if rng.random() < 0.2:
        plan["size"] = rng.uniform(0.3, 1)
    return Prescription.model_validate(plan)
