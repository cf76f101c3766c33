"""Each guard of the motion and the envelope, in a state where no other would stand in for it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from stages import Envelope, Motion, pendulum

from myoexo.controller import joint as joints
from myoexo.controller.interfaces import Joint
from myoexo.controller.limb import strain
from myoexo.controller.limits import (
    FRICTION_NM,
    HEADROOM,
    INERTIA_PER_NM,
    MOST_DAMPING,
    Adjustment,
    Limits,
)
from myoexo.controller.motion import machine, path, torque
from myoexo.controller.motion.state import FOLLOW, HOLD, LOWER, OFF, YIELD
from myoexo.controller.safety import envelope as envelopes
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.tolerances import SWING_S

GEAR = Limits(0, 120, 120, 8, 80, 3, falling_way=-1, self_locking=True, cuff_sensor=True)
GEAR = replace(GEAR, carries_limb=True)
ASSIST = Limits(0, 110, 300, 9, 300, 4, hanging_deg=90, takes_torque=True)
KNEE = replace(ASSIST, carries_limb=True)
LEG, STILL = pendulum(6, 90), Joint(60.0, 0.0)
PULL_NM, FIRMEST_NM = strain.STOPS * 4, HEADROOM * 9 - FRICTION_NM


def after(ticks, motion, *joint, **inputs):
    return [motion.step(*joint, **inputs) for _ in range(ticks)][-1]


def joined(limits, at_deg=60, limb=None, **narrowed):
    """It follows an angle, has faded in, and carries the whole limb."""
    motion = Motion(limits, at_deg, limb, **narrowed)
    motion.step(deg=at_deg)
    motion.motion.joined, motion.motion.trim_nm = 1.0, 0.0
    return motion


def faded_in(limits, at_deg=60, limb=None, **narrowed):
    motion = Motion(limits, at_deg, limb, **narrowed)
    motion.step(nm=0.0)
    motion.motion.strength = motion.motion.trust = 1.0
    return motion


@pytest.mark.parametrize("field", ["angle_deg", "speed_deg_s", "torque_nm"])
def test_s2_a_report_that_is_no_number_is_refused(field):
    assert Envelope(GEAR, 60).enforce(STILL._replace(**{field: math.nan})) is None


@pytest.mark.parametrize(("asked", "sent"), [(-1.0, 0), (1.0, MOST_DAMPING)])
def test_s2_damping_is_bounded_and_never_negative(asked, sent):
    assert Envelope(KNEE, 60).enforce(STILL, damping=asked).damping == sent


def test_s2_a_position_drive_expects_no_load_beyond_its_limit():
    assert Envelope(GEAR, 60).enforce(STILL, torque_nm=-50.0).torque_nm == -8


def test_s2_the_path_gathers_speed_gradually():
    sent = Envelope(GEAR, 60).enforce(STILL, path_deg_s=1e9)
    assert sent.speed_deg_s == approx(0.12 / envelopes.TO_FULL_SPEED_S)


def test_s2_a_path_that_cannot_brake_in_time_stops_at_the_rigs_end():
    envelope = Envelope(GEAR, 119.99)
    envelope.it.path_deg_s = 100.0
    assert envelope.enforce(STILL).angle_deg == 120


def test_s7_giving_way_does_not_wait_for_the_motors_torque():
    sent = Envelope(GEAR, 60).enforce(Joint(60.0, 7.9), path_deg_s=20.0, gives_way=True)
    assert sent.angle_deg > 60


def test_s14_an_adjustment_only_narrows():
    assert Adjustment(2, -50, 500, 400).within(GEAR) == (1, 0, 120, 120)
    assert Adjustment(-1, 70, 30, 0).within(GEAR) == (0, 70, 70, 70)
    assert replace(GEAR, therapy_deg_s=500).frozen().therapy_deg_s == 120


def test_s14_the_path_keeps_to_the_wished_pace():
    motion = joined(GEAR)
    motion.wish.angle_deg, motion.wish.pace_deg_s = 100.0, 5.0
    for _ in range(200):
        joints.drive(motion.it, motion.tick, True, False, 0, 0.001)
    assert motion.tick.command.speed_deg_s == approx(5)


def test_s1_after_a_doubt_the_wish_is_joined_afresh():
    motion = joined(GEAR)
    motion.step(deg=120, trust=0.0)
    assert 0 < after(100, motion, deg=120).speed_deg_s < 5


def test_s6_the_path_is_only_as_fast_as_the_signal_is_trusted():
    sent = after(200, joined(GEAR), deg=120, trust=0.1)
    assert sent.speed_deg_s == approx(0.1 * path.TOP_SHARE * 120)


def test_s1_a_torque_fades_in_again_after_a_stop():
    motion = faded_in(ASSIST)
    motion.step()
    assert after(100, motion, STILL, nm=5.0).torque_nm == approx(0.5 / torque.FADE_IN_S)


def test_s7_a_heavy_limb_is_accelerated_within_its_share_of_the_yield_torque():
    deg_s2 = joined(GEAR, limb=pendulum(6)).step(deg=120).speed_deg_s * 1000
    assert INERTIA_PER_NM * 6 * deg_s2 == approx(strain.SLIGHT * 3)


def test_s2_the_path_does_not_run_ahead_of_a_gear_that_sticks():
    assert after(200, joined(GEAR), STILL, deg=120).speed_deg_s == approx(path.AHEAD_SHARE * 120)


def test_s7_the_path_stands_still_against_strain_and_then_gives_up():
    motion, strain_nm = joined(replace(GEAR, cuff_sensor=False)), strain.STOPS * 3
    assert after(100, motion, deg=120, cuff_nm=strain_nm).angle_deg == approx(60)
    assert (motion.motion.slowed, motion.verdicts) == (True, set())
    after(round(1000 * machine.PATIENCE_S) - 90, motion, deg=120, cuff_nm=strain_nm)
    assert (motion.motion.state, motion.verdicts) == (YIELD, {Fault.RESISTED})


def test_s7_a_wearer_may_push_ahead_but_not_against_the_end():
    motion = joined(GEAR, 0)
    motion.wish.leading_way = 1.0
    assert after(700, motion, deg=0, cuff_nm=-4).angle_deg > 50
    assert motion.verdicts == set()
    after(700, motion, deg=0, cuff_nm=-4)
    assert motion.verdicts == {Fault.RESISTED}


def test_s7_with_no_room_to_give_the_therapy_ends_and_the_device_goes_on_yielding():
    motion = joined(GEAR, 119)
    after(10, motion, deg=119, cuff_nm=-9)
    assert motion.verdicts == {Fault.RESISTED}
    states = set()
    for _ in range(800):
        angle_deg = motion.step(deg=119, cuff_nm=-9).angle_deg
        states.add(motion.motion.state)
    assert (states, angle_deg) == ({YIELD}, approx(120 - path.ARRIVED_DEG, abs=0.01))
    assert not after(round(1100 * machine.PATIENCE_S), motion, cuff_nm=-9, ending=True).power


def test_s7_a_wish_does_not_interrupt_giving_way():
    motion = joined(GEAR)
    motion.step(deg=60, cuff_nm=-9)
    assert after(50, motion, deg=0, cuff_nm=-1.5).speed_deg_s > 0
    assert motion.motion.state == YIELD


def test_s7_a_gear_gives_way_steadily_and_slows_gradually_while_the_limb_pushes():
    motion, released_nm, yields_nm = joined(GEAR), strain.SLIGHT * 3, strain.YIELDS * 3
    motion.step(cuff_nm=-9)
    deg_s = after(100, motion, cuff_nm=-yields_nm).speed_deg_s
    assert deg_s == approx(path.STEADIEST_DEG_S_NM * (yields_nm - released_nm), rel=0.05)
    slower_deg_s = motion.step(cuff_nm=-0.1).speed_deg_s
    assert slower_deg_s == approx(deg_s * (1 - 0.001 / SWING_S))


def test_s16_a_gear_that_gave_way_stops_pressing():
    motion = joined(GEAR)
    motion.step(cuff_nm=-9)
    assert after(100, motion, Joint(60.0, 7.0)).speed_deg_s == -machine.RELIEF_DEG_S
    assert motion.motion.state == YIELD


def test_s4_a_gear_that_nobody_wears_is_switched_off_by_a_stop():
    assert not joined(replace(GEAR, worn=False)).step().power


def test_s4_a_gear_brakes_before_its_power_goes():
    motion = joined(GEAR)
    after(200, motion, deg=120)
    assert motion.step(ending=True).power
    assert not after(200, motion, ending=True).power


@pytest.mark.parametrize("wearers_deg_s", [40, 300])
def test_s13_a_stopped_leg_is_lowered_at_its_pace_until_it_hangs(wearers_deg_s):
    motion, sent = joined(replace(KNEE, therapy_deg_s=wearers_deg_s), 50, LEG), []
    while motion.motion.state != OFF and len(sent) < 3000:
        sent.append(motion.step().angle_deg)
    pace_deg_s = min(path.LOWERING_SHARE * wearers_deg_s, path.LOWERING_DEG_S)
    assert np.diff(sent[:-1]).max() * 1000 == approx(pace_deg_s, rel=0.01)
    assert motion.motion.state == OFF
    assert 6 * math.cos(math.radians(sent[-2])) < 2 * FRICTION_NM


def test_s13_a_raised_leg_that_shows_no_weight_is_still_lowered():
    motion = Motion(KNEE, 10, LEG)
    motion.step(deg=10)
    assert after(500, motion).angle_deg > 20
    assert motion.motion.state == LOWER


def test_s7_lowering_does_not_press_on_a_limb_that_is_in_the_way():
    motion = joined(replace(GEAR, self_locking=False), 60, pendulum(3))
    assert after(100, motion, cuff_nm=-2 * FRICTION_NM).angle_deg == approx(60)


def test_s14_a_leg_is_held_at_the_end_of_its_range_and_set_down_only_after_the_handover():
    motion = joined(KNEE, 30, LEG, max_deg=30)
    assert (after(400, motion).angle_deg, motion.motion.state) == (30, HOLD)
    assert after(400, motion, ending=True).angle_deg == 30
    motion.motion.offered_s = machine.HANDOVER_S
    assert after(400, motion, ending=True).angle_deg > 35


@pytest.mark.parametrize(
    ("limb", "at_deg", "max_deg"),
    [(LEG, 80, 80), (pendulum(6, -120), 60, 110)],
    ids=["it would hang outside its range", "it would topple"],
)
def test_s13_a_limb_that_seems_light_is_not_let_go(limb, at_deg, max_deg):
    motion = Motion(KNEE, at_deg, limb, max_deg=max_deg)
    motion.step(deg=at_deg)
    after(round(1000 * machine.PATIENCE_S) + 150, motion)
    assert motion.motion.state in (HOLD, LOWER)


def test_s4_as_the_session_ends_a_limb_that_the_operator_has_taken_is_let_go():
    motion = Motion(KNEE, 30, LEG, max_deg=30)
    motion.step(deg=30)
    after(round(1000 * machine.PATIENCE_S) + 150, motion, ending=True)
    assert motion.motion.state == OFF


def test_s4_a_limb_that_is_set_down_is_let_go_where_it_can_sink_no_further():
    motion = joined(replace(KNEE, max_deg=30), 30, LEG)
    motion.motion.offered_s = machine.HANDOVER_S
    after(round(1000 * machine.PATIENCE_S) + 150, motion, ending=True)
    assert motion.motion.state == OFF


def test_s4_no_power_outlasts_the_longest_ending():
    motion = joined(KNEE, 30, LEG)
    motion.motion.ending_s = machine.longest_ending_s(KNEE.frozen())
    motion.step(ending=True)
    assert motion.motion.state == OFF


def test_s13_at_the_lowest_speed_the_power_lasts_until_the_leg_is_down():
    motion = joined(replace(KNEE, therapy_deg_s=5), 40, LEG)
    while motion.motion.state != OFF:
        motion.step(ending=True)
    assert motion.it.envelope.path_deg > 80


def test_s2_giving_way_waits_for_a_servo_that_has_fallen_behind():
    top_deg_s, motion = path.TOP_SHARE * 120, joined(GEAR)
    assert after(100, motion, cuff_nm=-9).speed_deg_s == approx(top_deg_s)
    assert after(100, motion, STILL, cuff_nm=-9).speed_deg_s == approx(top_deg_s / 2)


def test_s10_a_wearer_who_leads_is_followed_through_the_slack_and_soon_helped_again():
    motion = joined(GEAR, 0)
    motion.wish.leading_way = 1.0
    deg_s = after(100, motion, deg=120, cuff_nm=-2.8).speed_deg_s
    assert motion.step(deg=120).speed_deg_s == approx(deg_s * (1 - 0.001 / SWING_S))
    after(round(1100 * machine.PATIENCE_S), motion, deg=120, cuff_nm=-1.2)
    assert (motion.motion.state, motion.verdicts) == (FOLLOW, set())


def test_s13_a_leg_that_holds_itself_up_is_lowered_without_ringing():
    motion, held_up = Motion(KNEE, 30, LEG), Joint(30.0, 0.0)
    motion.step(held_up, deg=30)
    torques_nm = [motion.step(held_up).torque_nm for _ in range(1500)]
    assert np.ptp(torques_nm[500:]) < FRICTION_NM
    assert motion.motion.slowed  # so that no help with the inertia is given


def test_s10_a_doubt_does_not_brake_a_leg_that_was_already_moving():
    motion, kicking = faded_in(ASSIST), Joint(60.0, 0.0, speed_deg_s=-100.0)
    after(500, motion, kicking, nm=0.0)
    assert motion.step(kicking, nm=0.0, trust=0.0).damping == 0


def test_s12_a_leg_that_unearned_help_has_set_moving_is_braked():
    motion = faded_in(ASSIST)
    after(500, motion, STILL, nm=-3.0)
    motion.wish.unearned = True
    assert motion.step(STILL, nm=-3.0, trust=0.0).damping == MOST_DAMPING


def test_s11_assistance_lets_go_at_a_stop_and_only_damps_for_a_while():
    motion = faded_in(ASSIST, 30, LEG)
    assert (motion.step().power, motion.motion.state) == (True, OFF)
    joints.drive(motion.it, motion.tick, False, False, joints.DAMPING_NS, 0.001)
    assert not motion.tick.command.power


def test_s13_a_leg_that_a_torque_lifted_is_lowered_from_that_torque():
    motion = faded_in(KNEE, 30, LEG)
    after(50, motion, nm=-4.0)
    motion.step()
    assert (motion.motion.load_nm, motion.motion.state) == (approx(-4, abs=0.05), LOWER)


def test_s1_a_torque_drive_takes_a_limb_over_from_no_torque():
    assert after(30, Motion(KNEE, 30, LEG), deg=30).torque_nm == approx(0)


def test_s7_a_leg_that_is_forced_far_from_the_path_is_pulled_by_a_bounded_torque():
    assert after(30, joined(KNEE), Joint(10.0, 0.0), deg=60).torque_nm == approx(PULL_NM)


def test_s7_the_spring_hands_over_no_more_than_the_limbs_weight():
    motion = joined(KNEE)
    after(100, motion, Joint(55.0, 0.0), deg=60)
    assert motion.motion.trim_nm == 0


def test_s7_a_path_that_leaps_does_not_throw_the_limb_after_it():
    motion = joined(KNEE, 60, LEG)
    motion.it.envelope.path_deg_s = 200.0
    motion.step(deg=60)
    assert 0 < motion.motion.path_deg_s < 5


def test_s7_a_position_drive_asks_its_cuff_for_less_than_it_gives_way_to():
    sent = after(50, faded_in(GEAR), nm=50.0, cuff_nm=strain.MODERATE * 3)
    assert sent.speed_deg_s == 0


def test_s2_a_torque_moves_a_position_drive_slowly_and_only_within_its_fence():
    motion = faded_in(replace(GEAR, therapy_deg_s=30))
    motion.wish.max_deg = 66.0
    sent = [motion.step(nm=50.0) for _ in range(800)]
    assert max(each.speed_deg_s for each in sent) == approx(path.LOWERING_SHARE * 30, rel=0.01)
    assert sent[-1].angle_deg == approx(66, abs=0.05)


def test_s14_a_push_has_faded_at_the_wearers_speed():
    motion = faded_in(replace(ASSIST, therapy_deg_s=50))
    assert after(30, motion, Joint(60.0, 0.0, speed_deg_s=50.0), nm=5.0).torque_nm == 0


def test_s2_a_wall_is_damped():
    motion = faded_in(ASSIST, max_deg=60)
    assert motion.step(Joint(80.0, 0.0), nm=0.0).damping == MOST_DAMPING


def test_s2_a_wall_and_its_damping_together_leave_room_for_friction():
    forced = Joint(80.0, 0.0, speed_deg_s=100.0)
    assert after(50, faded_in(ASSIST, max_deg=60), forced, nm=0.0).torque_nm == approx(-FIRMEST_NM)


def test_s11_a_wearer_who_stands_is_not_braked_by_a_doubt():
    motion = faded_in(replace(ASSIST, bears_weight=True))
    assert motion.step(STILL, nm=0.0, trust=0.0).damping == 0


def test_s7_no_wished_torque_strains_a_carried_limb():
    assert after(50, faded_in(KNEE), STILL, nm=9.0).torque_nm == approx(PULL_NM)


def test_s13_a_carried_leg_that_falls_is_caught():
    falling = Joint(30.0, 0.0, speed_deg_s=2 * path.LOWERING_DEG_S)
    sent = after(50, faded_in(KNEE, 30, LEG), falling, nm=0.0)
    assert sent.torque_nm == approx(-6 * math.cos(math.radians(30)) - PULL_NM)


def a_laws(motion):
    motion.wish.arbitrary = True
    return motion


@pytest.mark.parametrize("rate_nm_s", [300, 30])
def test_s2_a_laws_torque_is_paced_and_damped_meanwhile(rate_nm_s):
    motion = a_laws(faded_in(replace(ASSIST, torque_rate_nm_s=rate_nm_s)))
    sent = after(10, motion, STILL, nm=8.0)
    nm_s = min(torque.PACING_NM_DEG * path.LOWERING_SHARE * 300, rate_nm_s / 2)
    assert (sent.torque_nm, sent.damping) == (approx(nm_s / 100), MOST_DAMPING)


def test_s2_a_laws_position_is_paced():
    limits = replace(KNEE, torque_rate_nm_s=30)
    sent = after(400, a_laws(joined(limits)), deg=0)
    assert 0 < (60 - sent.angle_deg) / 0.4 < 30 / torque.PACING_NM_DEG / 2


@pytest.mark.parametrize(("most_nm", "sent_nm"), [(math.inf, FIRMEST_NM), (1.0, 1)])
def test_s11_a_laws_torque_is_capped(most_nm, sent_nm):
    motion = a_laws(faded_in(ASSIST))
    motion.wish.most_nm = most_nm
    assert after(200, motion, STILL, nm=50.0).torque_nm == approx(sent_nm)
    assert motion.motion.state == FOLLOW
