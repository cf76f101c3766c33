"""The motion's states and back ends, on a drive that does exactly as it is told."""

from dataclasses import replace

import numpy as np
import pytest
from stages import Motion, pendulum

from myoexo.controller.interfaces import Joint, Mode
from myoexo.controller.limits import Limits
from myoexo.controller.motion.state import HOLD, OFF, YIELD
from myoexo.controller.safety.faults import Fault
from myoexo.controller.therapies.torque_share import help_nm

GEAR = Limits(0, 120, 120, 8, 80, 3, falling_way=-1, self_locking=True, cuff_sensor=True)
GEAR = replace(GEAR, carries_limb=True)
KNEE = Limits(0, 110, 300, 9, 300, 4, hanging_deg=90, takes_torque=True)
NARROW = replace(KNEE, min_deg=40, max_deg=80)
ARM, ARM_AT_60_NM = pendulum(3), 3 * np.sin(np.radians(60))


def follow(wishes_deg, start_deg, trust=lambda n: 1.0):
    motion = Motion(GEAR, start_deg)
    return np.array(
        [motion.step(deg=d, trust=trust(n)).angle_deg for n, d in enumerate(wishes_deg)]
    )


def test_s1_an_angle_fades_in_gently_from_where_the_joint_stands():
    angles = follow([10] * 6000, 100)
    assert angles[0] == pytest.approx(100, abs=1e-3)
    assert np.abs(np.diff(angles)).max() * 1000 < 31
    assert angles[-1] == pytest.approx(10, abs=0.01)


def test_a_wish_that_jumps_is_followed_smoothly_and_without_overshoot():
    angles = follow([10] * 1000 + [100] * 2000, 10)
    assert angles.max() == pytest.approx(100, abs=0.1)
    assert np.abs(np.diff(angles, 2)).max() * 1e6 <= 800.01


def test_the_path_lags_a_ramp_by_40_ms():
    ramp = 10 + 0.03 * np.arange(2000)
    assert (ramp[-1] - follow(ramp, 10)[-1]) / 0.03 == pytest.approx(40, abs=2)


def test_s6_the_path_stands_still_while_the_signal_is_suspect():
    angles = follow([30] * 1000 + [120] * 500, 30, trust=lambda n: float(n < 1000))
    assert angles.max() == pytest.approx(30)


@pytest.mark.parametrize("seed", range(5))
def test_s7_a_held_gear_moves_only_along_the_limbs_own_force(seed):
    """The work that the device does on the limb, as it gives way to any slow load, is never more
    than what its path needs to stop."""
    rng, motion = np.random.default_rng(seed), Motion(GEAR, 60, ARM)
    loads_nm = np.interp(np.arange(4000), np.arange(0, 4001, 400), [2, *rng.uniform(-8, 10, 10)])
    motion.step(deg=60, cuff_nm=2)
    deg_s = np.array([motion.step(cuff_nm=nm).speed_deg_s for nm in loads_nm])
    assert np.abs(deg_s).max() > 50
    assert np.maximum(loads_nm * deg_s, 0).sum() < 0.002 * np.abs(loads_nm * deg_s).sum()


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_s7_carrying_any_share_of_the_weight_is_no_strain(share):
    motion = Motion(GEAR, 60, ARM)
    angles = {motion.step(deg=60, cuff_nm=share * ARM_AT_60_NM).angle_deg for _ in range(2000)}
    assert (angles, motion.verdicts) == ({60}, set())


@pytest.mark.parametrize("wish_deg", [60, None], ids=["in therapy", "after a stop"])
@pytest.mark.parametrize("way", [1, -1])
def test_s7_giving_way_starts_at_once_and_passes_the_wearers_range_and_speed(wish_deg, way):
    motion = Motion(replace(GEAR, therapy_deg_s=10), 60, ARM, min_deg=58, max_deg=62)
    motion.step(deg=60, cuff_nm=ARM_AT_60_NM)
    sent = [motion.step(deg=wish_deg, cuff_nm=-way * 9) for _ in range(200)]
    assert (way * sent[0].speed_deg_s > 0, way * sent[60].speed_deg_s) == (True, 102)
    assert way * (sent[-1].angle_deg - 60) > 15
    assert motion.verdicts == {Fault.RESISTED}


def test_s7_giving_way_ends_when_the_load_is_gone():
    motion = Motion(GEAR, 60, ARM)
    motion.step(deg=60)
    states = []
    for cuff_nm in [-9] * 100 + [0] * 700:
        angle_deg = motion.step(cuff_nm=cuff_nm).angle_deg
        states.append(motion.motion.state)
    assert (states[99], states[-1], angle_deg) == (YIELD, HOLD, pytest.approx(70.5, abs=0.5))


def test_s10_a_jolt_is_given_way_to_and_ends_nothing():
    motion = Motion(GEAR, 60, ARM)
    for cuff_nm in [2] * 100 + [-4] * 15 + [2] * 2000:
        angle_deg = motion.step(deg=60, cuff_nm=cuff_nm).angle_deg
    assert (motion.verdicts, angle_deg) == (set(), pytest.approx(60, abs=0.1))


def test_s16_a_motor_at_its_limit_stops_pressing_and_says_why():
    motion = Motion(GEAR, 60, ARM)
    for _ in range(1500):
        motion.step(Joint(60.0, 7.7), ARM_AT_60_NM, deg=100)
    assert motion.verdicts == {Fault.STALLED}
    assert [motion.step(Joint(60.0, 7.7), ARM_AT_60_NM) for _ in range(100)][-1].speed_deg_s < -1


def test_s4_a_stopped_gear_keeps_its_power_until_the_session_ends():
    motion = Motion(GEAR, 60, ARM)
    motion.step(deg=60)
    assert {motion.step(cuff_nm=2)[:2] for _ in range(20_000)} == {(Mode.POSITION, True)}
    assert (motion.step(cuff_nm=2, ending=True).power, motion.motion.state) == (False, OFF)


def torques(wanted_nm, joint, trust=lambda n: 1.0, faded_in=True):
    motion = Motion(KNEE, joint.angle_deg)
    for _ in range(1000 * faded_in):
        motion.step(joint, nm=0.0)
    steps = (motion.step(joint, nm=nm, trust=trust(n)) for n, nm in enumerate(wanted_nm))
    return np.array([command.torque_nm for command in steps])


def test_s1_a_torque_fades_in_over_a_second():
    sent = torques([5] * 1500, Joint(50.0, 0.0), faded_in=False)
    assert sent[[0, 499, 1499]] == pytest.approx([0, 2.5, 5], abs=0.01)


def test_help_has_a_dead_band_and_no_step():
    sent = -np.array([help_nm(0.5, own_nm) for own_nm in np.linspace(0, 2, 201)])
    assert not sent[:60].any()
    assert sent[-1] == pytest.approx(1)
    assert np.diff(sent).max() <= 0.0101


def test_s6_a_torque_stops_growing_and_fades_while_the_signal_is_suspect():
    sent = torques([2] * 200 + [50] * 200, Joint(50.0, 0.0), trust=lambda n: float(n < 200))
    assert (sent.max(), sent[310]) == (2, 0)


@pytest.mark.parametrize(("working_nm", "damped"), [(0.0, True), (5.0, False)])
def test_s12_a_bad_signal_gets_a_resting_leg_damped_but_not_a_working_one(working_nm, damped):
    motion, joint = Motion(KNEE, 50), Joint(50.0, 0.0)
    assert not any(motion.step(joint, nm=working_nm).damping for _ in range(1500))
    assert (motion.step(joint, nm=15.0, trust=0.0).damping > 0) == damped


@pytest.mark.parametrize(("way", "end_deg"), [(1, 110.0), (-1, 0.0)])
def test_s2_torque_fades_towards_an_end_but_not_away_from_it(way, end_deg):
    assert torques([way * 9] * 99, Joint(end_deg - way * 5, 0.0))[-1] == pytest.approx(way * 4.5)
    assert not torques([way * 9] * 99, Joint(end_deg, 0.0)).any()
    assert torques([-way * 9] * 99, Joint(end_deg, 0.0))[-1] == pytest.approx(-way * 9)
    rushing = Joint(end_deg - way * 10, 0.0, speed_deg_s=way * 200.0)
    assert way * torques([way * 9] * 99, rushing)[-1] < -4


def test_s2_no_push_is_left_at_the_speed_limit():
    assert not torques([9] * 99, Joint(20.0, 0.0, speed_deg_s=300.0)).any()


def led(angles_deg, limits=KNEE, narrowed=(), speed_deg_s=0.0):
    """The torques on a limb that a wearer takes through these angles, asking for none."""
    motion, sent, wearer = Motion(limits, angles_deg[0]), [], None
    for n, angle_deg in enumerate(np.repeat(angles_deg, 400)):
        if narrowed and n == 400:
            wearer = motion.tick.adjustment
            wearer.min_deg, wearer.max_deg = narrowed
        joint = Joint(float(angle_deg), 0.0, speed_deg_s=speed_deg_s)
        sent.append(motion.step(joint, nm=0.0).torque_nm)
    return pytest.approx(sent[399::400], abs=0.01)


def test_s2_a_wall_resists_beyond_either_end_within_the_torque():
    assert led([60, 40, 37, 7, 60, 82, 120], NARROW) == [0, 0, 3, 8.25, 0, -2, -8.25]


def test_s7_the_wall_strains_no_carried_limb():
    assert led([60, 7], replace(NARROW, carries_limb=True)) == [0, 2.8]


def test_s1_the_wall_does_not_shove_a_limb_that_is_armed_outside_the_range():
    assert led([95, 97, 90, 92, 70, 82], NARROW) == [0, -2, 0, -2, 0, -2]


def test_s12_the_wall_does_not_shove_a_limb_when_the_range_is_narrowed():
    assert led([20, 20, 18, 50, 38], narrowed=(40, 80)) == [0, 0, 2, 0, 2]


def test_s12_the_wall_does_not_throw_a_limb_that_comes_back():
    assert led([60, 7], NARROW, speed_deg_s=60.0).expected[-1] <= 0


def test_s11_a_knee_that_bears_weight_meets_no_wall():
    assert led([60, 7, 120], replace(NARROW, bears_weight=True)) == [0, 0, 0]


@pytest.mark.parametrize(("wish_deg", "torque_nm"), [(0, -7), (110, 3)])
def test_s7_a_torque_drive_pulls_a_caught_limb_by_less_than_the_yield_torque(wish_deg, torque_nm):
    motion, caught = Motion(KNEE, 60, pendulum(8, 90)), Joint(60.0, 0.0)
    sent = [motion.step(caught, deg=wish_deg).torque_nm for _ in range(4000)]
    assert (max(sent) if torque_nm > 0 else min(sent)) == pytest.approx(torque_nm, abs=0.3)
    assert motion.verdicts == {Fault.RESISTED}
