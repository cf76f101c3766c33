"""Which muscle levels a calibration has made familiar, for the confidence value."""

import numpy as np
from scipy.spatial.distance import cdist

from myoexo.calibration.angle.blend_examples import Muscles
from myoexo.calibration.common.farthest_points import spread_out
from myoexo.calibration.common.held_out import Mask, held_out
from myoexo.controller.kernels import kernel
from myoexo.controller.models.angle_blend import loudness
from myoexo.controller.signals.muscle_features import Floats, Records

GAINS = (1.0, 1.4)
MOST_LEVELS = 128
# Distances are between natural logarithms: 0.35 is one muscle 1.4 times too loud.
REACH = 0.05
LEAST_DOUBTFUL, MOST_DOUBTFUL = 0.35, 0.8


def fit_familiarity(muscles: Muscles) -> tuple[tuple[tuple[float, ...], ...], float]:
    """Levels that cover the calibration, also with more effort; and the distance that is doubtful.

    A wearer whose own stretches differ from one another is allowed more.
    """
    bands, count = muscles.records(), len(muscles.inputs)
    levels = np.array([_loudnesses(bands, muscles.features(gain), count) for gain in GAINS])

    def cover(rows: Mask) -> Floats:
        points = levels[:, rows].reshape(-1, count)
        return points[spread_out(points, MOST_LEVELS, REACH)]

    every = np.ones(levels.shape[1], bool)
    strays = held_out(lambda rows: cdist(levels[0], cover(rows)).min(axis=1), every)
    doubtful = min(LEAST_DOUBTFUL + float(np.percentile(strays, 90)), MOST_DOUBTFUL)
    return tuple(map(tuple, cover(every).round(3).tolist())), round(doubtful, 3)


@kernel
def _loudnesses(bands: Records, features: Floats, inputs: int) -> Floats:
    levels = np.empty((len(features), inputs))
    for i in range(len(features)):
        loudness(bands, features[i], levels[i])
    return levels
