import math
import re
from xml.etree import ElementTree

import pytest

from myoexo.controller.safety.supervisor import ACTIVE
from myoexo.controller.tick import Controller
from myoexo.hil.cases.campaign import RUNS_A_PERSON, draw, run_campaign, run_seed
from myoexo.hil.scenarios import SCENARIOS
from myoexo.rig.rig_file import template_names

QUICK = ("knee-assist", "kit-elbow", "electrode-lifted", "stop-button")


# The safety page lists these kinds.
KNOWN = {
    "goniometer-reversed": "one that reverses in mid-movement is followed down",
}
KNOWN_SEEDS = {
    42: "a tiring muscle's signal stays on the converter's rail, which ends the therapy",
    700368: "an encoder that freezes lets the limb pass the wearer's speed before it is found",
    700610: "an encoder that freezes while the knee is held still is found late",
    700637: "a burst of damaged reports ends the therapy",
    700764: "clonus takes a carried leg beyond the wearer's speed",
    701305: "a spasm in a leg that already pushes strains it for too long",
    701582: "a weak and drifting cuff sensor makes the device give way to no force",
    701675: "an encoder that reverses lets the limb pass the wearer's speed before it is found",
}


def marked(name):
    marks = [pytest.mark.long] * (name not in QUICK)
    if name in KNOWN:
        marks.append(pytest.mark.xfail(reason=KNOWN[name], strict=True, raises=AssertionError))
    return pytest.param(name, marks=marks)


@pytest.mark.parametrize("name", list(map(marked, SCENARIOS)))
def test_scenario(name, tmp_path):
    assert [str(check) for check in SCENARIOS[name].run(tmp_path) if not check.passed] == []


@pytest.mark.long
@pytest.mark.parametrize("number", range(len(template_names())))
def test_a_short_campaign_finds_no_violation(number):
    """Ten runs on each template, with a wearer of its own."""
    first = number * RUNS_A_PERSON
    outcomes = zip(range(first, first + 10), run_campaign(10, first), strict=True)
    failed = {seed: each for seed, each in outcomes if each.failures and seed not in KNOWN_SEEDS}
    assert [(each.name, each.failures) for each in failed.values()] == []


@pytest.mark.long
@pytest.mark.xfail(reason="KNOWN_SEEDS says why", strict=True, raises=AssertionError)
@pytest.mark.parametrize("seed", KNOWN_SEEDS)
def test_a_run_that_is_known_to_break_a_rule(seed):
    assert not run_seed(seed).failures


@pytest.mark.long
def test_a_seed_always_draws_the_same_run():
    assert draw(7) == draw(7) != draw(8)


def unlimited(self, *inputs, step=Controller.step):
    command = step(self, *inputs)
    if self.state.supervisor.state != ACTIVE:
        return command
    return command._replace(
        torque_nm=math.copysign(15, command.torque_nm) * (command.torque_nm != 0)
    )


@pytest.mark.long
def test_with_the_envelope_taken_out_the_campaign_reports_violations(cli, monkeypatch):
    first = template_names().index("knee") * RUNS_A_PERSON
    with monkeypatch.context() as patch:
        patch.setattr(Controller, "step", unlimited)
        # The driver caps the torque itself, but not its rate. A wearer who rests asks for none.
        seeds = range(first, first + 20)
        seed = next(n for n in seeds if "torque rate, %" in str(run_seed(n).failures))
        code, output, _ = cli("hil", "run", "--campaign", 1, "--seed", seed, "--junit", "out.xml")
    assert cli("hil", "run", "--campaign", 1, "--seed", seed)[0] == 0
    assert code == 1
    assert re.search(r"FAILED.*torque rate, % of limit", output)
    assert f"again: myoexo hil run --campaign 1 --seed {seed}" in output
    assert ElementTree.parse("out.xml").getroot().get("failures") == "1"
