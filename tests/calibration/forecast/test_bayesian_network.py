import numpy as np
import pytest
from scipy import optimize, stats

from myoexo.calibration.forecast.bayesian_network import Layers, minimise, train


def test_the_jacobian_matches_finite_differences():
    rng = np.random.default_rng(0)
    layers = Layers(rng.normal(size=(7, 3)), rng.normal(size=(7, 2)), units=4)
    weights = rng.normal(size=layers.size)
    expected = optimize.approx_fprime(weights, layers.errors, 1e-7)
    np.testing.assert_allclose(layers.jacobian(weights), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_model_ends_at_the_maximum_of_its_exact_evidence(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(40, 12))
    y = x @ rng.normal(0, 0.5, 12) + rng.normal(size=40)

    def surprise(logs):
        prior, noise = np.exp(logs)
        return -stats.multivariate_normal(cov=prior * x @ x.T + noise * np.eye(40)).logpdf(y)

    best = optimize.minimize(surprise, [0, 0], method="Nelder-Mead", options={"xatol": 1e-6}).x
    decay = np.exp(best[1] - best[0])
    found = minimise(lambda w: x @ w - y, lambda w: x, np.zeros(12))
    ridge = np.linalg.solve(x.T @ x + decay * np.eye(12), x.T)
    assert found.decay == pytest.approx(decay, rel=1e-3)
    assert found.effective == pytest.approx(np.trace(x @ ridge), rel=1e-3)
    np.testing.assert_allclose(found.weights, ridge @ y, atol=1e-4)


def test_scipy_finds_no_better_weights_at_the_final_decay():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, (60, 1))
    layers = Layers(x, np.sin(3 * x) + rng.normal(0, 0.1, x.shape), units=3)
    found = minimise(layers.errors, layers.jacobian, rng.normal(0, 0.5, layers.size), steps=300)

    def residuals(w):
        return np.r_[layers.errors(w), np.sqrt(found.decay) * w]

    polished = optimize.least_squares(residuals, found.weights, method="lm")
    assert np.sum(residuals(found.weights) ** 2) == pytest.approx(2 * polished.cost, rel=1e-4)


def test_as_many_weights_as_examples_do_not_learn_the_noise():
    rng = np.random.default_rng(2)
    x, grid = np.linspace(-1, 1, 31)[:, None], np.linspace(-1, 1, 200)[:, None]
    hidden, output = train(x, np.sin(3 * x) + rng.normal(0, 0.2, x.shape), units=10)
    errors = Layers(grid, np.sin(3 * grid), 10).errors(np.r_[hidden.ravel(), output.ravel()])
    assert np.sqrt(np.mean(errors**2)) < 0.13
