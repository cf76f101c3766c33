import math
from dataclasses import replace

import numpy as np
import pytest
from stages import Limiter, Mirror, Safety, Share

from myoexo.controller.interfaces import MS, Command, Joint, Mode, Request, Samples
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.limits import Limits

LIMITS = Limits(10, 120, 120, 8, 80, yield_nm=15)


def started(angle_deg):
    limiter = Limiter(LIMITS, Mode.POSITION)
    limiter.start(Joint(angle_deg, 0.0))
    return limiter


def to(angle_deg):
    return Command(Mode.POSITION, True, float(angle_deg))


@pytest.mark.parametrize("seed", range(3))
def test_s2_no_request_leaves_the_range_or_the_speed(seed):
    rng, limiter = np.random.default_rng(seed), started(50.0)
    wanted = np.repeat(rng.choice([-1e9, -20, 60, 500, 1e300], 30), 700)
    steps_s = rng.uniform(1e-4, 5e-3, len(wanted))
    joint = Joint(50.0, 0.0)
    angles = [
        limiter.limit(to(w), joint, dt).angle_deg for w, dt in zip(wanted, steps_s, strict=True)
    ]
    assert (min(angles), max(angles)) == (10, 120)
    assert np.abs(np.diff(angles) / steps_s[1:]).max() == pytest.approx(0.95 * 120)


def test_s2_a_joint_outside_the_range_comes_in_without_a_jump_and_goes_no_further_out():
    limiter = started(7.0)
    assert limiter.limit(to(0), Joint(7.0, 0.0), 0.001).angle_deg == 7
    assert 7 < limiter.limit(to(50), Joint(7.0, 0.0), 0.001).angle_deg < 7.12


def test_s2_at_the_torque_limit_the_command_may_only_give_way():
    limiter = started(50.0)
    assert limiter.limit(to(90), Joint(50.0, 7.9), 0.001).angle_deg < 50


def test_s2_a_sudden_torque_holds_the_command_until_the_rate_allows_it():
    limiter = started(50.0)
    angles = [limiter.limit(to(90), Joint(50.0, 6.0), 0.001).angle_deg for _ in range(80)]
    assert angles[40] == 50 < angles[79]


@pytest.mark.parametrize("field", ["angle_deg", "speed_deg_s", "torque_nm"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_s2_what_is_no_number_is_refused(field, value):
    assert started(50.0).limit(to(60)._replace(**{field: value}), Joint(50.0, 0.0), 0.001) is None


KNEE = Limits(0, 110, 300, 9, 300)


def torques(wanted_nm, joint):
    limiter = Limiter(KNEE, Mode.TORQUE)
    limiter.start(joint)
    commands = (Command(Mode.TORQUE, True, torque_nm=float(nm)) for nm in wanted_nm)
    return np.array([limiter.limit(command, joint, 0.001).torque_nm for command in commands])


def test_s2_no_request_leaves_the_torque_or_its_rate():
    sent = torques(np.repeat(np.random.default_rng(0).normal(0, 100, 50), 80), Joint(50.0, 0.0))
    assert (sent.min(), sent.max()) == pytest.approx((-9, 9))
    assert np.abs(np.diff(sent, prepend=0)).max() == pytest.approx(0.3)


@pytest.mark.parametrize(("way", "end_deg"), [(1, 110.0), (-1, 0.0)])
def test_s2_torque_fades_towards_an_end_but_not_away_from_it(way, end_deg):
    assert torques([way * 9] * 99, Joint(end_deg - way * 5, 0.0))[-1] == pytest.approx(way * 4.5)
    assert not torques([way * 9] * 99, Joint(end_deg, 0.0)).any()
    assert torques([-way * 9] * 99, Joint(end_deg, 0.0))[-1] == pytest.approx(-way * 9)
    rushing = Joint(end_deg - way * 10, 0.0, speed_deg_s=way * 200.0)
    assert way * torques([way * 9] * 99, rushing)[-1] < -4


def led(angles_deg, limits=KNEE, narrowed=(), speed_deg_s=0.0):
    """The torques on a limb that a wearer takes through these angles, asking for none."""
    limiter, sent = Limiter(limits, Mode.TORQUE), []
    limiter.start(Joint(angles_deg[0], 0.0))
    for n, angle_deg in enumerate(np.repeat(angles_deg, 60)):
        if narrowed and n == 60:
            limiter.it.asked_min_deg, limiter.it.asked_max_deg = narrowed
        joint = Joint(float(angle_deg), 0.0, speed_deg_s=speed_deg_s)
        sent.append(limiter.limit(Command(Mode.TORQUE, True), joint, 0.001).torque_nm)
    return sent[59::60]


NARROW = replace(KNEE, min_deg=40, max_deg=80)


def test_s2_a_wall_resists_beyond_either_end_within_the_torque():
    assert led([60, 40, 37, 7, 60, 82, 120], NARROW) == pytest.approx([0, 0, 3, 8.25, 0, -2, -8.25])


def test_s7_the_wall_stays_within_a_yield_torque():
    assert led([60, 7], replace(NARROW, yield_nm=4)) == pytest.approx([0, 3])


def test_s1_the_wall_does_not_shove_a_limb_that_is_armed_outside_the_range():
    assert led([95, 97, 90, 92, 70, 82], NARROW) == pytest.approx([0, -2, 0, -2, 0, -2])


def test_s12_the_wall_does_not_shove_a_limb_when_the_range_is_narrowed():
    assert led([20, 20, 18, 50, 38], narrowed=(40, 80)) == pytest.approx([0, 0, 2, 0, 2])


def test_s12_the_wall_does_not_throw_a_limb_that_comes_back():
    assert led([60, 7], NARROW, speed_deg_s=60.0)[-1] <= 0


def test_s11_a_knee_that_bears_weight_meets_no_wall():
    assert not any(led([60, 7, 120], replace(NARROW, bears_weight=True)))


@pytest.mark.parametrize("stopped", [False, True])
def test_s2_a_carried_limb_that_rises_beyond_the_range_gets_its_weight_back(stopped):
    def lift_nm(min_deg):
        limits = replace(KNEE, min_deg=min_deg, yield_nm=4, limb_nm=7, hanging_deg=90)
        limiter, top, beyond = Limiter(limits, Mode.TORQUE), Joint(10.0, 0.0), Joint(8.0, 0.0)
        limiter.start(top)
        for joint in [top] * 1500 + [beyond] * 20 * (not stopped):
            sent = limiter.limit(to(10), joint, 0.001)
        for _ in range(20 * stopped):
            sent = limiter.let_go(beyond, 0.001)
        return -sent.torque_nm

    assert lift_nm(0) - lift_nm(10) == pytest.approx(2, abs=0.1)


def test_s2_no_push_is_left_at_the_speed_limit():
    assert not torques([9] * 99, Joint(20.0, 0.0, speed_deg_s=300.0)).any()


def test_s2_a_position_drive_is_never_sent_a_torque():
    assert started(50.0).limit(Command(Mode.TORQUE, True), Joint(50.0, 0.0), 0.001) is None


def test_s2_a_weight_and_a_pull_together_stay_within_the_torque():
    limiter, caught = (
        Limiter(replace(KNEE, yield_nm=4, limb_nm=8, hanging_deg=90), Mode.TORQUE),
        Joint(20.0, 0.0),
    )
    limiter.start(caught)
    sent = [limiter.limit(to(0), caught, 0.001).torque_nm for _ in range(1500)]
    assert min(sent) == pytest.approx(-9)


def test_s12_a_cuff_load_that_no_retreat_changes_is_false():
    limiter = Limiter(replace(LIMITS, yield_nm=3, holds=True, cuff_sensor=True), Mode.POSITION)
    limiter.start(Joint(50.0, 0.0))
    while not limiter.it.verdict and limiter.it.path_deg > 45:
        limiter.limit(to(50), Joint(limiter.it.path_deg, 0.0), 0.001, cuff_nm=5.0)
    assert limiter.it.verdict == Fault.CUFF_SENSOR


def test_s5_the_stop_button_ends_all_torque_even_if_the_power_stays():
    limits = replace(KNEE, yield_nm=4, limb_nm=7, hanging_deg=90)
    safety, modes = Safety(limits, Mode.TORQUE), []
    for ms in range(60):
        samples = Samples(np.array([[ms / 1000, 0.0]]), stop_pressed=ms >= 50, powered=True)
        request, joint = Request.ARM if ms == 5 else Request.NONE, Joint(30.0, 0.0, ms * MS, True)
        modes.append(safety.step(ms * MS, samples, joint, request, to(30)).mode)
    assert modes[49:] == [Mode.TORQUE] + 10 * [Mode.SAFE]


@pytest.mark.parametrize(("working_nm", "damped"), [(0.0, True), (10.0, False)])
def test_s12_a_bad_signal_gets_a_resting_leg_damped_but_not_a_working_one(working_nm, damped):
    law = Share(0.5, catches=True)
    assert not any(law.command(working_nm, 1.0, 0.001).damping for _ in range(1500))
    assert (law.command(30.0, 0.0, 0.001).damping > 0) == damped


def share(estimates, trust=lambda n: 1.0):
    law = Share(0.5)
    return -np.array(
        [law.command(float(e), trust(n), 0.001).torque_nm for n, e in enumerate(estimates)]
    )


def test_s1_torque_fades_in_over_a_second():
    assert share([10] * 1500)[[0, 499, 1499]] == pytest.approx([0, 2.5, 5], abs=0.01)


def test_share_has_a_dead_band_and_no_step():
    sent = share([0] * 1000 + list(np.linspace(0, 2, 201)))[1000:]
    assert not sent[:60].any()
    assert sent[-1] == pytest.approx(1)
    assert np.diff(sent).max() <= 0.0101


def test_s6_torque_stops_growing_and_fades_while_the_signal_is_suspect():
    sent = share([4] * 1200 + [100] * 200, trust=lambda n: float(n < 1200))
    assert (sent.max(), sent[1310]) == (2, 0)


def follow(estimates, start_deg, trust=lambda n: 1.0):
    mirror, last, angles = Mirror(LIMITS), to(start_deg), []
    for n, estimate in enumerate(estimates):
        last = mirror.command(float(estimate), trust(n), last, 0.001)
        angles.append(last.angle_deg)
    return np.array(angles)


def test_s1_mirror_fades_in_gently_from_where_the_joint_stands():
    angles = follow([10] * 6000, 100)
    assert angles[0] == pytest.approx(100, abs=1e-3)
    assert np.abs(np.diff(angles)).max() * 1000 < 31
    assert angles[-1] == pytest.approx(10, abs=0.01)


def test_mirror_takes_a_jump_smoothly_and_without_overshoot():
    angles = follow([10] * 1000 + [100] * 2000, 10)
    assert angles.max() == pytest.approx(100, abs=0.1)
    assert np.abs(np.diff(angles, 2)).max() * 1e6 <= 800.01


def test_mirror_lags_a_ramp_by_40_ms():
    ramp = 10 + 0.03 * np.arange(2000)
    assert (ramp[-1] - follow(ramp, 10)[-1]) / 0.03 == pytest.approx(40, abs=2)


def test_mirror_stands_still_while_the_signal_is_suspect():
    angles = follow([30] * 1000 + [120] * 500, 30, trust=lambda n: float(n < 1000))
    assert angles.max() == pytest.approx(30)
