"""Extremely randomised trees (Geurts et al. 2006), for any features and target."""

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel
from myoexo.controller.models.forest import LEAF, Forest, Tree
from myoexo.controller.signals.muscle_features import Floats

TREES = 32
# These two bound the profile's size and the step's time, however long the recording is.
MOST_ROWS = 6000
MOST_LEAVES = 750
SMALLEST_LEAF = 3
TRIED_SHARE = 0.3
DECIMALS = 3


def fit_forest(rows: Floats, target: Floats) -> Forest:
    """Thresholds and estimates keep three decimals, so give both in units that suit."""
    rng = np.random.default_rng(0)
    count = min(len(rows), MOST_ROWS)
    leaf = max(SMALLEST_LEAF, count // MOST_LEAVES)
    tries = max(2, round(TRIED_SHARE * rows.shape[1]))
    trees = []
    for _ in range(TREES):
        drawn = np.sort(rng.choice(len(rows), count, replace=False))
        features, values = _grow(rows[drawn].T.copy(), target[drawn], leaf, tries, rng)
        trees.append(
            Tree(features=tuple(features.tolist()), values=tuple(values.round(DECIMALS).tolist()))
        )
    return Forest(trees=tuple(trees))


@kernel
def _best_cut(
    columns: Floats,
    target: Floats,
    rows: NDArray[np.int64],
    leaf: int,
    tries: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """The best of a few random cuts; failing any, a leaf and its mean."""
    total = 0.0
    for i in rows:
        total += target[i]
    best, found = total**2 / len(rows) * (1 + 1e-12), (LEAF, total / len(rows))
    for _ in range(tries if len(rows) >= 2 * leaf else 0):
        feature, low, high = int(rng.random() * len(columns)), np.inf, -np.inf
        for i in rows:
            low, high = min(low, columns[feature, i]), max(high, columns[feature, i])
        threshold, below, count = low + (high - low) * rng.random(), 0.0, 0
        for i in rows:
            is_below = columns[feature, i] <= threshold
            below += target[i] * is_below
            count += is_below
        if leaf <= count <= len(rows) - leaf:
            explained = below**2 / count + (total - below) ** 2 / (len(rows) - count)
            if explained > best:
                best, found = explained, (feature, threshold)
    return found


@kernel
def _grow(
    columns: Floats, target: Floats, leaf: int, tries: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], Floats]:
    order = np.arange(len(target))
    features, values = np.empty(2 * len(target), np.int64), np.empty(2 * len(target))
    spans, node = [(0, len(target))], 0
    while node < len(spans):
        start, stop = spans[node]
        feature, value = _best_cut(columns, target, order[start:stop], leaf, tries, rng)
        features[node], values[node] = feature, value
        node += 1
        if feature != LEAF:
            middle = start
            for j in range(start, stop):
                if columns[feature, order[j]] <= value:
                    order[j], order[middle] = order[middle], order[j]
                    middle += 1
            spans.append((start, middle))
            spans.append((middle, stop))
    return features[:node], values[:node]
