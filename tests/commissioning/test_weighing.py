"""A rig file that is wrong, against a simulated brace whose true values are known."""

import json

import pytest

from myoexo.commissioning import operator_words as words
from myoexo.commissioning.weighing import weigh
from myoexo.hil import staging
from myoexo.hil.attendant import Attendant
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.strapped_limb import BRACE_NM
from myoexo.rig.rig_file import template

pytestmark = pytest.mark.long


def weighed(rig, told=None, answers=None, prepare=lambda world: None):
    attendant = Attendant(world := staging.stage(rig, 3))
    attendant.tell(words.POWERING)
    prepare(world)
    ask = (lambda question: answers.pop(0)) if answers else attendant.ask
    results = {r.name: r for r in weigh(told or rig, VirtualClock(world), attendant.tell, ask)}
    assert not world.drive.driving
    return results, {key: value for r in results.values() for key, value in r.corrected}


def test_each_wrong_value_is_offered_corrected():
    rig = template("knee-mirror")
    channels = [each.model_dump() for each in rig.channels]
    cuff = channels[place := rig.names.index("cuff_nm")]
    true_per_volt, cuff["per_volt"] = cuff["per_volt"], 1.5 * cuff["per_volt"]
    told = rig.changed(
        joint={"hanging_deg": 70, "damper_nms_deg": 0.06},
        drive={"full_scale_nm": 25},
        channels=channels,
    )
    results, offered = weighed(rig, told)
    assert json.dumps(offered)
    assert offered == {
        "drive.full_scale_nm": pytest.approx(18, rel=0.05),
        "joint.hanging_deg": pytest.approx(90, abs=3),
        "joint.damper_nms_deg": pytest.approx(0.025, rel=0.2),
        f"channels.{place}.per_volt": pytest.approx(true_per_volt, rel=0.06),
        f"channels.{place}.zero_v": pytest.approx(cuff["zero_v"], abs=0.03),
    }
    assert f"{BRACE_NM} N·m" in results["brace"].text


def test_a_missing_damper_fails_even_with_no_weight_and_a_bad_answer_is_asked_again():
    rig, answers = template("knee"), ["5 30", "a pound", "\n"]
    results, offered = weighed(rig.changed(joint={"damper_nms_deg": None}), rig, answers)
    assert offered == {"joint.damper_nms_deg": pytest.approx(0, abs=0.003)}
    assert (results["damper"].level, results["torque scale"].level) == ("failure", "warning")
    assert not answers


def test_only_a_passed_weighing_offers_torque_checked():
    rig = template("knee").changed(drive={"torque_checked": False})
    results, offered = weighed(rig)
    assert offered == {"drive.torque_checked": True}
    assert "drive.torque_checked = true" in results["torque scale"].text
    results, offered = weighed(rig, answers=[""])
    assert (results["torque scale"].level, offered) == ("limit", {})
    assert "no more than 3 N·m" in results["torque scale"].text
    results, offered = weighed(rig, template("knee").changed(drive={"full_scale_nm": 25}))
    assert "drive.torque_checked" not in offered
    assert "must be false" in results["torque scale"].text


@pytest.mark.parametrize(("name", "level"), [("knee-mirror", "failure"), ("elbow", "warning")])
def test_a_damper_that_cannot_be_measured_is_not_confirmed(name, level):
    results, _ = weighed(template(name).changed(limits={"min_deg": 50, "max_deg": 100}))
    assert results["weighing"].level == level


def test_a_slow_link_is_measured():
    def slow(world):
        lane, held = world.wires["drive"].to_host, []
        send, lane.send = lane.send, lambda data, _: held.append(data) or world.later(7, release)

        def release():
            send(held.pop(0), world.now_ns)

    result = weighed(template("knee"), answers=[""], prepare=slow)[0]["link delay"]
    assert result.level == "warning"
    assert "answers in 8 ms" in result.text


@pytest.mark.parametrize(
    ("answer", "expected"),
    [("0.5 kg, 30 cm", [0.5, 30]), ("0,5kg 30", [0.5, 30]), ("88°\n", [88]), ("1 lb 30", [])],
)
def test_answers(answer, expected):
    assert words.numbers(answer) == expected
