import numpy as np
import pytest

from myoexo.calibration import metrics
from myoexo.session import running
from myoexo.session.running_lag import Lag


@pytest.mark.parametrize(("count", "shift"), [(400, 3), (900, -57), (9000, 0), (20_011, 333)])
@pytest.mark.parametrize("seed", range(3))
def test_the_lag_of_pieces_is_that_of_the_whole(count, shift, seed):
    rng = np.random.default_rng(seed)
    truth = 60 + rng.normal(size=count).cumsum()
    pair = np.array([np.roll(truth, shift) + rng.normal(0, 5, count), truth])
    pair[rng.random(pair.shape) < 0.02] = np.nan
    lag = Lag()
    for part in np.split(pair, np.sort(rng.integers(0, count, 9)), axis=1):
        lag.add(*part)
    assert lag.ms() == metrics.lag_ms(*pair, 1000)


@pytest.mark.parametrize(("exact", "within"), [(5000, 0), (4999, 1e-4), (1200, 1e-4)])
def test_percentiles_are_exact_until_they_are_binned(monkeypatch, exact, within):
    monkeypatch.setattr(running, "EXACT_VALUES", exact)
    values, percents = np.random.default_rng(0).normal(1, 2, 5000), (0, 10, 50, 99, 100)
    found = running.Percentiles()
    for part in np.split(values, 10):
        found.add(part)
    np.testing.assert_allclose(found.at(percents), np.percentile(values, percents), within)
