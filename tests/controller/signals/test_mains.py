from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import myoexo
from myoexo.controller.signals.mains import cancellers, without_hum
from myoexo.controller.stream import unchecked_step
from myoexo.hil.wearers import arm, movements

RELEASED = Path(__file__).parents[2] / "released" / "format-1"


def emg(rms, seconds, rate_hz=1000, seed=0):
    noise = np.random.default_rng(seed).normal(size=round(rate_hz * seconds))
    noise = signal.sosfilt(signal.butter(2, (30, 150), "band", fs=rate_hz, output="sos"), noise)
    return rms * noise / noise.std()


def hum(hz, count, rate_hz=1000):
    phase = 2 * np.pi * hz * np.arange(count) / rate_hz
    return np.sin(phase + 1) + 0.4 * np.sin(3 * phase) + 0.2 * np.sin(5 * phase + 2)


def cleaned(samples, rate_hz=1000, name="emg_x"):
    return without_hum(cancellers([name], rate_hz), samples[:, None].copy())[:, 0]


@settings(max_examples=20)
@given(st.sampled_from([50, 60]), st.floats(-0.006, 0.006), st.sampled_from([800, 1000, 2000]))
def test_hum_of_either_mains_is_cancelled_although_the_clock_is_out(hz, error, rate_hz):
    wanted = 512 + emg(0.05, 5, rate_hz)
    added = hum(hz * (1 + error), len(wanted), rate_hz)
    left = (cleaned(wanted + added, rate_hz) - wanted)[3 * rate_hz :]
    assert left.std() < 0.03 * added.std()


def test_emg_without_hum_passes_bit_for_bit():
    bursts = np.concatenate([emg(rms, 1, seed=n) for n, rms in enumerate([0.01, 1] * 10)])
    assert np.array_equal(cleaned(bursts), bursts)


def test_hum_stays_cancelled_under_a_contraction():
    wanted = np.concatenate([emg(0.05, 3), emg(2, 1), emg(0.05, 2)])
    left = cleaned(wanted + hum(50, len(wanted))) - wanted
    assert left[4500:].std() < 0.15


def test_an_envelope_is_left_alone_and_a_bad_sample_spoils_no_other():
    added = hum(50, 3000)
    assert np.array_equal(cleaned(added, name="env_x"), added)
    added[[1000, 1001, 1002]] = np.nan, np.inf, 1e300
    assert np.abs(cleaned(added)[2500:]).max() < 0.05


def test_a_new_profile_estimates_through_hum_that_its_calibration_never_had():
    def biceps(seed, hum_mv=0.0):
        body = arm.perform(arm.Build(), movements.therapy(20), seed)
        emg_mv = body["emg_biceps"] + hum_mv * hum(60.1, len(body))
        return myoexo.Recording({"emg_biceps": emg_mv, "elbow_deg": body["elbow_deg"]}, 1000)

    profile = myoexo.fit("elbow-angle", [biceps(0)], "hill")
    clean, humming = (myoexo.predict(profile, biceps(1, mv))["elbow_deg"] for mv in (0, 0.1))
    unaided = np.empty((len(clean), 1))
    profile.model.step(profile.inputs, None, 1000)(biceps(1, 0.1)["emg_biceps"][:, None], unaided)
    assert 10 * np.abs(humming - clean)[5000:].mean() < np.abs(unaided[:, 0] - clean)[5000:].mean()
    stream, samples = myoexo.stream(profile, 1000), biceps(1, 0.1)["emg_biceps"][:3000, None]
    in_blocks = np.concatenate([stream.push(part) for part in np.array_split(samples, 700)])
    assert np.array_equal(in_blocks, myoexo.stream(profile, 1000).push(samples))
    assert profile.signatures["emg_biceps"].mean_hz == pytest.approx(75, abs=20)


@pytest.mark.parametrize(
    "path", sorted((RELEASED / "profiles").glob("*.json")), ids=lambda path: path.stem
)
def test_a_released_profile_is_given_the_signal_without_its_hum(path):
    profile, count = myoexo.Profile.load(path), 3000
    samples = np.full((count, len(profile.inputs)), 60.0)
    for name, level in profile.levels.items():
        samples[:, profile.inputs.index(name)] = level.peak * (emg(0.1, 3) + hum(50.4, count))
    expected = np.empty((count, len(profile.outputs)))
    clean = without_hum(cancellers(profile.inputs, 1000), samples)
    unchecked_step(myoexo.stream(profile, 1000))(clean, expected)
    np.testing.assert_array_equal(myoexo.stream(profile, 1000).push(samples), expected)
