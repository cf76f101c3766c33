"""Regressions of what the knee's Hill model misses, on the recent excitations and angles."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from myoexo.calibration.common.forest import DECIMALS, MOST_ROWS, fit_forest
from myoexo.calibration.common.grid import GRID_HZ, Series, bridged, on_grid
from myoexo.calibration.torque.knee_hill import HillFit
from myoexo.controller.kernels import kernel
from myoexo.controller.models.forest import LEAF, Forest, Tree
from myoexo.controller.models.torque.knee_hill import ANGLES, drives
from myoexo.controller.models.torque.knee_residual import (
    LARGEST_RESIDUAL_NM,
    MOST_CENTRES,
    STAGES,
    Residual,
    describe,
    memory,
    residual_nm,
)
from myoexo.recordings.recording import Recording

# Scaled features have a total variance of 100, half in the muscles and half in the angles. That
# suits the decimals that a forest keeps.
SPREAD = 10.0
CANDIDATES = ("kernel ridge", "trees")
PENALTY = 0.01
ROUGH_CENTRES = 150
NEIGHBOURHOOD = 0.15 * SPREAD
LEAST_VARIANCE = 0.1  # of the mean, so that a resting leg's rows cannot take all the weight
# The regressions stand in for this share of the Hill model's torque, and so for its noise. The rest
# stays, since it follows efforts that the calibration did not hold.
REPLACED = 0.5
LEAST_REACH = 0.4 * SPREAD
# An idle muscle or a still joint must not have its noise magnified.
LEAST_EXCITATION, LEAST_DEG, LEAST_TREND_DEG = 0.005, 3.0, 0.5


def blend(whole: Residual, shares: Sequence[float]) -> Residual:
    of_kernel, of_trees = shares
    return whole.model_copy(
        update={
            "heights_nm": tuple(of_kernel * height for height in whole.heights_nm),
            "forest": _scaled(whole.forest, of_trees) if whole.forest and of_trees else None,
            "replaced": whole.replaced * (of_kernel + of_trees),
        }
    )


def each_alone_nm(whole: Residual, features: Series, hill_nm: Series) -> Series:
    """A column for each candidate's residual, as it would run live."""
    alone = (blend(whole, shares) for shares in np.eye(len(CANDIDATES)).tolist())
    rows = np.array(features, order="C"), np.array(hill_nm)  # of one type, for one kernel
    return np.column_stack([_run(*each.arrays(), *rows) for each in alone])


def grid_features(recordings: Sequence[Recording], hill: HillFit) -> Series:
    """A row for each of the trials', from the live kernels at each recording's rate."""
    inputs, parts = hill.profile.inputs, []
    for recording in recordings:
        rate_hz = recording.rate_hz
        units, _ = hill.model.at_rest(inputs, hill.profile.mains_hz, rate_hz)
        samples = np.column_stack([recording[name] for name in inputs])
        out = np.empty(len(hill.profile.outputs))
        rows = len(on_grid(recording["knee_nm"], rate_hz))
        stages, past, features = memory(inputs, rate_hz)
        sums, counts = np.zeros((rows, len(features))), np.zeros(rows)
        _sum(units, stages, past, features, samples, out, GRID_HZ / rate_hz, sums, counts)
        parts.append(sums / np.where(counts, counts, np.nan)[:, None])
    return np.column_stack([bridged(column) for column in np.concatenate(parts).T])


def fit_candidates(features: Series, muscles: int, hill_nm: Series, knee_nm: Series) -> Residual:
    """Holds every candidate at its full size, for `blend`."""
    drawn = np.random.default_rng(0).permutation(len(features))[:MOST_ROWS]
    features, target_nm = features[drawn], (knee_nm - (1 - REPLACED) * hill_nm)[drawn]
    scales = _scales(features, muscles)
    scaled = features * scales
    centres = scaled[:MOST_CENTRES].round(DECIMALS)
    distances = _distances(scaled, centres)
    busy = np.percentile(features[:, : STAGES * muscles : STAGES], 95, axis=0)
    return Residual(
        scales=tuple(scales.tolist()),
        busy=tuple(np.maximum(busy, 10 * LEAST_EXCITATION).tolist()),
        centres=tuple(map(tuple, centres.T.tolist())),
        reach=max(float(np.percentile(distances.min(axis=1), 99)), LEAST_REACH),
        largest_nm=min(float(np.abs(knee_nm - hill_nm).max()), LARGEST_RESIDUAL_NM),
        replaced=REPLACED,
        length=SPREAD,
        heights_nm=tuple(_ridge(distances, _distances(centres, centres), target_nm).tolist()),
        forest=fit_forest(scaled, target_nm),
    )


def _scales(features: Series, muscles: int) -> Series:
    """An input's stages share the scale of its first."""
    deviations, levels = features.std(axis=0), STAGES * (muscles + len(ANGLES))
    least = [LEAST_EXCITATION] * muscles + [LEAST_DEG] * len(ANGLES)
    spreads = np.r_[
        np.repeat(np.maximum(deviations[:levels:STAGES], least), STAGES),
        np.maximum(deviations[levels:], LEAST_TREND_DEG),
    ]
    counts = np.array([STAGES * muscles, len(spreads) - STAGES * muscles])
    return np.asarray(SPREAD / spreads / np.sqrt(2 * np.repeat(counts, counts)))


def _distances(rows: Series, centres: Series) -> Series:
    """By a matrix product, which is several times as fast as scipy's `cdist`."""
    squares = (rows**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * rows @ centres.T
    return np.asarray(np.sqrt(np.maximum(squares, 0.0)))


def _ridge(distances: Series, between: Series, target_nm: Series) -> Series:
    """Kernel ridge regression on a subset of regressors, by feasible weighted least squares.

    A reference can be far noisier in one phase of a movement than in the rest. A rough fit finds
    where, so that the final one is smooth there and keeps its detail elsewhere.
    """
    basis, prior = ((1 + d / SPREAD) * np.exp(-d / SPREAD) for d in (distances, between))
    few = slice(ROUGH_CENTRES)
    rough_nm = basis[:, few] @ _solve(basis[:, few], prior[few, few], target_nm)
    trust = _trust(distances[:, few], target_nm - rough_nm)
    return _solve(basis * trust[:, None], prior, target_nm * trust)


def _solve(basis: Series, prior: Series, target_nm: Series) -> Series:
    # Centres coincide while the leg rests.
    system = basis.T @ basis + PENALTY * prior + 1e-6 * np.eye(len(prior))
    return np.asarray(np.linalg.solve(system, basis.T @ target_nm))


def _trust(distances: Series, missed_nm: Series) -> Series:
    """The inverse of the noise among each row's neighbours, with a mean square of 1."""
    near = softmax(-0.5 * (distances / NEIGHBOURHOOD) ** 2, axis=1)
    variances = near @ (missed_nm**2 @ near / near.sum(axis=0))
    weights = 1 / (variances + LEAST_VARIANCE * variances.mean() + 1e-12)
    return np.asarray(np.sqrt(weights / weights.mean()))


def _scaled(forest: Forest, share: float) -> Forest:
    def scaled(tree: Tree) -> Tree:
        values = np.where(np.equal(tree.features, LEAF), share, 1.0) * tree.values
        return tree.model_copy(update={"values": tuple(values.round(DECIMALS).tolist())})

    return forest if share == 1 else Forest(trees=tuple(map(scaled, forest.trees)))


@kernel
def _run(
    models: NDArray[np.void], nodes: NDArray[np.void], features: Series, hill_nm: Series
) -> Series:
    residuals_nm = np.empty(len(features))
    for i in range(len(features)):
        residuals_nm[i] = residual_nm(models[0], nodes, features[i], hill_nm[i])
    return residuals_nm


@kernel
def _sum(
    units: NDArray[np.void],
    stages: NDArray[np.void],
    past: Series,
    features: Series,
    samples: Series,
    out: Series,
    rows_per_sample: float,
    sums: Series,
    counts: Series,
) -> None:
    for i in range(len(samples)):
        row = int((i + 0.5) * rows_per_sample)
        if drives(units, samples[i], out) and row < len(sums):
            describe(units, stages, past, samples[i], features)
            counts[row] += 1
            for n in range(len(features)):
                sums[row, n] += features[n]
