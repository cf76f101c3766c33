"""The mean of several regression trees, over any row of features."""

from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import Stored
from myoexo.controller.kernels import kernel

LEAF = -1
_LARGEST_VALUE = 1e6
# Eight bytes, since a step's time goes in fetching nodes. `jump` leads to the lower child,
# or from a leaf to itself.
NODE = np.dtype([("value", np.float32), ("feature", np.int16), ("jump", np.uint16)])
MOST_NODES, MOST_TREES = 2**16 - 1, 256


class Tree(Stored):
    """Breadth first, so the k-th branch has nodes 2k + 1 and 2k + 2 as its children.

    A branch's value is a threshold on its feature. A leaf, whose feature is −1, holds an estimate.
    """

    features: tuple[int, ...] = Field(max_length=MOST_NODES)
    values: tuple[float, ...]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        branches = [node for node, feature in enumerate(self.features) if feature != LEAF]
        if not len(self.features) == len(self.values) == 2 * len(branches) + 1 or any(
            node > 2 * k for k, node in enumerate(branches)
        ):
            raise ValueError("features and values must form a whole tree")
        if min(self.features) < LEAF or max(map(abs, self.values)) > _LARGEST_VALUE:
            raise ValueError("a feature or a value is out of range")
        return self


class Forest(Stored):
    trees: tuple[Tree, ...] = Field(min_length=1, max_length=MOST_TREES)

    def check(self, features: int) -> None:
        if max(max(tree.features) for tree in self.trees) >= features:
            raise ValueError(f"the trees may use only {features} features")

    def nodes(self) -> NDArray[np.void]:
        """A row for each tree."""
        nodes = np.zeros((len(self.trees), max(len(tree.values) for tree in self.trees)), NODE)
        for row, tree in zip(nodes, self.trees, strict=True):
            used = row[: len(tree.values)]
            used["value"], used["feature"] = tree.values, tree.features
            branches = np.flatnonzero(used["feature"] != LEAF)
            used["jump"] = np.arange(len(used))
            used["jump"][branches] = 2 * np.arange(len(branches)) + 1
        return nodes


@kernel
def forest_estimate(
    nodes: NDArray[np.void], features: NDArray[np.float64], places: NDArray[np.uint16]
) -> float:
    """`places` is scratch, for each tree. All descend together, and with no branch on a feature,
    so that their waits for memory overlap."""
    places[: len(nodes)] = 0
    descending = True
    while descending:
        descending = False
        for t in range(len(nodes)):
            node = nodes[t, places[t]]
            forks = node["feature"] != LEAF
            places[t] = node["jump"] + (forks & (features[node["feature"]] > node["value"]))
            descending |= forks
    total = np.float64(0.0)
    for t in range(len(nodes)):
        total += nodes[t, places[t]]["value"]
    return float(total / len(nodes))


@kernel
def forest_estimates(nodes: NDArray[np.void], rows: NDArray[np.float64]) -> NDArray[np.float64]:
    estimates, places = np.empty(len(rows)), np.empty(len(nodes), np.uint16)
    for i in range(len(rows)):
        estimates[i] = forest_estimate(nodes, rows[i], places)
    return estimates
