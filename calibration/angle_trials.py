"""A joint's measured angle, checked and put on the grid."""

from collections.abc import Sequence

import numpy as np

from myoexo.calibration import checks
from myoexo.calibration.levels import Series, on_grid
from myoexo.controller.model import HIGHEST_DEG, LOWEST_DEG, Names
from myoexo.recordings.recording import Recording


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
        # A goniometer's glitch is no angle.
        plausible = (recording[angle] > 2 * LOWEST_DEG) & (recording[angle] < HIGHEST_DEG + 30)
        angles.append(on_grid(np.where(plausible, recording[angle], np.nan), recording.rate_hz))
    checks.check_moves(recordings, angle)
    return np.concatenate(angles)
