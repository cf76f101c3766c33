"""The simulated leg's nine muscles: Hill-type fibres in series with elastic tendons."""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel

# Moment arms are positive where they extend the knee or flex the hip. The knee's is a cosine of
# the angle, from `straight_arm_m` at 0° to `peak_arm_m` at `peak_rad`. `seated_length` is the
# relaxed fibre's, over its optimum, with the hip at 90° and the knee at 60°.
_ANATOMY = (
    "force_n",
    "fibre_m",
    "tendon_m",
    "seated_length",
    "straight_arm_m",
    "peak_arm_m",
    "peak_rad",
    "hip_arm_m",
)
_TYPICAL = {
    "rectus_femoris": (1100.0, 0.105, 0.32, 0.88, 0.047, 0.028, 2.2, 0.040),
    "vastus_medialis": (1400.0, 0.097, 0.12, 0.96, 0.045, 0.027, 2.2, 0.0),
    "vastus_lateralis": (2100.0, 0.099, 0.15, 0.98, 0.045, 0.026, 2.2, 0.0),
    "biceps_femoris": (800.0, 0.115, 0.33, 1.15, -0.024, -0.034, 0.9, -0.050),
    "semitendinosus": (350.0, 0.193, 0.25, 1.10, -0.033, -0.046, 1.1, -0.056),
    "semimembranosus": (1200.0, 0.100, 0.35, 1.08, -0.030, -0.040, 0.9, -0.044),
    "vastus_intermedius": (1200.0, 0.099, 0.13, 0.97, 0.045, 0.027, 2.2, 0.0),
    "biceps_femoris_short": (400.0, 0.130, 0.10, 0.95, -0.021, -0.033, 1.2, 0.0),
    "gastrocnemii": (1900.0, 0.058, 0.39, 0.75, -0.013, -0.019, 1.2, 0.0),
}
NAMES = tuple(_TYPICAL)
MEASURED = NAMES[:6]
LONGEST_DELAY_SAMPLES = 64

_HABITS = ("share", "share_per_rad", "share_spread", "posture_drive")
_STATE = ("sharing", "preference", "strength_nm", "drive", "activation", "fatigue", "length")
MUSCLE = np.dtype(
    [(name, np.float64) for name in _ANATOMY + _HABITS + _STATE]
    + [("travelling", np.float64, (LONGEST_DELAY_SAMPLES,))]
)

_SEATED_HIP_RAD, _SEATED_KNEE_RAD = math.pi / 2, math.pi / 3
_LENGTH_WIDTH, _SHORTEST = 0.55, 0.3
_FASTEST_FIBRES_S = 10.0
_HILL_CURVATURE, _ECCENTRIC_GAIN, _ECCENTRIC_KNEE = 4.0, 0.4, 0.05
_FIBRE_DAMPING = 0.01
_TOE_STRAIN, _TENDON_STIFFNESS = 0.02, 28.0  # the maximal force stretches a tendon by 5 %
_ACTIVATION_S, _DEACTIVATION_S = 0.015, 0.05
_TIRING_S, _RECOVERY_S, _WEAKENING_WHEN_EXHAUSTED = 80.0, 120.0, 0.4


def muscles(size: float, strength: float, tendon_scales: tuple[float, ...]) -> NDArray[np.void]:
    """A longer tendon leaves a shorter fibre between the same bones."""
    table = np.zeros(len(NAMES), MUSCLE)
    for name, column in zip(_ANATOMY, zip(*_TYPICAL.values(), strict=True), strict=True):
        table[name] = np.multiply(column, size if name.endswith("_m") else 1.0)
    table["force_n"] *= strength
    table["seated_length"] -= (np.array(tendon_scales) - 1) * table["tendon_m"] / table["fibre_m"]
    table["tendon_m"] *= tendon_scales
    return table


@kernel
def geometry(muscle: np.void, knee_rad: float, hip_rad: float) -> tuple[float, float]:
    """The knee's moment arm, and the relative fibre length at which the tendon is just slack."""
    mean_m = (muscle["peak_arm_m"] + muscle["straight_arm_m"]) / 2
    swing_m = (muscle["peak_arm_m"] - muscle["straight_arm_m"]) / 2
    wave = math.pi / muscle["peak_rad"]
    stretch_m = (
        mean_m * (knee_rad - _SEATED_KNEE_RAD)
        - swing_m / wave * (math.sin(wave * knee_rad) - math.sin(wave * _SEATED_KNEE_RAD))
        - muscle["hip_arm_m"] * (hip_rad - _SEATED_HIP_RAD)
    )
    arm_m = mean_m - swing_m * math.cos(wave * knee_rad)
    return arm_m, muscle["seated_length"] + stretch_m / muscle["fibre_m"]


@kernel
def _active(muscle: np.void, length: float) -> float:
    fresh = 1 - _WEAKENING_WHEN_EXHAUSTED * muscle["fatigue"]
    return float(fresh * math.exp(-(((length - 1) / _LENGTH_WIDTH) ** 2)))


@kernel
def _passive(length: float) -> float:
    return 0.018 * (math.exp(4.5 * (length - 1.1)) - 1) if length > 1.1 else 0.0


@kernel
def anticipate(
    muscle: np.void, knee_rad: float, speed_rad_s: float, hip_rad: float, hip_rad_s: float
) -> tuple[float, float]:
    """The wearer's rough idea of a pose's torques: at full activation, and passive."""
    arm_m, length = geometry(muscle, knee_rad, hip_rad)
    stretch_m_s = arm_m * speed_rad_s - muscle["hip_arm_m"] * hip_rad_s
    speed = stretch_m_s / (muscle["fibre_m"] * _FASTEST_FIBRES_S)
    if speed < 0:
        force_velocity = max(1 + speed, 0.05) / (1 - _HILL_CURVATURE * speed)
    else:
        force_velocity = 1 + _ECCENTRIC_GAIN * speed / (speed + _ECCENTRIC_KNEE)
    full_nm = muscle["force_n"] * arm_m
    return full_nm * force_velocity * _active(muscle, length - 0.04), full_nm * _passive(length)


@kernel
def excite(muscle: np.void, slot: int, dt_s: float) -> None:
    """Send the drive on its way, and act on the one that was sent a delay ago."""
    drive, gap = muscle["drive"], muscle["travelling"][slot] - muscle["activation"]
    muscle["travelling"][slot] = drive
    muscle["activation"] += gap * dt_s / (_ACTIVATION_S if gap > 0 else _DEACTIVATION_S)
    tiring = drive * (1 - muscle["fatigue"]) / _TIRING_S
    muscle["fatigue"] += dt_s * (tiring - (1 - drive) * muscle["fatigue"] / _RECOVERY_S)


@kernel
def contract(muscle: np.void, knee_rad: float, hip_rad: float, dt_s: float) -> float:
    """Advance the fibre, and give the tendon's extension torque.

    The fibre takes the speed at which its force equals the tendon's at the end of the step. That
    is a quadratic on either branch of the force-velocity curve, and stable at any activation.
    """
    arm_m, slack_length = geometry(muscle, knee_rad, hip_rad)
    length, strain_per_length = muscle["length"], muscle["fibre_m"] / muscle["tendon_m"]
    strain = max(slack_length - length, 0.0) * strain_per_length
    taut = strain / (strain + _TOE_STRAIN)
    tendon = _TENDON_STIFFNESS * strain * taut
    give = _TENDON_STIFFNESS * taut * (2 - taut) * strain_per_length * _FASTEST_FIBRES_S * dt_s
    damping, pull = _FIBRE_DAMPING + give, tendon - _passive(length)
    active = muscle["activation"] * _active(muscle, length)
    if pull < active:
        a, b = _HILL_CURVATURE * damping, active + damping + _HILL_CURVATURE * pull
        speed = (b - math.sqrt(b * b + 4 * a * (active - pull))) / (2 * a)
    else:
        b = _ECCENTRIC_GAIN * active + _ECCENTRIC_KNEE * damping - (pull - active)
        root = math.sqrt(b * b + 4 * damping * (pull - active) * _ECCENTRIC_KNEE)
        speed = (root - b) / (2 * damping)
    muscle["length"] = max(length + speed * _FASTEST_FIBRES_S * dt_s, _SHORTEST)
    return float(muscle["force_n"] * arm_m * max(tendon - give * speed, 0.0))
