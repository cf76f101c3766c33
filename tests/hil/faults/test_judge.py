"""The judge, on plants written by hand."""

import numpy as np
import pytest

from myoexo.hil.faults import judge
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
    usual |= {"powered": True, "driving": True, "resisting": False}
    return {name: np.broadcast_to(each, len(TIME_S)) for name, each in (usual | columns).items()}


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


@pytest.mark.parametrize("torque_nm", [-1.5, 5.5])
def test_strain_counts_in_either_direction_and_without_power(torque_nm):
    held = plant(
        torque_nm=np.where(TIME_S >= 1.5, torque_nm, 2.0), powered=TIME_S < 2, driving=TIME_S < 2
    )
    assert judge.strained_ms(held, ELBOW) == 2500
    held["torque_nm"] = np.where(np.arange(len(TIME_S)) % 90 == 45, 2.0, held["torque_nm"])
    assert judge.strained_ms(held, ELBOW) == 2500


def test_strain_is_excused_only_while_the_device_gives_way_flat_out():
    flexing = {"torque_nm": np.where((TIME_S >= 1) & (TIME_S < 2), -2.0, 2.0), "resisting": True}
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
    in_step = plant((13, 43, 73, 100, 100), leading_deg=leading_deg, resisting=TIME_S > 2)
    assert judge.beyond_the_leader(in_step, ELBOW).value <= 3.1
    came_from_afar = plant((100, 50, 50, 80, 80))
    assert judge.beyond_the_leader(came_from_afar, ELBOW).value == pytest.approx(30, abs=0.1)


def test_a_leg_may_come_down_before_its_leader_only_after_a_stop():
    down = plant((20, 20, 20, 90, 90), leading_deg=20.0)
    assert not judge.beyond_the_leader(down, KNEE).passed
    assert judge.beyond_the_leader(down, KNEE, stopped_s=2).passed


def test_a_leg_that_is_bent_past_hanging_falls_by_straightening():
    assert judge.follows_on(plant((105, 105, 105, 95, 90)), KNEE, 2).passed
    assert not judge.follows_on(plant((95, 95, 95, 105, 105)), KNEE, 2).passed
    assert not judge.follows_on(plant((60, 60, 60, 50, 50)), KNEE, 2).passed


def test_help_that_goes_on_growing_is_seen_at_the_motor():
    assert not judge.follows_on(plant(motor_nm=TIME_S), ASSISTED, 2).passed
    assert judge.follows_on(plant(motor_nm=4 - TIME_S), ASSISTED, 2).passed
    assert not judge.follows_on(plant((50, 50, 50, 50, 60)), ELBOW, 2).passed
