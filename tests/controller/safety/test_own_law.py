"""The safety rules under a lab's own law, on the virtual clock."""

import math
from itertools import count

import numpy as np
import pytest
from safety_bench import faults, refusal

from myoexo import Position, Torque
from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.hil import staging
from myoexo.hil.cases.hostile_laws import Hostile
from myoexo.hil.faults import judge
from myoexo.hil.faults.prescription import without
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import Wearer
from myoexo.rig.rig_file import Rig, template
from myoexo.session.replay import replay

KNEE, CARRIED = template("knee"), template("knee-proportional")
BENCH = without(template("elbow-passive"), "cuff_nm").changed(joint={"worn": False})
UNDAMPED = {"damper_nms_deg": None, "worn": False}  # worn, it would not arm
STANDING = KNEE.changed(joint={"weight_bearing": True, "harness": True}, therapy={"share": 0.2})


@pytest.fixture
def under(tmp_path):
    folders = (tmp_path / str(n) for n in count())

    def run(law, rig, *events, seconds=3.5, profile=None, doing="resting"):
        world = staging.stage(rig, seconds, wearer=Wearer(doing=doing))
        events = [(ARM_AT_S, Request.ARM), *events]
        return rehearse(world, profile, next(folders), seconds, events, law=law)

    return run


def active(session, column):
    return session.ticks[column][session.ticks["state"] == "active"]


def broken(session):
    checks = judge.within_limits(session.plant, session.rig, limp=True)
    return [str(check) for check in checks if not check.passed]


def rail(clock):
    clock.world.spoilers.append(lambda counts, _: counts.__setitem__(0, 1023))


def reads_emg(now):
    return Torque(-4 * abs(now.channels["emg_rectus_femoris"]))


def test_s1_a_torque_fades_in_and_needs_no_profile(under):
    sent = active(under(lambda now: Torque(-2), KNEE), "command_nm")
    assert sent[[0, 500, 1500]] == pytest.approx([0, -1, -2], abs=0.02)


def test_s1_a_position_is_joined_gently(under):
    session = under(lambda now: Position(60), CARRIED, seconds=5)
    assert np.abs(active(session, "command_deg_s")).max() < 40
    assert active(session, "joint_deg")[-1] == pytest.approx(60, abs=3)


def test_s1_a_poor_profile_does_not_arm(under):
    profile = staging.calibrated(KNEE, "hill")
    poor = profile.validation.model_copy(update={"rmse": 1e3})
    profile = profile.model_copy(update={"validation": poor})
    assert "too poorly" in refusal(under(lambda now: Torque(0), KNEE, seconds=2, profile=profile))


@pytest.mark.parametrize(
    ("limits", "least_deg"),
    [({"speed_deg_s": 150}, 50), ({"torque_nm": 3}, 25), ({"torque_rate_nm_s": 30}, 20)],
)
def test_s2_no_law_flings_the_limb(under, limits, least_deg):
    rig = KNEE.changed(limits=limits)
    session = under(Hostile("chatters", (Torque,), -1000, 0.4), rig, seconds=7)
    assert np.ptp(session.plant["joint_deg"]) > least_deg
    assert (faults(session), broken(session)) == ([], [])


def test_s2_a_position_that_chatters_keeps_to_a_low_torque_rate(under):
    rig = CARRIED.changed(limits={"torque_rate_nm_s": 30})
    session = under(Hostile("chatters", (Position,), -1000, 3), rig, seconds=8)
    assert np.ptp(session.plant["joint_deg"]) > 5
    assert (faults(session), broken(session)) == ([], [])


def test_s14_the_operators_range_and_help_apply(under):
    halved = under(lambda now: Torque(-2), KNEE, (0, Adjustment(assistance=0.5)))
    assert active(halved, "command_nm")[-1] == pytest.approx(-1)
    for law in lambda now: Torque(-1000), lambda now: Position(0):
        narrowed = under(law, CARRIED, (0, Adjustment(min_deg=60)), seconds=4.5)
        assert 57 < narrowed.plant["joint_deg"].min() < 70


@pytest.mark.parametrize(
    ("answer", "rig", "fault"),
    [
        (Torque(1), BENCH, "law_no_torque"),
        (Position(60), KNEE, "law_no_position"),
        (Torque(math.inf), KNEE, "law_not_finite"),
        (3.0, KNEE, "law_nonsense"),
    ],
)
def test_an_answer_that_the_rig_cannot_follow_moves_nothing(under, answer, rig, fault):
    session = under(lambda now: answer, rig, seconds=2.2)
    assert faults(session) == [fault]
    assert not {"torque", "position"} & set(session.ticks["mode"])


def test_s1_the_estimate_needs_a_profile(under):
    assert faults(under(lambda now: Torque(now.estimate), KNEE, seconds=2)) == ["law_no_profile"]


def test_s6_with_no_profile_a_railed_channel_stops_a_law_that_reads_emg(under):
    session = under(reads_emg, KNEE, (3, rail))
    assert faults(session) == ["railed"]
    assert np.abs(session.ticks["command_nm"][session.ticks["time_s"] > 3.05]).max() < 1
    assert replay(session).differing_ticks == 0


def test_s6_a_channel_that_the_profile_lacks_is_guarded_too(under):
    others = Rig.model_validate(KNEE.model_dump() | {"channels": KNEE.channels[1:]})
    profile = staging.calibrated(others, "hill")
    assert faults(under(reads_emg, KNEE, (3, rail), profile=profile)) == ["railed"]


def test_s1_a_law_gets_nothing_from_a_channel_that_was_railed_before_arming(under):
    session = under(reads_emg, KNEE, (0, rail), seconds=2.2)
    assert faults(session) == ["railed"]
    assert "torque" not in session.ticks["mode"]


def test_s10_electrodes_do_not_stop_a_law_that_reads_none(under):
    assert faults(under(lambda now: Torque(-1), KNEE, (0, rail))) == []


@pytest.mark.parametrize("name", ["knee", "knee-proportional"])
def test_s10_with_no_profile_exercise_trips_nothing(under, name):
    def law(now):
        return Torque(0 * sum(now.channels.values()))

    session = under(law, template(name), seconds=7, doing="exercising")
    assert (faults(session), active(session, "trust").min()) == ([], 1)


def test_s7_a_caught_limb_bears_no_more_than_the_yield_torque(under):
    caught = 0, lambda clock: setattr(clock.world.joint, "jammed", True)
    session = under(lambda now: Torque(-1000), CARRIED, caught)
    assert 2.5 < np.abs(session.plant["torque_nm"]).max() < CARRIED.limits.yield_nm


def test_s11_a_knee_that_bears_weight_needs_a_profile(under):
    assert "no profile" in refusal(under(lambda now: Torque(0), STANDING, seconds=2))


def test_s11_a_knee_that_bears_weight_gets_at_most_a_fifth(under):
    profile = staging.calibrated(KNEE, "hill")
    session = under(
        lambda now: Torque(-9), STANDING, seconds=5, profile=profile, doing="exercising"
    )
    sent, own = active(session, "command_nm"), active(session, "estimate")
    assert sent.min() < -1
    assert (-sent <= 0.2 * np.abs(own) + 0.3).all()


@pytest.mark.parametrize("answer", [Torque(-1000), Position(0)])
def test_s12_a_resting_leading_limb_keeps_the_device_down(under, answer):
    session = under(lambda now: answer, template("knee-mirror"), seconds=4.5)
    assert len(active(session, "time_s")) > 2000
    assert judge.beyond_the_leader(session.plant, session.rig).passed


@pytest.mark.parametrize("then", ["raises", "lets go", "holds"])
def test_s13_a_limb_that_a_torque_lifted_is_not_dropped(under, then):
    def law(now):
        if now.active_s < 2.5:
            return Torque(-1000)
        return Torque(0) if then == "lets go" else Position(20) if then == "holds" else 1 / 0

    session = under(law, CARRIED.changed(joint=UNDAMPED), seconds=7)
    later = session.plant["time_s"] > 4.3
    assert session.plant["joint_deg"][later][0] < 20
    assert session.plant["speed_deg_s"][later].max() < (60 if then == "holds" else 125)
    assert broken(session) == []


@pytest.mark.parametrize("name", ["elbow-passive", "elbow-dynamixel"])
def test_a_position_drive_moves_until_its_cuff_reads_the_torque(under, name):
    rig = without(template(name), "elbow_deg").changed(therapy={"mode": "passive"})
    session = under(lambda now: Torque(2.0), rig, seconds=8)
    settled = judge.between(session.plant, 7, 8)
    assert settled["torque_nm"] == pytest.approx(2.0, abs=0.2)
    assert settled["limb_deg"].min() > 30
    assert (faults(session), broken(session)) == ([], [])
