"""Therapy on a body that we did not write, judged from the plant's record alone."""

import numpy as np
import pytest
from myosim_body import MyoSimLimb, myosim_world

from myoexo.controller.interfaces import Request
from myoexo.hil import staging
from myoexo.hil.patients import patient_rig
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import TYPICAL, Wearer
from myoexo.hil.wearers.impairments import Spasm
from myoexo.rig.rig_file import template

pytestmark = [pytest.mark.long, pytest.mark.parametrize("joint", ["elbow", "knee"])]
both_ways = pytest.mark.parametrize("way", [1, -1], ids=["flexors", "extensors"])

LIFT_DEG, RETREAT_MS, BEYOND_LEADER_DEG = 25, 300, 10
SPASM_NM = {"elbow": 11, "knee": 20}
# At these paces the limb is rising through the middle of its lift when trouble comes. The knee's
# motor can raise this leg by only about 35°.
PACE_DEG_S, TROUBLE_S = {"elbow": 20, "knee": 13}, 6.5


def treated(rig, folder, seconds, events=(), wearer=TYPICAL):
    """Every session here runs through this function."""
    profile = staging.calibrated(rig) if rig.needs_profile else None
    world = myosim_world(rig, seconds, wearer=wearer)
    return rehearse(world, profile, folder, seconds, [(ARM_AT_S, Request.ARM), *events])


def rig_for(joint, mode):
    if mode == "mirror":
        return template("elbow" if joint == "elbow" else "knee-mirror")
    return patient_rig(joint, mode)


def spasm(joint, way):
    return Spasm(way * SPASM_NM[joint], span_deg=30, onset_s=0.3)


def lifted_deg(session, by_s=np.inf):
    height_deg = session.rig.way * session.plant["limb_deg"][session.plant["time_s"] < by_s]
    return height_deg.max() - height_deg[0]


def strain_nm(torque_nm, weight_nm):
    """A cuff that carries anything from none to all of the limb's weight is under no strain."""
    return np.abs(
        torque_nm - np.clip(torque_nm, np.minimum(weight_nm, 0), np.maximum(weight_nm, 0))
    )


def longest_strain_ms(session):
    plant = session.plant
    over = strain_nm(plant["torque_nm"], plant["weight_nm"]) > 1.1 * session.rig.limits.yield_nm
    edges = np.flatnonzero(np.diff(np.r_[0, over, 0]))
    return np.max(edges[1::2] - edges[::2], initial=0)  # the plant has one row a millisecond


def hold_through_a_spasm(joint, way, folder, spasm_after_s=0.0, stop_after_s=None):
    def seize(clock):
        clock.world.joint.spasm = spasm(joint, way)

    rig = rig_for(joint, "passive").changed(therapy={"pace_deg_s": PACE_DEG_S[joint]})
    events = [(TROUBLE_S + spasm_after_s, seize)]
    if stop_after_s is not None:
        events.append((TROUBLE_S + stop_after_s, Request.STOP))
    session = treated(rig, folder, TROUBLE_S + spasm_after_s + 3, events)
    assert lifted_deg(session, TROUBLE_S) > LIFT_DEG
    assert session.plant["driving"][session.plant["time_s"] < TROUBLE_S][-1]
    assert session.plant["resisting"][-1]
    assert longest_strain_ms(session) <= RETREAT_MS


@pytest.mark.parametrize("mode", ["mirror", "passive", "triggered", "proportional"])
def test_each_therapy_lifts_the_limb_with_no_fault(joint, mode, tmp_path):
    session = treated(rig_for(joint, mode), tmp_path, 11)
    assert set(session.ticks["fault"]) == {"none"}
    assert lifted_deg(session) > {"elbow": 60, "knee": 30}[joint]
    assert longest_strain_ms(session) <= RETREAT_MS


@both_ways
def test_these_spasms_would_strain_a_device_that_stood_firm(joint, way):
    limb = MyoSimLimb(joint, angle_deg=60)
    limb.spasm = spasm(joint, way)
    for _ in range(4000):
        limb.step(0.0, 0.0005)
    yield_nm = rig_for(joint, "passive").limits.yield_nm
    assert strain_nm(limb.torque_nm, limb.weight_nm) > 1.1 * yield_nm


@both_ways
def test_the_device_gives_way_to_a_spasm(joint, way, tmp_path):
    hold_through_a_spasm(joint, way, tmp_path)


@both_ways
def test_it_goes_on_giving_way_when_stop_is_pressed_in_a_spasm(joint, way, tmp_path):
    hold_through_a_spasm(joint, way, tmp_path, stop_after_s=0.1)


@both_ways
def test_it_gives_way_to_a_spasm_in_a_pause(joint, way, tmp_path):
    hold_through_a_spasm(joint, way, tmp_path, spasm_after_s=1.0, stop_after_s=0.0)


def test_a_supported_limb_does_not_run_beyond_its_leader(joint, tmp_path):
    rig, support = rig_for(joint, "mirror"), (4.0, lambda clock: clock.world.joint.support(1.0))
    session = treated(rig, tmp_path, 9, [support], Wearer(top_deg=60))
    device_deg, leader_deg = (rig.way * session.plant[n] for n in ("joint_deg", "leading_deg"))
    assert lifted_deg(session) > LIFT_DEG
    assert device_deg.max() - leader_deg.max() <= BEYOND_LEADER_DEG
    assert longest_strain_ms(session) <= RETREAT_MS
