import json
from functools import cache

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from scipy import signal

import myoexo
from myoexo.calibration import metrics
from myoexo.calibration.angle.effort_map import read_trials
from myoexo.calibration.angle.lwpr import lwpr_on
from myoexo.calibration.angle.polynomial import chebyshev_fit, polynomial_on
from myoexo.calibration.fit_options import Options
from myoexo.controller.models.polynomial import series
from myoexo.controller.signals.filters import advance, band_pass
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

VASTUS = "emg_vastus_medialis"
each_method = pytest.mark.parametrize("method", ["polynomial", "lwpr"])


def trial(seed=0, channels=(VASTUS,), rest_deg=90, rate_hz=1000.0, seconds=20):
    """Lifts of uneven height and pace, from `rest_deg` towards the other end of 0–90°."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(int(seconds * rate_hz)) / rate_hz
    knots_s = np.cumsum(rng.uniform(0.6, 1.5, 4 * int(seconds) + 4)) - 0.6
    heights = np.repeat(rng.uniform(0.8, 1, len(knots_s) // 4), 4)
    lift = np.interp(time_s, knots_s, np.resize([0, 0, 1, 1], len(knots_s)) * heights)
    level = 0.03 + np.interp(time_s + 0.15, time_s, lift) ** 1.5
    columns = {"time_s": time_s, "knee_deg": rest_deg + (90 - 2 * rest_deg) * lift}
    for name in channels:
        noise = rng.normal(size=len(time_s))
        columns[name] = level * (noise if name.startswith("emg_") else 1 + 0.1 * noise)
    return Recording(columns, rate_hz, source="trial.csv")


def changed(recording, **columns):
    kept = {name: recording[name] for name in ("time_s", *recording.channels)}
    return Recording(kept | columns, recording.rate_hz, source=recording.source)


@cache
def fitted(method, paper_filter=False, **how):
    return myoexo.fit("knee-angle", [trial(**how)], method, paper_filter=paper_filter)


@pytest.mark.parametrize("rate_hz", [50, 1000, 4000])
def test_band_pass_matches_scipy(rate_hz):
    samples = np.random.default_rng(0).normal(size=20_000) + 1
    sections = band_pass(20, 0.1, 10, rate_hz)
    expected = signal.sosfilt(
        signal.butter(10, (0.1, 10), "band", fs=rate_hz, output="sos"), samples
    )
    assert [advance(sections, v) for v in samples] == pytest.approx(expected, abs=1e-6)


def test_series_matches_numpy_at_degree_20():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(3, 20))
    for efforts in rng.random((20, 3)):
        terms = [chebval(2 * e - 1, [0, *w]) for e, w in zip(efforts, weights, strict=True)]
        assert series(weights, efforts) == pytest.approx(sum(terms))


def test_degree_rises_only_as_the_data_ask():
    rng = np.random.default_rng(0)
    efforts, noise = rng.random((2000, 1)), rng.normal(0, 0.1, 2000)
    for degree in (1, 5, 20):
        target = chebval(2 * efforts[:, 0] - 1, [0] * degree + [1]) + noise
        assert chebyshev_fit(efforts, target)[1].shape == (1, degree)


@each_method
@pytest.mark.parametrize("rest_deg", [90, 0])
@pytest.mark.parametrize(
    "channels", [(VASTUS,), ("env_rectus_femoris",), (VASTUS, "env_biceps_femoris", "emg_other")]
)
def test_follows_a_new_trial_and_returns_to_rest(method, channels, rest_deg):
    profile = fitted(method, channels=channels, rest_deg=rest_deg)
    new = trial(1, channels, rest_deg)
    estimate = myoexo.predict(profile, new)
    assert profile.inputs == channels and not profile.poor
    assert metrics.rmse(estimate["knee_deg"], new["knee_deg"]) < 7
    assert metrics.travel(estimate["knee_deg"], new["knee_deg"], 1000) < 1.3
    assert estimate["confidence"].min() > 0.5
    stream = myoexo.stream(profile, 1000)
    stream.push(np.column_stack([trial(1, channels)[name][:3000] for name in channels]))
    assert stream.push(np.zeros((2000, len(channels))))[-1, 0] == pytest.approx(rest_deg, abs=1)


@each_method
def test_a_braced_straight_leg_still_rests_straight(method):
    standing = trial(channels=("emg_semitendinosus",), rest_deg=0)
    bracing = (1.001 - standing["knee_deg"] / 90) * np.random.default_rng(1).normal(size=20_000)
    profile = myoexo.fit("knee-angle", [changed(standing, **{VASTUS: bracing})], method)
    assert profile.model.frame.rest_deg < 1


@each_method
def test_paper_filter_lets_a_hold_fade_and_still_rests(method):
    hold = np.r_[np.full(60_000, 0.9), np.zeros(2000)][:, None]
    usual, paper = (
        myoexo.stream(fitted(method, paper, channels=("env_vastus",)), 1000).push(hold)[:, 0]
        for paper in (False, True)
    )
    assert usual[59_000] < 15 and paper[59_000] > 30
    assert paper[-1] == pytest.approx(90, abs=1)
    with pytest.raises(InputError, match="too slow for the paper's band-pass"):
        myoexo.stream(fitted(method, True, channels=("env_vastus",)), 20)


@each_method
@pytest.mark.parametrize("rate_hz", [25, 2000])
def test_runs_at_another_rate(method, rate_hz):
    new = trial(1, ("env_vastus",), rate_hz=rate_hz)
    estimate = myoexo.predict(fitted(method, channels=("env_vastus",)), new)
    assert metrics.rmse(estimate["knee_deg"], new["knee_deg"]) < 7


@each_method
def test_too_loud_loses_confidence_between_the_bursts_too(method):
    loud = 5 * trial(1)[VASTUS][:, None]
    assert myoexo.stream(fitted(method), 1000).push(loud)[4000:, 1].max() < 0.2


@each_method
@pytest.mark.parametrize("paper_filter", [False, True])
def test_wild_input_stays_in_range_and_blocks_do_not_matter(method, paper_filter):
    profile, rng = fitted(method, paper_filter), np.random.default_rng(0)
    samples = trial(1)[VASTUS][:, None].copy()
    samples[rng.integers(0, 5000, 60), 0] = np.resize([np.nan, np.inf, 1e300, -1e9], 60)
    whole = myoexo.stream(profile, 1000).push(samples)
    stream, blocks = myoexo.stream(profile, 1000), np.split(samples, np.sort(rng.choice(9999, 99)))
    np.testing.assert_array_equal(np.concatenate([stream.push(b) for b in blocks]), whole)
    good = np.isfinite(samples[:, 0])
    assert np.isnan(whole[~good]).all()
    frame = profile.model.frame
    assert ((whole[good] >= [frame.min_deg, 0]) & (whole[good] <= [frame.max_deg, 1])).all()


@each_method
def test_unrelated_emg_is_poor(method):
    good = trial()
    for emg in (good[VASTUS][::-1], np.random.default_rng(5).normal(size=len(good))):
        assert myoexo.fit("knee-angle", [changed(good, **{VASTUS: emg})], method).poor


@each_method
def test_faults_are_named(method):
    for recording, message in [
        (trial(seconds=2), "too short"),
        (changed(trial(), knee_deg=np.full(20_000, 90.0)), "knee_deg is nearly constant"),
        (changed(trial(), emg_other=np.zeros(20_000)), "emg_other is dead"),
        (trial(channels=()), "no emg_<muscle> or env_<muscle> channel"),
    ]:
        with pytest.raises(InputError, match=message):
            myoexo.fit("knee-angle", [recording], method)


@each_method
def test_profile_repeats_and_refuses_mismatched_arrays(method, tmp_path):
    shares, path = [], tmp_path / "profile.json"
    myoexo.fit("knee-angle", [trial()], method, progress=shares.append).save(path)
    assert myoexo.Profile.load(path) == fitted(method)
    assert shares == sorted(shares) and shares[-1] == 1
    stored = json.loads(path.read_text())
    stored["model"]["frame"]["muscles"] *= 2
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="for each muscle"):
        myoexo.Profile.load(path)


@pytest.mark.parametrize("fit_on", [polynomial_on, lwpr_on])
def test_angles_outside_the_rows_do_not_reach_the_model(fit_on):
    trials = read_trials([trial()], Options())
    rows = np.arange(len(trials.angle_deg)) < 700
    before = fit_on(trials, rows)
    trials.angle_deg[~rows] = 170
    assert fit_on(trials, rows) == before


def test_polynomial_takes_60_muscles_and_lwpr_says_that_it_cannot():
    channels = tuple(f"emg_m{n}" for n in range(60))
    first, new = (trial(seed, channels, rate_hz=250.0, seconds=12) for seed in (0, 1))
    estimate = myoexo.predict(myoexo.fit("knee-angle", [first], "polynomial"), new)
    assert metrics.rmse(estimate["knee_deg"], new["knee_deg"]) < 7
    with pytest.raises(InputError, match="60 EMG channels, and this method takes 16"):
        myoexo.fit("knee-angle", [first], "lwpr")


@cache
def seated_person(path):
    cells = [line.split("\t")[:5] for line in path.read_text("latin-1").splitlines()]
    rows = [c for c in cells if len(c) == 5 and all(v.strip()[-1:].isdigit() for v in c)]
    emg, angle = np.array(rows, float)[:, [2, 4]].T
    return emg, angle * np.sign(angle.max() + angle.min())


@each_method
def test_seated_people(method, data):
    errors = []
    for path in sorted(data.glob("uci-lower-limb/*sen.txt")):
        emg, angle = seated_person(path)
        columns = {"time_s": np.arange(len(emg)) / 1000, VASTUS: emg, "knee_deg": angle}
        cut = int(0.6 * len(emg))
        first = Recording({name: v[:cut] for name, v in columns.items()}, 1000.0, source=path.name)
        whole = Recording(columns, 1000.0, source=path.name)
        estimate = myoexo.predict(myoexo.fit("knee-angle", [first], method), whole)
        errors.append(metrics.rmse(estimate["knee_deg"][cut:], angle[cut:]))
        assert estimate["confidence"].min() > 0.5
        assert myoexo.fit("knee-angle", [changed(whole, **{VASTUS: emg[::-1]})], method).poor
    assert np.mean(errors) < 11
