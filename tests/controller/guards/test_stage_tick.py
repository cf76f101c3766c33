"""Each guard of the tick and the supervisor, on a drive that does exactly as it is told."""

import math
from dataclasses import replace

import numpy as np
import pytest
from stages import pendulum

from myoexo.controller import joint as joints
from myoexo.controller import tick as ticks
from myoexo.controller.intent import ESTIMATED, PRESCRIBED, unestimated
from myoexo.controller.interfaces import MS, SECOND, Joint, Mode, Request, Samples
from myoexo.controller.limits import Adjustment, Limits
from myoexo.controller.motion.state import HOLD, YIELD
from myoexo.controller.safety import leader_guard
from myoexo.controller.safety.cuff_guard import CuffChannel
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.signal_levels import AngleChannel
from myoexo.controller.safety.supervisor import ACTIVE, ARMING, DISARMED, FAULTED, MEASURING
from myoexo.controller.therapies.descriptors import HELD
from myoexo.controller.therapies.own_law import Answer
from myoexo.controller.therapies.therapy import therapy

GEAR = Limits(0, 120, 120, 8, 80, 3, falling_way=-1, self_locking=True, cuff_sensor=True)
GEAR = replace(GEAR, carries_limb=True)
WEIGHTLESS, AT_60 = pendulum(0), Adjustment(hold_deg=60)


class Bench:
    """A gear that is to hold a limb at 60°. Its samples are an EMG, the cuff and the leader."""

    def __init__(self, limb=WEIGHTLESS, leader=None, limits=GEAR, **options):
        witnesses = joints.Witnesses(cuff=CuffChannel(1, -20, 20), leader=leader)
        joint = joints.joint_state(limits, therapy(HELD), limb, 1000, 2, witnesses)
        self.it = ticks.Controller(unestimated(PRESCRIBED), joint, limits, 1000, **options)
        self.state, self.now_ns, self.at_deg = self.it.state, 0, 60.0
        self.state.intent.ticks = 10_000
        self.run(5)

    def run(self, count=1, request=Request.NONE, cuff_nm=0.0, leader_deg=0.0, **spoiled):
        stop, recorder_ok = spoiled.pop("stop", False), spoiled.pop("recorder_ok", True)
        rows, powered = spoiled.pop("rows", 1), spoiled.pop("powered", True)
        for _ in range(count):
            self.now_ns += MS
            row = [self.now_ns / SECOND, 1.0, cuff_nm + self.now_ns % (2 * MS) * 1e-9, leader_deg]
            samples = Samples(np.array([row])[:rows], stop, powered)
            joint = Joint(self.at_deg, 0.0, self.now_ns, True)._replace(**spoiled)
            self.sent = self.it.step(self.now_ns, samples, joint, request, recorder_ok, AT_60)
            if self.sent.mode is Mode.POSITION:
                self.at_deg = self.sent.angle_deg
        return self

    def arm(self, **inputs):
        return self.run(1, Request.ARM, **inputs).run(3, **inputs)

    @property
    def told(self):
        return self.state.tick.state, Fault(self.state.tick.fault), self.sent.power

    @property
    def refusal(self):
        assert self.told == (DISARMED, Fault.NONE, False)
        return Fault(self.state.tick.obstacle)


class Law:
    columns = ()

    def __init__(self, kind=Answer.POSITION, value=60.0, reads_emg=False):
        self.reply = kind, value, reads_emg

    def answer(self, sight, rows):
        return self.reply


def test_s1_only_the_operator_arms_and_the_path_starts_at_the_limb():
    bench = Bench()
    assert bench.refusal is Fault.NONE
    assert (bench.arm().told, bench.sent.angle_deg) == ((ACTIVE, Fault.NONE, True), 60)


def test_s1_a_limb_that_was_never_measured_is_swept_first():
    assert Bench(limb=None).arm().run(20).told == (MEASURING, Fault.NONE, True)


def test_s14_a_sweep_that_is_given_up_latches():
    bench = Bench(limb=None).arm()
    bench.state.joint.limb.reach_max_deg = -1.0
    assert bench.run().told == (FAULTED, Fault.OUT_OF_REACH, True)


@pytest.mark.parametrize("cause", [Fault.HOT, Fault.STALLED, Fault.OUT_OF_REACH, Fault.RESISTED])
@pytest.mark.parametrize("self_locking", [True, False])
def test_s16_a_spent_motor_does_not_go_on_holding_a_limb_up(cause, self_locking):
    bench = Bench(limits=replace(GEAR, self_locking=self_locking)).arm()
    bench.state.supervisor.state, bench.state.supervisor.cause = FAULTED, cause
    ends = cause is not Fault.RESISTED and not self_locking
    assert (bench.run().state.joint.motion.ending_s > 0) == ends


def test_s16_a_stopped_motor_at_its_limit_does_not_go_on_holding_a_limb_up():
    bench = Bench(limits=replace(GEAR, self_locking=False)).arm().run(1, Request.STOP)
    bench.state.joint.limb.motor_nm = 8.0
    assert bench.run().state.joint.motion.ending_s > 0


@pytest.mark.parametrize("self_locking", [True, False])
def test_s4_a_gear_whose_therapy_is_refused_while_it_arms_can_still_give_way(self_locking):
    bench = Bench(limits=replace(GEAR, self_locking=self_locking)).run(1, Request.ARM)
    assert bench.run(3, recorder_ok=False).told == (FAULTED, Fault.RECORDER_STALLED, self_locking)
    assert (bench.run(100, cuff_nm=0.0).state.joint.motion.state == HOLD) == self_locking


def test_s7_a_spasm_that_comes_while_the_drive_starts_is_given_way_to():
    bench = Bench().run(1, Request.ARM, enabled=False)
    for nm in np.linspace(0, -5, 50):
        bench.run(10, cuff_nm=nm, enabled=False)
    assert bench.run(20, cuff_nm=-5).told == (FAULTED, Fault.RESISTED, True)
    assert bench.state.joint.motion.state == YIELD


def test_s1_a_veto_refuses_arming():
    assert Bench(veto=Fault.NO_DAMPER).arm().refusal is Fault.NO_DAMPER


def test_s1_a_key_typed_ahead_does_not_arm():
    bench = Bench()
    bench.state.intent.ticks = 0
    assert bench.arm().refusal is Fault.SETTLING


def test_s1_a_danger_refuses_arming():
    assert Bench().arm(recorder_ok=False).refusal is Fault.RECORDER_STALLED


def test_s1_a_gear_that_moved_without_power_does_not_arm():
    assert Bench().arm(angle_deg=90.0).refusal is Fault.ZERO_LOST


def test_s1_a_strained_limb_refuses_arming_and_is_the_first_thing_named():
    bench = Bench().run(400, cuff_nm=9)
    assert bench.arm(cuff_nm=9).refusal is Fault.STRAINED
    assert bench.run(cuff_nm=9, stop=True).refusal is Fault.STRAINED


def test_s1_a_hot_drive_that_holds_the_limb_does_not_arm_again():
    bench = Bench().arm().run(50, temperature_c=99.0)
    assert bench.run(1, Request.ARM, temperature_c=99.0).told == (FAULTED, Fault.HOT, True)


def test_s3_a_drive_that_never_comes_up_ends_the_arming():
    bench = Bench().arm(enabled=False)
    assert bench.told == (ARMING, Fault.NONE, True)
    bench.state.supervisor.deadline_ns = bench.now_ns
    assert bench.run(enabled=False).told == (FAULTED, Fault.NOT_STARTED, False)


def test_s3_a_fault_ends_the_therapy_under_power_and_latches():
    bench = Bench().arm().run(recorder_ok=False).run(20)
    assert bench.told == (FAULTED, Fault.RECORDER_STALLED, True)


def test_s3_the_first_cause_stands_while_the_device_gives_way():
    bench = Bench().arm().run(recorder_ok=False)
    for cuff_nm in np.arange(0.5, 9, 0.5):
        bench.run(8, cuff_nm=cuff_nm)
    assert (bench.told, bench.at_deg < 55) == ((FAULTED, Fault.RECORDER_STALLED, True), True)


def test_s7_giving_way_ends_the_therapy_and_refuses_arming():
    bench = Bench().arm()
    for cuff_nm in np.arange(0.5, 9, 0.5):
        bench.run(8, cuff_nm=cuff_nm)
    assert bench.run(1, Request.ARM, cuff_nm=9).told == (FAULTED, Fault.RESISTED, True)
    assert (bench.state.tick.motion, bench.state.tick.obstacle) == (YIELD, Fault.YIELDING)


def test_s4_a_stop_holds_and_the_end_of_the_session_cuts():
    bench = Bench().arm().run(1, Request.STOP)
    assert (bench.told, bench.state.tick.motion) == ((DISARMED, Fault.NONE, True), HOLD)
    assert not bench.run(1, Request.QUIT).sent.power


@pytest.mark.parametrize(
    ("count", "spoiled", "fault"),
    [
        (1, {"stop": True}, Fault.STOP_BUTTON),
        (1, {"powered": False}, Fault.POWER_LOST),
        (40, {"rows": 0}, Fault.STALE_EMG),
        (50, {"cuff_nm": 25}, Fault.CUFF_SENSOR),
    ],
    ids=["button", "drive", "sampler", "cuff"],
)
def test_s4_a_cut_takes_the_power_and_replaces_an_earlier_cause(count, spoiled, fault):
    bench = Bench().arm().run(recorder_ok=False)
    assert bench.run(count, **spoiled).told == (FAULTED, fault, False)


def test_s14_an_operators_adjustment_never_widens_the_range():
    assert Bench().state.tick.adjustment.item() == (1, 0, 120, 60)


def test_s2_after_a_stall_the_path_takes_only_a_short_step():
    bench = Bench().arm()
    bench.now_ns += 3 * ticks.LONGEST_STEP_NS
    assert bench.run().state.dt_s == ticks.LONGEST_STEP_NS / SECOND


def test_s6_a_bad_signal_ends_the_therapy():
    bench = Bench().arm()
    bench.state.intent.kind = ESTIMATED
    assert bench.run(400).told == (FAULTED, Fault.RAILED, True)


def test_s12_a_lost_leader_ends_the_therapy():
    bench = Bench(leader=AngleChannel(2, -15, 170)).arm()
    assert bench.run(100, leader_deg=math.nan).told == (FAULTED, Fault.ANGLE_SENSOR, True)


def test_s16_distrust_reaches_the_wish_and_is_told():
    bench = Bench().arm()
    bench.state.intent.trust, bench.state.untrusted_s = 0.0, ticks.UNTOLD_S - 0.01
    assert (bench.run(5).state.joint.wish.trust, bench.state.tick.obstacle) == (0, Fault.NONE)
    assert bench.run(10).state.tick.obstacle == Fault.UNTRUSTED


def test_s16_a_disagreement_is_told_before_it_latches():
    bench = Bench(leader=AngleChannel(2, -15, 170)).arm()
    bench.state.joint.leader_guard.disagreed_s = (ticks.UNTOLD_S + leader_guard.DISAGREE_S) / 2
    assert (bench.run().told[0], bench.state.tick.obstacle) == (ACTIVE, Fault.DISAGREES)


def with_a_law(law):
    return Bench(law=law, uncalibrated=unestimated(PRESCRIBED).guard)


def test_a_law_that_raises_ends_the_therapy():
    assert with_a_law(Law(Answer.RAISED)).arm().told[:2] == (FAULTED, Fault.LAW_RAISED)


def test_s1_a_law_that_reads_emg_waits_for_its_signals():
    assert with_a_law(Law(reads_emg=True)).arm().refusal is Fault.SETTLING


def test_s6_a_railed_channel_counts_from_the_tick_in_which_a_law_reads_it():
    bench = with_a_law(law := Law()).arm().run(400)
    assert (bench.told, bench.state.tick.trust) == ((ACTIVE, Fault.NONE, True), 1)
    law.reply = Answer.POSITION, 60.0, True
    assert (bench.run().told, bench.state.tick.trust) == ((FAULTED, Fault.RAILED, True), 0)
    assert bench.run().state.found.danger == Fault.RAILED
