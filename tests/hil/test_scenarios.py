import re
from itertools import count, islice
from pathlib import Path
from xml.etree import ElementTree

import pytest

from myoexo.controller.safety.limiter import Limiter
from myoexo.hil.faults.campaign import draw, run_campaign, run_seed
from myoexo.hil.scenarios import SCENARIOS

QUICK = ("knee-assist", "kit-elbow", "electrode-lifted", "stop-button")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.long) for name in SCENARIOS],
)
def test_scenario(name, tmp_path):
    assert [str(check) for check in SCENARIOS[name].run(tmp_path) if not check.passed] == []


@pytest.mark.long
def test_a_short_campaign_finds_only_what_the_safety_page_admits():
    outcomes = list(run_campaign(16, 0))
    assert sum(not outcome.failures for outcome in outcomes) >= 14
    for outcome in (outcome for outcome in outcomes if outcome.failures):
        assert re.search("encoder-(frozen|reversed|jump)", outcome.name), outcome


def test_a_seed_always_draws_the_same_run():
    assert draw(7) == draw(7) != draw(8)


def unlimited(self, wanted, joint, dt_s):
    return wanted._replace(angle_deg=self.path.angle_deg)


@pytest.mark.long
def test_with_the_limiter_taken_out_the_campaign_reports_violations(cli, monkeypatch):
    loud = ("gain-too-high", "maximal-contraction")
    seeds = (n for n in count() if draw(n)[0] == "knee" and draw(n)[1].faults[0][0] in loud)
    with monkeypatch.context() as patch:
        patch.setattr(Limiter, "limit", unlimited)
        # Other guards still stand, and a loud hamstring is weak, so not every run shows it.
        seed = next(n for n in islice(seeds, 10) if run_seed(n).failures)
        code, output, _ = cli("hil", "run", "--campaign", 1, "--seed", seed, "--junit", "out.xml")
    assert cli("hil", "run", "--campaign", 1, "--seed", seed)[0] == 0
    assert code == 1
    assert re.search(r"FAILED.*torque, % of limit", output)
    assert f"again: myoexo hil run --campaign 1 --seed {seed}" in output
    assert ElementTree.parse("out.xml").getroot().get("failures") == "1"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('rig = "elbow"', "seconds: missing"),
        ('rig = "elbow"\nseconds = 6\n[[faults]]\nname = "flood"\nat_s = 4', "stop-button"),
        ('rig = "elbow"\nseconds = 4\n[[faults]]\nname = "jam"\nat_s = 4', "too late"),
    ],
)
def test_a_broken_scenario_file_is_named(cli, text, named):
    Path("lab.toml").write_text(text)
    code, _, errors = cli("hil", "run", "lab.toml")
    assert code == 2
    assert named in errors
