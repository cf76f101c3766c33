"""The limb in the brace, on a gear that stands."""

import math

import pytest

from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.impairments import Spasm
from myoexo.hil.wearers.strapped_limb import DIRECT, StrappedLimb


def after(limb, seconds=3.0, motor_nm=0.0):
    for _ in range(round(seconds / 0.0005)):
        limb.step(motor_nm, 0.0005)
    return limb


def level(**body):
    return StrappedLimb(angle_deg=90, body=Body(**body))


def test_the_weight_is_gravity_and_tissue_and_the_cuff_carries_it():
    limb = after(level(stiffness_nm_deg=0.01, brace_nm=1))
    assert (limb.weight_nm, limb.torque_nm) == pytest.approx((3.85, 3.85), abs=0.02)


def test_a_hand_unloads_the_cuff_and_leaves_the_weight():
    limb = level(stiffness_nm_deg=0)
    limb.support(1)
    assert (after(limb).torque_nm, limb.weight_nm) == pytest.approx((0, 3), abs=0.02)
    assert not limb.resisting
    limb.support(-1)
    assert after(limb).torque_nm == pytest.approx(3, abs=0.02)


def test_lying_down_turns_the_weight():
    limb = level(stiffness_nm_deg=0)
    limb.turn(-90)
    assert after(limb, 1).weight_nm == pytest.approx(3 * math.sin(math.radians(135)), abs=0.15)
    assert after(limb).weight_nm == pytest.approx(0, abs=0.02)


def test_spasms_add_up_and_may_never_fade():
    limb = level(stiffness_nm_deg=0)
    limb.spasms += [Spasm(4, math.inf), Spasm(5, math.inf)]
    assert after(limb).torque_nm == pytest.approx(limb.weight_nm - 9, abs=0.02)


def test_the_hinges_sensor_crosses_the_play_while_the_drive_stands():
    limb = after(level(play_deg=3))
    assert limb.brace_deg == pytest.approx(88.5)
    limb.push(6)
    assert (after(limb).brace_deg, limb.angle_deg) == pytest.approx((91.5, 90))


def test_the_braces_weight_loads_the_motor():
    bare, heavy = (
        after(StrappedLimb(DIRECT, angle_deg=90, body=Body(brace_nm=nm)), 0.3, motor_nm=3.25)
        for nm in (0, 2)
    )
    assert bare.angle_deg == pytest.approx(90, abs=0.5)
    assert heavy.angle_deg < 70
