import math
import re
from xml.etree import ElementTree

import pytest

from myoexo.controller.tick import Controller
from myoexo.hil.faults.campaign import RUNS_A_PERSON, draw, run_campaign, run_seed
from myoexo.hil.scenarios import SCENARIOS
from myoexo.rig.rig_file import template_names

QUICK = ("knee-assist", "kit-elbow", "electrode-lifted", "stop-button")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.long) for name in SCENARIOS],
)
def test_scenario(name, tmp_path):
    assert [str(check) for check in SCENARIOS[name].run(tmp_path) if not check.passed] == []


@pytest.mark.long
@pytest.mark.parametrize("number", range(len(template_names())))
def test_a_short_campaign_finds_no_violation(number):
    """Ten runs on each template, with a wearer of its own."""
    outcomes = run_campaign(10, number * RUNS_A_PERSON)
    assert [(each.name, each.failures) for each in outcomes if each.failures] == []


@pytest.mark.long
def test_a_seed_always_draws_the_same_run():
    assert draw(7) == draw(7) != draw(8)


def unlimited(self, *inputs, step=Controller.step):
    command = step(self, *inputs)
    return command._replace(
        torque_nm=math.copysign(15, command.torque_nm) * (command.torque_nm != 0)
    )


@pytest.mark.long
def test_with_the_limiter_taken_out_the_campaign_reports_violations(cli, monkeypatch):
    first = template_names().index("knee") * RUNS_A_PERSON
    with monkeypatch.context() as patch:
        patch.setattr(Controller, "step", unlimited)
        # A wearer who rests asks for no torque, so not every run shows it.
        seed = next(n for n in range(first, first + 20) if "torque, %" in str(run_seed(n).failures))
        code, output, _ = cli("hil", "run", "--campaign", 1, "--seed", seed, "--junit", "out.xml")
    assert cli("hil", "run", "--campaign", 1, "--seed", seed)[0] == 0
    assert code == 1
    assert re.search(r"FAILED.*torque, % of limit", output)
    assert f"again: myoexo hil run --campaign 1 --seed {seed}" in output
    assert ElementTree.parse("out.xml").getroot().get("failures") == "1"
