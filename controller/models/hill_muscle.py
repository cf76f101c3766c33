"""The full Hill-type muscle of Pang et al. 2015, §2.4, which the running model reduces.

Eq. 7 is `activation.nonlinearity`. Lengths are in optimal fibre lengths, and `lever` is the paper's
α, the tendon's lever over that length. Angles are 0 with the arm hanging straight.
"""

import math

from myoexo.controller.kernels import kernel

FASTEST_LENGTHS_S = 10.0


@kernel
def elastic_force_n(
    stretch: float, longest_stretch: float, shape: float, max_force_n: float
) -> float:
    """Eq. 4, for the serial or the parallel element. A slack one does not push."""
    return max_force_n * math.expm1(shape * max(stretch, 0.0) / longest_stretch) / math.expm1(shape)


@kernel
def force_length(stretch: float) -> float:
    """Eq. 5."""
    return math.exp(-0.5 * ((stretch - 0.05) / 0.19) ** 2)


@kernel
def force_velocity(lengthening_s: float, activation: float) -> float:
    """Eq. 5. At full activation the speed is scaled as in Eq. 10."""
    relative = lengthening_s / (0.5 * (activation + 1) * FASTEST_LENGTHS_S)
    return 0.1433 / (0.1074 + math.exp(-1.3 * math.sinh(2.8 * relative + 1.64)))


@kernel
def muscle_force_n(
    activation: float, stretch: float, lengthening_s: float, max_force_n: float, passive_n: float
) -> float:
    """Eqs. 5 and 6."""
    share = force_length(stretch) * force_velocity(lengthening_s, activation)
    return max_force_n * activation * share + passive_n


@kernel
def fibre_motion(angle_rad: float, speed_rad_s: float, lever: float) -> tuple[float, float]:
    """The stretch (Eq. 8) and its rate (Eq. 9), with a stiff tendon."""
    return lever * math.cos(angle_rad), -lever * speed_rad_s * math.sin(angle_rad)


@kernel
def needed_activation(
    angle_rad: float,
    speed_rad_s: float,
    acceleration_rad_s2: float,
    lever: float,
    weight: float,
    inertia_s2: float,
) -> float:
    """Eq. 11, solved for the activation; above 1 the muscle cannot make the movement.

    `weight` is the force that holds the forearm, over the muscle's maximum, and `inertia_s2` is
    I / (m·g·L). The inertial term is divided by sin θ, as Eq. 1 requires and Eq. 2 misprints.
    """
    inertial = inertia_s2 * acceleration_rad_s2 / math.sin(angle_rad) if acceleration_rad_s2 else 0
    stretch, lengthening_s = fibre_motion(angle_rad, speed_rad_s, lever)
    isometric = weight * (1 + inertial) / force_length(stretch)
    # Activation enters the speed scale only weakly, so the iteration contracts fast.
    activation = isometric
    for _ in range(30):
        activation = isometric / force_velocity(lengthening_s, min(max(activation, 0.0), 1.0))
    return activation
