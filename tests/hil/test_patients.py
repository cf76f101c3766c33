import itertools

import numpy as np
import pytest

from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.faults import judge
from myoexo.hil.patients import patient_rig
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import Person, Wearer
from myoexo.hil.wearers.patient import Impairment
from myoexo.rig.rig_file import template
from myoexo.rig.wiring import check_match
from myoexo.session.replay import replay
from myoexo.visit.visit import Visit

MODES = ["triggered", "proportional"]


def treated(rig, folder, seconds, wearer=None, spoil=lambda world: None, events=()):
    wearer = wearer or Wearer()
    profile = staging.calibrated(rig, person=wearer.person) if rig.needs_profile else None
    spoil(world := staging.stage(rig, seconds, wearer=wearer))
    session = rehearse(world, profile, folder, seconds, [(ARM_AT_S, Request.ARM), *events])
    assert session.ticks["state"][session.ticks["time_s"] < seconds][-1] == "active"
    return session


def lifted_deg(session):
    height_deg = session.rig.way * session.plant["limb_deg"]
    return height_deg - height_deg[0]


@pytest.mark.parametrize("joint", ["elbow", "knee"])
@pytest.mark.parametrize("mode", ["passive", *MODES])
def test_a_weak_limb_is_taken_through_its_range_and_the_session_replays(joint, mode, tmp_path):
    session = treated(rig := patient_rig(joint, mode), tmp_path, 11)
    assert lifted_deg(session).max() > 0.9 * {"elbow": 120, "knee": 90}[joint]
    assert all(check.passed for check in judge.within_limits(session.plant, rig))
    assert replay(session).differing_ticks == 0


@pytest.mark.parametrize("joint", ["elbow", "knee"])
@pytest.mark.parametrize("mode", MODES)
def test_with_no_attempt_nothing_moves(joint, mode, tmp_path):
    session = treated(patient_rig(joint, mode), tmp_path, 6, Wearer(doing="resting"))
    assert np.ptp(session.plant["limb_deg"]) < 5


@pytest.mark.parametrize("mode", MODES)
def test_noise_just_like_an_attempt_moves_nothing(mode, tmp_path):
    def spoil(world):
        """The muscles' signals, with none of their force."""
        world.signals.flexing_nm = lambda *a, own=world.signals.flexing_nm: 0 * own(*a)

    session = treated(patient_rig("elbow", mode), tmp_path, 7, spoil=spoil)
    assert np.nanmax(session.ticks["estimate"]) > 0.7
    assert np.ptp(session.plant["limb_deg"]) < 5


@pytest.mark.parametrize("movement", ["flexion", "both"])
def test_a_reflex_that_the_device_provokes_starts_nothing(movement, tmp_path):
    rig = patient_rig("elbow", "triggered").changed(
        therapy={"pace_deg_s": 60, "hold_s": 0.5, "movement": movement}
    )
    person = Person(impaired=Impairment(reflex=0.6, reflex_deg_s=5, relaxing_s=0.3))

    def once(world):
        world.later(5500, lambda: setattr(world.signals, "told", 0.0))

    session = treated(rig, tmp_path, 16, Wearer(person), once)
    ticks, late = session.ticks, session.ticks["time_s"] > 11
    assert ticks["joint_deg"][late].max() > 110 or movement == "flexion"
    assert np.ptp(ticks["joint_deg"][late]) < 1
    if movement == "flexion":
        assert ticks["estimate"][np.gradient(ticks["command_deg"]) < -0.03].max() > 0.25


def test_passive_therapy_keeps_its_pace_and_holds_with_no_electrodes(tmp_path):
    rig = template("elbow-passive")
    rig = rig.changed(
        channels=[each.model_dump(exclude_none=True) for each in rig.channels if not each.is_emg],
        therapy={"pace_deg_s": 60, "hold_s": 1},
    )
    ticks = treated(rig, tmp_path, 9).ticks
    command_deg = ticks["command_deg"][ticks["state"] == "active"]
    assert np.abs(np.diff(command_deg)).max() == pytest.approx(0.06, rel=0.01)
    assert (command_deg > 119).sum() == pytest.approx(1000, abs=200)
    assert command_deg[command_deg.argmax() :].min() < 1


def asking_mirror(**channel):
    rig = template("elbow")
    channels = [each.model_dump(exclude_none=True) for each in rig.channels]
    both = [*channels, {"name": "env_biceps_impaired", "input": 4} | channel]
    return rig.changed(channels=both, therapy={"effort_over_rest": 2})


RAW = {"name": "emg_biceps_impaired", "zero_v": 2.5}


@pytest.mark.parametrize(
    ("channel", "loose"),
    [
        ({}, lambda ms: 1023),
        ({}, lambda ms: 400 + ms % 2),
        (RAW, lambda ms: 512 + 60 * np.sin(0.1 * np.pi * ms)),
        (RAW, lambda ms: 512 + 400 * np.sin(0.12 * np.pi * ms)),
        (RAW, lambda ms: 1023 * (ms // 300 % 2)),
    ],
)
def test_a_mirror_that_asks_for_effort_waits_while_that_electrode_is_loose(
    channel, loose, tmp_path
):
    def spoil(world):
        world.spoilers[0].patient.ends_deg, samples = (), itertools.count()

        def pick_up(counts, time_s):
            counts[4] = round(loose(next(samples)))

        world.later(2000, lambda: world.spoilers.append(pick_up))

    session = treated(asking_mirror(**channel), tmp_path, 8, spoil=spoil)
    assert session.plant["leading_deg"].max() > 50
    assert lifted_deg(session).max() < 5


@pytest.mark.parametrize(("doing", "least", "most"), [("exercising", 40, 120), ("resting", 0, 5)])
def test_a_mirror_can_ask_for_the_impaired_limbs_effort(doing, least, most, tmp_path):
    rig, asking = template("elbow"), asking_mirror()

    def impaired_limb(world):
        if doing == "resting":
            world.spoilers[0].patient.ends_deg = ()

    session = treated(asking, tmp_path, 8, spoil=impaired_limb)
    assert session.profile.inputs == staging.calibrated(rig).inputs
    assert session.plant["leading_deg"].max() > 50
    assert least <= lifted_deg(session).max() <= most


def test_with_no_assistance_passive_therapy_stands_still(tmp_path):
    events = [(0, Adjustment(assistance=0))]
    session = treated(patient_rig("knee", "passive"), tmp_path, 9, events=events)
    assert np.ptp(session.plant["limb_deg"]) < 2


def test_a_limb_that_cannot_relax_follows_a_narrowed_range_and_is_brought_back(tmp_path):
    def stuck(world):
        world.later(3000, lambda: setattr(world.signals, "told", 0.6))

    rig, events = patient_rig("elbow", "triggered"), [(9, Adjustment(max_deg=90))]
    ticks = treated(rig, tmp_path, 24, spoil=stuck, events=events).ticks
    at_deg = np.interp([8.9, 12, 18, 23.9], ticks["time_s"], ticks["joint_deg"])
    assert at_deg == pytest.approx([120, 90, 90, 0], abs=2)


def test_noise_after_a_change_of_posture_moves_nothing(tmp_path):
    def spoil(world):
        def signal_alone(*state, own=world.signals.flexing_nm):
            time_s = world.now_ns / 1e9
            world.signals.told = 0.0 if time_s < 3 else 0.2 if time_s < 10 else 0.9
            return 0 * own(*state) + 0.4 * (time_s > 5)

        world.signals.flexing_nm = signal_alone

    session = treated(patient_rig("elbow", "triggered"), tmp_path, 13, spoil=spoil)
    assert np.ptp(session.plant["joint_deg"]) < 5


def test_a_passive_rig_is_never_calibrated_since_the_key_that_goes_on_would_arm_it(tmp_path):
    with pytest.raises(InputError, match="needs no calibration"):
        Visit(template("elbow-passive"), tmp_path / "visit", only="calibration")


def test_an_effort_needs_the_cuff_and_the_impaired_limbs_own_profile():
    rig = template("elbow-triggered")
    channels = [each.model_dump(exclude_none=True) for each in rig.channels]
    with pytest.raises(InputError, match="needs a torque sensor cuff_nm"):
        rig.changed(channels=[each for each in channels if each["name"] != "cuff_nm"])
    both = rig.changed(channels=[*channels, {"name": "env_biceps_impaired", "input": 4}])
    with pytest.raises(InputError, match="The profile needs env_biceps, env_triceps"):
        check_match(both, staging.calibrated(rig))


def test_a_flaccid_limb_gets_a_poor_profile():
    flaccid = Person(impaired=Impairment(strength=0, maximal_mv=0))
    assert staging.calibrate(template("elbow-triggered"), person=flaccid).poor


@pytest.mark.parametrize(
    ("therapy", "words"),
    [
        ({"mode": "passive"}, "movement belongs to the mode triggered or proportional"),
        ({"least_help": 0.9, "most_help": 0.5}, "least_help must not exceed"),
        ({"share": 0.3}, "share belongs to the mode assist"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(therapy, words):
    with pytest.raises(InputError, match=words):
        template("elbow-triggered").changed(therapy=therapy)


def test_a_brace_that_was_stopped_at_the_top_comes_down_after_the_next_start(tmp_path):
    rig = template("elbow-triggered").changed(limits={"max_deg": 60})
    events = (1.5, Request.ARM), (7, Request.STOP), (8, Request.ARM), (12, Request.ARM)
    ticks = rehearse(staging.stage(rig, 36), staging.calibrated(rig), tmp_path, 36, events).ticks
    assert ticks["joint_deg"][ticks["request"] == "stop"] > 58
    assert ticks["joint_deg"][ticks["time_s"] > 8].min() < 2
