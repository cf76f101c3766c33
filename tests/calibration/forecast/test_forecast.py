import json

import numpy as np
import pytest

import myoexo
from myoexo.calibration import metrics
from myoexo.calibration.forecast_baselines import baselines, learning_curve, truths
from myoexo.controller.models.forecast import forecasts
from myoexo.errors import InputError
from myoexo.hil.wearers.leg import LegBuild, perform, seated_extension
from myoexo.hil.wearers.myoware import as_sampled
from myoexo.recordings.recording import Recording

MUSCLES = ("emg_vastus_medialis", "emg_biceps_femoris")


def seated(seconds, seed):
    """Through a MyoWare, and a goniometer with noise and steps of 0.2°."""
    leg = as_sampled(perform(LegBuild.random(3), seated_extension(seconds), seed), seed=seed)
    noisy = leg["knee_deg"] + np.random.default_rng(seed).normal(0, 0.1, len(leg))
    columns = {name: leg[name] for name in MUSCLES} | {"knee_deg": np.round(noisy * 5) / 5}
    return Recording(columns, 1000), leg["knee_deg"]


def swinging(seconds, rate_hz=100):
    phase = 2 * np.pi * np.arange(round(seconds * rate_hz)) / rate_hz
    return Recording(
        {"env_vastus": 2 + np.cos(phase), "knee_deg": 40 + 30 * np.sin(phase)}, rate_hz
    )


def changed(recording, **columns):
    return Recording({n: recording[n] for n in recording.channels} | columns, recording.rate_hz)


@pytest.fixture(scope="module", params=["narx", "auto"])
def fitted(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("forecast") / "profile.json"
    myoexo.fit("knee-forecast", [seated(12, 0)[0]], request.param).save(path)
    return myoexo.Profile.load(path)


@pytest.fixture(scope="module")
def swung():
    return myoexo.fit("knee-forecast", [swinging(3)])


@pytest.fixture(scope="module")
def later():
    return seated(12, 1)


def samples(profile, recording):
    return np.column_stack([recording[name] for name in profile.inputs])


def run(profile, block):
    return myoexo.stream(profile, 1000).push(block)


def test_seated_it_leads_smoothly_and_confidently(fitted, later):
    recording, true_deg = later
    out = run(fitted, samples(fitted, recording))
    assert not fitted.poor
    assert out[:, 4].min() > 0.9
    for column, ms in enumerate((50, 100, 150, 200)):
        held = metrics.rmse(true_deg[:-ms], true_deg[ms:])
        assert metrics.rmse(out[:-ms, column], true_deg[ms:]) < held / 3
        assert metrics.lag_ms(out[:, column], true_deg, 1000) == pytest.approx(-ms, rel=0.2)
        assert metrics.travel(out[:, column], true_deg, 1000) < 1.25
    assert np.abs(np.diff(out[:, 1])).max() < 0.5


@pytest.mark.parametrize("stop", [2000, 2600, 5000])
def test_a_limb_held_still_is_forecast_where_it_is(fitted, later, stop):
    block = samples(fitted, later[0])
    still_deg = block[stop, -1]
    block[stop:, -1] = still_deg + np.random.default_rng(0).normal(0, 0.15, len(block) - stop)
    out = run(fitted, block)
    assert np.abs(out[stop + 1000 :, :4] - still_deg).max() < 0.25
    assert out[:, 4].min() > 0.5


@pytest.mark.parametrize("fault", ["loud", "outside", "fast", "shaking"])
def test_unfamiliar_input_withdraws_the_lead_and_the_confidence(fitted, later, fault):
    block, time_s = samples(fitted, later[0]), later[0]["time_s"]
    if fault == "loud":
        block[:, :-1] = np.random.default_rng(0).normal(0, 2, block[:, :-1].shape)
    else:
        middle, size, hz = {"outside": (160, 9, 0.3), "fast": (50, 45, 4), "shaking": (50, 8, 4)}[
            fault
        ]
        block[:, -1] = middle + size * np.sin(2 * np.pi * hz * time_s)
    out = run(fitted, block)
    assert out[2000:, 4].max() < 0.5
    # What is left is the smoothing's delay of 6 ms.
    assert np.abs(out[2000:, :4] - block[1994:-6, -1:]).max() < 0.5


def test_no_input_takes_it_further_out_than_the_limb(fitted):
    rng = np.random.default_rng(0)
    low, high = fitted.model.low_deg, fitted.model.high_deg
    block = rng.normal(size=(20000, 3)) * 10.0 ** rng.integers(-4, 1, (20, 1)).repeat(1000, 0)
    block[:, -1] = np.interp(np.arange(20000), np.arange(41) * 500, rng.choice([low, high], 41))
    block[15000, :2] = 1e308
    out = run(fitted, block)
    assert low - 5.001 <= out[:, :4].min() and out[:, :4].max() <= high + 5.001
    assert 0 <= out[:, 4].min() <= out[:, 4].max() <= 1


def test_blocks_and_bad_rows_change_nothing(fitted, later):
    block = samples(fitted, later[0])[:4000]
    whole, stream = run(fitted, block), myoexo.stream(fitted, 1000)
    pieces = []
    for n, piece in enumerate(np.split(block, np.sort(np.random.default_rng(0).choice(4000, 90)))):
        pieces.append(stream.push(piece))
        bad = np.where(np.arange(3) == n % 3, (np.nan, np.inf)[n % 2], 1.0)
        assert np.isnan(stream.push([bad])).all()
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_the_baselines_match_their_closed_forms(swung):
    found = baselines(swung, swinging(20.2, 1000))
    for name, ahead_s in zip(forecasts("knee_deg"), (0.05, 0.1, 0.15, 0.2), strict=True):
        turn, slope = np.exp(2j * np.pi * ahead_s), (1 - np.exp(-2j * np.pi * 0.02)) / 0.02
        gains = {"last angle": turn - 1, "linear extrapolation": turn - 1 - ahead_s * slope}
        for baseline, gain in gains.items():
            assert found[baseline][name] == pytest.approx(30 * abs(gain) / 2**0.5, rel=0.02)
        assert found["angle-only model"][name] < found["last angle"][name] / 5


def test_the_angle_only_baseline_ignores_the_muscles(fitted, later):
    other = changed(later[0], **{name: 100 * later[0][name][::-1] for name in MUSCLES})
    assert baselines(fitted, other) == baselines(fitted, later[0])


@pytest.mark.parametrize("rate_hz", [60, 100, 1111, 2000])
def test_three_seconds_train_a_profile_that_runs_at_any_rate(swung, rate_hz):
    recording = swinging(4, rate_hz)
    out = myoexo.predict(swung, recording)
    for name, came in truths(recording, "knee_deg").items():
        assert metrics.rmse(out[name][rate_hz:], came[rate_hz:]) < 1


def test_the_same_data_give_the_same_profile_with_notes_and_progress(swung):
    shares = []
    assert myoexo.fit("knee-forecast", [swinging(3)], progress=shares.append) == swung
    assert shares == sorted(shares) and shares[-1] == 1
    assert any(note.startswith("narx: ") for note in swung.notes)


def test_an_unpredictable_angle_is_poor():
    walk = np.cumsum(np.random.default_rng(0).normal(0, 1.5, 400))
    recording = changed(swinging(4), knee_deg=walk - walk.min())
    assert myoexo.fit("knee-forecast", [recording]).poor


def test_the_learning_curve_falls_and_skips_a_still_start():
    moving = swinging(6)
    still = changed(swinging(3), knee_deg=np.full(300, 40.0))
    curve = learning_curve("knee-forecast", "narx", [still, moving.rows(0, 200)], moving)
    assert curve.seconds[0] > 3 and curve.seconds[-1] == 5
    assert all(len(errors) == len(curve.seconds) for errors in curve.rmse.values())
    assert curve.rmse["knee_deg_200ms"][-1] < curve.rmse["knee_deg_200ms"][0]


@pytest.mark.parametrize("method", ["narx", "auto"])
@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (swinging(2), "too short: 2 s"),
        (changed(swinging(4), knee_deg=np.full(400, 30.0)), "knee_deg is nearly constant"),
        (changed(swinging(4), env_vastus=np.ones(400)), "env_vastus is dead"),
        (Recording({"knee_deg": swinging(4)["knee_deg"]}, 100), "no emg_<muscle> or env_<muscle>"),
        (Recording({"env_vastus": swinging(4)["env_vastus"]}, 100), "no channel knee_deg"),
    ],
)
def test_bad_calibrations_are_named(method, recording, message):
    with pytest.raises(InputError, match=message):
        myoexo.fit("knee-forecast", [recording], method)


@pytest.mark.parametrize(
    "damage",
    [
        lambda model: model["regression"]["centres"][0].pop(),
        lambda model: model["regression"]["expansions"][0]["weights"].pop(),
        lambda model: model["regression"]["expansions"][0]["scales"].pop(),
        lambda model: model["amplitudes"].append(model["amplitudes"][0]),
        lambda model: model.update(angle_only=model["regression"]),
        lambda model: model.update(network={"hidden": [[0.0]], "output": [[0.0, 0.0]] * 4}),
    ],
)
def test_weights_of_the_wrong_shape_never_reach_the_kernel(swung, tmp_path, damage):
    stored = json.loads(swung.model_dump_json())
    damage(stored["model"])
    (tmp_path / "profile.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="broken profile"):
        myoexo.Profile.load(tmp_path / "profile.json")


def test_on_a_real_walk_it_beats_both_plain_baselines(data):
    lines = (data / "uci-lower-limb/7Nmar.txt").read_text("latin-1").splitlines()
    table = np.genfromtxt(lines[10:-30], delimiter="\t", usecols=(2, 4))
    walk = Recording({"emg_vastus_medialis": table[:, 0], "knee_deg": table[:, 1]}, 1000)
    profile, rest = myoexo.fit("knee-forecast", [walk.rows(0, 4500)]), walk.rows(4500, None)
    out, plain = myoexo.predict(profile, rest), baselines(profile, rest)
    for name, came in truths(rest, "knee_deg").items():
        best = min(plain["last angle"][name], plain["linear extrapolation"][name])
        assert metrics.rmse(out[name], came) < 0.6 * best
