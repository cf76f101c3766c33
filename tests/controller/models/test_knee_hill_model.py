import csv

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal

from myoexo.bench.models import KNEE_INPUTS, TYPICAL_KNEE
from myoexo.bench.scipy_chains import ScipyKnee
from myoexo.controller.models.torque.knee_geometry import MUSCLES, posture
from myoexo.controller.models.torque.knee_hill import ANGLES, KneeHill
from myoexo.controller.models.torque.knee_hill_delay import half_time_ms
from myoexo.controller.stream import Stream

ENVELOPES = tuple(name.replace("emg_", "env_") for name in KNEE_INPUTS)
PAPER = TYPICAL_KNEE.model_copy(update={"envelope": "paper"})
GAIT2392 = ("rect_fem", "vas_med", "vas_lat", "bifemlh", "semiten", "semimem", "med_gas", "lat_gas")


def fresh(inputs=KNEE_INPUTS, model=TYPICAL_KNEE, rate_hz=1000.0):
    return Stream(inputs, model.outputs, model.step(inputs, 50.0, rate_hz), rate_hz)


def bursts(rows=3000):
    rng = np.random.default_rng(0)
    effort = np.repeat(rng.choice([0.01, 0.2, 0.9], (rows // 250, 6)), 250, axis=0)
    angles = np.linspace([-20, 130], [130, -40], rows)
    return np.column_stack([2.5 + effort * rng.standard_normal(effort.shape), angles])


@pytest.mark.parametrize(("muscle", "theirs"), list(zip(MUSCLES, GAIT2392, strict=True)))
def test_geometry_agrees_with_gait2392(data, muscle, theirs):
    with (data / "gait2392/knee-geometry.csv").open() as file:
        rows = [row[1:] for row in csv.reader(file) if row[0] == theirs]
    hip_deg, knee_deg, length_m, arm_m = np.array(rows, float).T
    ours = posture([muscle], [1.0], 0.3, knee_deg, hip_deg)
    assert np.sqrt(np.mean((ours.length_m[:, 0] - length_m) ** 2)) < 0.003
    assert np.sqrt(np.mean((ours.arm_m[:, 0] - arm_m) ** 2)) < 0.003


def test_moment_arms_are_the_lengths_derivatives():
    knee_deg, hip_deg = np.random.default_rng(0).uniform(0, 105, (2, 50))
    less, at, more = (
        posture(list(MUSCLES), [1.0] * 8, 0.3, knee_deg + step, hip_deg)
        for step in (-0.01, 0, 0.01)
    )
    assert at.arm_m == pytest.approx((more.length_m - less.length_m) / np.radians(0.02), abs=1e-7)
    assert ((at.arm_m > 0) == [muscle.extends for muscle in MUSCLES.values()]).all()


def test_the_kernel_matches_scipy_and_numpy():
    theirs = ScipyKnee(TYPICAL_KNEE, 50.0, 1000.0).push(bursts())
    assert np.ptp(theirs[:, 0]) > 50
    assert fresh().push(bursts()) == pytest.approx(theirs, abs=1e-5)


def test_the_papers_filter_is_a_6_hz_butterworth():
    samples = np.column_stack([abs(bursts()[:, :6] - 2.5), bursts()[:, 6:]])
    smooth = samples.copy()
    smooth[:, :6] = signal.lfilter(*signal.butter(2, 6, fs=1000), samples[:, :6], axis=0)
    expected = fresh(ENVELOPES).push(smooth)
    assert fresh(ENVELOPES, PAPER).push(samples) == pytest.approx(expected, abs=1e-6)


def test_blocks_and_bad_rows_change_nothing():
    inputs, samples = (*ENVELOPES[:2], *KNEE_INPUTS[2:]), bursts()
    rng, expected = np.random.default_rng(1), fresh(inputs).push(samples)
    spoiled = np.insert(samples, [100] * 8, np.diag([np.nan, np.inf] * 4), axis=0)
    stream = fresh(inputs)
    out = np.vstack(
        [stream.push(b) for b in np.split(spoiled, np.sort(rng.integers(0, 3000, 300)))]
    )
    assert np.isnan(out[100:108]).all()
    assert np.array_equal(np.delete(out, slice(100, 108), axis=0), expected)


@pytest.mark.parametrize("rate_hz", [100.0, 1000.0])
def test_the_delay_shifts_the_torque(rate_hz):
    model = TYPICAL_KNEE.model_copy(update={"delay_ms": 80.0})
    samples, rows = np.random.default_rng(0).uniform(0, 1, (400, 8)), round(0.08 * rate_hz)
    samples[:, 6:] = 50
    out = fresh(ENVELOPES, model, rate_hz).push(samples)
    assert out[rows:, 0] == pytest.approx(out[:-rows, 1])


def test_relaxed_muscles_give_no_active_torque_at_any_angle():
    samples = bursts()
    samples[:, :6] = np.random.default_rng(0).normal(2.5, 0.015, (len(samples), 6))
    out = fresh().push(samples)
    assert not out[:, 2].any()
    assert np.ptp(out[:, 1]) > 1, "passive force is in the other outputs"


@pytest.mark.parametrize("inputs", [KNEE_INPUTS, ENVELOPES])
def test_no_input_exceeds_a_maximal_contraction_or_lingers(inputs):
    rng, stream = np.random.default_rng(0), fresh(inputs)
    wild = rng.standard_normal((2000, 8)) * 10.0 ** rng.integers(-3, 300, (2000, 8))
    forces_n = stream.push(wild)[:, 3:]
    strongest_n = [1.25 * muscle.max_force_n for muscle in TYPICAL_KNEE.muscles.values()]
    assert ((forces_n >= 0) & (forces_n <= strongest_n)).all()
    assert stream.push(np.zeros((8000, 8)))[-1, 2] == 0


@pytest.mark.parametrize("rate_hz", [1000.0, 2000.0])
def test_half_times(rate_hz):
    assert 1 < half_time_ms(TYPICAL_KNEE, KNEE_INPUTS, 50.0, rate_hz) <= 6
    assert half_time_ms(TYPICAL_KNEE, ENVELOPES, None, rate_hz) == 0
    for inputs in (KNEE_INPUTS, ENVELOPES):
        assert half_time_ms(PAPER, inputs, 50.0, rate_hz) == pytest.approx(38, abs=3)


def test_flexors_alone_have_a_half_time():
    muscles = {"biceps_femoris": TYPICAL_KNEE.muscles["biceps_femoris"]}
    model = TYPICAL_KNEE.model_copy(update={"muscles": muscles})
    assert 1 < half_time_ms(model, ("emg_biceps_femoris", *ANGLES), None, 1000.0) <= 6


def test_a_stored_model_must_match_its_channels():
    with pytest.raises(ValueError, match="inputs must be"):
        TYPICAL_KNEE.check(KNEE_INPUTS[1:], TYPICAL_KNEE.outputs)
    with pytest.raises(ValueError, match="outputs must be"):
        TYPICAL_KNEE.check(KNEE_INPUTS, TYPICAL_KNEE.outputs[:-1])
    silent = TYPICAL_KNEE.model_dump_json().replace('0.02,"mvc":1.0', '-2,"mvc":-1')
    with pytest.raises(ValueError, match="mvc must be above 0"):
        KneeHill.model_validate_json(silent).check(KNEE_INPUTS, TYPICAL_KNEE.outputs)
    with pytest.raises(ValidationError, match="must be among"):
        KneeHill.model_validate_json(TYPICAL_KNEE.model_dump_json().replace("vastus", "soleus"))
