"""A geared drive against a limb that resists, and the cuff sensor that it relies on."""

import numpy as np
import pytest
from safety_bench import emg, faults, on, refusal, rests

from myoexo.hil.cases.building import RESTING
from myoexo.hil.faults import judge, trials
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.wearers.impairments import Spasm, Tone
from myoexo.rig.rig_file import template


def strain_nm(plant):
    torque_nm, weight_nm = plant["torque_nm"], plant["weight_nm"]
    return torque_nm - torque_nm.clip(np.minimum(weight_nm, 0), np.maximum(weight_nm, 0))


@pytest.mark.parametrize("at_s", [3.2, 4.4])
def test_s7_a_caught_limb_makes_the_geared_drive_back_off_and_then_hold(play, at_s):
    session = play((at_s, on("joint", "jammed", True)), seconds=at_s + 2)
    plant = session.plant
    assert faults(session) == ["resisted"]
    assert judge.strained_ms(session.plant, session.rig) <= 100
    assert abs(strain_nm(plant)[-1]) < 1.3
    # From just after the impact, whose step in torque is the limb's doing.
    torque_nm = plant["torque_nm"][plant["time_s"] > at_s + 0.002]
    assert np.abs(torque_nm[10:] - torque_nm[:-10]).max() * 100 <= 88


@pytest.mark.parametrize("at_s", [3.2, 4.4, 7.5])
def test_s7_a_spasm_is_not_pushed_through(play, at_s):
    session = play((at_s, lambda clock: clock.world.joint.stiffen()), seconds=at_s + 2.5)
    assert faults(session) == ["resisted"]
    assert judge.strained_ms(session.plant, session.rig) <= 100


def test_s1_arming_refuses_a_limb_that_presses_on_its_cuff(play):
    session = play((0.5, on("joint", "spasms", [Spasm(6)])), seconds=2)
    assert "pressing on its cuff" in refusal(session)


def cuff(counts):
    return lambda clock: clock.world.spoilers.append(lambda pins, _: pins.__setitem__(3, counts))


@pytest.mark.parametrize(("counts", "most_deg"), [(0, 0.5), (400, 10)], ids=["railed", "stuck"])
def test_s12_a_broken_cuff_sensor_does_not_walk_a_resting_arm_away(play, counts, most_deg):
    session = play((2, cuff(counts)), prepare=rests, seconds=4)
    assert faults(session) == ["cuff_sensor"]
    assert np.ptp(session.plant["joint_deg"][session.plant["time_s"] > 2]) < most_deg


def test_s7_a_back_off_is_finished_although_an_electrode_fails_meanwhile(play):
    railed, seized = emg(lambda n: 1023), on("joint", "spasms", [Spasm(9)])
    session = play((2.5, railed), (2.55, seized), prepare=rests, seconds=4.5)
    assert faults(session) == ["railed"]
    assert abs(strain_nm(session.plant)[-1]) < 1.5


def test_s7_tone_is_stretched_slowly_and_stops_nothing(play):
    session = play((2, on("joint", "tone", Tone(0.5, 0.06))), seconds=11)
    plant = session.plant
    assert faults(session) == []
    assert abs(strain_nm(plant)).max() < 2.7
    assert plant["joint_deg"][-1] < plant["joint_deg"].max() - 50


def test_s12_a_stuck_cuff_sensor_is_found_out_as_the_arm_moves(play):
    session = play((0, cuff(512)), seconds=8)
    assert faults(session) == ["cuff_sensor"]
    assert session.plant["joint_deg"].max() < 100


def test_s12_a_cuff_sensor_that_drifts_far_is_found_out_by_the_motors_torque(tmp_path):
    drift = Strike("cuff-drifting", 3, sizes={"nm": -7, "onset_s": 3})
    session = trials.play(Trial(template("elbow"), (drift,), seconds=9, wearer=RESTING), tmp_path)[
        0
    ]
    assert faults(session)[-1] == "torques_differ"
    assert session.plant["joint_deg"].max() < 60


def test_s4_a_gear_that_lost_its_power_raises_the_alarm_under_strain(play):
    pressed, seized = on("bridge", "stop_pressed", True), on("joint", "spasms", [Spasm(-9)])
    ticks = play((4.5, pressed), (5, seized), seconds=6).ticks
    alarms_s = ticks["time_s"][ticks["obstacle"] == "strained"]
    assert (alarms_s[0], alarms_s[-1]) == (pytest.approx(5.3, abs=0.1), ticks["time_s"][-1])


def test_s4_a_cut_is_named_although_a_spasm_had_ended_the_therapy(play):
    unplugged = 5.5, lambda clock: clock.world.wires["drive"].unplug()
    session = play((4.5, on("joint", "spasms", [Spasm(-9)])), unplugged, seconds=6)
    assert faults(session) == ["resisted", "drive_stale"]


def test_s12_an_arm_far_lighter_than_the_rig_says_is_not_lifted_away(play):
    heavy = template("elbow-raw").changed(joint={"limb_nm": 5.3})
    session = play(
        rig=heavy, prepare=lambda world: setattr(world.joint, "_weight_nm", 2.4), seconds=7
    )
    assert judge.beyond_the_leader(session.plant, heavy).passed


def test_s10_one_bad_cuff_reading_moves_nothing(play):
    def glitch(clock):
        readings = [300]
        clock.world.spoilers.append(
            lambda pins, _: readings and pins.__setitem__(3, readings.pop())
        )

    assert faults(play((2, glitch), prepare=rests, seconds=2.5)) == []
