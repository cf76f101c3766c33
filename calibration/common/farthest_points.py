"""A few points that stand for many."""

import numpy as np
from scipy.spatial.distance import cdist

from myoexo.calibration.common.grid import Series


def spread_out(points: Series, most: int, reach: float) -> list[int]:
    """Takes the farthest row again and again, until all are within `reach` of one taken."""
    taken, nearest = [0], np.full(len(points), np.inf)
    while len(taken) < most:
        nearest = np.minimum(nearest, cdist(points[taken[-1:]], points)[0])
        if nearest.max() <= reach:
            break
        taken.append(int(nearest.argmax()))
    return taken
