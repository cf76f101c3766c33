"""What the operator is told of the sweep, the motor and the faults."""

import re

import numpy as np
import pytest
from page_bench import batch
from virtual_visit import press, virtual_visit

from myoexo.cli.session_display import Status
from myoexo.controller.limits import Adjustment
from myoexo.controller.motion.state import Moving
from myoexo.controller.safety.faults import Fault, Finding
from myoexo.controller.safety.supervisor import State
from myoexo.hil import staging
from myoexo.hil.patients import patient_rig
from myoexo.rig.rig_file import template
from myoexo.runtime.tick_records import FAULTS
from myoexo.session.folder import open_session
from myoexo.visit import tick_words
from myoexo.visit.plain_words import plainly, short_reach


def in_order(text, *parts):
    return re.search(".*".join(map(re.escape, parts)), text, re.DOTALL)


@pytest.mark.parametrize("fault", [each for each in Fault if each is not Fault.NONE])
def test_every_fault_has_plain_words(fault):
    words = plainly(Finding(fault), template("elbow"))
    assert words.endswith(".") and not set("{}_") & set(words)


def test_a_late_tick_is_not_blamed_on_cables():
    assert "cable" not in plainly(Finding(Fault.LOOP_STALLED), template("elbow"))


def test_a_visit_tells_of_the_sweep_the_hold_and_the_handover(tmp_path, capfd):
    rig, said, status = patient_rig("knee", "passive"), [], Status()
    visit, _ = virtual_visit(rig, tmp_path / "visit", allowed=Adjustment(1, 20, 55))

    def watch(live, ticks):
        status.show(live, ticks)
        said.append(visit.view()["instruction"])
        doing = tick_words.motor(ticks[-1], rig) or ""
        assert ticks["time_s"][-1] < 40
        if "holding" in doing:
            visit.act("end")
        elif np.isfinite(ticks["weight_nm"][-1]) and ticks["joint_deg"][-1] < 30:
            visit.act("stop")
        elif "Ready to start. The device first" in said[-1]:
            press(visit, "arm")

    visit.run(watch)
    handover = "Take the leg's weight"
    assert in_order("\n".join(said), "between 20° and 55° to measure", "Stay loose", handover)
    printed = capfd.readouterr().err
    assert in_order(printed, "measuring", "active", "lowering", "holding", handover), printed


@pytest.mark.parametrize("name", ["elbow", "elbow-triggered", "knee"])
def test_a_simulated_wearer_exercises_only_while_therapy_is_active(name, tmp_path):
    rig, active_s = template(name), []
    visit, _ = virtual_visit(rig, tmp_path / "visit", profile=staging.calibrated(rig))

    def watch(live, ticks):
        now_s = ticks["time_s"][-1]
        assert now_s < 45, visit.view()
        if visit.view()["instruction"] == "Do the exercise.":
            active_s.append(now_s)
        if not active_s:
            press(visit, "arm")
        elif now_s > active_s[0] + 14:
            visit.act("end")
        elif now_s > active_s[0] + 6:
            press(visit, "pause")

    visit.run(watch)
    ticks = open_session(tmp_path / "visit").ticks
    assert "fault" not in ticks["state"]
    resting = ticks["time_s"] > active_s[0] + 11
    measuring, active = (ticks["state"] == state for state in ("measuring", "active"))
    effort = ticks["reference_deg"] if rig.mirrors else np.abs(ticks["estimate"])
    assert max(effort[measuring].mean(), effort[resting].mean()) < effort[active].max() / 4


@pytest.mark.parametrize("state", list(State))
def test_the_terminal_raises_the_alarm_in_any_state(state, capfd):
    rig = template("elbow")
    live, ticks = batch(rig, state=state, obstacle=FAULTS.index(Fault.STRAINED))
    live.rig = rig
    Status().remark(live, ticks[-1])
    assert (
        "ALARM: Support the limb and open the quick release"
        in capfd.readouterr().err.split("\n")[0]
    )
    assert tick_words.not_following(ticks[-1], rig) is None


@pytest.mark.parametrize("fault", [Fault.UNTRUSTED, Fault.DISAGREES])
def test_a_device_that_is_not_following_says_why(fault):
    rig = template("elbow")
    ticks = batch(rig, state=State.ACTIVE, obstacle=FAULTS.index(fault), motion=Moving.YIELD)[1]
    assert plainly(Finding(fault), rig) in tick_words.not_following(ticks[-1], rig)
    assert "giving way" in tick_words.motor(ticks[-1], rig)


def test_only_a_reach_that_shortens_the_travel_is_told():
    rig = template("elbow")
    assert short_reach(rig, Adjustment(0.5, 0, 100), (-np.inf, 60)) is None
    stiff = short_reach(rig, Adjustment(1, 0, 100), (25, np.inf))
    assert "straightens only to 25°, not 0°" in stiff and "heavy" not in stiff
