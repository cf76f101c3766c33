"""The envelope on its own, whatever it is asked for (rules S2 and S14)."""

import math
from dataclasses import replace

import numpy as np
import pytest
from stages import Envelope

from myoexo.controller.interfaces import Joint, Mode
from myoexo.controller.limits import Limits

GEAR = Limits(10, 120, 120, 8, 80, 3, therapy_deg_s=20)
KNEE = Limits(0, 110, 300, 9, 300, 4, takes_torque=True)
MIDDLE = Joint(50.0, 0.0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("leave", "range_deg", "top_deg_s"),
    [
        ({}, (30, 70), 20),
        ({"gives_way": True}, (10, 120), 120),
        ({"sets_down": True}, (10, 120), 20),
    ],
    ids=["usually", "giving way", "setting down"],
)
def test_s2_no_demand_leaves_the_range_or_the_speed(seed, leave, range_deg, top_deg_s):
    rng, envelope = np.random.default_rng(seed), Envelope(GEAR, 50, min_deg=30, max_deg=70)
    wild = np.repeat(rng.choice([-1e9, -20, 60, 500, 1e300], 20), 100)
    wanted = np.concatenate([wild, np.repeat([1e9, -1e9], 2600)])
    steps_s = rng.uniform(1e-4, 5e-3, len(wanted))
    angles = [
        envelope.enforce(MIDDLE, dt, path_deg_s=deg_s, **leave).angle_deg
        for deg_s, dt in zip(wanted, steps_s, strict=True)
    ]
    assert (min(angles), max(angles)) == pytest.approx(range_deg, abs=0.05)
    assert np.abs(np.diff(angles) / steps_s[1:]).max() == pytest.approx(0.95 * top_deg_s)


def test_s2_a_joint_outside_the_range_comes_in_without_a_jump_and_goes_no_further_out():
    envelope = Envelope(GEAR, 7)
    assert envelope.enforce(Joint(7.0, 0.0), path_deg_s=-1e9).angle_deg == 7
    assert 7 < envelope.enforce(Joint(7.0, 0.0), path_deg_s=1e9).angle_deg < 7.01


def test_s2_at_the_torque_limit_a_position_drive_may_only_give_way():
    envelope, pressing = Envelope(GEAR, 50), Joint(50.0, 7.9)
    assert {envelope.enforce(pressing, path_deg_s=20).angle_deg for _ in range(500)} == {50}
    assert envelope.enforce(pressing, path_deg_s=-20).angle_deg < 50


def test_s2_a_sudden_torque_holds_the_path_until_the_rate_allows_it():
    envelope = Envelope(GEAR, 50)
    angles = [envelope.enforce(Joint(50.0, 6.0), path_deg_s=20).angle_deg for _ in range(80)]
    assert angles[40] == 50 < angles[79]


@pytest.mark.parametrize("field", ["path_deg_s", "torque_nm", "damping"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_s2_what_is_no_number_is_refused(field, value):
    assert Envelope(GEAR, 50).enforce(MIDDLE, **{field: value}) is None


def torques(wanted_nm, joint=MIDDLE, limits=KNEE, **narrowed):
    envelope = Envelope(limits, 50, **narrowed)
    return np.array([envelope.enforce(joint, torque_nm=nm).torque_nm for nm in wanted_nm])


def test_s2_no_demand_leaves_the_torque_or_its_rate():
    sent = torques(np.repeat(np.random.default_rng(0).normal(0, 100, 50), 80))
    assert (sent.min(), sent.max()) == pytest.approx((-9, 9))
    assert np.abs(np.diff(sent, prepend=0)).max() == pytest.approx(0.3)


@pytest.mark.parametrize(("way", "at_deg"), [(1, 73.0), (-1, 27.0)])
def test_s14_no_torque_pushes_on_beyond_the_wearers_range(way, at_deg):
    outwards, inwards = (
        torques([sign * way * 9] * 99, Joint(at_deg, 0.0), min_deg=30, max_deg=70)[-1]
        for sign in (1, -1)
    )
    assert (outwards, inwards) == (0, -way * 9)


def test_s2_no_torque_pushes_on_beyond_the_speed_limit():
    assert torques([9] * 99, Joint(50.0, 0.0, speed_deg_s=330.0))[-1] == pytest.approx(0)


def test_s2_the_motor_and_the_damper_together_stay_within_the_torque():
    falling, damped = Joint(50.0, 0.0, speed_deg_s=200.0), replace(KNEE, damper_nms_deg=0.025)
    assert torques([-9] * 99, falling, damped)[-1] == pytest.approx(-9 + 0.025 * 200)


def test_s2_each_drive_gets_only_the_kind_of_command_that_it_takes():
    modes = [Envelope(limits, 50).enforce(MIDDLE, torque_nm=1).mode for limits in (GEAR, KNEE)]
    assert modes == [Mode.POSITION, Mode.TORQUE]
