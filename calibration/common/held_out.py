"""Estimates for stretches that a model was not fitted on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.common.grid import Series

Mask = NDArray[np.bool_]
FOLDS = 4


def held_out(estimate: Callable[[Mask], Series], known: Mask) -> Series:
    """`estimate` fits on the rows that it is given, and runs over all. NaN where not `known`."""
    estimates = np.full(len(known), np.nan)
    for stretch in np.array_split(np.flatnonzero(known), FOLDS):
        training = known.copy()
        training[stretch] = False
        estimates[stretch] = estimate(training)[stretch]
    return estimates
