"""A joint's measured angle, checked and put on the grid."""

from collections.abc import Sequence

import numpy as np

from myoexo.calibration import checks
from myoexo.calibration.levels import Series, on_grid
from myoexo.controller.model import PLAUSIBLE_DEG, Names
from myoexo.recordings.recording import Recording


def plausible_deg(angle_deg: Series) -> Series:
    """A goniometer's glitch is no angle."""
    inside = (angle_deg > PLAUSIBLE_DEG[0]) & (angle_deg < PLAUSIBLE_DEG[1])
    return np.where(inside, angle_deg, np.nan)


def grid_angles(
    recordings: Sequence[Recording], angle: str, muscles: Names, shortest_s: float
) -> Series:
    """The trials end to end, with NaN where the angle is unknown."""
    for recording in recordings:
        checks.check_filled(recording, angle)
    checks.check_length(recordings, shortest_s)
    angles = []
    for recording in recordings:
        for muscle in muscles:
            checks.check_sampling(recording, muscle)
        checks.check_angle(recording, angle)
        angles.append(on_grid(plausible_deg(recording[angle]), recording.rate_hz))
    checks.check_moves(recordings, angle)
    return np.concatenate(angles)
