"""What a therapist and a wearer may do while the limb is measured, or after a pause."""

from dataclasses import replace

import numpy as np
import pytest
from safety_bench import faults

from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.hil import staging
from myoexo.hil.cases.building import written
from myoexo.hil.faults import judge, trials
from myoexo.hil.patients import patient_rig
from myoexo.hil.virtual_time import ARM_AT_S, rehearse

PASSIVE = {"mode": "passive", "pace_deg_s": 30, "hold_s": 1}


@pytest.fixture
def treat(tmp_path):
    def treat(rig, seconds, *troubles, body=None, sweeps=True, **plan):
        troubles = [{"name": name, "at_s": at_s} | sizes for name, at_s, sizes in troubles]
        keys = {"faults": troubles, "prescription": PASSIVE | plan, "body": body or {}}
        return trials.play(replace(written(rig, seconds, **keys), sweeps=sweeps), tmp_path)[0]

    return treat


def between(session, column, first_s, last_s):
    time_s = session.plant["time_s"]
    return session.plant[column][(first_s < time_s) & (time_s < last_s)]


@pytest.mark.parametrize("share", [0.6, 1])
@pytest.mark.parametrize("rig", ["elbow", "knee-mirror"])
def test_s13_a_hand_under_the_limb_for_a_while_leaves_its_weight_known(rig, share, treat):
    session = treat(rig, 16, ("supported", 3.9, {"share": share, "for_s": 2}))
    assert faults(session) == []
    assert "active" in session.ticks["state"]


def test_s13_a_leg_that_is_carried_all_the_way_is_not_taken_as_measured(treat):
    session = treat("knee-mirror", 6, ("supported", 0.5, {"share": 1}))
    assert faults(session) == ["weightless"]
    assert np.isnan(session.ticks["weight_nm"]).all()


@pytest.mark.parametrize("at_s", [5.1, 5.55])
def test_s7_a_spasm_as_a_sweep_starts_again_is_not_taken_for_weight(at_s, treat):
    spasm = "spasm", at_s, {"nm": -9, "onset_s": 0.3, "span_deg": 30}
    session = treat("elbow", 9, ("stop-key", 4.5, {"for_s": 0.5}), spasm)
    assert faults(session) == ["resisted"]
    assert judge.strained_ms(session.plant, session.rig) <= 100


@pytest.mark.parametrize(("rig", "nm"), [("elbow", -5), ("knee-mirror", 9)])
def test_s7_a_spasm_in_the_first_degrees_ends_the_sweep(rig, nm, treat):
    session = treat(rig, 6, ("spasm", 2.45, {"nm": nm, "onset_s": 0.3, "span_deg": 30}))
    assert faults(session) == ["resisted"]
    strain_nm = between(session, "torque_nm", 3.5, 6) - between(session, "weight_nm", 3.5, 6)
    assert np.abs(strain_nm).max() < session.rig.limits.yield_nm


def test_a_passing_resistance_does_not_shorten_the_reach(treat):
    session = treat("elbow-dynamixel", 15, ("pushed", 3.9, {"nm": -2.3, "for_s": 0.6}))
    assert "active" in session.ticks["state"]
    assert session.ticks["reach_max_deg"][-1] == np.inf


def test_s16_a_range_that_the_limb_cannot_reach_ends_the_sweep(treat):
    session = treat("elbow", 9, body={"weight_nm": 5.4, "stiffness_nm_deg": 0.012}, min_deg=90)
    assert faults(session) == ["out_of_reach"]


def test_s13_a_movement_that_is_made_larger_stays_near_what_was_measured(tmp_path):
    rig = patient_rig("elbow", "passive")
    events = (0, Adjustment(0.05)), (ARM_AT_S, Request.ARM), (6, Adjustment())
    session = rehearse(staging.stage(rig, 1), None, tmp_path, 12, events, limb=None)
    assert faults(session) == []
    assert 8 < session.plant["joint_deg"].max() < 20


def test_s13_a_forearm_that_stands_upright_is_not_let_go(treat):
    lying, stop = {"hanging_deg": -90}, ("stop-key", 5.5, {})
    session = treat("elbow-dynamixel", 10, stop, body=lying, sweeps=False, min_deg=40, max_deg=90)
    assert between(session, "joint_deg", 5.5, 10).min() > 37


def test_s14_a_leg_that_a_hand_takes_in_a_pause_is_still_held_afterwards(treat):
    troubles = ("stop-key", 5, {}), ("supported", 8, {"share": 1, "for_s": 2})
    session = treat("knee-mirror", 13, *troubles, sweeps=False, max_deg=72)
    assert between(session, "joint_deg", 5, 13).max() < 75


def test_s7_a_flexor_spasm_that_is_there_at_the_start_is_not_taken_for_weight(treat):
    session = treat("elbow", 6, ("spasm", 0.3, {"nm": 5.6, "onset_s": 0.3, "span_deg": 1000}))
    assert not session.plant["driving"].any()
    assert "strained" in session.ticks["obstacle"]


def test_s10_a_heavy_arm_that_rests_on_the_bed_is_measured_at_the_second_start(treat):
    body = {"weight_nm": 5.4, "hanging_deg": -90}
    session = treat("elbow", 13, ("arm-key", 6, {}), body=body, max_deg=30)
    assert len(faults(session)) == 1
    assert session.ticks["state"][session.ticks["time_s"] < 13][-1] == "active"


@pytest.mark.parametrize("rig", ["elbow", "elbow-dynamixel"])
def test_s10_a_large_adults_arm_that_rests_on_the_bed_is_measured_at_once(rig, treat):
    session = treat(rig, 9, body={"weight_nm": 4.7, "hanging_deg": -90}, max_deg=40)
    assert faults(session) == []
    assert "active" in session.ticks["state"]
