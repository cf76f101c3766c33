"""Calibrating the polynomial from effort to knee angle."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import solve_triangular

from myoexo.calibration.angle.effort_map import Trials, calibrate
from myoexo.calibration.common.grid import Series
from myoexo.calibration.common.held_out import FOLDS, Mask
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Profile
from myoexo.controller.models.polynomial import HIGHEST_DEGREE, Polynomial
from myoexo.recordings.recording import Recording

# A ridge that grows with the order keeps the curve calm at efforts that were seldom seen.
ROUGHNESS = 1e-3
# The lowest degree wins whose held-out squared error is within this share of the best.
TOLERANCE = 0.02


def fit_polynomial(recordings: Sequence[Recording], options: Options) -> Profile:
    return validated_polynomial(recordings, options)[0]


def validated_polynomial(
    recordings: Sequence[Recording], options: Options
) -> tuple[Profile, Series]:
    def describe(model: Polynomial) -> str:
        return f"Degree {len(model.weights_deg[0])}: no higher one did clearly better held out."

    return calibrate(recordings, options, polynomial_on, describe)


def polynomial_on(trials: Trials, rows: Mask) -> Polynomial:
    """Uses no angle or level outside `rows`."""
    frame = trials.frame(rows)
    offset_deg, weights_deg = chebyshev_fit(trials.efforts(frame)[rows], trials.angle_deg[rows])
    weights = tuple(map(tuple, weights_deg.tolist()))
    return Polynomial(frame=frame, offset_deg=offset_deg, weights_deg=weights)


def chebyshev_fit(efforts: Series, target: Series) -> tuple[float, Series]:
    """The offset, and each muscle's weights up to the degree that held-out stretches choose."""
    count, muscles = efforts.shape
    # Columns rise in order, so that each degree's problem is a corner of the highest one's.
    terms = chebvander(2 * efforts - 1, HIGHEST_DEGREE)[:, :, 1:].transpose(0, 2, 1)
    basis = np.column_stack([np.ones(count), terms.reshape(count, -1)])
    orders = np.concatenate([[0], np.repeat(np.arange(1, HIGHEST_DEGREE + 1), muscles)])
    ridge = np.diag(ROUGHNESS * count * orders**2)
    gram, moment = basis.T @ basis + ridge, basis.T @ target
    sizes = 1 + muscles * np.arange(1, HIGHEST_DEGREE + 1)
    errors = np.zeros(HIGHEST_DEGREE)
    for held, truth in zip(*(np.array_split(v, FOLDS) for v in (basis, target)), strict=True):
        # So is its Cholesky factor, and each degree's estimate is a partial sum of the highest's.
        root = np.linalg.cholesky(gram - held.T @ held)
        solved = solve_triangular(root, np.vstack([moment - truth @ held, held]).T, lower=True)
        estimates = np.cumsum(solved[:, :1] * solved[:, 1:], axis=0)[sizes - 1]
        errors += np.sum((estimates - truth) ** 2, axis=1)
    size = sizes[np.argmax(errors <= (1 + TOLERANCE) * errors.min())]
    weights = np.linalg.solve(gram[:size, :size], moment[:size])
    return float(weights[0]), weights[1:].reshape(-1, muscles).T
