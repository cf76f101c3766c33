import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.distance import cdist

import myoexo
from myoexo.calibration.metrics import rmse
from myoexo.calibration.torque import residual_regressions
from myoexo.controller.models.torque.knee_hill import ANGLES, UNIT
from myoexo.controller.models.torque.knee_residual import STAGES, STAGES_S, describe, memory
from myoexo.errors import InputError
from myoexo.hil.wearers import leg
from myoexo.hil.wearers.myoware import as_sampled
from myoexo.recordings.recording import Recording


@cache
def performed(activity, seed=0):
    return as_sampled(leg.perform(leg.LegBuild(), activity, seed), seed=seed)


def changed(recording, **columns):
    return Recording({name: recording[name] for name in recording.channels} | columns, 1000)


@pytest.fixture(scope="module")
def learned():
    return myoexo.fit("knee-torque", [performed(leg.sit_to_stand(3))], mains_hz=50)


@pytest.fixture
def samples(learned):
    return np.column_stack([performed(leg.sit_to_stand(2), 1)[name] for name in learned.inputs])


def with_and_without(profile, samples):
    hill = profile.model_copy(update={"model": profile.model.hill})
    return [myoexo.stream(each, 1000).push(samples) for each in (profile, hill)]


def test_the_residual_improves_knee_nm_and_touches_nothing_else(learned, samples):
    ours, hill = with_and_without(learned, samples)
    truth = performed(leg.sit_to_stand(2), 1)["knee_nm"]
    stiff = myoexo.fit("knee-torque", [performed(leg.sit_to_stand(3))], "hill", mains_hz=50)
    assert rmse(ours[:, 0], truth) < 0.7 * rmse(
        myoexo.stream(stiff, 1000).push(samples)[:, 0], truth
    )
    assert rmse(ours[:, 0], truth) < 0.9 * rmse(hill[:, 0], truth)
    assert rmse(hill[:, 0], truth) == pytest.approx(learned.validation.rmse, rel=0.4)
    assert np.array_equal(ours[:, 1:], hill[:, 1:])
    assert learned.notes[1].startswith("A learned residual changes knee_nm alone")


def test_movement_alone_gives_no_torque(learned, samples):
    samples[:, :-2] = 0
    ours, hill = with_and_without(learned, samples)
    assert not ours[:, learned.outputs.index("knee_nm_active")].any()
    assert np.array_equal(ours, hill)


def test_unfamiliar_input_leaves_the_hill_model(learned, samples):
    samples[:, -2:] = 120, -30
    ours, hill = with_and_without(learned, samples)
    assert hill[:, 2].any()
    assert np.array_equal(ours, hill)


def test_blocks_bad_rows_and_wild_values(learned, samples):
    rng, stream = np.random.default_rng(0), myoexo.stream(learned, 1000)
    spoiled = np.insert(samples, [1500] * 8, np.diag([np.nan, np.inf] * 4), axis=0)
    blocks = np.split(spoiled, np.sort(rng.integers(0, len(samples), 300)))
    out = np.vstack([stream.push(block) for block in blocks])
    assert np.isnan(out[1500:1508]).all()
    expected = myoexo.stream(learned, 1000).push(samples)
    assert np.array_equal(np.delete(out, slice(1500, 1508), axis=0), expected)
    wild = rng.standard_normal((500, 8)) * 10.0 ** rng.integers(-3, 300, (500, 8))
    assert np.isfinite(stream.push(wild)).all()


@pytest.mark.parametrize("rate_hz", [100, 2000])
def test_the_stages_are_the_same_continuous_filter_at_any_rate(rate_hz):
    time_s = np.arange(rate_hz) / rate_hz
    knee_deg, found = 40 * (1 - np.cos(2 * np.pi * time_s)), []
    stages, past, features = memory(ANGLES, rate_hz)
    for angle in knee_deg:
        describe(np.zeros(0, UNIT), stages, past, np.array([angle, 0.0]), features)
        found.append(features[STAGES - 1])
    poles = -1 / np.array(STAGES_S)
    expected = signal.lsim(([], poles, np.prod(-poles)), knee_deg, time_s)[1]
    assert found == pytest.approx(expected, abs=0.1)


def test_the_profile_repeats_survives_a_file_and_serves_as_previous(learned, tmp_path):
    shares = []
    trials = [performed(leg.sit_to_stand(3))]
    myoexo.fit("knee-torque", trials, mains_hz=50, progress=shares.append).save(tmp_path / "p")
    assert myoexo.Profile.load(tmp_path / "p") == learned
    assert (tmp_path / "p").stat().st_size < 5e6
    assert shares == sorted(shares)
    assert shares[-1] == 1
    later = myoexo.fit("knee-torque", [performed(leg.sit_to_stand(1))], previous=learned)
    assert any("carried over" in note for note in later.notes)


@pytest.mark.parametrize("field", ["scales", "busy", "centres", "heights_nm"])
def test_a_profile_that_would_overrun_an_array_is_refused(learned, field, tmp_path):
    stored = learned.model_dump(mode="json")
    stored["model"]["residual"][field].pop()
    (tmp_path / "p").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="broken profile"):
        myoexo.Profile.load(tmp_path / "p")


@pytest.mark.parametrize(
    "activities", [[leg.sit_to_stand(1)], [leg.isometric(angle) for angle in (30, 60, 90)]]
)
def test_one_rise_or_held_pushes_give_hill_itself(activities):
    trials = [performed(activity) for activity in activities]
    auto, hill = (myoexo.fit("knee-torque", trials, method) for method in ("auto", "hill"))
    assert (auto.model, auto.validation) == (hill.model, hill.validation)
    assert auto.notes[0].startswith("Chose hill to drive the orthosis")


def test_a_residual_of_noise_is_not_learned(learned):
    trial = performed(leg.sit_to_stand(3))
    hill = learned.model_copy(update={"model": learned.model.hill})
    noise_nm = np.repeat(np.random.default_rng(0).normal(0, 5, len(trial)), 20)[: len(trial)]
    trial = changed(trial, knee_nm=myoexo.predict(hill, trial)["knee_nm"] + noise_nm)
    assert "no clear gain" in myoexo.fit("knee-torque", [trial], mains_hz=50).notes[1]


def error_over_that_of_equal_weights(seed):
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, 1500)
    rows = 10 * np.column_stack([np.cos(phase), np.sin(phase)])
    noisy = phase > 1.5 * np.pi
    true_nm = np.where(noisy, 0.0, 10 * np.sin(8 * phase))
    measured_nm = true_nm + rng.normal(0, np.where(noisy, 20.0, 0.5))
    distances = residual_regressions._distances(rows, rows[:400])
    assert np.allclose(distances, cdist(rows, rows[:400]), rtol=0, atol=1e-5)
    away = distances / residual_regressions.SPREAD
    basis = (1 + away) * np.exp(-away)
    ours_nm = basis @ residual_regressions._ridge(distances, distances[:400], measured_nm)
    # The best that equal weights can do, with the penalty chosen by the truth.
    gram, prior = basis.T @ basis, basis[:400] + 1e-6 * np.eye(400)
    plain = (np.linalg.solve(gram + 10.0**n * prior, basis.T @ measured_nm) for n in range(-3, 2))
    return rmse(ours_nm, true_nm) / min(rmse(basis @ each, true_nm) for each in plain)


def test_a_noisy_phase_is_smoothed_and_a_clean_one_keeps_its_detail():
    assert np.mean([error_over_that_of_equal_weights(seed) for seed in range(10)]) < 0.9


def test_angles_cannot_hide_useless_emg(learned):
    trial, rng = performed(leg.sit_to_stand(3)), np.random.default_rng(0)
    loudness = {name: np.repeat(rng.uniform(0, 0.3, 200) ** 2, 100) for name in learned.levels}
    noise = {name: rng.normal(0, sd[: len(trial)]) for name, sd in loudness.items()}
    auto, hill = (myoexo.fit("knee-torque", [changed(trial, **noise)], m) for m in ("auto", "hill"))
    assert auto.model.kind == "knee-learned"
    assert auto.poor
    fuller = myoexo.fit("knee-torque", [changed(trial, **noise)], "musculotendon")
    assert auto.validation == (hill if auto.model.hill.kind == "knee-hill" else fuller).validation


def test_running_a_profile_imports_no_fitter():
    code = "import sys, myoexo.calibration.prediction; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"scipy.ndimage", b"scipy.optimize", b"scipy.signal"} & set(loaded.split())
