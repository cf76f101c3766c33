import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.patients import ATTEMPT
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import Person, Wearer
from myoexo.hil.wearers.impairments import Tone
from myoexo.hil.wearers.patient import Impairment
from myoexo.rig.rig_file import template
from myoexo.session.measured_limb import measured_limb
from myoexo.visit.assessment import (
    FASTER_DEG_S,
    SLOW_DEG_S,
    is_over,
    measure,
    parts,
    was_stopped,
    within,
)
from myoexo.visit.protocols import EXERCISE, FREED, RELAX

RIGS = ["elbow-triggered", "knee-proportional"]
TISSUE_NM_DEG, TISSUE_NMS_DEG = 0.003, 0.002
SWEEP_S = 13


def assessed(rig, wearer, folder, only=None):
    sessions, own_nm, limb = {}, [], None
    for part in (each for each in parts(rig) if not only or each.name in only):
        world = staging.guided(rig, [part.step] if part.step else [], wearer=wearer)
        world.signals.cue(EXERCISE if part.name == "helping" else RELAX)
        own_nm.clear()

        def noted(*state, true=world.joint.muscles.flexing_nm):
            own_nm.append(true(*state))
            return own_nm[-1]

        world.joint.muscles.flexing_nm = noted
        events = [(ARM_AT_S, Request.ARM)]
        if part.step:
            world.signals.cue(FREED)
            events.append((ARM_AT_S, lambda c, name=part.step.name: c.world.signals.cue(name)))
        seconds = part.step.seconds + 2 if part.step else 6 + 240 / part.rig.therapy.pace_deg_s
        seconds += SWEEP_S * (part.name == "slow")
        sessions[part.name] = rehearse(
            world, None, folder / part.name, seconds, events, part.rig, limb=limb
        )
        limb = limb or measured_limb(sessions[part.name])
        ticks = sessions[part.name].ticks
        ends = [
            is_over(part, {k: v[:n] for k, v in ticks.items()})
            for n in range(99, len(ticks["state"]), 100)
        ]
        assert not any(ends[:50])
        assert any(ends)
        if not part.step:  # the guide ends it there
            kept = {name: values[: 99 + 100 * ends.index(True)] for name, values in ticks.items()}
            sessions[part.name] = replace(sessions[part.name], ticks=kept)
    return measure(sessions), sessions | {"own_nm": own_nm}


def balance_deg(rig, wearer):
    """From where it hangs to where the limb's weight and tissue balance an attempt."""
    level_nm = wearer.weight * rig.joint.limb_nm
    own_nm = ATTEMPT * wearer.person.impairment().strength * level_nm
    return brentq(
        lambda a: level_nm * math.sin(math.radians(a)) + TISSUE_NM_DEG * a - own_nm, 0, 90
    )


@pytest.mark.parametrize("name", RIGS)
def test_the_measurements_recover_the_truth(name, tmp_path):
    rig, tone = template(name), Tone(0.5, 0.01)
    impaired = Impairment(strength=0.5, reflex=0, cocontraction=0.4)
    wearer = Wearer(Person(impaired=impaired), tone=tone)
    got, sessions = assessed(rig, wearer, tmp_path)
    assert np.ptp(got.active_range_deg) == pytest.approx(balance_deg(rig, wearer), abs=5)
    limb_deg = sessions["slow"].plant["limb_deg"]
    assert got.passive_range_deg == pytest.approx((limb_deg.min(), limb_deg.max()), abs=5)
    for nm, deg_s in (got.slow_resistance_nm, SLOW_DEG_S), (got.faster_resistance_nm, FASTER_DEG_S):
        assert nm == pytest.approx(tone.nm + (tone.nms_deg + 2 * TISSUE_NMS_DEG) * deg_s, rel=0.2)
    # The mean size of a Gaussian, through MyoWare's gain of 5,200.
    envelope_mv = ATTEMPT * impaired.maximal_mv * math.sqrt(2 / math.pi) * 5200
    assert got.activation_mv == pytest.approx(envelope_mv, rel=0.2)
    assert got.cocontraction == pytest.approx(0.4, rel=0.2)
    plant = sessions["helping"].plant
    lifting = (rig.way * plant["speed_deg_s"] > 5) & (rig.way * plant["weight_nm"] > 0)
    lifting &= plant["time_s"] < 10  # the part ends after its first lift
    steps_deg = np.gradient(plant["limb_deg"]) * lifting
    own_work = np.array(sessions["own_nm"])[1::2][: len(lifting)] @ steps_deg
    own = own_work / (own_work + plant["torque_nm"] @ steps_deg)
    assert got.share_of_work == pytest.approx(own, rel=0.2)


def test_a_contracture_ends_the_passive_range(tmp_path):
    wearer = Wearer(tone=Tone(contracture_deg=30))
    got, _ = assessed(template(RIGS[0]), wearer, tmp_path, ["slow"])
    assert got.passive_range_deg[0] == pytest.approx(30, abs=5)
    assert got.active_range_deg is got.share_of_work is None


@pytest.mark.long
def test_ten_visits_show_a_recovery(tmp_path):
    rig, reached_deg, levels_mv = template(RIGS[0]), [], []
    for visit, strength in enumerate(np.linspace(0.1, 0.9, 10)):
        wearer = Wearer(Person(impaired=Impairment(strength, 0.2 * strength)))
        got, _ = assessed(rig, wearer, tmp_path / str(visit), ["active"])
        assert got.active_range_deg[1] == pytest.approx(balance_deg(rig, wearer), abs=5)
        reached_deg.append(got.active_range_deg[1])
        levels_mv.append(got.activation_mv)
    assert (np.diff([reached_deg, levels_mv]) > 0).all()


def test_a_gentle_prescription_slows_it_and_a_measured_range_narrows_it():
    planned = parts(template(RIGS[0]).changed(therapy={"pace_deg_s": 10}))
    assert [each.rig.therapy.pace_deg_s for each in planned[1:]] == [10, 20, 10]
    assert within(Adjustment(1, 20, 100), (31.0, 121.0))[:3] == (1, 31, 100)
    slowed = parts(template(RIGS[0]).changed(limits={"speed_deg_s": 30}))
    assert slowed[2].rig.therapy.pace_deg_s == 25.5
    gentle = parts(template(RIGS[0]).changed(therapy={"speed_deg_s": 30}))[2].rig
    assert (gentle.therapy.pace_deg_s, gentle.bounds.therapy_deg_s) == (25.5, 30)


def test_a_part_that_a_fault_ends_is_not_a_finished_one():
    part, state = parts(template(RIGS[0]))[1], np.repeat(["active", "fault"], 100)
    ticks = {"time_s": np.arange(200) / 10, "joint_deg": np.linspace(90, 0, 200), "state": state}
    assert was_stopped(part, ticks)
    assert not is_over(part, ticks)


def test_a_rig_that_cannot_feel_the_limb_is_refused():
    with pytest.raises(InputError, match="needs a rig for passive"):
        parts(template("knee"))
