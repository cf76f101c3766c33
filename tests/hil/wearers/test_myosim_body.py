import math

import mujoco
import numpy as np
import pytest
from myosim_body import GRAVITY_M_S2, MyoSimLimb, myosim_world, pose

from myoexo.hil.patients import patient_rig
from myoexo.hil.wearers.impairments import Spasm
from myoexo.hil.wearers.patient import Impairment, Patient
from myoexo.hil.wearers.strapped_limb import BRACE_NM, DIRECT, SELF_LOCKING, SERVO
from myoexo.rig.rig_file import template

DT_S = 0.0005
each_joint = pytest.mark.parametrize("joint", ["elbow", "knee"])


def run(limb, seconds, motor_nm=0.0):
    """Gives the limb's angle after each step."""
    angles_deg = []
    for _ in range(round(seconds / DT_S)):
        limb.step(motor_nm, DT_S)
        angles_deg.append(limb.limb_deg)
    return np.array(angles_deg)


def as_a_pendulum(limb):
    """Mass times distance of all that hangs below the hinge, and its inertia about the hinge."""
    model, data = limb.model, limb.data
    hinge = model.joint(limb.anatomy.hinge)
    axis, anchor, top = data.xaxis[hinge.id], data.xanchor[hinge.id], hinge.bodyid[0]
    below, moment_kg_m, inertia_kg_m2 = {top}, np.zeros(3), 0.0
    for body in range(top, model.nbody):
        if body == top or model.body_parentid[body] in below:
            below.add(body)
            arm_m, mass_kg = np.cross(axis, data.xipos[body] - anchor), model.body_mass[body]
            own_kg_m2 = model.body_inertia[body] @ (axis @ data.ximat[body].reshape(3, 3)) ** 2
            moment_kg_m += mass_kg * arm_m
            inertia_kg_m2 += own_kg_m2 + mass_kg * arm_m @ arm_m
    return np.linalg.norm(moment_kg_m), inertia_kg_m2


@each_joint
@pytest.mark.parametrize("angle_deg", [10, 45, 80, 110])
def test_at_rest_the_cuff_carries_the_weight(joint, angle_deg):
    limb = MyoSimLimb(joint, angle_deg=angle_deg)
    pose(limb.model, limb.data, limb.anatomy.hinge, angle_deg)  # it must sag by itself
    run(limb, 2)
    assert limb.angle_deg == angle_deg
    assert limb.torque_nm == pytest.approx(limb.weight_nm, abs=0.02)
    assert limb.cuff_nm_deg * (angle_deg - limb.limb_deg) == pytest.approx(limb.weight_nm, abs=0.02)


@pytest.mark.parametrize(("joint", "level_deg", "way"), [("elbow", 90, 1), ("knee", 0, -1)])
def test_the_level_limb_weighs_what_its_segments_do(joint, level_deg, way):
    limb = MyoSimLimb(joint, angle_deg=level_deg)
    assert limb.level_nm == pytest.approx(GRAVITY_M_S2 * as_a_pendulum(limb)[0], rel=0.03)
    assert 1.2 < way * limb.weight_nm / limb.level_nm < 1.5  # the tissue adds the rest


@each_joint
def test_the_freed_limb_swings_with_a_pendulums_period(joint):
    """The muscles and the damping are taken away, and gravity pulls along the hanging limb."""
    limb = MyoSimLimb(joint, angle_deg=60)
    model, data, hinge = limb.model, limb.data, limb.model.joint(limb.anatomy.hinge)
    pose(model, data, hinge.name, 60)
    moment_kg_m, inertia_kg_m2 = as_a_pendulum(limb)
    along_m = data.subtree_com[hinge.bodyid[0]] - data.xanchor[hinge.id]
    along_m -= data.xaxis[hinge.id] * (along_m @ data.xaxis[hinge.id])
    model.opt.gravity = GRAVITY_M_S2 * along_m / np.linalg.norm(along_m)
    model.actuator_biasprm[:, 7] = model.dof_damping[:] = model.dof_armature[:] = 0
    pose(model, data, hinge.name, 65)
    speeds = []
    for _ in range(round(4 / model.opt.timestep)):
        mujoco.mj_step(model, data)
        speeds.append(data.qvel[hinge.id])
    turns_s = np.flatnonzero(np.diff(np.sign(speeds))) * model.opt.timestep
    period_s = 2 * math.pi * math.sqrt(inertia_kg_m2 / (GRAVITY_M_S2 * moment_kg_m))
    assert 2 * np.diff(turns_s).mean() == pytest.approx(period_s, rel=0.02)


@each_joint
@pytest.mark.parametrize("nm", [9, -9])
def test_a_spasm_rises_to_its_torque_through_one_group_of_muscles(joint, nm):
    """An outside torque of the wanted size and onset opposes it, so the cuff feels nothing."""

    class Opposing:
        elapsed_s = 0.0

        def flexing_nm(self, angle_deg, speed_deg_s, dt_s):
            self.elapsed_s += dt_s
            return -nm * min(self.elapsed_s / 2, 1)

    limb = MyoSimLimb(joint, angle_deg=60)
    limb.spasm, limb.muscles = Spasm(nm, span_deg=math.inf, onset_s=2), Opposing()
    run(limb, 1)
    assert abs(limb.torque_nm - limb.weight_nm) < 0.03 * abs(nm)
    run(limb, 3)
    assert abs(limb.torque_nm - limb.weight_nm) < 0.02 * abs(nm)
    active = {limb.model.actuator(n).name for n in np.flatnonzero(limb.data.act)}
    assert active == set(limb.anatomy.flexors if nm > 0 else limb.anatomy.extensors)
    assert limb.resisting


@each_joint
def test_a_spasm_that_ends_leaves_the_limb_limp(joint):
    limb = MyoSimLimb(joint, angle_deg=60)
    limb.spasm = Spasm(9, seconds=0.5)
    assert run(limb, 2).max() > limb.limb_deg + 2
    assert not limb.resisting
    assert limb.torque_nm == pytest.approx(limb.weight_nm, abs=0.02)


def test_a_spasm_beyond_the_muscles_strength_is_refused():
    limb = MyoSimLimb("elbow", angle_deg=60)
    limb.spasm = Spasm(200)
    with pytest.raises(ValueError, match="cannot make a spasm of 200"):
        limb.step(0.0, DT_S)


@pytest.mark.parametrize(("joint", "angle_deg", "way"), [("elbow", 90, 1), ("knee", 5, -1)])
@pytest.mark.parametrize("share", [0.5, 1])
def test_a_hand_takes_its_share_of_a_level_limb(joint, angle_deg, way, share):
    limb = MyoSimLimb(joint, angle_deg=angle_deg)
    limb.support(share)
    run(limb, 2)
    assert limb.weight_nm - limb.torque_nm == pytest.approx(way * share * limb.level_nm, rel=0.03)
    limb.support(0)
    run(limb, 2)
    assert limb.torque_nm == pytest.approx(limb.weight_nm, abs=0.02)


@each_joint
@pytest.mark.parametrize("gear", [SELF_LOCKING, SERVO, DIRECT])
def test_without_power_only_a_self_locking_gear_holds_the_limb(joint, gear):
    limb = MyoSimLimb(joint, gear, 50)
    run(limb, 4)
    assert (abs(limb.angle_deg - 50) > 20) != gear.self_locking
    if not gear.self_locking:
        assert abs(limb.weight_nm) < gear.friction_nm + BRACE_NM


def test_a_direct_drive_holds_the_limb_with_its_weight_and_the_braces():
    limb = MyoSimLimb("elbow", DIRECT, 90)
    assert np.ptp(run(limb, 1, limb.weight_nm + BRACE_NM)) < 0.01
    assert np.ptp(run(limb, 1, limb.weight_nm)) > 5


@each_joint
def test_the_quick_release_lets_the_limb_down_unless_it_is_jammed(joint):
    limb = MyoSimLimb(joint, angle_deg=50)
    limb.release(True)
    limb.jammed = True
    assert np.ptp(run(limb, 0.5)) == 0
    limb.jammed = False
    run(limb, 6)
    assert limb.angle_deg == 50
    assert limb.weight_nm == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("joint", "way"), [("elbow", 1), ("knee", -1)])
def test_a_patient_lifts_the_freed_limb_as_far_as_their_strength_goes(joint, way):
    limb = MyoSimLimb(joint)
    limb.release(True)
    Patient(limb, Impairment(strength=0.5, reflex=0, tiring_s=1e9), ()).told = way
    run(limb, 6)
    assert limb.effort == pytest.approx(1, abs=0.01)
    assert limb.weight_nm == pytest.approx(way * 0.5 * limb.level_nm, rel=0.03)


def test_the_world_has_the_rigs_joint_and_gear():
    elbow = myosim_world(patient_rig("elbow", "triggered"), 1)
    knee = myosim_world(patient_rig("knee", "passive"), 1)
    assert elbow.signals.limb is elbow.joint
    assert (elbow.joint.anatomy.model, knee.joint.anatomy.model) == ("myoelbow", "myolegs")
    assert np.ptp(run(elbow.joint, 0.5)) < 0.1
    assert run(knee.joint, 0.5) == pytest.approx(90, abs=2)
    with pytest.raises(ValueError, match="carry the limb"):
        myosim_world(template("knee"), 1)
