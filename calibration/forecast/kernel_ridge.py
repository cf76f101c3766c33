"""Kernel ridge regression on a history's features, over a bounded number of centres."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve, solve_triangular
from scipy.spatial.distance import cdist

from myoexo.calibration.common.farthest_points import spread_out
from myoexo.calibration.common.grid import Series
from myoexo.calibration.forecast.forecast_examples import Examples, Rows, stored, thinned
from myoexo.controller.models.forecast_regressors import Expansion, Matrix, Regression
from myoexo.controller.signals.forecast_history import ANGLE_DELAYS_S, ANGLE_FEATURES

CENTRES = 250
MOST_ROWS = 6000
RIDGE = 0.03
LEAST_SPREAD = 1e-3


class Recipe(NamedTuple):
    """Each weight is the distance that one standard deviation of its features is worth."""

    history_s: float
    angle: float
    speeds: float
    muscles: float
    curved: bool = True


RECIPES = {
    "linear": Recipe(0.2, 0.0, 0.8, 0.0, curved=False),
    "recent angle": Recipe(0.2, 0.5, 0.8, 0.0),
    "angle history": Recipe(0.8, 0.5, 0.8, 0.0),
    "angle history and EMG": Recipe(0.8, 0.5, 0.8, 0.35),
}
ANGLE_ONLY, PLAIN = "angle history", "linear"


@dataclass(frozen=True)
class Fitted:
    centres: Series
    scales: Series
    bumps: Series
    slopes: Series

    def __call__(self, features: Series) -> Series:
        return _matern(features, self.centres, self.scales) @ self.bumps + features @ self.slopes


def fit_regressions(
    examples: Examples, rows: Rows, recipes: Mapping[str, Recipe] = RECIPES
) -> dict[str, Fitted]:
    """They share their centres, so that a blend stores them once."""
    rows = thinned(rows, MOST_ROWS)
    features, change_deg = examples.features[rows], examples.change_deg[rows]
    scaled = features * _scales(features, RECIPES[ANGLE_ONLY])
    centres = features[spread_out(scaled, CENTRES, 1e-3)]
    return {name: _fit(features, change_deg, centres, recipe) for name, recipe in recipes.items()}


def blend(parts: list[tuple[Fitted, Series]], features: int | None = None) -> Regression:
    """Each part comes with its share of each horizon. Only the first `features` are kept."""
    slopes = np.sum([part.slopes * shares for part, shares in parts], axis=0)
    return Regression(
        slopes=stored(slopes[:features].T),
        centres=stored(parts[0][0].centres.T[:features]),
        expansions=tuple(
            Expansion(scales=tuple(p.scales[:features].tolist()), weights=stored(p.bumps * shares))
            for p, shares in parts
            if (p.bumps * shares).any()
        ),
    )


def angle_only(fitted: Mapping[str, Fitted]) -> Regression:
    return blend([(fitted[ANGLE_ONLY], np.ones(1))], ANGLE_FEATURES)


def plain_slopes(fitted: Mapping[str, Fitted]) -> Matrix:
    return stored(fitted[PLAIN].slopes[:ANGLE_FEATURES].T)


def _scales(features: Series, recipe: Recipe) -> Series:
    def share(weight: float, group: Series) -> float:
        return weight / max(float(np.sqrt(group.var(axis=0).sum())), LEAST_SPREAD)

    used = ANGLE_DELAYS_S.index(recipe.history_s) + 1
    scales = np.zeros(features.shape[1])
    scales[0] = share(recipe.angle, features[:, :1])
    scales[1:used] = share(recipe.speeds, features[:, 1:used])
    scales[ANGLE_FEATURES:] = share(recipe.muscles, features[:, ANGLE_FEATURES:])
    return scales


def _matern(features: Series, centres: Series, scales: Series) -> Series:
    distances = cdist(features * scales, centres * scales)
    return np.asarray((1 + distances) * np.exp(-distances))


def _fit(features: Series, change_deg: Series, centres: Series, recipe: Recipe) -> Fitted:
    """Nyström's approximation. Far from every centre the linear part, of speeds alone, remains."""
    scales, count = _scales(features, recipe), len(centres)
    root = cholesky(_matern(centres, centres, scales) + 1e-6 * np.eye(count), lower=True)
    whiten = solve_triangular(root, np.eye(count), lower=True).T
    if not recipe.curved:
        whiten = whiten[:, :0]
    linear = np.zeros(len(scales))
    linear[1:ANGLE_FEATURES] = scales[1:ANGLE_FEATURES]
    design = np.hstack([_matern(features, centres, scales) @ whiten, features * linear])
    normal = design.T @ design + RIDGE * np.eye(design.shape[1])
    found = solve(normal, design.T @ change_deg, assume_a="pos")
    bumps, slopes = np.split(found, [whiten.shape[1]])
    return Fitted(centres, scales, whiten @ bumps, linear[:, None] * slopes)
