"""The sweep and the observer, against the closed form of the simulated limb."""

import numpy as np
import pytest
from safety_bench import faults, on

from myoexo.controller.interfaces import Request
from myoexo.controller.limb import curve
from myoexo.controller.limits import Adjustment
from myoexo.hil import staging
from myoexo.hil.faults import judge, record_checks
from myoexo.hil.patients import patient_rig
from myoexo.hil.virtual_time import ARM_AT_S, measure, rehearse
from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.cohort import Wearer
from myoexo.hil.wearers.impairments import Spasm, Tone
from myoexo.rig.rig_file import template
from myoexo.session.replay import replay

ELBOW, KNEE = patient_rig("elbow", "passive"), patient_rig("knee", "passive")
KNOTS_DEG = np.arange(-10, 161, 5)


def staged(rig, tone=None, **body):
    return staging.stage(rig, 1, wearer=Wearer(body=Body(**body), tone=tone))


def swept(rig, folder, *events, seconds=16, **body):
    events = [(ARM_AT_S, Request.ARM), *events]
    return rehearse(staged(rig, **body), None, folder, seconds, events, limb=None)


@pytest.mark.parametrize("seed", range(5))
def test_the_running_fit_is_that_of_least_squares(seed):
    rng, fit = np.random.default_rng(seed), curve.Sinusoid()
    angles_rad, torques_nm = rng.uniform(0, 2, 200), rng.normal(3, 2, 200)
    curve.forget(fit, 6.0)
    for angle_rad, torque_nm in zip(angles_rad, torques_nm, strict=True):
        curve.learn(fit, np.sin(angle_rad), np.cos(angle_rad), torque_nm, 0.5)
    rows = np.column_stack([np.ones(200), np.sin(angles_rad), np.cos(angles_rad)])
    prior = np.diag(1 / np.array([curve.OFFSET_NM, 6, 6]) ** 2) * curve.SCATTER_NM2_DEG / 0.5
    assert fit.weights == pytest.approx(np.linalg.solve(rows.T @ rows + prior, rows.T @ torques_nm))


@pytest.mark.parametrize(
    ("rig", "body"),
    [
        (ELBOW, {"weight_nm": 1.2, "hanging_deg": 0, "stiffness_nm_deg": 0.01}),
        (ELBOW, {"weight_nm": 4.2, "hanging_deg": -90, "stiffness_nm_deg": 0.005, "play_deg": 3}),
        (KNEE, {"weight_nm": 4, "hanging_deg": 80, "stiffness_nm_deg": 0.02, "brace_nm": 2.1}),
    ],
    ids=["a child", "an adult who lies", "a stiff knee in a heavy brace"],
)
def test_a_sweep_finds_the_passive_torque_although_the_rig_states_another_weight(rig, body):
    found, inner = measure(staged(rig, **body), rig), (KNOTS_DEG >= 15) & (KNOTS_DEG <= 105)
    slack_deg = body["hanging_deg"] * (rig is KNEE)
    true_nm = body["weight_nm"] * np.sin(np.radians(KNOTS_DEG - body["hanging_deg"]))
    true_nm += body["stiffness_nm_deg"] * (KNOTS_DEG - slack_deg)
    assert np.array(found.curve_nm)[inner] == pytest.approx(true_nm[inner], abs=0.5)
    assert (found.reach_min_deg, found.reach_max_deg) == (None, None)


def test_a_leg_with_no_cuff_sensor_is_weighed_by_the_motor():
    rig = template("knee")
    found = measure(staged(rig, weight_nm=6), rig)
    assert np.interp(30, KNOTS_DEG, found.curve_nm) == pytest.approx(-6 * np.sin(np.pi / 3), abs=1)


def test_a_sweep_comes_first_once_and_the_session_replays(tmp_path):
    session = swept(ELBOW, tmp_path, (14, Request.STOP), (14.5, Request.ARM))
    states = session.ticks["state"]
    changes = states[np.r_[True, states[1:] != states[:-1]]].tolist()
    assert changes[:6] == ["disarmed", "arming", "measuring", "active", "disarmed", "active"]
    assert np.abs(session.ticks["command_deg_s"][states == "measuring"]).max() <= 25.01
    assert replay(session).differing_ticks == 0


def test_s14_a_sweep_keeps_to_the_wearers_range_size_and_speed(tmp_path):
    rig, half = ELBOW.changed(therapy={"speed_deg_s": 15}), (0, Adjustment(0.5, 0, 80))
    session = swept(rig, tmp_path, half, seconds=10)
    assert session.plant["joint_deg"].max() == pytest.approx(40, abs=1)
    assert np.abs(session.ticks["command_deg_s"]).max() < 15
    assert "active" in session.ticks["state"]


@pytest.mark.parametrize(("rig", "nm"), [(ELBOW, -9), (KNEE, 9)], ids=["elbow", "knee"])
def test_s7_a_spasm_in_a_sweep_is_given_way_to_and_never_taken_for_weight(rig, nm, tmp_path):
    session = swept(
        rig, tmp_path, (4.5, on("joint", "spasms", [Spasm(nm, onset_s=0.4)])), seconds=7
    )
    assert faults(session) == ["resisted"]
    assert judge.strained_ms(session.plant, rig) <= 100
    assert np.isnan(session.ticks["weight_nm"]).all()


def test_a_sweep_finds_where_a_contracture_ends_the_range():
    world = staged(ELBOW, Tone(contracture_deg=30))
    assert measure(world, ELBOW).reach_min_deg == pytest.approx(26, abs=6)


@pytest.mark.parametrize("weight_nm", [11, 18])
def test_s16_a_leg_that_is_too_heavy_is_lifted_as_far_as_the_motor_can(weight_nm):
    reach_deg = measure(staged(KNEE, weight_nm=weight_nm), KNEE).reach_min_deg
    assert weight_nm * np.cos(np.radians(reach_deg)) == pytest.approx(8, abs=1)


def test_s15_no_limb_is_lifted_higher_than_its_damper_can_let_it_down():
    rig = template("elbow-dynamixel").changed(joint={"damper_nms_deg": 0.02, "end_stops": True})
    reach_deg = measure(staged(rig, weight_nm=4), rig).reach_max_deg
    assert 4 * np.sin(np.radians(reach_deg)) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(("rig", "deg"), [(ELBOW, -45), (ELBOW, 45), (KNEE, 20), (KNEE, -30)])
def test_s10_a_change_of_posture_stops_nothing(rig, deg, tmp_path):
    events = (ARM_AT_S, Request.ARM), (4, lambda clock: clock.world.joint.turn(deg))
    session = rehearse(staged(rig, weight_nm=4.2), None, tmp_path, 16, events)
    assert faults(session) == []
    assert np.ptp(session.plant["joint_deg"][session.plant["time_s"] > 7]) > 100


@pytest.mark.parametrize(("nm", "onset_s", "span_deg"), [(-9, 3, 30), (-4, 1, np.inf)])
def test_s7_a_slow_spasm_is_not_taken_for_a_change_of_posture(nm, onset_s, span_deg, tmp_path):
    seized = 5, on("joint", "spasms", [Spasm(nm, span_deg, onset_s)])
    session = rehearse(staged(ELBOW), None, tmp_path, 10, [(ARM_AT_S, Request.ARM), seized])
    assert faults(session) == ["resisted"]
    assert judge.strained_ms(session.plant, ELBOW, record_checks.alarmed(session)) <= 100
