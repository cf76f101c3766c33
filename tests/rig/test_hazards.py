import json
import math
from pathlib import Path

import pytest

from myoexo.hil.faults.trials import Strike, Trial, play
from myoexo.rig.hazards import contradictions, fall, hazards
from myoexo.rig.rig_file import load_rig, template, template_names

RELEASED = Path(__file__).parents[1] / "released/format-1/rigs"


def names(found):
    return [each.name for each in found]


@pytest.mark.parametrize("name", template_names())
def test_a_template_lacks_nothing_that_its_inputs_have_room_for(name):
    rig = template(name)
    assert contradictions(rig) == []
    assert names(hazards(rig)) == ([] if rig.carries else ["torque scale"])


@pytest.mark.parametrize(
    ("name", "changes", "named"),
    [
        ("elbow", {"limits": {"max_deg": 2.1}}, "range"),
        ("elbow", {"joint": {"limb_nm": 30}}, "weight"),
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


def test_a_released_rig_is_told_what_it_lacks():
    assert names(hazards(load_rig(RELEASED / "elbow.toml"))) == ["cuff sensor"]
    _, warning = hazards(load_rig(RELEASED / "knee-mirror.toml"))
    assert "°/s, and 70° beyond the range" in warning.text


def test_an_undamped_fall_is_that_of_a_pendulum():
    rig = template("knee-mirror").changed(joint={"damper_nms_deg": None})
    assert fall(rig)[1] == pytest.approx(math.degrees(math.sqrt(2 * 9.81 / 0.33)), rel=0.01)


@pytest.mark.parametrize("damper", [None, 0.01, 0.025])
def test_the_computed_fall_is_never_less_than_the_simulated_one(damper, tmp_path):
    rig = template("knee-mirror").changed(joint={"damper_nms_deg": damper})
    plant = play(Trial(rig, (Strike("stop-button", 5),), method="polynomial"), tmp_path)[0].plant
    beyond_deg, fastest_deg_s = fall(rig)
    assert plant["joint_deg"].max() <= 110 + beyond_deg
    assert 0.6 * fastest_deg_s < plant["speed_deg_s"].max() <= fastest_deg_s


@pytest.mark.parametrize("pin", [2, 3])
def test_a_pulled_up_power_pin_loads_and_is_named(tmp_path, pin):
    rig = template("elbow-ads1115").changed(gpio={"power_pin": pin})
    (tmp_path / "rig.toml").write_text(rig.to_toml())
    assert names(contradictions(load_rig(tmp_path / "rig.toml"))) == ["power pin"]
