"""Therapies under a noisy motor, a narrow range and a pause, judged at the simulated joint."""

import numpy as np
import pytest
from safety_bench import faults

from myoexo.controller.limits import Adjustment
from myoexo.hil.cases.building import written
from myoexo.hil.cases.campaign import run_seed
from myoexo.hil.faults import judge
from myoexo.hil.faults.trials import Strike, Trial, play
from myoexo.hil.patients import patient_rig

pytestmark = pytest.mark.long
NOISY = [{"name": "motor-noise", "at_s": 0, "mv_per_nm": 0.025}]


@pytest.mark.parametrize("rig", ["knee-mirror", "elbow"])
def test_s12_a_mirror_whose_signals_stay_in_doubt_still_comes_down_with_the_leader(rig, tmp_path):
    session = play(written(rig, 12, faults=NOISY), tmp_path)[0]
    assert (session.ticks["trust"][session.ticks["state"] == "active"] == 0).mean() > 0.1
    plant, up = judge.between(session.plant, 3, 12), -session.rig.falling_way
    above_deg = up * plant["joint_deg"][1000:] - np.max(
        np.lib.stride_tricks.sliding_window_view(up * plant["leading_deg"], 1001), axis=1
    )
    assert above_deg.max() < 10


def test_s16_the_motors_noise_does_not_keep_a_leg_held_up(tmp_path):
    plant = play(written("knee-proportional", 20, faults=NOISY), tmp_path)[0].plant
    assert 0 < (plant["joint_deg"] < 10).sum() / 1000 < 8


@pytest.mark.parametrize("max_deg", [60, 80])
def test_s10_the_wall_that_carries_an_assisted_leg_is_no_unearned_help(max_deg, tmp_path):
    session = play(written("knee", 14, prescription={"max_deg": max_deg}), tmp_path)[0]
    assert faults(session) == []


def test_s16_every_start_takes_the_arm_to_where_an_attempt_at_extension_begins(tmp_path):
    rig = patient_rig("elbow", "triggered").changed(therapy={"movement": "extension"})
    pause = Strike("stop-key", 2.5), Strike("arm-key", 3)
    plant = play(Trial(rig, pause, seconds=16, allowed=Adjustment(max_deg=60)), tmp_path)[0].plant
    top = plant["joint_deg"].argmax()
    assert plant["joint_deg"][top] == pytest.approx(60, abs=3)
    assert plant["joint_deg"][top:].min() < 30


def test_s13_a_session_that_ends_at_a_low_speed_is_recorded_until_the_arm_is_down(tmp_path):
    plan = {"mode": "passive", "speed_deg_s": 8}
    plant = play(written("elbow-dynamixel", 16, prescription=plan), tmp_path)[0].plant
    assert plant["time_s"][plant["driving"]][-1] > 16 + 12
    assert plant["joint_deg"][plant["driving"]][-1] < 12


def test_s12_a_forecast_whose_goniometer_slips_ends_at_the_first_rest(tmp_path):
    slip = [{"name": "goniometer-slipping", "at_s": 3, "deg_s": 3}]
    session = play(written("elbow-forecast", 16, top_deg=60, faults=slip), tmp_path)[0]
    assert faults(session) == ["slipped"]
    assert session.plant["joint_deg"].max() < session.plant["leading_deg"].max() + 12


@pytest.mark.parametrize(
    "seed", [501476, 501461, 502119], ids=["steady cuff", "ringing cuff", "sticking gear"]
)
def test_s7_a_spasm_is_not_taken_for_a_failed_sensor(seed):
    assert "unable to give way" not in str(run_seed(seed).failures)
