"""Each guard of the therapies, with a limb that goes wherever they wish at their pace."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from stages import allowed

from myoexo.controller.limb.observer import Limb
from myoexo.controller.limits import Limits
from myoexo.controller.safety.faults import Fault
from myoexo.controller.therapies import effort_led, sweep
from myoexo.controller.therapies.descriptors import (
    HELD,
    MIRROR,
    PASSIVE,
    PROPORTIONAL,
    SHARE,
    TRIGGERED,
)
from myoexo.controller.therapies.effort_gate import EffortGate, judge_electrode, watch_effort
from myoexo.controller.therapies.own_law import Answer, Answered, refusal
from myoexo.controller.therapies.repetitions import (
    HOLDING,
    READY,
    RESTING,
    RETURNING,
    WORKING,
    Prescription,
)
from myoexo.controller.therapies.therapy import start_therapy, therapy, treat
from myoexo.controller.therapies.travel import Travel, travel_of
from myoexo.controller.wish import Wish

GEAR = Limits(0, 120, 120, 8, 80, 3, falling_way=-1, cuff_sensor=True, carries_limb=True)
WHOLE, DT_S = Travel(0.0, 120.0, 0.0), 0.01


class Bench:
    def __init__(self, law, at_deg=0.0, gate=None, **narrowed):
        self.it, self.wish = therapy(law, 0.5, Prescription(way=1), gate), Wish()
        self.law, self.at_deg, self.wearer = self.it.repetitions, at_deg, allowed(GEAR, **narrowed)
        self.travel = travel_of(0.0, *map(float, self.wearer.item()[:3]))
        start_therapy(self.it, 0.0, self.travel, at_deg)

    def run(self, seconds=DT_S, aim=0.0, cuff_nm=0.0, trust=1.0):
        for _ in range(round(seconds / DT_S)):
            self.wish.trust, inputs = trust, (float(aim), float(cuff_nm), self.at_deg, DT_S)
            treat(self.it, GEAR.frozen(), self.wearer, self.travel, *inputs, self.wish)
            step_deg = min(self.wish.pace_deg_s, 100) * DT_S * self.wish.trust
            self.at_deg += float(np.clip(self.wish.angle_deg - self.at_deg, -step_deg, step_deg))
        return self

    def attempt(self, seconds, **inputs):
        return self.run(seconds, **{"aim": 1, "cuff_nm": -1} | inputs)


def ready(law=TRIGGERED):
    bench = Bench(law).run(2 * effort_led.RELAXED_S)
    assert bench.law.phase == READY
    return bench


def test_s14_the_travel_ends_where_the_sweep_did():
    assert travel_of(0.0, 1.0, 0.0, 120.0, 20.0, 70.0) == (20, 70, 20)
    assert travel_of(90.0, 0.5, 10.0, 70.0) == (40, 70, 70)


def test_s14_a_mirror_moves_at_the_wearers_size_and_within_the_travel():
    bench = Bench(MIRROR, assistance=0.5)
    assert [bench.run(aim=deg).wish.angle_deg for deg in (80, 500)] == [40, 60]


def test_s12_a_limb_outside_its_range_comes_in_only_with_the_leader_and_stays_in():
    bench = Bench(MIRROR, min_deg=40)
    assert [bench.run(1, deg).at_deg for deg in (0, 20, 60, 0)] == approx([0, 20, 60, 40])


def test_s12_a_gated_mirror_lifts_only_with_effort_and_lowers_without():
    bench = Bench(MIRROR, 50.0, EffortGate(column=1))
    assert [bench.run(aim=deg).wish.trust for deg in (90, 10)] == [0, 1]
    bench.it.gate.open_s = 1.0
    assert (bench.run(aim=90).wish.trust, bench.wish.wearer_works) == (1, True)


def opens(*levels, noise=0.0):
    """After each level has lasted two seconds. The first is before arming."""
    gate, found = EffortGate(column=1, times=3.0, noise=noise, period_s=DT_S), []
    for n, level in enumerate(levels):
        watch_effort(gate, np.full((200, 2), float(level)), n > 0)
        found.append(gate.open_s > 0)
    return found[1:]


def test_s12_the_gate_opens_only_while_the_muscle_is_well_above_rest_and_noise():
    assert opens(1, 2, 5, 1, math.nan, 5) == [False, True, False, False, True]
    assert opens(0.1, 2, noise=1.0) == [False]


@pytest.mark.parametrize(("trust", "hum", "sound"), [(1, 1, True), (0, 1, False), (1, 3, False)])
def test_s12_a_loose_electrode_shuts_the_gate(trust, hum, sound):
    gate = EffortGate(column=1, times=2.0, rest=1.0, open_s=0.5)
    assert judge_electrode(gate, float(trust), float(hum)) == sound
    assert (gate.open_s > 0, not gate.doubted) == (sound, sound)


def test_s14_the_operator_scales_the_help():
    wish = Bench(SHARE, assistance=0.5).run(aim=8).wish
    assert (wish.torque_nm, wish.strength) == (-4, 0.5)


def test_s7_a_limb_that_pushes_in_a_calibration_is_not_taken_for_relaxed():
    assert Bench(HELD).run().wish.wearer_works


def test_s14_passive_therapy_keeps_to_its_pace_and_follows_a_narrowed_range_at_rest():
    wish = Bench(PASSIVE, 100.0, max_deg=70).run().wish
    assert (wish.angle_deg, wish.pace_deg_s) == (70, Prescription().pace_deg_s)


def test_s14_a_sweep_is_no_faster_than_the_prescription():
    assert therapy(PASSIVE, prescription=Prescription(pace_deg_s=5)).sweep.pace_deg_s == 5


def test_s12_an_attempt_is_a_fresh_lasting_effort_that_pulls_on_the_cuff():
    assert ready().attempt(0.5).law.phase == WORKING
    assert ready().attempt(0.5, cuff_nm=0).law.phase == READY
    assert ready().attempt(0.5, aim=0).law.phase == READY
    assert ready().attempt(0.5, aim=-1, cuff_nm=1).law.phase == READY
    assert ready().attempt(effort_led.ATTEMPT_S / 2).law.phase == READY
    assert ready().run(5, aim=0.2).run(20, aim=0.2).attempt(0.5, aim=0.3).law.phase == READY


def test_s12_the_cuff_forgets_a_change_of_posture():
    assert ready().run(5, cuff_nm=-1).attempt(0.5).law.phase == READY


def test_s6_a_signal_in_doubt_starts_nothing_and_earns_nothing():
    assert ready().attempt(0.5, trust=0.0).law.phase == RESTING
    assert Bench(TRIGGERED).run(2, trust=0.0).law.effort_s == 0
    assert not ready().attempt(0.3).attempt(2 * effort_led.EARNING_S, trust=0.0).law.earned


def test_s12_a_repetition_waits_for_a_relaxed_muscle():
    assert Bench(TRIGGERED).attempt(2).law.phase == RESTING


def test_s12_a_short_attempt_earns_a_few_slow_degrees_and_is_taken_back():
    bench = ready().attempt(effort_led.EARNING_S)
    assert bench.wish.angle_deg == effort_led.UNEARNED_DEG
    assert bench.wish.pace_deg_s == approx(effort_led.UNEARNED_DEG / effort_led.EARNING_S)
    assert bench.run(effort_led.LAPSE_S / 2).wish.pace_deg_s == 0
    assert bench.run(effort_led.LAPSE_S + 1).at_deg < 1


def earned(law=TRIGGERED):
    return ready(law).attempt(effort_led.EARNING_S + 1)


def test_s14_no_effort_exceeds_the_pace_and_an_opposing_one_halts_it():
    bench = earned()
    assert bench.attempt(DT_S, aim=5).wish.pace_deg_s == Prescription().pace_deg_s
    assert bench.attempt(DT_S, aim=-1).wish.pace_deg_s == 0


def test_s12_proportional_therapy_ends_a_repetition_when_the_effort_has_gone():
    assert earned(PROPORTIONAL).run(effort_led.LAPSE_S + 0.1).law.phase == HOLDING


def test_s16_a_repetition_that_cannot_finish_is_given_up():
    bench = earned()
    bench.law.phase_s = 100.0
    assert bench.attempt(DT_S).law.phase == HOLDING


def test_s14_a_limb_that_cannot_relax_follows_a_narrowed_range_and_is_brought_back():
    bench = earned().attempt(5)
    bench.travel = Travel(0.0, 70.0, 0.0)
    assert (bench.attempt(2).law.phase, bench.at_deg) == (HOLDING, approx(70))
    bench.law.phase_s = bench.law.hold_s + effort_led.PATIENCE_S
    assert bench.attempt(DT_S).law.phase == RETURNING


def test_s14_a_pause_ends_the_attempt():
    bench = earned()
    start_therapy(bench.it, 0.0, WHOLE, bench.at_deg)
    assert bench.attempt(DT_S).wish.angle_deg == 0


def test_s7_only_the_trained_way_may_be_led_and_an_effort_is_no_weight():
    wish = earned().wish
    assert (wish.leading_way, wish.wearer_works) == (1, True)
    assert ready().run(aim=-0.1).wish.leading_way == 1


@pytest.mark.parametrize(("way", "name"), [(1, "reach_max_deg"), (-1, "reach_min_deg")])
def test_s16_the_reach_ends_short_of_where_the_sweep_was_blocked_twice(way, name):
    it, limb = sweep.Sweep(pace_deg_s=25.0, leg=sweep.OUT), Limb(amplitude_nm=3.0, angle_deg=50.0)
    sweep.sweep(it, limb, WHOLE, way, float(-way), 50.0, 50.0, 1.0)
    assert it.leg == sweep.OUT
    sweep.sweep(it, limb, WHOLE, way, float(way), 50.0 + way, 50.0 + 2 * way, 1.0)
    waiting_deg = sweep.sweep(it, limb, WHOLE, way, float(way), 50.0 + way, 50.0, DT_S)
    assert (waiting_deg, limb[name]) == (50 - way * sweep.SHORT_OF_DEG, way * math.inf)
    sweep.sweep(it, limb, WHOLE, way, float(way), 50.0 + way, 50.0, sweep.RETRY_S)
    assert (limb[name], it.leg) == (50 - way * sweep.SHORT_OF_DEG, sweep.BACK)


@pytest.mark.parametrize(
    ("kind", "value", "lacking", "fault"),
    [
        (Answer.POSITION, 1.0, {}, Fault.NONE),
        (Answer.TORQUE, 1.0, {}, Fault.NONE),
        (Answer.RAISED, 1.0, {}, Fault.LAW_RAISED),
        (Answer.SLOW, 1.0, {}, Fault.LAW_SLOW),
        (Answer.NO_ESTIMATE, 1.0, {}, Fault.LAW_NO_PROFILE),
        (Answer.NONSENSE, 1.0, {}, Fault.LAW_NONSENSE),
        (Answer.POSITION, math.inf, {}, Fault.LAW_NOT_FINITE),
        (Answer.TORQUE, 1.0, {"cuff_sensor": False}, Fault.LAW_NO_TORQUE),
        (Answer.POSITION, 1.0, {"carries_limb": False}, Fault.LAW_NO_POSITION),
    ],
)
def test_an_answer_that_cannot_be_followed_is_refused(kind, value, lacking, fault):
    assert refusal(Answered(kind=kind, value=value), replace(GEAR, **lacking).frozen()) == fault
