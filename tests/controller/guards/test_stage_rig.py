"""Each rule about what a rig must have, and each smaller limit of one that lacks a part (S15)."""

import math

import pytest
from pytest import approx

from myoexo.controller.rules import UNLED_DEG_S
from myoexo.controller.safety import rig_rules
from myoexo.controller.safety.faults import Fault
from myoexo.rig.hazards import drops_limb
from myoexo.rig.rig_file import template

ELBOW = template("elbow").facts
STANDING = template("knee").facts._replace(weight_bearing=True, harness=True, share=0.2)
CLEAR = {"no_profile": False, "poor_profile": False, "drops_limb": False}


@pytest.mark.parametrize(
    ("rig", "change", "key"),
    [
        (ELBOW, {"turn_deg": 40, "second_sensor": False}, "sensors"),
        (ELBOW, {"quick_release": False}, "joint.quick_release"),
        (STANDING, {"carries": True}, "joint.weight_bearing"),
        (STANDING, {"share": 0.21}, "therapy.share"),
        (STANDING, {"harness": False}, "joint.harness"),
    ],
)
def test_a_rig_that_breaks_a_rule_does_not_load(rig, change, key):
    rig_rules.check_rig(rig)
    with pytest.raises(ValueError, match=f"^{key}:"):
        rig_rules.check_rig(rig._replace(**change))


def test_s11_only_a_seated_knee_is_held_for_a_calibration():
    rigs = template("knee").facts, STANDING, ELBOW
    assert [rig_rules.may_hold_angles(rig) for rig in rigs] == [True, False, False]


@pytest.mark.parametrize(
    ("rig", "found", "fault"),
    [
        (ELBOW, {}, Fault.NONE),
        (ELBOW, {"no_profile": True}, Fault.NO_PROFILE),
        (ELBOW, {"poor_profile": True}, Fault.POOR_PROFILE),
        (ELBOW, {"drops_limb": True}, Fault.NO_DAMPER),
        (ELBOW._replace(watchdog=False), {}, Fault.NO_POWER_LINE),
        (ELBOW._replace(rate_hz=20), {}, Fault.SLOW_INPUT),
        (ELBOW._replace(cuff_sensor=False), {}, Fault.NO_CUFF_SENSOR),
        (STANDING._replace(muscles=1), {}, Fault.LONE_MUSCLE),
    ],
)
def test_a_rig_that_lacks_a_part_is_vetoed(rig, found, fault):
    assert rig_rules.veto(rig, **CLEAR | found).fault is fault


def without(rig, name):
    return rig.changed(channels=[each.model_dump() for each in rig.channels if each.name != name])


def test_a_torque_scale_that_nothing_bears_out_has_a_third_of_the_limit():
    rig = without(template("knee"), "cuff_nm")
    unchecked, checked = (rig.changed(drive={"torque_checked": each}) for each in (False, True))
    assert unchecked.bounds.torque_nm == approx(rig.limits.torque_nm / 3)
    assert checked.bounds.torque_nm == rig.limits.torque_nm


def test_a_mirror_with_no_sensor_on_the_leader_is_slow():
    rig = template("elbow")
    assert rig.bounds.therapy_deg_s == rig.limits.speed_deg_s
    assert without(rig, "elbow_deg").bounds.therapy_deg_s == UNLED_DEG_S


def test_s14_the_wearers_speed_is_a_limit():
    assert template("elbow").changed(therapy={"speed_deg_s": 15}).bounds.therapy_deg_s == 15


def test_a_weak_damper_limits_the_weight_that_is_lifted():
    rig = template("knee-mirror").changed(joint={"damper_nms_deg": 0.01})
    assert rig.bounds.droppable_nm == approx(1.1 * rig.limits.speed_deg_s * 0.01)
    assert template("elbow").bounds.droppable_nm == math.inf


@pytest.mark.parametrize(
    ("damper_nms_deg", "end_stops", "drops"),
    [(0.01, True, False), (0.01, False, True), (None, True, True)],
)
def test_s13_a_cut_drops_the_limb_with_no_damper_or_past_the_end(damper_nms_deg, end_stops, drops):
    joint = {"damper_nms_deg": damper_nms_deg, "end_stops": end_stops}
    assert drops_limb(template("knee-mirror").changed(joint=joint, limits={"max_deg": 70})) == drops


def test_s7_a_rig_that_states_no_yield_torque_has_half_of_its_torque():
    bounds = template("knee").changed(limits={"yield_nm": None}).bounds
    assert bounds.yield_nm == bounds.torque_nm / 2


def test_s11_the_controller_is_told_that_a_knee_bears_weight():
    joint = {"weight_bearing": True, "harness": True}
    assert template("knee").changed(joint=joint, therapy={"share": 0.2}).bounds.bears_weight
