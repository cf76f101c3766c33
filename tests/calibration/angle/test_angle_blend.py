import json
from functools import cache

import numpy as np
import pytest
from scipy import signal, stats

from myoexo import InputError, Profile, Recording, fit, predict, stream
from myoexo.calibration import metrics
from myoexo.calibration.angle.blend_examples import measure
from myoexo.calibration.angle.markov import fit_markov
from myoexo.calibration.common.forest import fit_forest
from myoexo.controller.models.angle_blend import Paper
from myoexo.controller.models.forest import forest_estimates
from myoexo.controller.models.markov import markov_estimates, markov_table

RHYTHM = ([0, 1, 2.5, 3, 4.5, 5], [0, 0, 100, 100, 0, 0])


def limb(corners=RHYTHM, seconds=20, seed=0, rate_hz=1000, effort=1.0):
    """Two muscles of band-limited noise, whose RMS follows the angle 150 ms ahead of it."""
    time_s, rng = np.arange(seconds * 4000) / 4000, np.random.default_rng(seed)
    band = signal.butter(3, (30, 200), "band", fs=4000, output="sos")
    ahead_deg, angle_deg = (np.interp((time_s + s) % corners[0][-1], *corners) for s in (0.15, 0))
    columns = {"elbow_deg": angle_deg}
    for name, rest, slope in (("emg_biceps", 0.02, 0.002), ("emg_triceps", 0.015, 0.0004)):
        noise = signal.sosfilt(band, rng.normal(size=len(time_s)))
        columns[name] = 2.5 + (rest + effort * slope * ahead_deg) * noise / noise.std()
    return Recording({k: v[:: 4000 // rate_hz] for k, v in columns.items()}, rate_hz, source="a")


def changed(recording, **columns):
    kept = {name: recording[name] for name in recording.channels} | columns
    return Recording(
        {k: v for k, v in kept.items() if v is not None}, recording.rate_hz, source="a"
    )


def louder(recording, **gains):
    return changed(recording, **{k: (recording[k] - 2.5) * gain for k, gain in gains.items()})


def error(profile, recording):
    return metrics.rmse(predict(profile, recording)[profile.outputs[0]], recording["elbow_deg"])


LIFTS, NEW = limb(), limb(seconds=10, seed=1)
SAMPLES = np.column_stack([NEW["emg_biceps"], NEW["emg_triceps"]])


@cache
def fitted(method="auto"):
    return fit("elbow-angle", [LIFTS], method)


@cache
def with_hill(share=0.5):
    hill = fitted("hill")
    paper = Paper(share=share, inputs=hill.inputs, model=hill.model)
    return fitted().model_copy(update={"model": fitted().model.model_copy(update={"paper": paper})})


def test_says_what_it_chose_and_foretells_its_error():
    profile = fitted()
    assert profile.inputs == ("emg_biceps", "emg_triceps")
    assert profile.outputs == ("elbow_deg", "confidence")
    assert all(word in profile.notes[0] for word in ("Chose", "hill", "trees", "Markov filter"))
    assert error(profile, NEW) < 7
    assert profile.validation.rmse == pytest.approx(error(profile, NEW), abs=1.5)
    assert profile.levels["emg_biceps"].rest == pytest.approx(0.02 * np.sqrt(2 / np.pi), rel=0.2)
    assert metrics.travel(predict(profile, NEW)["elbow_deg"], NEW["elbow_deg"], 1000) < 1.1


def test_same_data_same_small_profile(tmp_path):
    shares = []
    fit("elbow-angle", [LIFTS], progress=shares.append).save(tmp_path / "p.json")
    assert Profile.load(tmp_path / "p.json") == fitted()
    assert (tmp_path / "p.json").stat().st_size < 2e6
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize("make", [fitted, with_hill])
def test_blocks_do_not_matter_and_a_bad_row_is_skipped(make):
    samples = np.insert(SAMPLES, [0, 2345], [[np.inf, 0], [2.5, np.nan]], axis=0)
    live = stream(make(), 1000)
    blocks = np.split(samples, np.sort(np.random.default_rng(0).integers(0, 10_000, 3000)))
    out = np.vstack([live.push(block) for block in blocks])
    assert np.isnan(out[[0, 2346]]).all()
    assert np.array_equal(np.delete(out, [0, 2346], axis=0), stream(make(), 1000).push(SAMPLES))


def test_the_paper_alone_gives_the_paper_s_angle():
    hill = predict(fitted("hill"), NEW)["elbow_deg"]
    blended = predict(with_hill(1.0), NEW)["elbow_deg"]
    assert metrics.rmse(blended[120:], hill[:-120]) < 4


@pytest.mark.parametrize("rate_hz", [100, 250, 500, 2000, 4000])
def test_runs_at_another_rate(rate_hz):
    other = error(fitted(), limb(seconds=10, seed=1, rate_hz=rate_hz))
    assert other < error(fitted(), NEW) + (2 if rate_hz >= 500 else 6)


@pytest.mark.parametrize("held_deg", [30, 60, 100])
@pytest.mark.parametrize("from_deg", [0, 100])
def test_a_held_limb_is_not_carried_through_the_calibration_s_cycle(held_deg, from_deg):
    corners = [0, 1, 2.5, 3, 4, 12], [0, 0, from_deg, from_deg, held_deg, held_deg]
    held = predict(fitted(), limb(corners, 11, seed=2))["elbow_deg"][5000:]
    assert held.mean() == pytest.approx(held_deg, abs=8)
    assert np.abs(held - held_deg).max() < 20


@pytest.mark.parametrize("pace", [0.3, 2])
def test_follows_another_pace(pace):
    other = limb((np.divide(RHYTHM[0], pace), RHYTHM[1]), 16, seed=3)
    assert error(fitted(), other) < 11
    assert predict(fitted(), other)["confidence"].min() > 0.5


@pytest.mark.parametrize("gains", [(0.8, 0.8), (1.2, 1.2), (0.8, 1.2), (1.2, 0.8)])
def test_a_fifth_more_or_less_gain_costs_no_more_than_in_a_linear_map(gains):
    other = louder(NEW, emg_biceps=gains[0], emg_triceps=gains[1])
    # The biceps' RMS is in proportion to the angle plus 10°.
    linear_deg = 0.2 * np.sqrt(np.mean((NEW["elbow_deg"] + 10) ** 2))
    assert error(fitted(), other) < np.hypot(error(fitted(), NEW), linear_deg)
    assert predict(fitted(), other)["confidence"].min() > 0.5


def test_confidence_tells_more_effort_from_wrong_input():
    assert predict(fitted(), limb(seed=4, effort=1.6))["confidence"].min() > 0.5
    for wrong in (
        changed(NEW, emg_biceps=NEW["emg_triceps"], emg_triceps=NEW["emg_biceps"]),
        louder(NEW, emg_biceps=4),
        louder(NEW, emg_triceps=4),
        limb(seconds=10, effort=4),
    ):
        assert predict(fitted(), wrong)["confidence"][2500:3500].max() < 0.2


@pytest.mark.parametrize("seed", range(4))
def test_stays_in_range_and_returns_to_rest(seed):
    rng = np.random.default_rng(seed)
    wild = np.repeat(10 ** rng.uniform(-3, 3, (30, 2)), 200, axis=0) * rng.normal(size=(6000, 2))
    wild[100:102] = [[1.7e308], [-1.7e308]]
    quiet = rng.normal(0, 0.004 * seed, (12_000, 2))
    angle_deg, confidence = stream(with_hill(), 1000).push(np.vstack([wild, quiet])).T
    assert 0 <= angle_deg.min() <= angle_deg.max() <= 100.001
    assert 0 <= confidence.min() <= confidence.max() <= 1
    assert angle_deg[-1] < 0.1
    assert confidence[-1] > 0.5


def test_a_seated_knee_rests_flexed_and_takes_slow_envelopes_with_an_offset():
    envelope = signal.lfilter([0.03], [1, -0.97], np.abs(LIFTS["emg_biceps"] - 2.5)) - 0.05
    knee_deg = 85 - 0.8 * LIFTS["elbow_deg"]
    seated = Recording({"env_vastus_medialis": envelope[::40], "knee_deg": knee_deg[::40]}, 25)
    profile = fit("knee-angle", [seated])
    assert profile.validation.rmse < 8
    assert metrics.rmse(predict(profile, seated)["knee_deg"], seated["knee_deg"]) < 8
    relaxed = stream(profile, 25).push(np.repeat([[0.1], [-0.05]], 100, axis=0))
    assert relaxed[99, 0] < 30
    assert relaxed[-1, 0] == pytest.approx(85, abs=0.1)


def seated(recording):
    return changed(recording, knee_deg=85 - 0.8 * recording["elbow_deg"], elbow_deg=None)


@cache
def knee():
    return fit("knee-angle", [seated(LIFTS)])


@pytest.mark.parametrize("method", ["polynomial", "lwpr"])
def test_a_knee_s_published_method_is_a_candidate_and_runs_in_the_blend(method, tmp_path):
    alone = fit("knee-angle", [seated(LIFTS)], method)
    assert f"trees + Markov filter + {method}" in knee().notes[0]
    parts = {"paper": Paper(share=1.0, inputs=alone.inputs, model=alone.model), "forest": None}
    model = knee().model.model_copy(update=parts)
    knee().model_copy(update={"model": model}).save(tmp_path / "p.json")
    blended, own = (predict(p, NEW)["knee_deg"] for p in (Profile.load(tmp_path / "p.json"), alone))
    assert min(metrics.rmse(blended[late:], own[:-late]) for late in range(20, 200, 20)) < 3


def test_a_knee_too_short_for_the_published_methods_is_fitted_without_them():
    assert "lwpr" not in fit("knee-angle", [seated(LIFTS).rows(0, 3500)]).notes[0]


def test_slow_lifts_are_followed_without_delay():
    slow = [0, 1, 4.3, 5.3, 8.6, 9], RHYTHM[1]
    profile, new = fit("elbow-angle", [limb(slow, 27)]), limb(slow, 18, seed=1)
    assert abs(metrics.lag_ms(predict(profile, new)["elbow_deg"], new["elbow_deg"], 1000)) < 100


def test_noise_is_poor():
    biceps, triceps = np.random.default_rng(0).normal(size=(2, len(LIFTS)))
    assert fit("elbow-angle", [changed(LIFTS, emg_biceps=biceps, emg_triceps=triceps)]).poor


def test_reversed_emg_is_poor_even_though_it_keeps_the_rhythm():
    uneven = limb(([0, 1, 1.8, 2.3, 4.6, 5], RHYTHM[1]))
    backwards = {name: uneven[name][::-1] for name in fitted().inputs}
    profile = fit("elbow-angle", [changed(uneven, **backwards)])
    assert profile.poor
    assert "backwards" in profile.notes[0]
    assert np.ptp(predict(profile, NEW)["elbow_deg"]) < 0.01


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (LIFTS.rows(0, 0), "no samples"),
        (LIFTS.rows(0, 5000), "too short"),
        (changed(LIFTS, emg_triceps=np.ones(20_000)), "emg_triceps is dead"),
        (changed(LIFTS, emg_triceps=np.full(20_000, np.nan)), "100.0 % of emg_triceps"),
        (changed(LIFTS, emg_biceps=None, emg_triceps=None), "emg_<muscle>"),
        (changed(LIFTS, elbow_deg=np.full(20_000, 40.0)), "nearly constant"),
    ],
)
def test_bad_recording_is_named(recording, message):
    with pytest.raises(InputError, match=message):
        fit("elbow-angle", [recording])


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("bands", 0, "input"), 2, "inputs must be"),
        (("familiar", 0), [0.0], "a level for each input"),
        (("follower", "rest_deg"), 170.0, "rest_deg"),
        (("forest", "trees", 0, "features", 0), 44, "only 44 features"),
        (("forest", "trees", 0), {"features": [-1, 0, -1], "values": [0, 0, 0]}, "whole tree"),
        (("markov", "states", 0, "onward"), [1.0], "a chance for each state"),
        (("markov", "states", 0, "whitening", 0), [0.0], "positive diagonal"),
        (("paper", "inputs"), ["env_biceps"], "among the profile's"),
    ],
)
def test_a_profile_that_would_overrun_an_array_is_refused(tmp_path, path, value, message):
    stored = with_hill().model_dump(mode="json")
    part = stored["model"]
    part["forest"] = {"trees": [{"features": [0, -1, -1], "values": [0, 10, 90]}]}
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    (tmp_path / "p.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=message):
        Profile.load(tmp_path / "p.json")


def test_features_match_scipy():
    muscles = measure([NEW], ("emg_biceps",), None)
    edges = [(4, 10, "high"), (2, 35, "high"), (2, 130, "low")]
    sos = np.vstack([signal.butter(*edge, fs=1000, output="sos") for edge in edges])
    rectified = np.abs(signal.sosfilt(sos, NEW["emg_biceps"] - NEW["emg_biceps"][0]))
    low = muscles.bands[0]
    level = rectified.reshape(-1, 20).mean(axis=1) / low.peak - low.rest_level
    for stage, seconds in enumerate((0.04, 0.06, 0.12, 0.25, 0.5)):
        keep = np.exp(-0.02 / seconds)
        level = signal.lfilter([1 - keep], [1, -keep], level)
        expected = np.log(level + low.rest_level + 0.02)
        assert muscles.features()[:, 0, stage] == pytest.approx(expected, abs=1e-7)


def test_forest_learns_a_product_among_irrelevant_features():
    rows, new = np.random.default_rng(0).uniform(-1, 1, (2, 3000, 6))
    estimates = forest_estimates(
        fit_forest(rows, rows[:, 0] * rows[:, 1] + rows[:, 2]).nodes(), new
    )
    truth = new[:, 0] * new[:, 1] + new[:, 2]
    assert np.mean((estimates - truth) ** 2) < 0.2 * truth.var()


def test_markov_filter_matches_the_forward_algorithm_on_scipy_s_densities():
    angle_deg = NEW["elbow_deg"][::20]
    seen = np.outer(angle_deg, [0.02, -0.01, 0]) + np.random.default_rng(0).normal(0, 0.2, (500, 3))
    markov = fit_markov(seen, angle_deg, angle_deg, np.ones(500, bool))
    densities = []
    for state in markov.states:
        whitening = np.array([[*row, *[0] * (3 - len(row))] for row in state.whitening])
        shape = np.linalg.inv(whitening.T @ whitening)
        densities.append(stats.multivariate_t(state.mean, shape, df=8).pdf(seen))
    onward = np.array([state.onward for state in markov.states])
    belief, expected = np.full(len(onward), 1 / len(onward)), []
    for density in np.transpose(densities):
        belief = (belief @ onward + 1e-6) * density**markov.evidence
        belief /= belief.sum()
        expected.append(belief @ [state.angle_deg for state in markov.states])
    estimates = markov_estimates(markov_table(markov), markov.evidence, seen)
    assert estimates == pytest.approx(expected, abs=0.05)
