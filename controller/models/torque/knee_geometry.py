"""The muscles that cross the knee: their lengths, moment arms and force–length curves.

Strengths, fibre and tendon lengths are those of gait2392 (Delp et al. 1990; OpenSim model by
Thelen, Seth, Anderson and Delp, CC BY 3.0). The polynomials are least-squares fits to that model's
lengths and moment arms, over the ranges below.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.estimator import is_muscle
from myoexo.controller.kernels import kernel

KNEE_RANGE_DEG = (-10.0, 120.0)
HIP_RANGE_DEG = (-30.0, 120.0)
# The curves have the form of Thelen 2003. His passive strain of 0.6 would have the hamstrings
# resist a seated person's straight knee with over 100 N·m, since a stiff tendon takes up nothing.
USUAL_WIDTH = 0.3
PASSIVE_SHAPE, PASSIVE_STRAIN, LONGEST_STRETCH = 4.0, 1.0, 0.8


class Anatomy(NamedTuple):
    """The length is Σ knee_mm[i]·kⁱ + Σ hip_mm[i]·hⁱ⁺¹ + both_mm·h·k, with k and h in radians."""

    extends: bool
    max_force_n: float
    fibre_mm: float
    tendon_mm: float
    knee_mm: tuple[float, float, float, float, float, float]
    hip_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    both_mm: float = 0.0
    pennation_deg: float = 0.0  # at the optimal fibre length


# fmt: off
MUSCLES = {
    "rectus_femoris": Anatomy(
        True, 1169.0, 114.0, 310.0,
        (410.4, 46.27, 15.0, -19.07, 6.21, -0.7), (-41.94, -17.08, 8.34), -0.25,
        pennation_deg=5.0,
    ),
    "vastus_medialis": Anatomy(
        True, 1294.0, 89.0, 126.0,
        (172.2, 42.27, 15.86, -24.69, 11.42, -1.88),
        pennation_deg=5.0,
    ),
    "vastus_lateralis": Anatomy(
        True, 1871.0, 84.0, 157.0,
        (200.11, 39.06, 25.89, -34.67, 15.46, -2.49),
        pennation_deg=5.0,
    ),
    "biceps_femoris": Anatomy(
        False, 896.0, 109.0, 326.0,
        (420.5, -26.91, -13.3, 7.96, -0.41, -0.06), (56.32, 15.07, -8.95), -0.18,
    ),
    "semitendinosus": Anatomy(
        False, 410.0, 201.0, 255.5,
        (463.51, -37.56, -8.49, -1.85, 3.85, -0.58), (55.96, 20.68, -10.17), -0.06,
        pennation_deg=5.0,
    ),
    "semimembranosus": Anatomy(
        False, 1288.0, 80.0, 359.0,
        (414.74, -30.87, -12.03, 5.54, -0.65, 0.22), (48.53, 14.14, -8.02), -0.02,
        pennation_deg=15.0,
    ),
    "gastrocnemius_medialis": Anatomy(
        False, 1558.0, 60.0, 390.0,
        (450.57, -22.41, -1.21, 4.61, -2.27, 0.43),
        pennation_deg=17.0,
    ),
    "gastrocnemius_lateralis": Anatomy(
        False, 683.0, 64.0, 380.0,
        (447.03, -22.37, -1.32, 3.87, -1.35, 0.22),
        pennation_deg=8.0,
    ),
}
# fmt: on

PATH = np.dtype(
    [
        ("fibre_m", np.float64),
        ("tendon_m", np.float64),
        ("knee_m", np.float64, 6),
        ("hip_m", np.float64, 3),
        ("both_m", np.float64),
        ("width", np.float64),
    ]
)


class Posture(NamedTuple):
    """One row for each pair of angles, one column for each muscle."""

    length_m: NDArray[np.float64]
    arm_m: NDArray[np.float64]
    stretch: NDArray[np.float64]
    active: NDArray[np.float64]
    passive: NDArray[np.float64]


def muscle_of(channel: str) -> str:
    """Empty unless the channel is EMG."""
    return channel[4:] if is_muscle(channel) else ""


def path_records(
    anatomies: Sequence[Anatomy], tendon_scales: Sequence[float], width: float
) -> NDArray[np.void]:
    paths = np.zeros(len(anatomies), PATH)
    for path, anatomy, scale in zip(paths, anatomies, tendon_scales, strict=True):
        for name in ("fibre_m", "tendon_m", "knee_m", "hip_m", "both_m"):
            path[name] = np.divide(getattr(anatomy, f"{name}m"), 1000)
        path["tendon_m"] *= scale
    paths["width"] = width
    return paths


def posture(
    muscles: Sequence[str],
    tendon_scales: Sequence[float],
    width: float,
    knee_deg: NDArray[np.float64],
    hip_deg: NDArray[np.float64],
) -> Posture:
    return along(
        path_records([MUSCLES[m] for m in muscles], tendon_scales, width), knee_deg, hip_deg
    )


def along(
    paths: NDArray[np.void], knee_deg: NDArray[np.float64], hip_deg: NDArray[np.float64]
) -> Posture:
    return Posture(*_postures(paths, np.column_stack([knee_deg, hip_deg]).astype(np.float64)))


@kernel
def length_and_arm_m(path: np.void, knee_deg: float, hip_deg: float) -> tuple[float, float]:
    """Sartori et al. 2009, Eq. 3. An extensor lengthens with flexion, so its arm is positive."""
    knee = math.radians(min(max(knee_deg, KNEE_RANGE_DEG[0]), KNEE_RANGE_DEG[1]))
    hip = math.radians(min(max(hip_deg, HIP_RANGE_DEG[0]), HIP_RANGE_DEG[1]))
    length = arm = from_hip = 0.0
    for power in range(5, -1, -1):
        arm = arm * knee + length
        length = length * knee + path["knee_m"][power]
    for power in range(2, -1, -1):
        from_hip = (from_hip + path["hip_m"][power]) * hip
    return length + from_hip + path["both_m"] * hip * knee, arm + path["both_m"] * hip


@kernel
def fibre_stretch(path: np.void, length_m: float) -> float:
    """Eq. 2, less 1. The print has the tendon's length as denominator, in place of the fibre's."""
    return float((length_m - path["tendon_m"]) / path["fibre_m"] - 1)


@kernel
def force_length(stretch: float, width: float) -> tuple[float, float]:
    """Active and passive force over F0."""
    active = math.exp(-stretch * stretch / width)
    if stretch <= 0:
        return active, 0.0
    strain = min(stretch, LONGEST_STRETCH) / PASSIVE_STRAIN
    return active, (math.exp(PASSIVE_SHAPE * strain) - 1) / (math.exp(PASSIVE_SHAPE) - 1)


@kernel
def _postures(paths: NDArray[np.void], angles_deg: NDArray[np.float64]) -> NDArray[np.float64]:
    out = np.empty((5, len(angles_deg), len(paths)))
    for i in range(len(angles_deg)):
        for m in range(len(paths)):
            length_m, arm_m = length_and_arm_m(paths[m], angles_deg[i, 0], angles_deg[i, 1])
            stretch = fibre_stretch(paths[m], length_m)
            out[0, i, m], out[1, i, m], out[2, i, m] = length_m, arm_m, stretch
            out[3, i, m], out[4, i, m] = force_length(stretch, paths[m]["width"])
    return out
