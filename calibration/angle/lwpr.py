"""Calibrating the receptive fields from effort to knee angle."""

from collections.abc import Sequence

import numpy as np

from myoexo.calibration.angle.effort_map import Trials, calibrate
from myoexo.calibration.angle.lwpr_learning import Learner, Settings
from myoexo.calibration.common.grid import Series
from myoexo.calibration.common.held_out import Mask
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Profile
from myoexo.controller.models.lwpr import MOST_INPUTS, Lwpr
from myoexo.recordings.recording import Recording

LEAST_UPDATES = 10_000
# For one muscle. It is shared among more, so that the number of fields does not explode.
FIRST_METRIC = 30.0
RATE = 0.002
PENALTY = 1e-6


def fit_lwpr(recordings: Sequence[Recording], options: Options) -> Profile:
    return validated_lwpr(recordings, options)[0]


def validated_lwpr(recordings: Sequence[Recording], options: Options) -> tuple[Profile, Series]:
    return calibrate(
        recordings,
        options,
        lwpr_on,
        lambda model: f"Receptive fields: {len(model.fields)}.",
        MOST_INPUTS,
    )


def lwpr_on(trials: Trials, rows: Mask) -> Lwpr:
    """Uses no angle or level outside `rows`."""
    frame = trials.frame(rows)
    efforts = trials.efforts(frame)[rows]
    share = (trials.angle_deg[rows] - frame.min_deg) / (frame.max_deg - frame.min_deg)
    muscles = len(trials.inputs)
    learner = Learner(muscles, Settings(FIRST_METRIC / muscles, RATE, PENALTY))
    # In time order, the fields would forget all but the last movements.
    shuffle = np.random.default_rng(0)
    for _ in range(-(-LEAST_UPDATES // len(share))):
        order = shuffle.permutation(len(share))
        learner.update(efforts[order], share[order].clip(0, 1))
    return Lwpr(frame=frame, fields=learner.fields())
