"""The limb observer: the torque that holds this relaxed limb here, and what the wearer adds.

A cuff that carries anything from none to all of that torque shows no strain, since a hand, a sling
or the wearer's own muscles may carry the rest.
"""

import math

from myoexo.controller.kernels import ZEROS, Struct, kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.curve import KNOT_DEG, Sinusoid, Table, knot_of, nudge, value_of
from myoexo.controller.limits import INERTIA_PER_NM, FrozenLimits, damper_nm
from myoexo.controller.shaping import clip, smooth
from myoexo.controller.tick_record import Report

UNKNOWN, PARTLY_MEASURED, MEASURED = range(3)
# A change of posture or of the sensor's zero is followed over this time. A spasm outruns it.
FOLLOWING_S = 2.0
LEAN_RAD = math.radians(45)  # it is followed as far as such a lean and a slight drift explain it
SUDDEN_S = 0.25  # a slight strain that comes in about this time is no change of posture
SMOOTHING_S = 0.06  # three cycles of the slowest drive, whose angle comes in steps


class Limb(Struct):
    """Each torque is the device's on the limb, and positive where it flexes."""

    stage: int = UNKNOWN
    curve_nm: Table = ZEROS  # as the sweep measured it
    change: Sinusoid = Sinusoid()  # since then; during a sweep, all that is known
    brace: Sinusoid = Sinusoid()  # what the motor carries and the cuff does not feel
    amplitude_nm: float  # the greatest weight; until it is measured, that of the heaviest limb
    reach_min_deg: float = -math.inf  # where the limb or the motor ended the sweep
    reach_max_deg: float = math.inf
    play_deg: float = math.nan  # the backlash, if a second angle sensor saw the sweep cross it

    # At the present angle.
    sin: float = 0.0
    cos: float = 1.0
    measured_nm: float = 0.0
    slope_nm_deg: float = 0.0  # of that; where it is negative, the limb would topple
    passive_nm: float = 0.0  # the same, in today's posture
    brace_nm: float = 0.0
    least_nm: float = 0.0  # a load between these two is no strain
    most_nm: float = 0.0
    load_nm: float = 0.0
    own_nm: float = 0.0  # of the wearer's muscles, and of whatever else touches the limb
    recent_strain_nm: float = 0.0
    seized: bool = False  # the present strain came suddenly
    resisted: bool = False  # the device gave way, and the load has not been the weight since
    motor_nm: float = 0.0  # smoothed, as are the next two
    angle_deg: float = math.nan
    speed_deg_s: float = 0.0


@kernel
def observe(limb: Limb, limits: FrozenLimits, joint: Report, cuff_nm: float, dt_s: float) -> None:
    """Brings the values at the present angle up to date. It learns nothing."""
    at_deg = joint.angle_deg
    if not math.isfinite(at_deg + joint.torque_nm + joint.speed_deg_s):
        limb.angle_deg = math.nan
        return
    if math.isnan(limb.angle_deg):
        limb.angle_deg, limb.speed_deg_s = at_deg, 0.0
    was_deg_s, limb.speed_deg_s = limb.speed_deg_s, (at_deg - limb.angle_deg) / SMOOTHING_S
    limb.angle_deg += limb.speed_deg_s * dt_s
    limb.motor_nm = smooth(limb.motor_nm, joint.torque_nm, SMOOTHING_S, dt_s)
    limb.load_nm = cuff_nm
    if limits.takes_torque and not limits.cuff_sensor:
        limb.load_nm = limb.motor_nm - damper_nm(limits, limb.speed_deg_s)

    limb.sin, limb.cos = math.sin(math.radians(at_deg)), math.cos(math.radians(at_deg))
    knot = knot_of(at_deg)
    below_nm, above_nm = limb.curve_nm[int(knot)], limb.curve_nm[int(knot) + 1]
    limb.measured_nm = below_nm + (above_nm - below_nm) * (knot - int(knot))
    limb.slope_nm_deg = (above_nm - below_nm) / KNOT_DEG
    limb.passive_nm = limb.measured_nm + value_of(limb.change, limb.sin, limb.cos)
    limb.brace_nm = value_of(limb.brace, limb.sin, limb.cos)
    # A limb that seems lighter than it was measured may be supported, and its weight may return.
    limb.least_nm = min(0.0, limb.passive_nm, limb.measured_nm)
    limb.most_nm = max(0.0, limb.passive_nm, limb.measured_nm)
    if limb.stage == UNKNOWN:
        limb.least_nm, limb.most_nm = possible_weight_nm(limits, limb.amplitude_nm, at_deg)

    strain_nm, sudden_nm = abs(strain_of(limb, limb.load_nm)), strain.SLIGHT * limits.yield_nm
    limb.recent_strain_nm = smooth(limb.recent_strain_nm, strain_nm, SUDDEN_S, dt_s)
    limb.seized = strain_nm > sudden_nm + limb.recent_strain_nm * (not limb.seized)

    limb.resisted &= abs(limb.load_nm - limb.passive_nm) > sudden_nm

    inertial_nm = INERTIA_PER_NM * limb.amplitude_nm * (limb.speed_deg_s - was_deg_s) / dt_s
    own_nm = limb.passive_nm + inertial_nm - limb.load_nm
    limb.own_nm = smooth(limb.own_nm, own_nm, SMOOTHING_S, dt_s)


@kernel
def possible_weight_nm(
    limits: FrozenLimits, heaviest_nm: float, at_deg: float
) -> tuple[float, float]:
    """The least and the most that an unknown limb may weigh here, from sitting to lying back. A
    limb that pulls upwards by more is in spasm."""
    rise_rad = math.radians(-limits.falling_way * (at_deg - limits.hanging_deg))
    upwards_nm = heaviest_nm * max(0.0, -math.sin(rise_rad), -math.cos(rise_rad))
    return (-upwards_nm, heaviest_nm) if limits.falling_way < 0 else (-heaviest_nm, upwards_nm)


@kernel
def strain_of(limb: Limb, load_nm: float) -> float:
    """It has the sign of the load, so giving way to it is moving along the limb's own force."""
    return load_nm - clip(load_nm, limb.least_nm, limb.most_nm)


@kernel
def follow_slow_change(limb: Limb, limits: FrozenLimits, dt_s: float) -> None:
    """For a limb that is taken to be relaxed. A slow spasm is followed only as far as it could be
    a change of posture."""
    amplitude_nm, drift_nm = limb.amplitude_nm, strain.SLIGHT * limits.yield_nm
    raised_rad = math.asin(clip(limb.measured_nm / max(amplitude_nm, drift_nm), -1.0, 1.0))
    least_nm = amplitude_nm * math.sin(max(raised_rad - LEAN_RAD, -math.pi / 2)) - drift_nm
    most_nm = amplitude_nm * math.sin(min(raised_rad + LEAN_RAD, math.pi / 2)) + drift_nm
    error_nm = clip(limb.load_nm, least_nm, most_nm) - limb.passive_nm
    nudge(limb.change, limb.sin, limb.cos, error_nm * dt_s / FOLLOWING_S)
