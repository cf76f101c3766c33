"""A pennate muscle fibre in series with an elastic tendon, with the curves of Thelen 2003.

Forces are in the muscle's maximal force, and a fibre's lengths in its optimal length.
"""

import math

from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.models.torque.knee_geometry import force_length

LONGEST_STEP_S = 0.005  # a slower sample is split into equal steps of at most this
_HILL_CURVATURE, _MOST_ECCENTRIC = 0.3, 1.8
_ECCENTRIC_SLOPE = (2 + 2 / _HILL_CURVATURE) / (_MOST_ECCENTRIC - 1)
_TOE_FORCE, _TOE_SHAPE, _TOE_END, _STIFFNESS = 0.33, 3.0, 0.609, 1.712
_TOE_SCALE = _TOE_FORCE / math.expm1(_TOE_SHAPE)
_DAMPING = 0.001  # so that even a fibre with no activation has one speed
_SHORTEST = 0.2  # along the tendon
_MOST_ROUNDS, _BALANCED = 12, 1e-7


class Fibre(Struct):
    """`height` is the muscle's constant thickness, which is the sine of its optimal pennation."""

    optimal_m: float
    slack_m: float
    height: float
    width: float
    passive: float
    fastest_s: float  # optimal lengths a second
    tendon_strain: float  # at the maximal force
    rise_s: float
    fall_s: float
    activation: float = 0.0
    along: float = math.inf  # the fibre's length along the tendon
    speed: float = 0.0  # of its top speed; lengthening is positive
    force: float = 0.0
    drive: float = 0.0  # these two are the last sample's
    length_m: float = math.nan


@kernel
def fibre_length(it: Fibre) -> float:
    return math.sqrt(it.along * it.along + it.height * it.height)


@kernel
def top_speed_s(it: Fibre, activation: float) -> float:
    return it.fastest_s * (0.25 + 0.75 * activation)


@kernel
def force_velocity(speed: float) -> tuple[float, float]:
    """The factor and its slope."""
    if speed < 0:
        below = 1 - max(speed, -1.0) / _HILL_CURVATURE
        return max(1 + speed, 0.0) / below, (1 + 1 / _HILL_CURVATURE) / (below * below)
    below = 1 + _ECCENTRIC_SLOPE * speed
    gain = _MOST_ECCENTRIC - 1
    return _MOST_ECCENTRIC - gain / below, gain * _ECCENTRIC_SLOPE / (below * below)


@kernel
def _tendon(stretch: float) -> tuple[float, float]:
    """Its force and slope, where a `stretch` of 1 is the strain at the maximal force."""
    if stretch >= _TOE_END:
        return _TOE_FORCE + _STIFFNESS * (stretch - _TOE_END), _STIFFNESS
    grown = _TOE_SCALE * math.exp(_TOE_SHAPE / _TOE_END * max(stretch, 0.0))
    return grown - _TOE_SCALE, grown * _TOE_SHAPE / _TOE_END


@kernel
def contract(it: Fibre, length_m: float, dt_s: float) -> None:
    """The fibre takes the speed at which its pull equals the tendon's at the end of the step.

    That is stable for any step. The imbalance rises with the speed, so Newton's method is kept
    within a bracket, and has a bounded number of rounds.
    """
    untaut = (length_m - it.slack_m) / it.optimal_m
    it.along = max(min(it.along, untaut), _SHORTEST)  # a fibre takes up any slack
    if it.along > untaut:
        it.speed = it.force = 0.0
        return
    length = fibre_length(it)
    cosine, (active, passive) = it.along / length, force_length(length - 1, it.width)
    active, passive = cosine * it.activation * active, cosine * it.passive * passive
    per_length = it.optimal_m / (it.slack_m * it.tendon_strain)
    travel = top_speed_s(it, it.activation) * dt_s / cosine
    low, high = max(-1.0, (_SHORTEST - it.along) / travel), (untaut - it.along) / travel
    speed = min(max(it.speed, low), high)
    for _ in range(_MOST_ROUNDS):
        factor, slope = force_velocity(speed)
        it.force, stiffness = _tendon((untaut - it.along - speed * travel) * per_length)
        it.speed, excess = speed, active * factor + passive + _DAMPING * speed - it.force
        if abs(excess) < _BALANCED:
            break
        low, high = (low, speed) if excess > 0 else (speed, high)
        speed -= excess / (active * slope + _DAMPING + stiffness * travel * per_length)
        speed = speed if low < speed < high else (low + high) / 2
    it.along += it.speed * travel


@kernel
def advance_fibre(it: Fibre, drive: float, length_m: float, period_s: float) -> None:
    """To the next sample of the drive, from 0 to 1, and of the musculotendon's length."""
    if math.isnan(it.length_m):
        it.activation, it.drive, it.length_m = drive, drive, length_m
    steps = math.ceil(period_s / LONGEST_STEP_S - 1e-6)
    dt_s = period_s / steps
    for step in range(steps):
        gap = it.drive + (step + 0.5) / steps * (drive - it.drive) - it.activation
        slowness = 0.5 + 1.5 * it.activation
        lag_s = it.rise_s * slowness if gap > 0 else it.fall_s / slowness
        it.activation += gap * min(dt_s / (lag_s + dt_s / 2), 1.0)
        contract(it, it.length_m + (step + 1) / steps * (length_m - it.length_m), dt_s)
    # A relaxed muscle's activation would sink into subnormal numbers, which are slow.
    it.activation *= it.activation > 1e-30
    it.drive, it.length_m = drive, length_m
