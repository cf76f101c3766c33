import json
from pathlib import Path

import pytest

from myoexo.controller.limits import Limits
from myoexo.controller.safety.faults import Fault
from myoexo.hil.faults.prescription import without
from myoexo.hil.faults.trials import Strike, Trial, play
from myoexo.rig.hazards import contradictions, overshoot_deg, smaller_limits
from myoexo.rig.rig_file import load_rig, template, template_names
from myoexo.rig.wiring import veto

RELEASED = Path(__file__).parents[1] / "released/format-1/rigs"


def refusal(rig):
    return veto(rig, None, holding=True).fault


def names(found):
    return [each.name for each in found]


@pytest.mark.parametrize("name", template_names())
def test_a_template_lacks_nothing(name):
    rig = template(name)
    assert contradictions(rig) == []
    assert (smaller_limits(rig), refusal(rig)) == ([], Fault.NONE)


@pytest.mark.parametrize(
    ("name", "changes", "named"),
    [
        ("elbow", {"limits": {"max_deg": 2.1}}, "range"),
        ("elbow", {"limits": {"yield_nm": 12}}, "yield"),
        ("knee-mirror", {"joint": {"hanging_deg": 0}}, "hanging"),
    ],
)
def test_check_refuses_values_that_contradict_each_other(cli, monkeypatch, name, changes, named):
    Path("rig.toml").write_text(template(name).changed(**changes).to_toml())
    monkeypatch.setattr("myoexo.cli.commands.check._at_rest", lambda *_: None)
    code, output, _ = cli("check", "rig.toml", "--move", "--empty", "--json")
    failed = [each["name"] for each in json.loads(output)["findings"] if each["level"] == "failure"]
    assert (code, failed) == (1, [named, "movement"])


@pytest.mark.parametrize(
    ("name", "fault"), [("elbow", Fault.NO_CUFF_SENSOR), ("knee", Fault.NO_DAMPER)]
)
def test_s15_a_released_rig_opens_and_is_told_what_it_lacks(name, fault):
    assert refusal(load_rig(RELEASED / f"{name}.toml")) is fault


def test_s15_one_muscle_alone_gets_no_assistance():
    rig = template("knee")
    assert refusal(without(rig, *rig.names[1:6])) is Fault.LONE_MUSCLE


def test_s15_a_fall_that_would_leave_the_range_needs_end_stops():
    rig = template("knee-mirror").changed(limits={"max_deg": 90})
    assert refusal(rig) is Fault.NO_DAMPER
    assert refusal(rig.changed(joint={"end_stops": True})) is Fault.NONE


def test_s15_a_rig_that_nobody_wears_needs_none_of_it():
    rig = without(template("knee-mirror"), "cuff_nm", "knee_deg")
    rig = rig.changed(joint={"worn": False, "damper_nms_deg": None})
    assert (smaller_limits(rig), refusal(rig)) == ([], Fault.NONE)


@pytest.mark.parametrize(
    ("rig", "named", "limit", "value"),
    [
        (without(template("elbow"), "elbow_deg"), "leading limb", "therapy_deg_s", 45),
        (template("knee").changed(drive={"torque_checked": False}), "torque scale", "torque_nm", 3),
        (
            template("elbow-dynamixel").changed(joint={"damper_nms_deg": 0.02, "end_stops": True}),
            "damper",
            "droppable_nm",
            2.2,
        ),
    ],
    ids=["goniometer", "scale", "damper"],
)
def test_s15_a_rig_that_lacks_something_has_a_smaller_limit(rig, named, limit, value):
    assert names(smaller_limits(rig)) == [named]
    assert getattr(rig.bounds, limit) == pytest.approx(value)


def test_an_undamped_limb_swings_as_far_beyond_where_it_hangs_as_it_was_raised():
    limits = Limits(20, 110, 300, 30, 300, hanging_deg=90)
    assert overshoot_deg(limits) == pytest.approx(90 + 70 - 110, abs=0.5)


@pytest.mark.parametrize("damper", [0.012, 0.025])
def test_s13_the_stop_button_drops_no_limb_faster_or_further_than_computed(damper, tmp_path):
    rig = template("knee-mirror").changed(joint={"damper_nms_deg": damper})
    plant = play(Trial(rig, (Strike("stop-button", 5),), method="polynomial"), tmp_path)[0].plant
    assert plant["joint_deg"].min() < 70
    assert plant["joint_deg"].max() <= 110 + overshoot_deg(rig.bounds)
    assert plant["speed_deg_s"].max() <= 1.1 * rig.limits.speed_deg_s


@pytest.mark.parametrize("pin", [2, 3])
def test_a_pulled_up_power_pin_loads_and_is_named(tmp_path, pin):
    rig = template("elbow-ads1115").changed(gpio={"power_pin": pin})
    (tmp_path / "rig.toml").write_text(rig.to_toml())
    assert names(contradictions(load_rig(tmp_path / "rig.toml"))) == ["power pin"]
