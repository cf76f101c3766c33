"""The knee's muscles from a wearer's scaled OpenSim model, through OpenSim's own package."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from myoexo.controller.models.torque.knee_geometry import (
    HIP_RANGE_DEG,
    KNEE_RANGE_DEG,
    MUSCLES,
    Anatomy,
)
from myoexo.errors import InputError

# In gait2392 (Delp et al. 1990), and in the model of Rajagopal et al. 2016.
_NAMES = {
    "rectus_femoris": ("rect_fem_r", "recfem_r"),
    "vastus_medialis": ("vas_med_r", "vasmed_r"),
    "vastus_lateralis": ("vas_lat_r", "vaslat_r"),
    "biceps_femoris": ("bifemlh_r", "bflh_r"),
    "semitendinosus": ("semiten_r",),
    "semimembranosus": ("semimem_r",),
    "gastrocnemius_medialis": ("med_gas_r", "gasmed_r"),
    "gastrocnemius_lateralis": ("lat_gas_r", "gaslat_r"),
}
_JOINTS = ("knee_angle_r", "hip_flexion_r")
_KNEE_STEPS, _HIP_STEPS = 14, 7


def read_anatomy(path: str | PathLike[str]) -> dict[str, Anatomy]:
    """The right leg's, with each length fitted over the range that the model allows."""
    try:
        import opensim
    except ImportError as error:
        raise InputError(
            "An OpenSim model is read by OpenSim's package: pip install 'myoexo[opensim]'."
        ) from error
    opensim.Logger.removeFileSink()
    opensim.Logger.setLevelString("off")
    try:
        model = opensim.Model(str(Path(path)))
        state = model.initSystem()
        knee, hip = (model.getCoordinateSet().get(name) for name in _JOINTS)
    except RuntimeError as error:
        raise InputError(
            f"{path} is no OpenSim model with the coordinates {' and '.join(_JOINTS)} "
            f"({str(error).strip().splitlines()[0]}). Give the wearer's scaled .osim file."
        ) from error
    found = model.getMuscles()
    muscles = {
        ours: found.get(name)
        for ours, names in _NAMES.items()
        for name in names
        if found.contains(name)
    }
    for coordinate in knee, hip:
        coordinate.setLocked(state, False)
    # Some models count flexion as negative.
    sign = math.copysign(1, knee.getRangeMin() + knee.getRangeMax())
    angles_rad, lengths_mm = [], []
    for hip_rad in _spread(hip, 1, HIP_RANGE_DEG, _HIP_STEPS):
        for knee_rad in _spread(knee, sign, KNEE_RANGE_DEG, _KNEE_STEPS):
            hip.setValue(state, hip_rad, False)
            knee.setValue(state, sign * knee_rad)  # which also places the patella
            angles_rad.append((knee_rad, hip_rad))
            lengths_mm.append([1000 * muscle.getLength(state) for muscle in muscles.values()])
    k, h = np.array(angles_rad).T
    terms = np.column_stack([*(k**n for n in range(6)), h, h**2, h**3, h * k])
    weights_mm = np.linalg.lstsq(terms, np.array(lengths_mm))[0].T.tolist()
    return {
        name: Anatomy(
            extends=MUSCLES[name].extends,
            max_force_n=muscle.getMaxIsometricForce(),
            fibre_mm=1000 * muscle.getOptimalFiberLength(),
            tendon_mm=1000 * muscle.getTendonSlackLength(),
            knee_mm=tuple(mm[:6]),
            hip_mm=tuple(mm[6:9]),
            both_mm=mm[9],
            pennation_deg=math.degrees(muscle.getPennationAngleAtOptimalFiberLength()),
        )
        for (name, muscle), mm in zip(muscles.items(), weights_mm, strict=True)
    }


def _spread(coordinate: Any, sign: float, ours_deg: tuple[float, float], count: int) -> list[float]:
    """Angles that both we and the model allow."""
    ends_rad = sorted(sign * end for end in (coordinate.getRangeMin(), coordinate.getRangeMax()))
    low, high = np.clip(np.radians(ours_deg), *ends_rad)
    return [float(each) for each in np.linspace(low, high, count)]
