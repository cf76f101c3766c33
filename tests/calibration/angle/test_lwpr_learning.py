import numpy as np
import pytest

from myoexo.calibration.angle.lwpr_learning import Learner, Settings
from myoexo.controller.models.lwpr import blend, field_records


def cross(x):
    a, b = x[:, 0] ** 2, x[:, 1] ** 2
    return np.max([np.exp(-10 * a), np.exp(-50 * b), 1.25 * np.exp(-5 * (a + b))], axis=0)


def learned(x, y, settings):
    learner = Learner(x.shape[1], settings)
    learner.update(x, y)
    return learner.fields()


def learn_cross(irrelevant, spread, count, settings, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (count + 1000, 2 + irrelevant)) * [1, 1, *[spread] * irrelevant]
    fields = learned(x[:count], cross(x[:count]) + rng.normal(0, 0.1, count), settings)
    records, truth = field_records(fields), cross(x[count:])
    errors = [blend(records, row)[0] for row in x[count:]] - truth
    return np.mean(errors**2) / truth.var(), fields


def test_learns_the_cross_function_by_shaping_its_fields():
    assert learn_cross(0, 0, 30_000, Settings())[0] < 0.05
    assert learn_cross(0, 0, 30_000, Settings(rate=0.0))[0] > 0.05


def test_ignores_eight_inputs_of_faint_noise():
    assert learn_cross(8, 0.087, 30_000, Settings())[0] < 0.05


@pytest.mark.long
def test_ignores_eight_inputs_as_wide_as_the_real_ones():
    error, fields = learn_cross(8, 1, 200_000, Settings(first_metric=3.0))
    metric = np.median([field.metric for field in fields], axis=0)
    assert error < 0.05
    assert metric[:2].min() > 50 * metric[2:].max()


def test_adds_projections_until_correlated_inputs_give_the_true_plane():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20_000, 4)) * [1, 0.5, 0.25, 0.1] @ np.linalg.qr(rng.random((4, 4)))[0]
    slope = np.array([1.0, -2.0, 0.5, 3.0])
    (field,) = learned(x, x @ slope + 7, Settings(first_metric=1e-3, rate=0.0, least_root=0.0))
    assert field.slope == pytest.approx(slope, abs=0.1)
    assert field.offset == pytest.approx(slope @ field.centre + 7, abs=0.1)


def test_prunes_fields_that_overlap():
    x = np.random.default_rng(0).random((3000, 1))
    crowded = Settings(add_below=0.95, rate=0.0, prune_worse=1e30)
    kept, all_ = (learned(x, x[:, 0], crowded._replace(prune_above=w)) for w in (0.9, 1.0))
    assert len(kept) < len(all_)


def test_learning_in_pieces_changes_nothing():
    x = np.random.default_rng(0).uniform(-1, 1, (3000, 2))
    learner = Learner(2, Settings())
    for piece in np.array_split(x, 7):
        learner.update(piece, cross(piece))
    assert learner.fields() == learned(x, cross(x), Settings())


def test_variance_is_the_noise_near_the_data_and_large_away_from_it():
    rng = np.random.default_rng(0)
    x = rng.random((10_000, 1))
    fields = field_records(learned(x, x[:, 0] + rng.normal(0, 0.1, len(x)), Settings()))
    assert 0.002 < blend(fields, np.array([0.5]))[1] < 0.03
    for far in (3.0, 1e3):
        mean, variance = blend(fields, np.array([far]))
        assert np.isfinite(mean) and variance > 100
