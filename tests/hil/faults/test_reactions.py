"""The table of required reactions, and how a session is timed against it."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from myoexo.hil.faults import stops
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.judge import Span
from myoexo.hil.faults.reactions import RULES, Drive, Reaction, drive_of, markdown, rule_for
from myoexo.rig.rig_file import template

PAGE = Path(__file__).parents[3] / "docs/developer/hil.md"
TIME_S = np.arange(4000) / 1000


def test_every_fault_has_one_entry():
    listed = [fault for rule in RULES for fault in rule.faults]
    assert sorted(listed) == sorted([*INJECTIONS, "signal-added", "signal-replaced", "law-failed"])
    with pytest.raises(LookupError, match="flood"):
        rule_for("flood")


@pytest.mark.parametrize("drive", Drive)
def test_a_fault_is_harmless_or_timed_or_says_why_not(drive):
    for rule in RULES:
        timed = rule.on(drive).ends or rule.on(drive) is Reaction.GIVE_WAY
        assert rule.on(drive) is Reaction.CARRY_ON or (rule.within_ms if timed else rule.why), rule


def test_the_manual_shows_the_table():
    assert markdown() in PAGE.read_text("utf-8"), f"Put this in {PAGE.name}:\n{markdown()}"


def test_each_kind_of_drive_is_told_apart():
    rigs = map(template, ("elbow", "elbow-dynamixel", "knee-mirror", "knee"))
    assert list(map(drive_of, rigs)) == list(Drive)
    assert drive_of(template("knee"), holding=True) is Drive.CARRYING


def session(rig, ended_s, cut_s=np.inf, **columns):
    """A limb stands at 50°. The therapy ends at `ended_s`, and the power goes at `cut_s`."""
    plant = dict.fromkeys(("speed_deg_s", "torque_nm", "weight_nm", "motor_nm", "effort"), 0.0)
    plant |= {"time_s": TIME_S, "joint_deg": 50.0, "encoder_deg": 50.0, "resisting": False}
    plant |= {"powered": cut_s > TIME_S, "driving": cut_s > TIME_S} | columns
    states = np.where(ended_s > TIME_S, "active", "fault")
    return SimpleNamespace(
        rig=template(rig),
        info=SimpleNamespace(holding=False),
        plant={name: np.broadcast_to(each, len(TIME_S)) for name, each in plant.items()},
        ticks={"time_s": TIME_S, "sent_s": TIME_S, "state": states},
    )


def late(played, *faults):
    """The checks that the first of those faults fails, when all strike at 1 s."""
    first, *others = (stops.Struck(n, 1.0, INJECTIONS[n].group, rule_for(n)) for n in faults)
    checks = stops.reacted(first, others, played, Span(0, 110), np.inf)
    return [check.name.partition(": ")[2] for check in checks if not check.passed]


def test_a_hot_motor_ends_the_therapy_within_50_ms():
    assert late(session("elbow", 1.05), "motor-hot") == []
    assert late(session("elbow", 1.06), "motor-hot") == ["stop sent after, ms"]


def test_a_cut_must_drop_the_power():
    assert late(session("elbow", 1.04, 1.04), "drive-fault") == []
    assert late(session("elbow", 1.04), "drive-fault") == ["safe after, ms", "powered for, s"]


def test_an_assisting_drive_damps_only_briefly():
    assert late(session("knee", 1, 2.2, driving=TIME_S < 1), "stop-key") == []
    assert late(session("knee", 1, 3, driving=TIME_S < 1), "stop-key") == ["powered for, s"]


def test_an_encoder_is_timed_from_when_it_is_wrong():
    moves = {"joint_deg": np.interp(TIME_S, (2, 3), (50, 70))}  # 2° by 2.1 s
    assert late(session("knee", 2.14, 2.14, **moves), "encoder-frozen") == []
    assert "safe after, ms" in late(session("knee", 2.17, 2.17, **moves), "encoder-frozen")
    assert late(session("knee", np.inf), "encoder-frozen") == [], "it stands"


def test_a_second_fault_waives_nothing():
    assert late(session("elbow", 1.4), "electrode-railed", "electrode-lifted") != []
    assert late(session("elbow", 1.1), "motor-hot", "stall-medium") == []
    assert late(session("elbow", 1.2), "motor-hot", "stall-medium") != []
