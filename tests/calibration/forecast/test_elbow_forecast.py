import json

import numpy as np
import pytest

import myoexo
from myoexo.calibration.evaluation import evaluate
from myoexo.errors import InputError
from myoexo.rig.rig_file import template


def lifts(seconds, seed, load=1.0):
    """Uneven swings at 100 Hz. The envelope announces the speed, as only an empty hand's does."""
    rng, time_s = np.random.default_rng(seed), np.arange(100 * seconds + 15) / 100
    waves = zip(rng.uniform(0.1, 0.7, 8), rng.uniform(0, 7, 8), strict=True)
    angle_deg = 60 + 6 * sum(np.sin(2 * np.pi * hz * time_s + phase) for hz, phase in waves)
    envelope = load * (2 + np.gradient(angle_deg)[15:])
    noisy_deg = angle_deg[:-15] + rng.normal(0, 0.1, len(envelope))
    return myoexo.Recording({"env_biceps": envelope, "elbow_deg": noisy_deg}, 100)


@pytest.fixture(scope="module")
def fitted():
    return myoexo.fit("elbow-forecast", [lifts(20, 0)])


@pytest.mark.parametrize("load", [0.2, 1, 3, 10])
def test_under_any_load_it_beats_extrapolation(fitted, load):
    recording = lifts(20, 1, load)
    angle_deg, out = recording["elbow_deg"], myoexo.predict(fitted, recording)
    now_deg, came_deg = angle_deg[5:-20], angle_deg[25:]
    extrapolated_deg = now_deg + 4 * (now_deg - angle_deg[:-25])
    ours, plain = (
        np.linalg.norm(each - came_deg)
        for each in (out["elbow_deg_200ms"][5:-20], extrapolated_deg)
    )
    assert ours < plain
    assert (out["confidence"][-1] < 0.2) == (load == 10)


def test_familiar_muscles_still_help(fitted):
    score = evaluate(fitted, lifts(20, 1))[-1]
    assert score.output == "elbow_deg_200ms"
    assert score.rmse < 0.8 * score.baselines["angle-only model"]


def test_blocks_change_nothing(fitted):
    block = np.column_stack([lifts(6, 1, 3)[name] for name in fitted.inputs])
    whole, stream = myoexo.stream(fitted, 100).push(block), myoexo.stream(fitted, 100)
    np.testing.assert_array_equal(np.vstack([*map(stream.push, np.array_split(block, 77))]), whole)


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored["model"]["plain"].pop(),
        lambda stored: stored["model"]["plain"][0].pop(),
        lambda stored: stored.update(task="knee-forecast"),
        lambda stored: stored.update(inputs=["env_biceps", "knee_deg"]),
    ],
)
def test_a_damaged_profile_never_reaches_the_kernel(fitted, tmp_path, damage):
    damage(stored := json.loads(fitted.model_dump_json()))
    (tmp_path / "profile.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="broken profile"):
        myoexo.Profile.load(tmp_path / "profile.json")


def test_a_forecasting_rig_needs_the_leading_angle():
    rig = template("elbow-forecast")
    with pytest.raises(InputError, match=r"forecast_ms.*elbow_deg"):
        rig.changed(channels=[each.model_dump(exclude_none=True) for each in rig.channels[:3]])
