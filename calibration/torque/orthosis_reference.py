"""The orthosis as the torque reference of an isometric calibration."""

import numpy as np
from numpy.typing import ArrayLike

from myoexo.calibration.common.grid import Series
from myoexo.calibration.torque.isometric_fit import distinct_deg
from myoexo.errors import InputError


def orthosis_reference(knee_deg: ArrayLike, orthosis_nm: ArrayLike, relaxed: ArrayLike) -> Series:
    """The wearer's `knee_nm` while an orthosis holds the leg still, with the thigh at rest.

    `orthosis_nm` is the torque on the leg, positive towards flexion, so it equals the wearer's
    extension torque less what the limb's weight takes. `relaxed` marks the rows that show the
    weight, at every held angle. Passive muscle force goes out with the weight.
    """
    angle_deg, torque_nm = np.asarray(knee_deg, np.float64), np.asarray(orthosis_nm, np.float64)
    resting = np.asarray(relaxed, np.bool_)
    if not (angle_deg.ndim == 1 and angle_deg.shape == torque_nm.shape == resting.shape):
        raise InputError("Give knee_deg, orthosis_nm and relaxed one value each for every row.")
    resting = resting & np.isfinite(angle_deg) & np.isfinite(torque_nm)
    if not resting.any():
        raise InputError(
            "No row is relaxed, so the limb's weight is unknown. Let the wearer rest at each angle."
        )
    rest_deg, rest_nm = angle_deg[resting], torque_nm[resting]
    group = np.searchsorted(distinct_deg(rest_deg), rest_deg, "right")
    known_deg, known_nm = np.array(
        [
            (np.median(rest_deg[group == g]), np.median(rest_nm[group == g]))
            for g in np.unique(group)
        ]
    ).T

    # A pendulum carries the weight to angles nearby; what it misses is interpolated.
    def pendulum(degrees: Series) -> Series:
        terms = np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        return terms if len(known_deg) > 1 else np.zeros_like(terms)

    weight_nm = np.linalg.lstsq(pendulum(known_deg), known_nm)[0]
    missed_nm = np.interp(angle_deg, known_deg, known_nm - pendulum(known_deg) @ weight_nm)
    return np.asarray(torque_nm - pendulum(angle_deg) @ weight_nm - missed_nm)
