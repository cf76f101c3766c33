import json

import numpy as np
import pytest
from scipy import signal

from myoexo import InputError, Profile, Recording, fit, predict
from myoexo.calibration import metrics
from myoexo.calibration.evaluation import evaluate


def lifts(seed=0, rate_hz=1000, seconds=20):
    """Band-limited noise whose RMS is 0.02 at rest and 0.22 at 100°, 150 ms ahead of the angle."""
    time_s = np.arange(seconds * 4000) / 4000

    def angle_deg(t):
        return np.interp(t % 5, [0, 1, 2.5, 3, 4.5], [0, 0, 100, 100, 0])

    band = signal.butter(3, (30, 130), "band", fs=4000, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(seed).normal(size=len(time_s)))
    rms = 0.02 + 0.002 * angle_deg(time_s + 0.15)
    columns = {"emg_biceps": 2.5 + rms * noise / noise.std(), "elbow_deg": angle_deg(time_s)}
    return Recording(
        {k: v[:: 4000 // rate_hz] for k, v in columns.items()}, rate_hz, source="a.csv"
    )


def changed(recording, **columns):
    kept = {name: recording[name] for name in recording.channels} | columns
    present = {name: values for name, values in kept.items() if values is not None}
    return Recording(present, recording.rate_hz, source=recording.source)


LIFTS = lifts()
EMG, ANGLE = LIFTS["emg_biceps"], LIFTS["elbow_deg"]
ROW = np.arange(len(LIFTS))


@pytest.fixture(scope="module")
def profile():
    return fit("elbow-angle", [LIFTS], "hill")


def test_levels_are_the_mean_rectified_amplitudes(profile):
    level, rectified = profile.levels["emg_biceps"], np.sqrt(2 / np.pi)
    assert level.rest == pytest.approx(0.02 * rectified, rel=0.2)
    assert level.peak == pytest.approx(0.22 * rectified, rel=0.2)


def test_validation_foretells_the_error_on_new_data(profile):
    (score,) = evaluate(profile, lifts(1))
    assert not profile.poor
    assert profile.verdict.startswith("Usable")
    assert profile.validation.rmse == pytest.approx(score.rmse, rel=0.25)
    assert profile.validation.lag_ms == pytest.approx(score.lag_ms, abs=50)
    assert profile.validation.baseline_rmse == pytest.approx(np.std(ANGLE), rel=1e-3)


@pytest.mark.parametrize("rate_hz", [100, 250, 500, 2000, 4000])
def test_runs_at_another_rate(profile, rate_hz):
    usual, other = (evaluate(profile, lifts(1, hz))[0].rmse for hz in (1000, rate_hz))
    assert other < usual + (2 if rate_hz >= 500 else 6)


def test_same_data_same_profile_in_any_unit(profile):
    assert fit("elbow-angle", [LIFTS], "hill") == profile
    volts = fit("elbow-angle", [changed(LIFTS, emg_biceps=EMG * 1e-6)], "hill")
    assert volts.validation.rmse == pytest.approx(profile.validation.rmse, abs=0.1)


def test_trials_of_different_rates_and_a_few_gaps(profile):
    gappy = changed(
        LIFTS,
        emg_biceps=np.where(ROW % 4000 < 50, np.nan, EMG),
        elbow_deg=np.where(ROW % 3000 < 60, np.inf, ANGLE),
    )
    mixed = fit("elbow-angle", [gappy, lifts(2, 2000, 5)], "hill")
    assert mixed.validation.rmse < profile.validation.rmse + 2
    assert np.isnan(predict(mixed, gappy)["elbow_deg"]).sum() == 250
    assert evaluate(mixed, gappy)[0].cc > 0.9


@pytest.mark.parametrize("rate_hz", [20, 100, 1000])
def test_envelope(rate_hz):
    envelope = 0.3 + signal.lfilter([0.03], [1, -0.97], np.abs(EMG - 2.5))
    step = 1000 // rate_hz
    recording = Recording({"env_biceps": envelope[::step], "elbow_deg": ANGLE[::step]}, rate_hz)
    fitted = fit("elbow-angle", [recording], "hill")
    assert fitted.levels["env_biceps"].rest == pytest.approx(0.316, abs=0.005)
    assert evaluate(fitted, recording)[0].cc > 0.9


def test_notch_removes_hum(profile):
    humming = changed(LIFTS, emg_biceps=EMG + 0.5 * np.sin(2 * np.pi * 60 * ROW / 1000))
    fitted = fit("elbow-angle", [humming], "hill", mains_hz=60)
    assert fitted.levels["emg_biceps"].rest < 0.025
    assert evaluate(fitted, humming.rows(0, None))[0].rmse < profile.validation.rmse + 5


def test_maximal_contraction_sets_the_scale(profile):
    fitted = fit("elbow-angle", [LIFTS], "hill", mvc=changed(LIFTS, emg_biceps=EMG * 10))
    assert fitted.model.mvc == pytest.approx(10 * profile.model.mvc)
    assert fitted.model.full < 0.2
    assert fitted.levels == profile.levels
    assert fitted.validation.rmse < profile.validation.rmse + 1
    with pytest.raises(InputError, match="no maximal contraction"):
        fit("elbow-angle", [LIFTS], "hill", mvc=changed(LIFTS, emg_biceps=EMG / 2))


@pytest.mark.parametrize(
    "columns",
    [
        {"emg_biceps": np.random.default_rng(0).normal(size=len(LIFTS))},
        {"emg_biceps": np.roll(EMG, 2500)},
        {"elbow_deg": np.where(ROW < 4500, ANGLE, 0)},
    ],
)
def test_emg_that_does_not_tell_the_angle_is_poor(columns):
    fitted = fit("elbow-angle", [changed(LIFTS, **columns)], "hill")
    assert fitted.poor
    assert "calibrate again" in fitted.verdict


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (LIFTS.rows(0, 0), "no samples"),
        (LIFTS.rows(0, 1), "too short"),
        (LIFTS.rows(0, 5000), "too short"),
        (changed(LIFTS, emg_biceps=np.where(ROW % 3, EMG, np.nan)), "33.3 % of emg_biceps"),
        (changed(LIFTS, elbow_deg=ANGLE * np.nan), "100.0 % of elbow_deg"),
        (changed(LIFTS, emg_biceps=EMG * 0 + 2.5), "emg_biceps is dead"),
        (changed(LIFTS, emg_biceps=EMG * 1e200), "no sensor gives"),
        (changed(LIFTS, emg_biceps=None), "neither emg_biceps"),
        (changed(LIFTS, elbow_deg=None), "no channel elbow_deg"),
        (changed(LIFTS, elbow_deg=ANGLE * 0 + 40), "nearly constant"),
        (changed(LIFTS, elbow_deg=np.random.default_rng(0).normal(0, 0.3, 20_000)), "constant"),
        (changed(LIFTS, elbow_deg=np.radians(ANGLE)), "radians"),
        (changed(LIFTS, elbow_deg=-ANGLE), "sign"),
        (changed(LIFTS, elbow_deg=180 - ANGLE), "sign"),
        (changed(LIFTS, elbow_deg=ANGLE / 0.045), "beyond any joint"),
        (Recording({"emg_biceps": EMG, "elbow_deg": ANGLE}, 1, source="a.csv"), "sample rate"),
    ],
)
def test_bad_recording_is_named(recording, message):
    with pytest.raises(InputError, match=rf"^a\.csv.*{message}"):
        fit("elbow-angle", [recording], "hill")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "wrist"}, "Choose from: elbow-angle"),
        ({"method": "magic"}, "auto, hill"),
        ({"recordings": []}, "list of one or more"),
        ({"recordings": LIFTS}, "list of one or more"),
        ({"recordings": ["a.csv"]}, "list of one or more"),
        ({"mains_hz": 5}, "50 or 60"),
        ({"mvc": 1.5}, "mvc takes a recording"),
    ],
)
def test_bad_argument_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fit(**{"task": "elbow-angle", "recordings": [LIFTS]} | options)


def test_predict_is_causal_and_keeps_the_clock(profile):
    whole = predict(profile, changed(LIFTS, elbow_deg=None, time_s=LIFTS["time_s"] + 7))
    early = predict(profile, LIFTS.rows(0, 7777))
    assert np.array_equal(whole["elbow_deg"][:7777], early["elbow_deg"])
    assert np.array_equal(whole["time_s"], LIFTS["time_s"] + 7)


def test_profile_survives_a_file(profile, tmp_path):
    path = tmp_path / "profile.json"
    profile.save(path)
    profile.save(str(path))
    assert Profile.load(path) == profile
    with pytest.raises(InputError, match="already exists"):
        profile.save(path, overwrite=False)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("format", 2, "Upgrade myoexo"),
        ("format", True, "no format number"),
        ("poor", False, "poor: unknown key"),
        ("inputs", ["emg_triceps"], "inputs must be"),
        ("outputs", [], "outputs must be"),
        ("levels", {}, "levels must hold"),
        ("levels.emg_biceps.peak", 0, "peak must exceed rest"),
        ("model.kind", "other", "kind"),
        ("model.mvc", 0, "mvc must exceed rest"),
        ("model.gain", float("nan"), "gain"),
        ("model.full_deg", 900, "full_deg"),
        ("model.low_pass_hz", "2", "low_pass_hz"),
        ("model.curve", [0.9, 0.1], "rising"),
        ("model.onset", 0.001, "onset"),
        ("validation.rmse", -1, "rmse"),
    ],
)
def test_broken_profile_is_named(profile, tmp_path, key, value, message):
    stored = part = profile.model_dump(mode="json")
    *parents, last = key.split(".")
    for parent in parents:
        part = part[parent]
    part[last] = value
    (tmp_path / "p.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=rf"p\.json.*{message}"):
        Profile.load(tmp_path / "p.json")


@pytest.mark.parametrize("content", [None, b"", b"\xff\xfe", b"[1]", b'{"format": 1', b"[" * 9999])
def test_file_that_is_no_profile(tmp_path, content):
    if content is not None:
        (tmp_path / "p.json").write_bytes(content)
    with pytest.raises(InputError, match=r"p\.json.*myoexo fit"):
        Profile.load(tmp_path / "p.json")


@pytest.mark.parametrize("late_ms", [-333, 0, 7, 250])
def test_lag_of_a_shifted_copy(late_ms):
    assert metrics.lag_ms(np.roll(ANGLE, late_ms), ANGLE, 1000) == late_ms


def test_metrics_in_closed_form():
    assert metrics.rmse([3, -4, np.nan], [0, 0, 0]) == pytest.approx(12.5**0.5)
    assert metrics.travel(2 * ANGLE, ANGLE, 1000) == pytest.approx(2)
    assert metrics.correlation(-ANGLE, ANGLE) == pytest.approx(-1)
    assert metrics.lag_ms(ANGLE * 0, ANGLE, 1000) == 0
