"""A torque by angle: as a table that a sweep measures, and as the sinusoid that gravity gives."""

import math
from typing import Annotated

from myoexo.controller.kernels import ZEROS, Floats, Struct, kernel
from myoexo.controller.limits import FRICTION_NM
from myoexo.controller.shaping import clip

FIRST_KNOT_DEG, KNOT_DEG, KNOTS = -10.0, 5.0, 35  # all that a rig may allow, and a little more
# A relaxed limb's torque strays from the sinusoid by about the friction, for a knot at a time.
SCATTER_NM2_DEG = FRICTION_NM**2 * KNOT_DEG
OFFSET_NM = 1.5  # what a sensor's zero and the tissue may add to gravity

Table = Annotated[Floats, (KNOTS,)]


class Sinusoid(Struct):
    """A constant, a sine and a cosine of the angle, fitted by recursive least squares."""

    weights: Annotated[Floats, (3,)] = ZEROS
    covariance: Annotated[Floats, (3, 3)] = ZEROS


@kernel
def knot_of(angle_deg: float) -> float:
    return clip((angle_deg - FIRST_KNOT_DEG) / KNOT_DEG, 0.0, math.nextafter(KNOTS - 1.0, 0.0))


@kernel
def value_of(fit: Sinusoid, sin: float, cos: float) -> float:
    return float(fit.weights[0] + fit.weights[1] * sin + fit.weights[2] * cos)


@kernel
def nudge(fit: Sinusoid, sin: float, cos: float, change_nm: float) -> None:
    """Changes the value at this angle by so much, and that at other angles by less."""
    fit.weights[0] += change_nm / 2
    fit.weights[1] += change_nm / 2 * sin
    fit.weights[2] += change_nm / 2 * cos


@kernel
def forget(fit: Sinusoid, heaviest_nm: float) -> None:
    """Starts afresh, expecting an amplitude of up to about `heaviest_nm`."""
    for row in range(3):
        fit.weights[row] = 0.0
        for column in range(3):
            fit.covariance[row, column] = (row == column) * (heaviest_nm if row else OFFSET_NM) ** 2


@kernel
def learn(fit: Sinusoid, sin: float, cos: float, torque_nm: float, over_deg: float) -> None:
    """Takes in a torque that was seen over so much travel. Standing still teaches nothing."""
    p, error_nm = fit.covariance, torque_nm - value_of(fit, sin, cos)
    gains = (
        p[0, 0] + p[0, 1] * sin + p[0, 2] * cos,
        p[1, 0] + p[1, 1] * sin + p[1, 2] * cos,
        p[2, 0] + p[2, 1] * sin + p[2, 2] * cos,
    )
    scale = over_deg / (SCATTER_NM2_DEG + over_deg * (gains[0] + gains[1] * sin + gains[2] * cos))
    for row in range(3):
        fit.weights[row] += scale * gains[row] * error_nm
        for column in range(3):
            p[row, column] -= scale * gains[row] * gains[column]
