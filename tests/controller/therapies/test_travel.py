"""Where the therapies take the limb (rules S12, S14 and S16)."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safety_bench import faults

from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.controller.therapies.travel import travel_of
from myoexo.hil import staging
from myoexo.hil.cases.building import RESTING
from myoexo.hil.faults import judge, trials
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.scenarios import SCENARIOS
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import TYPICAL, Wearer
from myoexo.rig.rig_file import template
from myoexo.session.folder import open_session

ANGLES = st.lists(st.floats(0, 150), min_size=2, max_size=2).map(sorted)


def treated(name, folder, seconds, allowed, *events, wearer=TYPICAL):
    rig, events = template(name), [(0, allowed), (ARM_AT_S, Request.ARM), *events]
    world = staging.stage(rig, seconds, wearer=wearer)
    return rehearse(world, staging.calibrated(rig), folder, seconds, events)


@given(st.floats(-90, 150), st.floats(0, 1), ANGLES)
def test_the_travel_is_that_share_of_the_range_and_holds_its_home(hanging_deg, size, range_deg):
    low_deg, high_deg, home_deg = travel_of(hanging_deg, size, *range_deg)
    assert range_deg[0] - 1e-9 <= low_deg <= home_deg <= high_deg <= range_deg[1] + 1e-9
    assert high_deg - low_deg == pytest.approx(size * np.ptp(range_deg), abs=1e-9)


def test_s14_a_mirror_reaches_its_share_of_a_range_that_starts_above_the_rest(tmp_path):
    session = treated("elbow", tmp_path, 8, Adjustment(0.3, 40, 90), wearer=Wearer(top_deg=110))
    assert session.plant["joint_deg"].max() == pytest.approx(55, abs=1)


def test_s12_a_resting_mirrored_leg_is_not_lifted_into_its_range_unasked(tmp_path):
    session = treated("knee-mirror", tmp_path, 7, Adjustment(1, 0, 48), wearer=RESTING)
    assert (faults(session), session.plant["joint_deg"].min() > 85) == ([], True)


def test_s14_a_mirrored_leg_that_was_led_into_its_range_stays_there(tmp_path):
    plant = treated("knee-mirror", tmp_path, 9, Adjustment(1, 0, 48)).plant
    inside = judge.between(plant, plant["time_s"][plant["joint_deg"] < 48][0], 9)
    assert (inside["leading_deg"].max() > 80, inside["joint_deg"].max() < 51) == (True, True)


def test_s14_a_repetition_after_a_pause_keeps_its_target_and_comes_all_the_way_back(tmp_path):
    keys = (5.8, Request.STOP), *((at_s, Request.ARM) for at_s in range(8, 20, 2))
    plant = treated("elbow-triggered", tmp_path, 40, Adjustment(0.5), *keys).plant
    assert 10 < judge.between(plant, 7, 8)["joint_deg"].min() < 55
    assert plant["joint_deg"].max() == pytest.approx(60, abs=1)
    assert judge.between(plant, 10)["joint_deg"].min() < 1


def test_s12_help_that_lifts_a_resting_leg_by_itself_ends_and_says_why(tmp_path):
    SCENARIOS["motor-feedback"].run(tmp_path)
    session = open_session(tmp_path / "1")
    assert faults(session) == ["unearned"]
    assert np.ptp(session.ticks["time_s"][session.ticks["command_nm"] < -1]) < 0.7


def test_s16_a_device_that_does_not_follow_says_why_within_two_seconds(tmp_path):
    noisy = Strike("motor-noise", 0, sizes={"mv_per_nm": 0.05})
    ticks = trials.play(Trial(template("elbow"), (noisy,), seconds=12), tmp_path)[0].ticks
    unfollowed = (ticks["state"] == "active") & (ticks["trust"] < 0.5)
    silent = unfollowed & (ticks["obstacle"] == "none")
    edges = np.flatnonzero(np.diff(silent, prepend=False, append=False))
    assert {"untrusted", "disagrees"} & set(ticks["obstacle"][ticks["state"] == "active"])
    assert np.diff(edges)[::2].max(initial=0) < 2000
