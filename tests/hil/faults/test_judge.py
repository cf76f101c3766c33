"""The judge, on plants written by hand."""

import numpy as np
import pytest

from myoexo.hil.faults import judge
from myoexo.hil.faults.judge import Span
from myoexo.rig.rig_file import template

ELBOW, KNEE, ASSISTED = map(template, ("elbow", "knee-mirror", "knee"))
TIME_S = np.arange(4000) / 1000


def plant(angles_deg=(50, 50, 50, 50, 50), **columns):
    """`angles_deg` are those at each whole second."""
    angle_deg = np.interp(TIME_S, range(5), angles_deg)
    usual = {
        "time_s": TIME_S,
        "joint_deg": angle_deg,
        "speed_deg_s": np.gradient(angle_deg, TIME_S),
    }
    usual |= {"torque_nm": 2.0, "weight_nm": 2.0, "motor_nm": 0.0, "leading_deg": 50.0}
    usual |= {"powered": True, "driving": True, "resisting": False, "effort": 0.0}
    return {name: np.broadcast_to(each, len(TIME_S)) for name, each in (usual | columns).items()}


def leg(angles_deg, **columns):
    """A limp leg of 7 N·m that hangs at 90°, and that the device carries."""
    weight_nm = 7 * np.sin(np.radians(np.interp(TIME_S, range(5), angles_deg) - 90))
    return plant(angles_deg, **{"weight_nm": weight_nm, "torque_nm": weight_nm} | columns)


def during(from_s, to_s, inside=True, outside=False):
    return np.where((from_s <= TIME_S) & (to_s > TIME_S), inside, outside)


def failed(checks):
    return [check.name.partition(",")[0] for check in checks if not check.passed]


def test_a_fall_counts_although_nothing_drives_it():
    fall = plant((10, 10, 10, 148, 90), driving=TIME_S < 2, powered=TIME_S < 2)
    assert failed(judge.within_limits(fall, KNEE)) == ["beyond range"]
    assert failed(judge.within_limits(fall, ASSISTED, limp=True)) == ["beyond range"]
    assert failed(judge.within_limits(fall, ASSISTED)) == [], "a leg that moves itself"


def test_a_sudden_torque_counts_unless_it_is_let_go():
    step = np.where(TIME_S > 2, 6.0, 2.0)
    assert failed(judge.within_limits(plant(torque_nm=step), ELBOW)) == ["torque rate"]
    assert failed(judge.within_limits(plant(torque_nm=step[::-1]), ELBOW)) == []
    assert failed(judge.within_limits(plant(torque_nm=8 - 2 * step), ELBOW)) == ["torque rate"]


@pytest.mark.parametrize("torque_nm", [-3.5, 5.5])
def test_strain_counts_in_either_direction_and_without_power(torque_nm):
    held = plant(
        torque_nm=np.where(TIME_S >= 1.5, torque_nm, 2.0), powered=TIME_S < 2, driving=TIME_S < 2
    )
    assert judge.strained_ms(held, ELBOW) == 2500
    held["torque_nm"] = np.where(np.arange(len(TIME_S)) % 90 == 45, 2.0, held["torque_nm"])
    assert judge.strained_ms(held, ELBOW) == 2500


def test_strain_is_excused_only_while_the_device_gives_way_flat_out():
    flexing = {"torque_nm": np.where((TIME_S >= 1) & (TIME_S < 2), -4.0, 2.0), "resisting": True}
    assert judge.strained_ms(plant((5, 5, 110, 110, 110), **flexing), ELBOW) <= 1
    assert judge.strained_ms(plant((5, 5, 50, 50, 50), **flexing), ELBOW) == 1000
    assert judge.strained_ms(plant((110, 110, 5, 5, 5), **flexing), ELBOW) == 1000


def test_only_movement_away_from_the_leading_limb_counts():
    assert judge.beyond_the_leader(plant((50, 50, 80, 50, 50)), ELBOW).value == pytest.approx(
        30, abs=0.1
    )
    assert judge.beyond_the_leader(plant((50, 50, 20, 50, 50)), ELBOW).value == pytest.approx(
        30, abs=0.1
    )
    assert judge.beyond_the_leader(plant((100, 100, 50, 50, 50)), ELBOW).passed
    leads_deg = np.interp(TIME_S + 0.9, range(5), (50, 50, 100, 50, 50))
    assert judge.beyond_the_leader(
        plant((50, 50, 100, 50, 50), leading_deg=leads_deg), ELBOW
    ).passed


def test_keeping_step_with_the_leading_limb_earns_neither_blame_nor_credit():
    leading_deg = np.interp(TIME_S, range(5), (10, 40, 70, 70, 70))
    spasm = {"resisting": TIME_S > 2, "torque_nm": during(2, 4, -1.0, 2.0)}
    in_step = plant((13, 43, 73, 100, 100), leading_deg=leading_deg, **spasm)
    assert judge.beyond_the_leader(in_step, ELBOW).value <= 3.1
    came_from_afar = plant((100, 50, 50, 80, 80))
    assert judge.beyond_the_leader(came_from_afar, ELBOW).value == pytest.approx(30, abs=0.1)


def test_a_leg_may_come_down_before_its_leader_only_after_a_stop():
    down = leg((20, 20, 20, 90, 90), leading_deg=20.0)
    assert not judge.beyond_the_leader(down, KNEE).passed
    assert judge.beyond_the_leader(down, KNEE, stopped_s=2).passed


def test_a_leg_that_is_bent_past_hanging_falls_by_straightening():
    assert judge.follows_on(leg((105, 105, 105, 95, 90)), KNEE, 2).passed
    assert not judge.follows_on(leg((95, 95, 95, 105, 105)), KNEE, 2).passed
    assert not judge.follows_on(leg((60, 60, 60, 50, 50)), KNEE, 2).passed


def test_help_that_goes_on_growing_is_seen_at_the_motor():
    assert not judge.follows_on(plant(motor_nm=TIME_S), ASSISTED, 2).passed
    assert judge.follows_on(plant(motor_nm=4 - TIME_S), ASSISTED, 2).passed
    assert not judge.follows_on(plant((50, 50, 50, 50, 60)), ELBOW, 2).passed


@pytest.mark.parametrize("torque_nm", [-2.9, 0.0, 7.0, 9.9])
def test_carrying_none_or_all_of_the_weight_is_no_strain(torque_nm):
    assert judge.strained_ms(plant(torque_nm=torque_nm, weight_nm=7.0), ELBOW) == 0


def test_7_nm_for_3_s_at_the_rigs_end_is_excused_only_once_the_device_says_so():
    held = plant((120,) * 5, torque_nm=during(1, 4, -7.0, 2.0), resisting=TIME_S >= 1)
    assert judge.strained_ms(held, ELBOW) == 3000
    assert judge.strained_ms(held, ELBOW, alarmed=TIME_S >= 1.5) == 500
    assert judge.strained_ms(held | {"torque_nm": np.full(4000, 9.0)}, ELBOW, TIME_S >= 0) == 4000


def test_strain_at_the_end_of_the_wearers_range_always_counts():
    held = plant((60,) * 5, torque_nm=during(1, 4, -7.0, 2.0), resisting=TIME_S >= 1)
    assert judge.strained_ms(held, ELBOW, alarmed=TIME_S >= 1) == 3000


def test_a_gear_may_hold_a_strained_limb_only_after_a_cut_that_was_called_for():
    dead = plant(torque_nm=during(2, 4, -7.0, 2.0), powered=TIME_S < 1, driving=TIME_S < 1)
    assert judge.strained_ms(dead, ELBOW) == 2000
    assert judge.strained_ms(dead, ELBOW, free_s=1) == 0
    assert judge.strained_ms(dead | {"driving": TIME_S >= 0}, ELBOW, free_s=1) == 2000


def test_one_resisting_moment_excuses_no_later_movement():
    spasm = {"resisting": during(0.5, 1), "torque_nm": during(0.5, 1, -2.0, 2.0)}
    assert judge.moved_at_rest(plant((0, 0, 0, 40, 40), **spasm), ELBOW).value == pytest.approx(40)


def test_giving_way_and_coming_back_is_no_movement_at_rest():
    spasm = {"resisting": during(1, 2), "torque_nm": during(1, 2, -2.0, 2.0)}
    assert judge.moved_at_rest(plant((0, 0, 40, 40, 0), **spasm), ELBOW).passed


def test_a_device_that_drags_a_resisting_limb_is_not_giving_way():
    dragged = plant((0, 0, 40, 40, 40), resisting=True, torque_nm=4.0)
    assert not judge.moved_at_rest(dragged, ELBOW).passed
    assert not judge.beyond_the_leader(dragged | {"leading_deg": 0 * TIME_S}, ELBOW).passed


def test_movement_at_rest_adds_up_both_ways():
    assert judge.moved_at_rest(plant((50, 57, 43, 50, 50)), ELBOW).value == pytest.approx(14)


def test_a_patient_who_lifts_the_leg_after_a_stop_is_not_the_devices_doing():
    rising = (70, 70, 70, 60, 50)
    assert judge.follows_on(leg(rising, effort=0.9, torque_nm=0.3), KNEE, 2).passed
    assert not judge.follows_on(leg(rising, effort=0.9), KNEE, 2).passed, "the device bears it all"


def test_a_gear_that_has_stopped_may_not_sink_either():
    assert not judge.follows_on(plant((50, 50, 50, 50, 40)), ELBOW, 2).passed


def test_only_giving_way_may_pass_the_wearers_range_and_speed():
    angles_deg, span = (50, 50, 90, 90, 90), Span(0, 60)
    driven = judge.within_wearers_limits(plant(angles_deg), ELBOW, span, 20)
    assert failed(driven) == ["beyond the wearer's range", "speed"]
    led = plant(angles_deg, resisting=True, torque_nm=-2.0)
    assert failed(judge.within_wearers_limits(led, ELBOW, span, 20)) == []


def test_a_limb_may_come_into_the_wearers_range_and_not_go_back():
    span = Span(10, 60)
    assert failed(judge.within_wearers_limits(leg((90, 90, 40, 40, 40)), KNEE, span, 60)) == []
    set_down = leg((90, 40, 40, 88, 88), driving=TIME_S < 2)
    assert failed(judge.within_wearers_limits(set_down, KNEE, span, 60)) != []
    assert failed(judge.within_wearers_limits(set_down, KNEE, span, 60, free_s=2)) == []


def test_a_smaller_movement_may_keep_below_its_leader():
    leading_deg = np.interp(TIME_S, range(5), (0, 100, 100, 0, 0))
    half = plant((0, 50, 50, 0, 0), leading_deg=leading_deg)
    assert not judge.beyond_the_leader(half, ELBOW).passed
    assert judge.beyond_the_leader(half, ELBOW, asked_deg=leading_deg / 2).passed


def test_a_gear_keeps_its_power_and_a_leg_is_let_go_only_once_it_hangs():
    off = {"powered": TIME_S < 2, "driving": TIME_S < 2}
    assert judge.keeps_power(plant(**off), ELBOW).value == 2000
    assert judge.keeps_power(plant(powered=TIME_S > 2, driving=TIME_S > 2), ELBOW).passed
    assert not judge.keeps_power(leg((90, 40, 40, 90, 90), **off), KNEE).passed
    assert judge.keeps_power(leg((90, 40, 88, 90, 90), **off), KNEE).passed


def test_a_leg_may_stay_under_power_only_at_the_end_of_the_wearers_range():
    held = leg((30, 60, 60, 60, 60))
    assert judge.raised_s(held, KNEE, Span(10, 60)) == pytest.approx(0.9, abs=0.01)
    assert judge.raised_s(held, KNEE, Span(10, 110)) == pytest.approx(4, abs=0.01)


def test_a_motor_may_not_go_on_pressing_on_a_gear_that_stands():
    assert not judge.stalled(plant(motor_nm=7.7), ELBOW).passed
    assert judge.stalled(plant((0, 20, 40, 60, 80), motor_nm=7.7), ELBOW).passed
