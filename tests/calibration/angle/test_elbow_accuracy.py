"""The elbow's figures in docs/researcher/accuracy.md; `pytest -s` prints them."""

import re
from functools import cache

import numpy as np
import pytest

from myoexo import Recording, fit, predict
from myoexo.calibration import metrics
from myoexo.calibration.evaluation import evaluate
from myoexo.hil.wearers import movements
from myoexo.hil.wearers.arm import Build, perform
from myoexo.hil.wearers.myoware import as_sampled

PROTOCOLS = {
    "continuous": movements.continuous(),
    "30° steps": movements.steps(30, 2),
    "20° steps": movements.steps(20, 2),
    "10° steps": movements.steps(10),
}


def sampled(wearer, movement, trial, output="raw"):
    seed = 1000 * wearer + trial
    return as_sampled(perform(Build.random(wearer), movement, seed), output, seed)


@pytest.fixture(scope="module")
def simulated():
    """Each protocol's score for ten wearers."""
    scores = {name: [] for name in PROTOCOLS}
    for wearer in range(10):
        calibration = sampled(wearer, movements.calibration(), 1)
        profile = fit("elbow-angle", [calibration], "hill", mains_hz=Build.random(wearer).mains_hz)
        print(f"\nwearer {wearer}: {profile.verdict}", end="")
        for trial, (name, movement) in enumerate(PROTOCOLS.items(), 2):
            scores[name] += evaluate(profile, sampled(wearer, movement, trial))
    for name, ten in scores.items():
        errors, lag_ms, travel = np.array([(s.rmse, s.lag_ms, s.travel) for s in ten]).T
        print(
            f"\n{name}: mean {errors.mean():.1f}°, worst {errors.max():.1f}°, {sum(errors < 10)} "
            f"under 10°, lag {lag_ms.mean():.0f} ms, travel {travel.mean():.2f}",
            end="",
        )
    return scores


@pytest.mark.long
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_simulated_wearers_halve_the_baseline_s_error(simulated, protocol):
    assert np.mean([score.rmse / score.baseline_rmse for score in simulated[protocol]]) < 0.5


@pytest.mark.long
def test_auto_reaches_the_paper_s_10_degrees_from_two_envelopes():
    """Three wearers keep this quick; docs/researcher/accuracy.md has all ten."""
    errors = []
    for wearer in range(3):
        profile = fit("elbow-angle", [sampled(wearer, movements.calibration(), 1, "envelope")])
        for trial, movement in enumerate(list(PROTOCOLS.values())[:3], 2):
            recording = sampled(wearer, movement, trial, "envelope")
            estimates = predict(profile, recording)
            errors.append(metrics.rmse(estimates["elbow_deg"], recording["elbow_deg"]))
            assert estimates["confidence"].min() > 0.5
    assert np.reshape(errors, (3, 3)).mean(axis=0).max() < 10


@cache
def numbers(path):
    """The first two columns, without the header."""
    pattern = r"^ *(-?[\d.]+(?:[eE][-+]?\d+)?)[,\t ]+(-?[\d.]+(?:[eE][-+]?\d+)?)"
    return np.array(re.findall(pattern, path.read_text("latin-1"), re.MULTILINE), float).T


def kirov(data, name):
    emg, counts = numbers(data / "kirov-elbow" / f"{name}.txt")
    return Recording({"emg_biceps": emg, "elbow_deg": counts * 0.045}, 1000)


def curls(folder):
    time_s, emg = numbers(next(folder.glob("*BICEPS*")))
    angle_deg = np.interp(time_s, *numbers(next(folder.glob("*Flexion*"))))
    return Recording({"emg_biceps": emg, "elbow_deg": angle_deg}, 2000)


def test_real_unloaded_lifts(data):
    brisk, slow = kirov(data, "unloaded"), kirov(data, "unloaded-slow")
    cut = int(0.6 * len(brisk))
    for training, test, start in ((brisk.rows(0, cut), brisk, cut), (brisk, slow, 0)):
        profile = fit("elbow-angle", [training], "hill")
        (score,) = evaluate(profile, test)
        pair = score.estimate[start:], score.truth[start:]
        error, cc = metrics.rmse(*pair), metrics.correlation(*pair)
        lag_ms, travel = metrics.lag_ms(*pair, 1000), metrics.travel(*pair, 1000)
        print(f"\n{error:.1f}°, r {cc:.2f}, lag {lag_ms:.0f} ms, travel {travel:.2f}", end="")
        assert not profile.poor
        assert error < 15
        assert cc > 0.95
        assert travel < 1.4


@pytest.mark.parametrize("load", ["2.75lb", "4.4lb", "5.5lb"])
def test_real_loaded_curls_are_poor(data, load):
    trials = [curls(folder) for folder in sorted(data.glob(f"fu-curls/*/{load}_?"))]
    assert len(trials) == 3
    profile = fit("elbow-angle", trials, "hill")
    print(f"\n{load}: {profile.verdict}", end="")
    assert profile.poor


def test_auto_follows_real_lifts_and_doubts_straining(data):
    profile = fit("elbow-angle", [kirov(data, "unloaded")])
    slow = kirov(data, "unloaded-slow")
    estimates = predict(profile, slow)
    assert metrics.rmse(estimates["elbow_deg"], slow["elbow_deg"]) < 12
    assert estimates["confidence"].min() > 0.5
    strained = predict(profile, kirov(data, "too-heavy"))
    assert strained["confidence"].min() < 0.2
