"""Each guard of the joint, and of the cuff's, the help's and the leader's guards."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from stages import Motion, allowed, finding, pendulum

from myoexo.controller import joint as joints
from myoexo.controller import wishing
from myoexo.controller.interfaces import Mode
from myoexo.controller.limb.observer import MEASURED, PARTLY_MEASURED, UNKNOWN, Limb
from myoexo.controller.limits import Limits
from myoexo.controller.motion import machine
from myoexo.controller.motion.state import FOLLOW, OFF, YIELD
from myoexo.controller.rules import LARGEST_BEARING_SHARE, RANGE_TOLERANCE_DEG
from myoexo.controller.safety import cuff_guard as cuffs
from myoexo.controller.safety import leader_guard as leaders
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.signal_levels import AngleChannel
from myoexo.controller.therapies import sweep
from myoexo.controller.therapies.descriptors import MIRROR, SHARE
from myoexo.controller.therapies.own_law import Answer, Answered
from myoexo.controller.therapies.therapy import therapy
from myoexo.controller.tick_record import Report, Setpoint

GEAR = Limits(0, 120, 120, 8, 80, 3, falling_way=-1, self_locking=True, cuff_sensor=True)
GEAR = replace(GEAR, carries_limb=True)
KNEE = Limits(0, 110, 300, 9, 300, 4, hanging_deg=90, takes_torque=True)


def joint(limits=GEAR, law=MIRROR, **witnesses):
    sensors = joints.Witnesses(**witnesses)
    return joints.joint_state(limits, therapy(law), pendulum(6), 1000, 2, sensors)


def assessed(it, estimate=0.0, borne_out=1.0, active=True, ticks=1):
    found = [joints.assess(it, estimate, borne_out, active, 0.001) for _ in range(ticks)]
    return tuple(finding(code).fault for code in found[-1])


def led(leader_deg, **witnesses):
    it = joint(leader=AngleChannel(0, -15, 170), **witnesses)
    leaders.watch_leader(it.leader_guard, np.full((5, 2), float(leader_deg)))
    return it


def test_s12_only_what_is_borne_out_is_aimed_at():
    assessed(it := joint(), 80.0, 0.25)
    assert it.aim == 20


@pytest.mark.parametrize(("borne_out", "aim_deg"), [(1.0, 40), (0.0, 0)])
def test_s12_a_leader_bounds_the_aim_and_a_lone_muscle_lifts_nothing(borne_out, aim_deg):
    assessed(it := led(40), 100.0, borne_out)
    assert it.aim == aim_deg + RANGE_TOLERANCE_DEG


def test_s12_nothing_is_aimed_at_before_the_leader_has_been_seen():
    it = joint(leader=AngleChannel(0, -15, 170))
    assessed(it, 100.0)
    assert (it.aim, leaders.led_span_deg(it.leader_guard)) == (0, (0, RANGE_TOLERANCE_DEG))


@pytest.mark.parametrize(("forecast", "fault"), [(True, Fault.SLIPPED), (False, Fault.NONE)])
def test_s1_a_forecast_arms_only_with_the_leader_hanging(forecast, fault):
    assert assessed(led(60, forecast=forecast), active=False)[1] is fault


def test_s12_a_sensor_that_was_raised_at_rest_holds_no_limb_up():
    assessed(it := led(60), active=False)
    it.envelope.path_deg = 50.0
    assessed(it, 5.0)
    assert it.aim == 5


def test_s12_a_leader_beyond_its_scale_is_never_believed():
    assert math.isnan(led(171).leader_guard.height_deg)


def test_s1_a_lost_second_sensor_refuses_arming():
    assert assessed(joint(joint_column=1), active=False)[1] is Fault.ANGLE_SENSOR


@pytest.mark.parametrize(
    ("limb", "active", "fault"),
    [
        ({}, True, Fault.UNEARNED),
        ({}, False, Fault.NONE),
        ({"own_nm": -5.0}, True, Fault.NONE),
        ({"motor_nm": 0.0}, True, Fault.NONE),
        ({"measured_nm": 0.0}, True, Fault.NONE),
    ],
    ids=["unearned", "stopped", "the wearer works", "no help", "hanging"],
)
def test_s12_help_ends_only_if_it_lifts_the_leg_by_itself(limb, active, fault):
    it = joint(KNEE, SHARE)
    for name, value in ({"measured_nm": -4.0, "motor_nm": -4.0} | limb).items():
        it.limb[name] = value
    assert assessed(it, 8.0, active=active, ticks=20)[0] is Fault.NONE
    assert assessed(it, 8.0, active=active, ticks=500)[0] is fault


def test_s12_unearned_help_stops_at_once_and_stays_stopped_until_it_latches():
    it = joint(KNEE, SHARE)
    it.limb.measured_nm = it.limb.motor_nm = -4.0
    assert assessed(it, 8.0, ticks=5)[0] is Fault.NONE
    wishing.wish_of_therapy(it, allowed(KNEE), 1.0, 0.001)
    assert (it.wish.trust, it.wish.unearned) == (0, True)
    it.limb.motor_nm = 0.0
    assert assessed(it, 8.0, ticks=500)[0] is Fault.UNEARNED


def test_s10_a_leg_that_rested_raised_has_not_been_lifted():
    it = joint(KNEE, SHARE)
    it.limb.measured_nm = it.limb.motor_nm = -4.0
    assessed(it, 0.0)
    assert assessed(it, 8.0, ticks=500)[0] is Fault.NONE


@pytest.mark.parametrize(("at_deg", "wished_deg"), [(80, 40), (20, 20)])
def test_s12_in_a_lasting_doubt_the_leader_lowers_the_limb_and_never_lifts_it(at_deg, wished_deg):
    it, trusts = led(40), []
    it.aim, it.envelope.path_deg = 100.0, at_deg
    for _ in range(3):
        wishing.wish_of_therapy(it, allowed(GEAR), 0.0, 0.1)
        trusts.append(it.wish.trust)
    assert (trusts, it.wish.angle_deg) == ([0, 0, 1], wished_deg)
    it.motion.joined = 1.0
    wishing.wish_of_therapy(it, allowed(GEAR), 1.0, 0.1)
    assert it.motion.joined == 0


def test_s12_a_leader_at_rest_does_not_let_the_limb_be_pushed_behind_it():
    assessed(it := led(0), -20.0)
    assert it.aim == 0


@pytest.mark.parametrize(
    ("limits", "state", "deg_s", "trapped"),
    [
        (GEAR, OFF, 0, True),
        (GEAR, YIELD, 0, True),
        (GEAR, YIELD, 50, False),
        (KNEE, OFF, 0, False),
    ],
)
def test_s4_a_gear_that_cannot_give_way_has_trapped_the_limb(limits, state, deg_s, trapped):
    it = joint(limits)
    it.motion.state, it.limb.load_nm, it.limb.speed_deg_s = state, 9.0, deg_s
    assessed(it, ticks=round(1000 * machine.PATIENCE_S))
    assert joints.is_trapped(it) == trapped


@pytest.mark.parametrize(
    ("fault", "stale", "cuts_gear", "cuts_torque_drive"),
    [
        (Fault.NONE, False, False, False),
        (Fault.HOT, False, False, False),
        (Fault.ANGLE_SENSOR, False, False, False),
        (Fault.NONE, True, True, False),
        (Fault.CUFF_SENSOR, False, True, False),
        (Fault.TORQUES_DIFFER, False, True, False),
        (Fault.DRIVE_STALE, False, True, True),
        (Fault.DRIVE_STALE, True, True, True),
    ],
)
def test_s4_what_cuts_the_power(fault, stale, cuts_gear, cuts_torque_drive):
    gear, knee = joint(GEAR), joint(replace(KNEE, carries_limb=True))
    gear.device_fault = knee.device_fault = fault
    assert joints.must_cut(gear, stale) == cuts_gear
    assert joints.must_cut(knee, stale) == cuts_torque_drive


@pytest.mark.parametrize(("carries", "state"), [(True, YIELD), (False, FOLLOW)])
def test_s4_a_torque_drive_whose_encoder_has_no_witness_may_only_lower(carries, state):
    it = joint(replace(KNEE, carries_limb=carries))
    it.device_fault, it.motion.state = Fault.ANGLE_SENSOR, state
    assert joints.must_cut(it, False)


def test_s5_a_cut_waits_for_no_damping():
    motion = Motion(KNEE, 60)
    motion.step(nm=1.0)
    joints.cut(motion.it)
    assert not motion.step().power


def test_s2_a_wish_that_is_no_number_cuts_the_power():
    motion = Motion(KNEE, 60)
    assert motion.step(nm=1.0).power
    assert (motion.step(nm=math.nan).power, motion.verdicts) == (False, {Fault.NOT_FINITE})


def test_s1_a_therapy_begins_by_joining_its_wish_and_with_the_measured_play():
    it = joint()
    it.motion.state, it.motion.joined, it.limb.play_deg = FOLLOW, 1.0, 0.5
    joints.begin(it, allowed(GEAR), False)
    assert (it.motion.joined, it.drive_guard.play_deg) == (0, 0.5)


@pytest.mark.parametrize(("size", "reach_deg", "goal_deg"), [(0.5, 120, 60), (1, 70, 70)])
def test_s14_a_sweep_and_a_law_keep_to_the_size_and_the_reach(size, reach_deg, goal_deg):
    it, wearer = joint(), allowed(GEAR, assistance=float(size))
    it.limb.reach_max_deg, it.therapy.sweep.leg = reach_deg, sweep.OUT
    wishing.wish_to_measure(it, wearer, 0.001)
    assert (it.wish.angle_deg, it.wish.pace_deg_s) == (goal_deg, sweep.SWEEP_DEG_S)
    wishing.wish_of_law(it, wearer, Answered(kind=Answer.POSITION, value=500.0), 1.0)
    assert (it.wish.angle_deg, it.wish.arbitrary) == (goal_deg, True)


@pytest.mark.parametrize(
    ("part", "name", "nm"),
    [("limb", "motor_nm", 8), ("limb", "passive_nm", 5), ("motion", "strain_nm", 2.5)],
    ids=["motor", "damper", "tissue"],
)
def test_s16_a_sweep_turns_back_where_the_way_is_blocked(part, name, nm):
    it = joint(replace(GEAR, droppable_nm=4))
    it.therapy.sweep.leg, it.envelope.path_deg, it[part][name] = sweep.OUT, 50.0, nm
    it.therapy.sweep.retry_s = 0.0
    for _ in range(round(1100 * sweep.BLOCKED_S)):
        wishing.wish_to_measure(it, allowed(GEAR), 0.001)
    assert it.therapy.sweep.leg == sweep.BACK


@pytest.mark.parametrize(
    ("state", "strain_nm", "held_s", "measured_deg", "taken_up_nm"),
    [
        (FOLLOW, 0, 0, 0.02, 1),
        (YIELD, 0, 0, 0, 0),
        (FOLLOW, 2.5, 0, 0, 1),
        (FOLLOW, 2.5, 0.2, 0, 0),
    ],
)
def test_s7_nothing_is_measured_while_the_limb_resists(
    state, strain_nm, held_s, measured_deg, taken_up_nm
):
    it = joint()
    it.motion.blocked_s = held_s
    it.limb.stage, it.motion.state, it.envelope.path_deg_s = PARTLY_MEASURED, state, 20.0
    it.drive_guard.joint.angle_deg, it.limb.speed_deg_s = 0.0, 20.0
    it.motion.strain_nm, it.measuring.taken_up_nm = strain_nm, 1.0
    wishing.wish_to_measure(it, allowed(GEAR), 0.001)
    assert it.measuring.travel_deg == approx(measured_deg)
    assert it.measuring.taken_up_nm == taken_up_nm


@pytest.mark.parametrize(("name", "deg"), [("reach_max_deg", 30), ("reach_min_deg", 90)])
def test_s14_a_sweep_that_cannot_reach_the_range_is_given_up(name, deg):
    it, wearer = joint(), allowed(GEAR, min_deg=40, max_deg=80)
    it.limb.stage, it.limb[name] = PARTLY_MEASURED, deg
    assert wishing.wish_to_measure(it, wearer, 0.001) == Fault.OUT_OF_REACH


@pytest.mark.parametrize(
    ("felt_nm", "deg", "worn", "fault", "stage"),
    [
        (0, 90, True, Fault.WEIGHTLESS, UNKNOWN),
        (2, 90, True, Fault.NONE, PARTLY_MEASURED),
        (0, 10, True, Fault.NONE, PARTLY_MEASURED),
        (0, 90, False, Fault.NONE, PARTLY_MEASURED),
    ],
)
def test_s13_a_sweep_that_feels_no_weight_is_given_up(felt_nm, deg, worn, fault, stage):
    it = joint(replace(GEAR, worn=worn))
    it.limb.stage, it.measuring.most_nm, it.measuring.max_deg = PARTLY_MEASURED, felt_nm, deg
    assert (wishing.wish_to_measure(it, allowed(GEAR), 0.001), it.limb.stage) == (fault, stage)


def test_s7_after_giving_way_nothing_is_followed_until_the_load_is_the_weight_again():
    motion = Motion(GEAR, 60)
    motion.step(deg=60, cuff_nm=9)
    motion.step(cuff_nm=1.5)
    assert motion.limb.resisted
    motion.motion.state = FOLLOW
    motion.step(deg=60)
    assert not motion.limb.resisted


def test_s12_a_law_goes_no_higher_than_the_leader_which_alone_lifts_nothing():
    it, wished_deg = led(40), []
    for value in 100.0, 0.0:
        wishing.wish_of_law(it, allowed(GEAR), Answered(kind=Answer.POSITION, value=value), 1.0)
        wished_deg.append(it.wish.angle_deg)
    assert wished_deg == [40 + RANGE_TOLERANCE_DEG, 0]


def test_s14_a_laws_torque_is_fenced_by_the_reach_and_scaled_by_the_operator():
    it, answer = joint(), Answered(kind=Answer.TORQUE, value=2.0)
    it.limb.reach_min_deg, it.limb.reach_max_deg = 20.0, 70.0
    wishing.wish_of_law(it, allowed(GEAR, assistance=0.5), answer, 1.0)
    assert (it.wish.min_deg, it.wish.max_deg, it.wish.strength) == (20, 70, 0.5)


def test_s11_a_law_gives_a_knee_that_bears_weight_a_share_of_the_wearers_torque():
    it = joint(replace(KNEE, bears_weight=True))
    it.aim = -10.0
    wishing.wish_of_law(it, allowed(KNEE), Answered(kind=Answer.TORQUE, value=9.0), 1.0)
    assert it.wish.most_nm == approx(10 * LARGEST_BEARING_SHARE)


@pytest.mark.parametrize(
    ("part", "name", "value", "follows"),
    [
        ("limb", "stage", MEASURED, True),
        ("limb", "stage", PARTLY_MEASURED, False),
        ("limb", "seized", True, False),
        ("limb", "resisted", True, False),
        ("wish", "wearer_works", True, False),
        ("cuff_guard", "railed_s", 0.01, False),
    ],
)
def test_s7_a_slow_change_is_followed_only_on_a_relaxed_limb(part, name, value, follows):
    motion = Motion(GEAR, 60)
    motion.it[part][name] = value
    motion.step(deg=60, cuff_nm=1.0)
    motion.limb.recent_strain_nm, motion.limb.seized = 1.0, name == "seized"
    motion.limb.change.weights[:] = 0
    motion.step(deg=60, cuff_nm=1.0)
    assert motion.limb.change.weights.any() == follows


@pytest.mark.parametrize(
    ("limits", "strain_nm", "wish_deg"),
    [(GEAR, 9.0, None), (GEAR, 2.0, 120), (replace(GEAR, self_locking=False), 1.0, None)],
    ids=["strained", "pressed against", "let go"],
)
def test_s7_a_load_that_may_be_no_weight_is_not_followed(limits, strain_nm, wish_deg):
    motion = Motion(limits, 60)
    motion.limb.recent_strain_nm, motion.it.envelope.path_deg_s = strain_nm, 50.0
    motion.step(deg=wish_deg, cuff_nm=strain_nm)
    assert not motion.limb.change.weights.any()


def cuff(readings_nm, limits=GEAR, motor_nm=0.0, sent_deg_s=0.0, yielding=False, **limb):
    """The first fault, and the last torque that was believed."""
    guard = cuffs.cuff_guard(cuffs.CuffChannel(0, -20, 20), 1000)
    mode = limb.pop("mode", Mode.TORQUE if limits.takes_torque else Mode.POSITION)
    last, limb = Setpoint(mode=mode, speed_deg_s=sent_deg_s), Limb(amplitude_nm=6.0, **limb)
    inputs = limits.frozen(), limb, Report(torque_nm=motor_nm), last, yielding, 0.001
    for nm in readings_nm:
        cuffs.read_cuff(guard, np.array([[0.0, nm]]), last)
        if code := cuffs.check_cuff(guard, *inputs):
            break
    return finding(code).fault, approx(guard.torque_nm, abs=0.02)


LIVE = np.tile([0.0, 0.01], 200)


@pytest.mark.parametrize("bad", [20, -20, math.nan])
def test_s12_a_railed_cuff_is_never_believed_and_latches_if_it_lasts(bad):
    assert cuff([0] * 5 + [bad] * 5) == (Fault.NONE, 0)
    assert cuff([0] * 5 + [bad] * 50) == (Fault.CUFF_SENSOR, 0)


def test_s10_one_bad_cuff_reading_is_not_believed():
    assert cuff([0, 0, 0, 9]) == (Fault.NONE, 0)


def test_s12_a_cuff_reading_that_leaps_to_a_strain_and_stands_still_is_false():
    assert cuff([0] * 5 + [4] * 50)[0] is Fault.CUFF_SENSOR
    assert cuff([0] * 5 + [4] * 50, most_nm=5.0)[0] is Fault.NONE
    assert cuff([0] * 5 + [*np.linspace(4, 8, 50)])[0] is Fault.NONE


def test_s12_a_cuff_reading_that_travel_does_not_change_is_stuck():
    deg_s = 5 * cuffs.STUCK_DEG
    assert cuff(LIVE, speed_deg_s=deg_s)[0] is Fault.NONE
    assert cuff([0] * 400, speed_deg_s=deg_s)[0] is Fault.CUFF_SENSOR
    assert cuff([0] * 100, speed_deg_s=deg_s)[0] is Fault.NONE
    assert cuff([0] * 100, speed_deg_s=deg_s, yielding=True)[0] is Fault.CUFF_SENSOR


def test_s12_a_torque_drive_and_its_cuff_must_agree():
    assert cuff(LIVE + 5, KNEE, 5.0)[0] is Fault.NONE
    assert cuff(LIVE, KNEE, 5.0)[0] is Fault.TORQUES_DIFFER
    assert cuff(LIVE[:50], KNEE, 5.0)[0] is Fault.NONE
    assert cuff(LIVE, KNEE, 5.0, mode=Mode.SAFE)[0] is Fault.NONE


def test_s12_a_gear_tells_against_its_cuff_only_at_a_steady_speed():
    assert cuff(LIVE, GEAR, 6.0, 20.0, speed_deg_s=20.0)[0] is Fault.TORQUES_DIFFER
    assert cuff(LIVE, GEAR, 6.0, 20.0, speed_deg_s=5.0)[0] is Fault.NONE


def test_s12_a_brace_that_seems_far_too_heavy_is_a_dead_cuff():
    assert cuff(LIVE, brace_nm=6.0)[0] is Fault.TORQUES_DIFFER


def test_s2_a_brace_that_seems_to_float_is_a_drive_that_is_too_strong():
    assert cuff(LIVE - 6, KNEE, -3.0, brace_nm=3.0, measured_nm=-6.0)[0] is Fault.TOO_STRONG
