"""Checking the knee's and the hip's angles. The real-time loop imports this, so it stays light."""

from collections.abc import Sequence

import numpy as np

from myoexo.calibration import checks
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording


def check_posture(recordings: Sequence[Recording]) -> None:
    """Units and signs, also where every angle is held still."""
    for recording in recordings:
        checks.check_angle(recording, "knee_deg")
    knee, hip = (
        np.nanpercentile(np.concatenate([r[name] for r in recordings]), [1, 99])
        for name in ("knee_deg", "hip_deg")
    )
    found = f"{checks.sources(recordings)}: {{}} runs from {{:.4g}} to {{:.4g}}"
    # A hip may well stay near 0°, but not at a steady 1.57°.
    seated_in_radians = np.allclose(hip, np.pi / 2, atol=0.01)
    for name, (low, high), suspect in (
        ("knee_deg", knee, knee[1] > 0.2),
        ("hip_deg", hip, np.ptp(hip) > 0.3 or seated_in_radians),
    ):
        if suspect and max(-low, high) <= 2.6:
            raise InputError(
                f"{found.format(name, low, high)}, which looks like radians. Give degrees."
            )
        # A walking hip extends about as far as it flexes.
        if low < -45 or low > 140 or high > 170:
            raise InputError(
                f"{found.format(name, low, high)}, so its sign or its zero looks wrong. "
                "Make straight 0° and flexion positive."
            )
