import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from myoexo import InputError
from myoexo.bench.models import TYPICAL_ELBOW
from myoexo.bench.scipy_chains import ScipyElbow
from myoexo.controller.models import elbow_hill
from myoexo.controller.stream import Stream


def fresh(channel="emg_biceps", rate_hz=1000.0, model=TYPICAL_ELBOW):
    return Stream((channel,), ("elbow_deg",), model.step((channel,), 50.0, rate_hz), rate_hz)


def bursts(seed=0):
    rng = np.random.default_rng(seed)
    strength = np.repeat([0.0, 0.5, 1.4, 0.7, 0.3, 0.9, 0.0], 1000)
    return (2.5 + (0.02 + strength) * rng.normal(size=len(strength))).reshape(-1, 1)


@pytest.mark.parametrize("block", [1, 13, 7000])
def test_chain_matches_scipy(block):
    samples, theirs = bursts(), ScipyElbow(TYPICAL_ELBOW, 50.0, 1000.0)
    expected = np.vstack([theirs.push(samples[i : i + block]) for i in range(0, 7000, block)])
    assert np.ptp(expected) > 80
    assert np.abs(fresh().push(samples) - expected).max() < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_any_cut_into_blocks_gives_the_same_bits(seed):
    samples, stream = bursts(seed), fresh()
    samples[1234] = np.nan
    blocks = np.split(samples, np.sort(np.random.default_rng(seed).integers(0, 7000, 2000)))
    assert min(map(len, blocks)) == 0
    assert np.vstack([stream.push(b) for b in blocks]).tobytes() == fresh().push(samples).tobytes()


def test_an_offset_causes_no_movement():
    assert not fresh().push(np.full((2000, 1), 2.5)).any()


@pytest.mark.parametrize("channel", ["emg_biceps", "env_biceps"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("row", [0, 1500])
def test_a_sample_that_is_no_number_gives_nan_and_is_skipped(channel, bad, row):
    estimates = fresh(channel).push(np.insert(bursts(), row, bad, axis=0))
    assert np.isnan(estimates[row, 0])
    assert np.array_equal(np.delete(estimates, row, axis=0), fresh(channel).push(bursts()))


def test_recovers_from_a_sample_that_overflows():
    samples = bursts()
    samples[100:102, 0] = 1.7e308, -1.7e308
    assert fresh().push(samples)[2000:] == pytest.approx(fresh().push(bursts())[2000:], abs=0.5)


@settings(max_examples=12)
@given(st.tuples(st.floats(0, 1), st.floats(0, 1)).map(sorted), st.floats(1, 2), st.integers(0))
def test_stays_in_range_and_returns_to_rest(curve, gain, seed):
    rng = np.random.default_rng(seed)
    model = TYPICAL_ELBOW.model_copy(update={"curve": tuple(curve), "gain": gain})
    wild = np.repeat(10 ** rng.uniform(-2, 2, 30), 200) * rng.normal(size=6000)
    angles = fresh(model=model).push(np.append(wild, rng.normal(0, 0.02, 3000)).reshape(-1, 1))
    assert 0 <= angles.min() <= angles.max() <= 110
    assert angles[-1, 0] < 0.1
    record = elbow_hill.elbow_record(model, 1000)[0]
    assert (np.diff([elbow_hill.flexion_map(record, x) for x in np.linspace(0, 1, 200)]) >= 0).all()


def test_steps_up_and_down_pass_through_the_four_states_without_a_jump():
    record = elbow_hill.elbow_record(TYPICAL_ELBOW, 1000)[0]
    # Each lift overshoots and each descent undershoots its hold, as in the paper's Fig. 3.
    corners = [0, 0, 0.5, 0.42, 0.42, 0.75, 0.65, 0.65, 0.3, 0.38, 0.38, 0, 0]
    states, angles = [], []
    for active in np.interp(np.arange(12_000) / 1000, range(13), corners):
        angles.append(elbow_hill.angle_deg(record, active))
        states.append(elbow_hill.switch(record, record["level"])[0])
    rest, up, hold, down = (
        elbow_hill.RELAXATION,
        elbow_hill.FLEXION,
        elbow_hill.HOLDING,
        elbow_hill.EXTENSION,
    )
    visited = [state for state, _ in itertools.groupby(states)]
    assert visited == [rest, hold, up, hold, up, hold, down, hold, down, rest]
    assert angles[3000] == angles[4000] > 30
    assert np.abs(np.diff(angles)).max() < 0.12


@pytest.mark.parametrize(
    "block", [np.zeros(5), np.zeros((5, 2)), 1.0, [["a"]], [[1], [1, 2]], None]
)
def test_wrong_block_is_refused(block):
    with pytest.raises(InputError, match="push"):
        fresh().push(block)


def test_takes_lists_integers_and_views():
    counts = np.rint(bursts() * 2)
    frozen = counts.copy()
    frozen.flags.writeable = False
    for block in (counts.tolist(), counts.astype(np.int16), np.tile(counts, 2)[:, :1], frozen):
        assert np.array_equal(fresh().push(block), fresh().push(counts))


@pytest.mark.parametrize("rate_hz", [0, -1000, 20, np.nan, np.inf])
def test_impossible_rate_is_refused(rate_hz):
    with pytest.raises(InputError, match="sample rate from 50"):
        fresh(rate_hz=rate_hz)


def test_streaming_imports_no_heavy_library():
    heavy = {"scipy.signal", "scipy.optimize", "matplotlib", "pyarrow"}
    code = f"import sys, myoexo.calibration.prediction; print(*{heavy} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
