"""Guided calibration and the visit around it, on the virtual clock."""

import datetime
import json
import re

import numpy as np
import pytest
from virtual_visit import calibrate, press, virtual_visit

from myoexo.calibration.evaluation import evaluate
from myoexo.calibration.profile import Profile
from myoexo.controller.safety.faults import Fault, Finding
from myoexo.errors import InputError
from myoexo.hil.staging import calibrated
from myoexo.hil.wearers import leg, movements, myoware
from myoexo.hil.wearers.arm import Build, perform
from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import template, template_names
from myoexo.session.folder import open_session
from myoexo.session.replay import replay
from myoexo.visit.guide import Take
from myoexo.visit.owner import Owner
from myoexo.visit.plain_words import plainly
from myoexo.visit.protocols import protocol
from myoexo.visit.step_checks import problem
from myoexo.visit.verdict import conclude
from myoexo.visit.visit import Visit


def raw_elbow(reference=True):
    channels = [
        {"name": "emg_biceps", "input": 0, "zero_v": 2.5},
        {"name": "emg_triceps", "input": 2, "zero_v": 2.5},
        *(c.model_dump(exclude_none=True) for c in template("elbow").channels if c.on_device),
        {"name": "elbow_deg", "input": 1, "zero_v": 0.5, "per_volt": 40.0},
    ]
    return template("elbow").changed(channels=channels if reference else channels[:-1])


def events(folder):
    lines = (folder / "steps.jsonl").read_text().splitlines()
    return [(each["step"], each["event"]) for each in map(json.loads, lines)]


def operate(visit, script):
    """The script goes on after each batch, and the visit ends with it."""

    def turn(*_):
        json.dumps(visit.view(), allow_nan=False)
        if next(script, "done") == "done":
            visit.act("end")

    visit.run(turn, turn)


def until(visit, condition, *pressing):
    for _ in range(2000):
        if condition(visit.view()):
            return
        press(visit, *pressing)
        yield
    pytest.fail(f"stuck at {visit.view()}")


@pytest.mark.long
def test_from_electrodes_to_therapy_with_no_reference_sensor(tmp_path):
    visit, tell = virtual_visit(raw_elbow(reference=False), tmp_path, owner=Owner("W7", "left"))

    def script():
        for action in "arm", "accept", "next", "dance":
            with pytest.raises(InputError, match="not possible now"):
                visit.act(action)
        tell("inject electrode-lifted")
        yield from until(visit, lambda view: view["error"], "calibrate", "next")
        assert visit.view()["error"].startswith("biceps: swamped by")
        tell("clear")
        visit.act("repeat")
        yield from until(visit, lambda view: view["step"] == "rest")
        yield from until(visit, lambda view: view["phase"] == "verdict", "next")
        visit.act("repeat", step="rest")
        yield from until(visit, lambda view: view["step"] == "rest")
        yield from until(visit, lambda view: view["phase"] == "verdict", "next")
        yield from until(visit, lambda view: "Do the" in view["instruction"], "accept", "arm")
        for wrong in {"max_deg": 121}, {"assistance": float("nan")}, {"hold_deg": 5}:
            with pytest.raises(InputError):
                visit.act("adjust", **wrong)
        visit.act("adjust", max_deg=80)
        yield from [None] * 30
        tell("inject electrode-lifted")
        yield from until(visit, lambda view: view["error"])
        tell("clear")
        yield from until(visit, lambda view: "Do the" in view["instruction"], "arm")

    operate(visit, script())
    assert events(tmp_path / "calibration-1")[:4] == [
        ("signals", event) for event in ("began", "bad", "began", "good")
    ]
    assert events(tmp_path / "calibration-2") == [("rest", "began"), ("rest", "good")]
    assert (tmp_path / "profile-1.json").exists()
    profile = Profile.load(tmp_path / "profile.json")
    assert (profile.wearer, profile.side, profile.date) == ("W7", "left", datetime.date.today())
    assert any("paced target" in note for note in profile.notes)
    unseen = myoware.as_sampled(perform(Build(), movements.therapy(20), 99))
    score = evaluate(profile, unseen)[0]
    assert score.rmse < score.baseline_rmse / 2  # usable by the true angle, which it never saw
    therapy = open_session(tmp_path / "therapy")
    assert (therapy.info.wearer, therapy.ticks["max_deg"][-1]) == ("W7", 80)
    assert therapy.ticks["command_deg"].max() > 20
    assert replay(therapy).differing_ticks == 0


@pytest.mark.long
def test_the_orthosis_calibrates_torque_that_holds_for_the_exercise(tmp_path):
    visit, _ = virtual_visit(template("knee"), tmp_path, method="hill")
    verdict = calibrate(visit)
    assert (verdict.poor, verdict.advice) == (False, None)
    assert not open_session(tmp_path / "calibration-1").ticks["power"].any()
    held = open_session(tmp_path / "calibration-2")
    assert np.abs(held.ticks["command_nm"]).max() <= 9
    assert "fault" not in held.ticks["state"]
    unseen = myoware.as_sampled(leg.perform(leg.LegBuild(), leg.seated_extension(12), 99))
    score = evaluate(verdict.profile, unseen)[0]
    assert score.rmse < score.baseline_rmse  # pushes alone do worse than the mean
    assert score.cc > 0.9
    again, _ = virtual_visit(visit.rig, tmp_path / "again", "short", 2, previous=verdict.profile)
    today = calibrate(again)
    assert not today.poor and today.profile.model == verdict.profile.model


@pytest.mark.long
@pytest.mark.parametrize("name", ["elbow", "knee-mirror"])
def test_a_returning_wearer_is_re_levelled(name, tmp_path):
    earlier = calibrated(rig := template(name))
    visit, _ = virtual_visit(rig, tmp_path, "short", previous=earlier)
    verdict = calibrate(visit)
    assert (verdict.poor, verdict.advice) == (False, None), verdict.text
    assert verdict.profile.model == earlier.model
    gains = [each.gain for each in verdict.profile.relevel.electrodes.values()]
    assert np.median(gains) == pytest.approx(1, abs=0.3)


def test_an_interrupted_step_is_named_and_its_samples_are_kept(tmp_path):
    visit, _ = virtual_visit(template("elbow"), tmp_path)

    def script():
        yield from until(visit, lambda view: view["seconds_left"], "calibrate", "next")
        visit.act("stop")
        yield from until(visit, lambda view: view["error"])
        yield from until(visit, lambda view: view["seconds_left"], "repeat")

    operate(visit, script())
    assert events(tmp_path / "calibration-1") == [
        ("signals", event) for event in ("began", "interrupted") * 2
    ]
    assert len(open_session(tmp_path / "calibration-1").samples["time_s"]) > 300
    with pytest.raises(InputError, match="already exists"):
        Visit(template("elbow"), tmp_path)


@pytest.mark.long
def test_a_wearer_who_does_nothing_gets_advice_and_no_therapy(tmp_path):
    visit, _ = virtual_visit(template("elbow"), tmp_path, cue=lambda name: "relax")

    def script():
        yield from until(visit, lambda view: view["phase"] == "verdict", "calibrate", "next")
        with pytest.raises(InputError, match="not possible now"):
            visit.act("accept")

    operate(visit, script())
    assert visit.now.verdict.poor
    assert "Repeat maximum: biceps: no contraction" in visit.now.verdict.advice
    assert "Repeat lifts: The elbow was" in visit.now.verdict.advice
    assert not (tmp_path / "profile.json").exists()


def taken(rig, step, **columns):
    time_s, rng = np.arange(round(1000 * step.seconds)) / 1000, np.random.default_rng(0)
    quiet = {name: rng.normal(0, 0.003, len(time_s)) for name in rig.names}
    target = step.target(time_s)
    changed = {name: make(time_s, target, quiet[name]) for name, make in columns.items()}
    return Recording(quiet | changed | {"target": target}, 1000, source=f"step {step.name}")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda t, _, quiet: quiet, None),
        (lambda t, _, quiet: 0 * t, "flat"),
        (lambda t, _, quiet: np.where(t > 4, 2.49, quiet), "pinned"),
        (lambda t, _, quiet: quiet + 0.2 * np.sin(2 * np.pi * 60 * t), "60 Hz hum"),
        (lambda t, _, quiet: quiet * (1 + 10 * (t > 3)), "was working"),
        (lambda t, _, quiet: quiet * 100, "too loud"),
        (lambda t, _, quiet: np.where(t > 4, np.nan, quiet), "20% of the samples"),
    ],
)
def test_a_bad_rest_is_named(change, named):
    rig = raw_elbow()
    rest = protocol(rig)[1]
    found = problem(rig, rest, taken(rig, rest, emg_triceps=change))
    assert found is None if named is None else "triceps" in found and named in found


@pytest.mark.parametrize(("peak_nm", "named"), [(40, None), (1, "only 1.0"), (-40, "wrong way")])
def test_a_push_is_judged_by_the_load_cell(peak_nm, named):
    rig = template("knee")
    cell = {"name": "knee_nm", "input": 5, "zero_v": 2.5, "per_volt": 100.0}
    rig = rig.changed(channels=[*(each.model_dump() for each in rig.channels[:5]), cell])
    push = protocol(rig)[4]
    assert not push.holds
    found = problem(rig, push, taken(rig, push, knee_nm=lambda t, up, _: peak_nm * (up > 0.5) - 8))
    assert found is None if named is None else named in found


def test_a_poor_fit_is_kept_and_says_what_to_repeat(tmp_path):
    rig = raw_elbow()
    step = protocol(rig, "brief")[-1]
    noise = taken(rig, step, elbow_deg=lambda t, target, _: target)
    verdict = conclude(rig, [Take(step, 0, step.seconds, noise)], "auto", None, tmp_path / "p.json")
    assert verdict.poor
    assert "step lifts" in verdict.advice
    assert Profile.load(tmp_path / "p.json").poor


@pytest.mark.parametrize("name", template_names())
def test_a_returning_wearer_is_done_in_10_to_20_s(name):
    full, short = protocol(template(name)), protocol(template(name), "short")
    assert 10 <= sum(step.seconds for step in short) <= 20
    # `hil serve` knows a step by its name alone.
    for step in short:
        for same in (each for each in full if each.name == step.name):
            time_s = np.linspace(0, step.seconds, 200)
            np.testing.assert_allclose(step.target(time_s), same.target(time_s), atol=1e-9)


def test_what_cannot_be_calibrated_is_refused_before_any_work(tmp_path, profile):
    knee = template("knee")
    bearing = knee.changed(joint={"weight_bearing": True, "harness": True}, therapy={"share": 0.2})
    for rig, options, named in (
        (bearing, {}, "load cell"),
        (knee.changed(limits={"min_deg": 80}), {}, "too narrow"),
        (knee, {"method": "lwpr"}, "no method"),
        (knee, {"previous": profile}, "elbow-angle"),
    ):
        with pytest.raises(InputError, match=named):
            Visit(rig, tmp_path, **options)


def test_one_wearers_profile_never_arms_for_another(tmp_path, rig, profile):
    theirs = Owner("P1", "left").sign(profile)
    for option in "profile", "previous":
        for owner, named in (Owner("P2"), "that of wearer P1"), (Owner("P1", "right"), "left side"):
            with pytest.raises(InputError, match=named):
                Visit(rig, tmp_path, owner=owner, **{option: theirs})
    assert Visit(rig, tmp_path, profile=theirs).view()["wearer"] == "P1"
    assert Visit(rig, tmp_path, profile=profile, owner=Owner("P2")).view()["wearer"] == "P2"


def test_the_range_is_offered_before_a_calibration_moves_the_knee(tmp_path):
    visit, _ = virtual_visit(template("knee"), tmp_path, flowing=True)

    def script():
        yield from until(visit, lambda view: "adjust" in view["actions"])
        with pytest.raises(InputError, match="too narrow"):
            visit.act("adjust", min_deg=90)
        visit.act("adjust", min_deg=40, max_deg=80, assistance=0.5)
        yield from until(visit, lambda view: view["step"] == "pull-75", "calibrate", "next", "arm")

    operate(visit, script())
    assert min(min(step.targets) for step in visit.steps if step.holds and not step.way) == 45
    ticks = open_session(tmp_path / "calibration-2").ticks
    assert (ticks["min_deg"][0], ticks["max_deg"][0], ticks["assistance"][0]) == (40, 80, 1)
    assert ticks["command_deg"][ticks["state"] == "active"][-1] == pytest.approx(75, abs=0.5)


def test_steps_flow_until_a_stop_or_one_that_needs_hands(tmp_path):
    visit, _ = virtual_visit(template("elbow"), tmp_path, flowing=True)

    def script():
        yield from until(visit, lambda view: view["step"] == "rest", "calibrate")
        visit.act("stop")
        yield from [None] * 30
        assert (visit.view()["step"], visit.view()["seconds_left"]) == ("rest", None)
        visit.act("next")
        yield from until(visit, lambda view: view["step"] == "maximum")
        yield from [None] * 30
        assert visit.view()["seconds_left"] is None

    operate(visit, script())
    assert [event for _, event in events(tmp_path / "calibration-1")] == ["began", "good"] * 2


@pytest.mark.parametrize("name", ["elbow", "knee"])
def test_a_therapist_reads_no_key_code_or_jargon(name):
    rig = template(name)
    for fault in list(Fault)[1:]:
        words = plainly(Finding(fault), rig)
        assert re.fullmatch(r"[A-Z][A-Za-z ,:'.]+\.", words), words
        assert not re.search(r"\w\.\w|\b(arm|profile|rig|encoder|rights|EMG)\b", words), words
