"""Re-levelling a profile to another day's electrodes, and how far a verdict's evidence goes."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import second_day

import myoexo
from myoexo.calibration.evaluation import evaluate
from myoexo.calibration.fitting import FITTERS
from myoexo.calibration.tasks import TASKS
from myoexo.controller.estimator import is_muscle
from myoexo.errors import InputError
from myoexo.hil.wearers import arm, leg
from myoexo.hil.wearers.movements import Movement
from myoexo.hil.wearers.myoware import as_sampled
from myoexo.recordings.recording import Recording
from myoexo.recordings.writer import write_csv

RELEASED = Path(__file__).parents[1] / "released/format-1/profiles"
GAINS = (1.8, 0.6, 0.55, 1.5, 0.7, 1.4)
VASTUS, HAMSTRING = "emg_vastus_medialis", "emg_biceps_femoris"
RECTUS, SEMI = "emg_rectus_femoris", "emg_semitendinosus"


def changed(recording, **columns):
    merged = {name: recording[name] for name in recording.channels} | columns
    return Recording({k: v for k, v in merged.items() if v is not None}, recording.rate_hz)


def regained(recording, gains=GAINS):
    """An envelope's offset moves too."""
    pairs = zip(filter(is_muscle, recording.channels), gains, strict=False)
    return changed(recording, **{n: g * recording[n] + 0.2 * (n[:3] == "env") for n, g in pairs})


@cache
def lifts(count, seed=0, output="raw"):
    times_s = np.cumsum([0, 2, *[2.5, 1, 2.5, 1] * count])
    movement = Movement(tuple(times_s), (0, 0, *[90, 90, 0, 0] * count))
    return as_sampled(arm.perform(arm.Build(), movement, seed), output, seed=seed)


@cache
def rises(count, seed=0, output="raw"):
    return as_sampled(leg.perform(leg.LegBuild(), leg.sit_to_stand(count), seed), output, seed=seed)


@cache
def extensions(count, seed=0, output="raw"):
    body = leg.perform(leg.LegBuild(), leg.seated_extension(5.5 * count), seed)
    whole = as_sampled(body, output, seed=seed)
    kept = [name for name in whole.channels if "vastus" in name or name == "knee_deg"]
    return Recording({name: whole[name] for name in kept}, whole.rate_hz)


def exercise(task):
    return lifts if "elbow" in task else rises if "torque" in task else extensions


@cache
def calibrated(task="elbow-angle", method="hill", output="raw"):
    return myoexo.fit(task, [exercise(task)(4, 0, output)], method)


def rmse(profile, recording):
    return evaluate(profile, recording)[0].rmse


EVERY = [(t, method, "raw") for t in FITTERS if TASKS[t].measured for method in FITTERS[t]]


@pytest.mark.parametrize(
    ("task", "method", "output"),
    [*EVERY, ("elbow-angle", "hill", "envelope"), ("knee-torque", "hill", "envelope")],
)
@pytest.mark.long
def test_every_method_gets_its_accuracy_back(task, method, output, tmp_path):
    first, visit = calibrated(task, method, output), exercise(task)(4, 1, output)
    brief, later = visit.rows(0, len(visit) // 2), visit.rows(len(visit) // 2, None)
    myoexo.fit(task, [regained(brief)], previous=first).save(tmp_path / "today.json")
    today = myoexo.Profile.load(tmp_path / "today.json")
    assert (today.model, today.method, today.poor) == (first.model, method, False), today.verdict
    assert today.verdict.startswith("Usable: re-levelled on")
    assert rmse(today, regained(later)) < 1.35 * rmse(first, later)
    for (name, level), gain in zip(today.levels.items(), GAINS, strict=False):
        before, offset = first.levels[name], 0.2 * (output == "envelope")
        assert level.peak - offset == pytest.approx(gain * before.peak, rel=0.35)
        assert level.rest - offset == pytest.approx(gain * before.rest, abs=0.1 * level.peak)
        assert today.signatures[name].quietest <= level.rest


def test_days_in_between_leave_no_trace():
    first = profile = calibrated()
    for gain in 0.5, 9.0, 2.0:
        profile = myoexo.fit("elbow-angle", [regained(lifts(2, 1), [gain])], previous=profile)
        assert profile.poor == (gain == 9)
    assert profile == myoexo.fit("elbow-angle", [regained(lifts(2, 1), [2.0])], previous=first)


def test_the_loop_estimates_as_the_stream_does(play, rig, profile):
    today = myoexo.fit("elbow-angle", [regained(lifts(2, 1), [1.3])], previous=profile)
    session = play(profile=today, seconds=4)
    samples = np.column_stack([session.samples[name] for name in today.inputs])
    rows = session.ticks["samples"][100:] - 1
    expected = myoexo.stream(today, 1000).push(samples)[rows, 0]
    assert np.ptp(expected) > 5 and "fault" not in session.ticks["state"]
    np.testing.assert_array_equal(session.ticks["estimate"][100:], expected)


def hiss(values):
    return np.random.default_rng(0).normal(np.median(values), np.std(values[:300]), len(values))


@pytest.mark.parametrize("task", ["knee-torque", "knee-forecast"])
@pytest.mark.parametrize("dead", [hiss, np.zeros_like])
@pytest.mark.long
def test_a_dead_electrode_is_poor_even_if_the_others_make_up_for_it(task, dead):
    brief = exercise(task)(2, 1, "raw")
    first = calibrated(task, "auto", "raw")
    today = myoexo.fit(task, [changed(brief, **{VASTUS: dead(brief[VASTUS])})], previous=first)
    assert today.poor and f"{VASTUS} is " in today.verdict


def test_swapped_electrodes_are_poor():
    brief = rises(2, 1, "raw")
    swapped = changed(brief, **{VASTUS: brief[HAMSTRING], HAMSTRING: brief[VASTUS]})
    assert myoexo.fit("knee-torque", [swapped], previous=calibrated("knee-torque")).poor


@pytest.mark.long
@pytest.mark.parametrize("path", ["5Nsen", "7Nsen", "9Asen", "9Nsen", "3Asen", "11Apie"])
def test_real_antagonists_are_found_swapped_and_only_then(data, path):
    lines = (data / "uci-lower-limb" / f"{path}.txt").read_text("latin-1").splitlines()
    cells = [line.split("\t")[:5] for line in lines]
    rows = [c for c in cells if len(c) == 5 and all(v.strip()[-1:].isdigit() for v in c)]
    *emg, deg = np.array(rows, float).T
    muscles = dict(zip((RECTUS, HAMSTRING, VASTUS, SEMI), emg, strict=True))
    whole = Recording(muscles | {"knee_deg": deg * np.sign(deg.max() + deg.min())}, 1000)
    cut = int(0.6 * len(whole))
    first, brief = myoexo.fit("knee-angle", [whole.rows(0, cut)]), whole.rows(cut, cut + 15_000)

    def swapped(recording):
        return (
            "other way round"
            in myoexo.fit("knee-angle", [regained(recording)], previous=first).verdict
        )

    assert not swapped(brief)
    for a in RECTUS, VASTUS:
        for b in HAMSTRING, SEMI:
            assert swapped(changed(brief, **{a: brief[b], b: brief[a]}))


@pytest.mark.long
def test_re_levelling_is_never_a_degree_worse_when_the_curves_change_shape():
    """With WEARERS=20, these are the hundred days of docs/researcher/accuracy.md. One fails."""
    errors = []
    for wearer in range(int(os.environ.get("WEARERS", "2"))):
        for day in range(5):
            first, (brief, later) = second_day.first_day(wearer), second_day.second_day(wearer, day)
            today = myoexo.fit("elbow-angle", brief, previous=first)
            errors.append([second_day.error_deg(each, later) for each in (first, today)])
    worse = np.diff(errors)[:, 0]
    print(f"means {np.mean(errors, axis=0)}; {sum(worse > 1)} a degree worse; worst {worse.max()}")
    assert worse.max() <= 1
    assert worse.mean() < -1


def test_holds_at_several_angles_count_as_movements():
    held = [as_sampled(each) for each in second_day.holds(1, 0, (0, 45, 90))]
    assert myoexo.fit("elbow-angle", held, previous=calibrated()).evidence.movements == 1


def test_a_poor_calibration_is_not_mended_by_its_levels():
    first = myoexo.fit("elbow-angle", [lifts(1)], "hill")
    assert "behind it was poor" in myoexo.fit("elbow-angle", [lifts(2, 1)], previous=first).verdict


@pytest.mark.parametrize("count", [1, 5])
def test_knee_torque_of_another_length_is_fitted_in_full(count):
    today = myoexo.fit("knee-torque", [rises(count, 1)], "hill", previous=calibrated("knee-torque"))
    assert today.relevel is None and "carried over" in today.notes[1]


def test_a_movement_after_held_pushes_is_fitted_in_full():
    pushed = calibrated("knee-torque").model_copy(update={"notes": ("Isometric calibration, at",)})
    assert myoexo.fit("knee-torque", [rises(2, 1, "raw")], "hill", previous=pushed).relevel is None


def test_a_task_without_a_reference_leaves_previous_to_its_fitter(monkeypatch):
    first, given = calibrated().model_copy(update={"evidence": None}), []
    monkeypatch.setitem(TASKS, "elbow-angle", TASKS["elbow-angle"]._replace(measured=False))
    fitters = {"auto": lambda _, options: given.append(options.previous) or first}
    monkeypatch.setitem(FITTERS, "elbow-angle", fitters)
    today = myoexo.fit("elbow-angle", [changed(lifts(1), elbow_deg=None)], previous=first)
    assert (given, today.relevel, today.evidence) == ([first], None, None)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda r: r.rows(0, 3000), {}, "needs 4 s"),
        (lambda r: changed(r, elbow_deg=None), {}, "no elbow_deg, which re-levelling needs"),
        (lambda r: changed(r, emg_biceps=None), {}, "no emg_biceps, which re-levelling needs"),
        (lambda r: changed(r, elbow_deg=0 * r["elbow_deg"]), {}, "nearly constant"),
        (lambda r: changed(r, emg_biceps=1e13 * r["emg_biceps"]), {}, "no sensor gives"),
        (lambda r: r, {"method": "hill"}, r"keeps the previous profile's model \(auto\)"),
        (lambda r: r, {"task": "knee-angle"}, "earlier knee-angle profile"),
    ],
)
def test_what_cannot_be_re_levelled_is_named(spoil, options, message):
    first = calibrated("elbow-angle", "auto", "raw")
    with pytest.raises(InputError, match=message):
        myoexo.fit(
            recordings=[spoil(lifts(2, 1))], previous=first, **{"task": first.task} | options
        )


def test_the_command_re_levels_a_released_profile(cli):
    write_csv(regained(lifts(2, 1, "envelope")), Path("brief.csv"))
    previous = RELEASED / "elbow-angle-auto.json"
    code, output, _ = cli("fit", "elbow-angle", "brief.csv", "--previous", previous, "--json")
    assert (code, json.loads(output)["poor"]) == (0, False)
    stored = json.loads(Path("profile.json").read_text())
    stored["relevel"]["electrodes"].popitem()
    Path("broken.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="electrodes must hold"):
        myoexo.Profile.load("broken.json")


def test_one_lift_is_not_enough():
    one, four = myoexo.fit("elbow-angle", [lifts(1)], "hill"), calibrated()
    assert one.poor and "1 movement in 9 s" in one.verdict and "too few" in one.verdict
    assert four.verdict.startswith("Usable: from 4 movements in 30 s")
    exact = one.validation.model_copy(update={"rmse": 0.0})
    assert one.model_copy(update={"validation": exact}).poor
    assert not one.model_copy(update={"validation": exact, "evidence": None}).poor  # as released


@pytest.mark.parametrize("task", ["elbow-angle", "knee-torque"])
def test_a_short_file_is_left_out_with_a_note(task):
    whole = exercise(task)(4, 0, "raw")
    profile = myoexo.fit(task, [whole.rows(0, 900), whole, whole.rows(0, 0)], "hill")
    assert profile.model == calibrated(task).model
    assert "0.9 s, and a recording needs at least 1 s. It was left out." in profile.notes[-2]
    with pytest.raises(InputError, match="at least 1 s"):
        myoexo.fit(task, [whole.rows(0, 900)] * 20, "hill")
