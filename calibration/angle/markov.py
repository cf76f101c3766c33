"""The Markov filter's states, their muscles' levels and their chances, by counting."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist

from myoexo.calibration.common.farthest_points import spread_out
from myoexo.calibration.common.held_out import Mask
from myoexo.controller.models.markov import Markov, MarkovState
from myoexo.controller.signals.muscle_features import Floats

MOST_STATES = 100
# A state's reach: as a share of the range, and in compressed standard deviations of speed.
ANGLE_REACH, SPEED_REACH = 0.06, 0.25
# The share of a step that may also go to any neighbouring state, whatever the calibration did.
WANDER = 0.02
POOLED_SHARE = 0.5
GAIN_SPREAD = 0.05
EVIDENCE = 0.25


def fit_markov(seen: Floats, angle_deg: Floats, target_deg: Floats, rows: Mask) -> Markov:
    """`seen` is (steps, bands). A state stands for the mean of `target_deg` over its steps."""
    follows = np.diff(np.flatnonzero(rows)) == 1
    pieces = np.split(angle_deg[rows], np.flatnonzero(~follows) + 1)
    speed = np.concatenate([gaussian_filter1d(p, 2, order=1, mode="nearest") for p in pieces])
    seen, angle_deg, target_deg = seen[rows], angle_deg[rows], target_deg[rows]
    places = np.column_stack(
        [
            angle_deg / max(np.ptp(angle_deg), 1.0) / ANGLE_REACH,
            np.arcsinh(2 * speed / max(speed.std(), 1e-3)) / 2 / SPEED_REACH,
        ]
    )
    squared = cdist(places, places[spread_out(places, MOST_STATES, 0.5)], "sqeuclidean")
    squared -= squared.min(axis=1, keepdims=True)
    # Levels are pooled over neighbouring states; moves are counted sharply, or they would blur.
    near, at = _shares(np.exp(-squared / 2)), _shares(np.exp(-4 * squared))
    moves = sum(
        weight * member[:-1][follows].T @ member[1:][follows]
        for weight, member in ((1.0, at), (WANDER, near))
    )
    onward = _shares(moves + 1e-9 * np.eye(at.shape[1]))
    means = _shares(near.T) @ seen
    left = seen - near @ means
    shared = POOLED_SHARE * left.T @ left / len(left)
    shared += GAIN_SPREAD**2 * (1 + np.eye(len(shared)) / 2)

    states = []
    for weights, mean, chances, estimate_deg in zip(
        _shares(near.T), means, onward, _shares(at.T) @ target_deg, strict=True
    ):
        scatter = (1 - POOLED_SHARE) * ((seen - mean).T * weights) @ (seen - mean) + shared
        whitening = np.linalg.inv(np.linalg.cholesky(scatter)).round(4).tolist()
        states.append(
            MarkovState(
                angle_deg=round(float(estimate_deg), 3),
                mean=tuple(mean.round(4).tolist()),
                whitening=tuple(tuple(row[: b + 1]) for b, row in enumerate(whitening)),
                onward=tuple(chances.round(6).tolist()),
            )
        )
    return Markov(evidence=EVIDENCE, states=tuple(states))


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
