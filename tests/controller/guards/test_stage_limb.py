"""Each guard of the limb observer, and of the measurement that a sweep makes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from stages import pendulum

from myoexo.controller.limb import curve, measuring, observer, strain
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limits import Limits
from myoexo.controller.tick_record import Report

GEAR = Limits(0, 120, 120, 8, 80, 3, falling_way=-1, self_locking=True, cuff_sensor=True)


def seen(limb, at_deg, cuff_nm=0.0, limits=GEAR, motor_nm=0.0, dt_s=0.001):
    report = Report(angle_deg=at_deg, torque_nm=motor_nm)
    observer.observe(limb, limits.frozen(), report, float(cuff_nm), dt_s)
    return limb


def strains_nm(limb, *loads_nm):
    return approx([observer.strain_of(limb, float(nm)) for nm in loads_nm], abs=0.02)


def test_s2_a_report_that_is_no_number_leaves_no_trace():
    limb = seen(seen(pendulum(3).limb(), 90, motor_nm=math.nan), 90)
    assert (limb.motor_nm, limb.speed_deg_s) == (0, 0)


@pytest.mark.parametrize(("beyond_deg", "end_deg"), [(-40, -10), (400, 160)])
def test_an_angle_beyond_the_table_reads_its_end(beyond_deg, end_deg):
    assert curve.knot_of(float(beyond_deg)) == approx((end_deg + 10) / 5)


@pytest.mark.parametrize("way", [1, -1])
def test_s7_strain_is_the_load_beyond_none_to_all_of_the_weight(way):
    limb = seen(pendulum(3, 90 - 90 * way).limb(), 90)
    assert strains_nm(limb, -way, 0, way, 3 * way, 4 * way) == [-way, 0, 0, 0, way]


@pytest.mark.parametrize("way", [1, -1])
def test_s10_a_weight_that_was_supported_may_return(way):
    limb = pendulum(3, 90 - 90 * way).limb()
    limb.change.weights[0] = -3 * way
    assert strains_nm(seen(limb, 90), 3 * way) == [0]


@pytest.mark.parametrize(("at_deg", "upwards_nm"), [(0, 0), (90, 0), (120, 3), (-30, 3)])
def test_s10_a_limb_that_was_never_measured_may_be_the_heaviest_in_any_posture(at_deg, upwards_nm):
    limb = seen(observer.Limb(amplitude_nm=6.0), at_deg)
    assert strains_nm(limb, -7, 6, 7) == [upwards_nm - 7, 0, 1]


def test_s7_a_sweep_does_not_begin_by_taking_an_upward_pull_for_weight():
    limb = seen(observer.Limb(amplitude_nm=6.0), 0, -5.6)
    measuring.begin_measuring(measuring.Measuring(heaviest_nm=6.0), limb, GEAR.frozen())
    assert observer.strain_of(seen(limb, 0), -5.6) < -GEAR.yield_nm


def test_s7_with_no_cuff_a_torque_drive_feels_the_limb_itself():
    limits = replace(GEAR, takes_torque=True, cuff_sensor=False)
    assert seen(pendulum(3).limb(), 90, limits=limits, motor_nm=5.0, dt_s=1.0).load_nm == 5


def test_s7_a_sudden_strain_counts_as_such_for_as_long_as_it_lasts():
    sudden, slow = pendulum(0).limb(), pendulum(0).limb()
    for nm in np.linspace(0, 2, 300):
        seen(sudden, 60, 2, dt_s=0.01), seen(slow, 60, nm, dt_s=0.01)
    assert (sudden.seized, slow.seized, seen(sudden, 60).seized) == (True, False, False)


@pytest.mark.parametrize("way", [1, -1])
def test_s7_a_change_is_followed_slowly_and_only_as_far_as_a_lean_explains(way):
    limb, followed_nm = pendulum(3).limb(), []
    for _ in range(400):
        followed_nm.append(way * seen(limb, 0, way * 9, dt_s=0.05).passive_nm)
        observer.follow_slow_change(limb, GEAR.frozen(), 0.05)
    most_nm = 3 * math.sin(observer.LEAN_RAD) + strain.SLIGHT * 3
    assert followed_nm[1] == approx(most_nm * 0.05 / observer.FOLLOWING_S)
    assert followed_nm[-1] == approx(most_nm, abs=0.01)


def swept(load_nm, to_deg, limits=GEAR):
    """From hanging, at 25°/s, with a load that is a function of the angle."""
    it, limb = measuring.Measuring(heaviest_nm=6.0), seen(observer.Limb(amplitude_nm=6.0), 0)
    measuring.begin_measuring(it, limb, limits.frozen())
    for at_deg in np.arange(0, to_deg, 0.25):
        seen(limb, at_deg, load_nm(at_deg), dt_s=0.01)
        measuring.measure(it, limb, limits.frozen(), at_deg, 25.0, 0.01)
    return it, limb


def weight_nm(at_deg):
    return 3 * math.sin(math.radians(at_deg))


def test_s7_taking_up_a_limb_allows_for_no_more_than_the_yield_torque():
    assert swept(lambda deg: 9, measuring.TAKE_UP_DEG / 2)[1].passive_nm == approx(3, abs=0.02)


@pytest.mark.parametrize(("guessed_nm", "taken_nm"), [(5, 4.25), (30, 5.25)])
def test_s10_a_first_guess_lets_a_heavier_limb_be_taken_up(guessed_nm, taken_nm):
    _, limb = swept(lambda deg: 9, measuring.TAKE_UP_DEG / 2, replace(GEAR, guessed_nm=guessed_nm))
    assert limb.passive_nm == approx(taken_nm, abs=0.02)


def test_s7_a_torque_drive_takes_up_nothing():
    limits = replace(GEAR, takes_torque=True)
    assert swept(lambda deg: 9, measuring.TAKE_UP_DEG / 2, limits)[1].passive_nm == 0


def test_s7_a_load_that_was_taken_up_and_then_resists_is_forgotten():
    it, limb = swept(lambda deg: 9, measuring.TAKE_UP_DEG / 2)
    measuring.doubt(it, limb)
    assert seen(limb, measuring.TAKE_UP_DEG / 2).passive_nm == approx(0, abs=0.02)


def test_s7_a_limb_that_does_not_move_with_the_path_teaches_nothing():
    it, limb = swept(weight_nm, 0)
    measuring.measure(it, limb, GEAR.frozen(), 0.0, 25.0, 0.01)
    assert it.travel_deg == 0


def test_s13_a_limb_that_is_supported_for_part_of_a_sweep_keeps_its_weight():
    it, limb = swept(lambda deg: weight_nm(deg) * (deg < 60), 90)
    measuring.finish_measuring(it, limb, GEAR.frozen())
    assert seen(limb, 80).passive_nm == approx(weight_nm(80), abs=0.4)


@pytest.mark.parametrize(("droppable_nm", "reach_deg"), [(math.inf, 75), (2.4, 50)])
def test_s15_a_sweep_is_trusted_for_as_far_again_within_the_damper(droppable_nm, reach_deg):
    limits = replace(GEAR, droppable_nm=droppable_nm)
    it, limb = swept(weight_nm, 40, limits)
    measuring.finish_measuring(it, limb, limits.frozen())
    assert limb.reach_max_deg == approx(reach_deg, abs=1)


def test_s15_a_sweep_is_trusted_for_as_far_again_downwards():
    it, limb = swept(weight_nm, 100)
    it.min_deg, it.max_deg = 80.0, 100.0
    measuring.finish_measuring(it, limb, GEAR.frozen())
    assert limb.reach_min_deg == 65


def test_s7_a_sweep_learns_the_weight_and_takes_no_spasm_for_it():
    _, limb = swept(lambda deg: weight_nm(deg) + 4 * (deg > 60), 70)
    assert limb.passive_nm == approx(weight_nm(70), abs=0.3)


def test_a_sweep_that_starts_again_forgets_the_first():
    it, limb = swept(weight_nm, 60)
    limb.reach_max_deg = 50.0
    measuring.begin_measuring(it, seen(limb, 60, 1), GEAR.frozen())
    assert (it.near_deg.any(), limb.reach_max_deg) == (False, math.inf)
    assert seen(limb, 60).passive_nm == approx(1)


def test_s7_no_limb_is_taken_for_heavier_than_the_heaviest():
    it, limb = swept(lambda deg: 3 * weight_nm(deg), 90)
    measuring.finish_measuring(it, limb, GEAR.frozen())
    assert (limb.amplitude_nm, seen(limb, 60).passive_nm) == (6, approx(3 * weight_nm(60), abs=0.1))


def test_only_a_finished_sweep_is_stored_and_it_keeps_its_reach():
    it, limb = swept(weight_nm, 60)
    assert Measurement.of(limb) is None
    limb.reach_min_deg, limb.reach_max_deg = 10.0, 50.0
    measuring.finish_measuring(it, limb, GEAR.frozen())
    later = Measurement.of(limb).limb()
    assert (later.reach_min_deg, later.reach_max_deg) == (10, 50)


@pytest.mark.parametrize("outgrown", [False, True])
def test_s10_only_a_second_start_takes_up_the_heaviest_limb(outgrown):
    it = measuring.Measuring(heaviest_nm=7.0, outgrown=outgrown)
    measuring.begin_measuring(it, pendulum(3).limb(), GEAR.frozen())
    assert (it.takes_up_nm > GEAR.yield_nm + 2) == outgrown
