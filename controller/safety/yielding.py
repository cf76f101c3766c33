"""How a mirroring device gives way to a limb that resists (rule S7). The limiter calls these."""

import math

from numba.extending import register_jitable

from myoexo.controller.kernels import Record, kernel

_GEAR_LOSS = 1.3  # a geared motor gives this much more than the weight that it lifts
_FIRST_BACK_OFF_S, _LAST_BACK_OFF_S, _WARY_S = 0.12, 0.18, 2.0
_BACK_OFF_DEG_S = 45.0
_PAUSE_S = 0.3  # for the limb to stop swinging in its cuffs
_STRAIN_S, _STRAIN_DEG = 0.5, 8.0  # a limp limb catches up sooner, and trails by less
_STALLED = 0.95  # of the torque limit, at which the drive's own current limit takes over
_HASTE, _CAUTION = 6.0, 0.5  # times the usual acceleration: backing off, and trying again
_BACK_OFF_SHARE = 0.6  # of the speed limit, which the servo's overshoot must not pass
_PULL_SHARE = 0.85  # of the yield torque; the rest is for a weight that is a little wrong
_SMOOTHING_S = 0.02  # two cycles of the slowest drive


def _weight_nm(limits: Record, angle_deg: float) -> float:
    return float(limits.limb_nm * math.sin(math.radians(angle_deg - limits.hanging_deg)))


def lifted_nm(limits: Record, angle_deg: float, motor_nm: float) -> float:
    """The part of a geared motor's torque that the limp limb explains."""
    return _GEAR_LOSS * max(0.0, math.copysign(1.0, motor_nm) * _weight_nm(limits, angle_deg))


# They stay plain Python for the drive's guard, and are compiled into the kernels below.
register_jitable(_weight_nm)
register_jitable(lifted_nm)


@kernel
def back_off(
    limits: Record, wanted_deg: float, last_deg: float, at_deg: float, motor_nm: float, dt_s: float
) -> tuple[float, float]:
    """For a stiff drive: where to go instead, and at what multiple of the usual acceleration.

    A self-locking gear hides the load once it turns back, so a retreat lasts a fixed time. After
    one it tries again, since a single reading may be wrong; after a second it gives up.
    """
    limits.wary_s -= dt_s
    if limits.backing_s <= 0:
        if limits.wary_s > _WARY_S - _PAUSE_S:
            return last_deg, 1.0
        most_nm = limits.yield_nm + lifted_nm(limits, at_deg, motor_nm)
        if abs(motor_nm) < min(most_nm, _STALLED * limits.torque_nm):
            return wanted_deg, _CAUTION if limits.wary_s > 0 else 1.0
        limits.giving_up = limits.wary_s > 0
        limits.backing_s = _LAST_BACK_OFF_S if limits.giving_up else _FIRST_BACK_OFF_S
        limits.backing_way, limits.wary_s = -math.copysign(1.0, motor_nm), _WARY_S
    limits.backing_s -= dt_s
    if limits.backing_s <= 0:
        limits.resisted = limits.giving_up
    # The last part is spent standing still, so that the drive has caught up before it is held.
    speed_deg_s = min(_BACK_OFF_SHARE * limits.speed_deg_s, _BACK_OFF_DEG_S) * min(
        max(limits.backing_s / _SMOOTHING_S - 0.5, 0.0), 1.0
    )
    return last_deg + limits.backing_way * speed_deg_s * dt_s, _HASTE


@kernel
def follow_softly(
    limits: Record, path_deg: float, before_deg_s: float, at_deg: float, speed: float, dt_s: float
) -> float:
    """For a drive that takes torque: the limb's weight, and at most the yield torque beyond it."""
    # The weight is taken over gradually, in case the limb rests on something.
    limits.carried = min(1.0, limits.carried + dt_s)
    change_deg_s2 = (limits.last_deg_s - before_deg_s) / dt_s
    limits.change_deg_s2 += (change_deg_s2 - limits.change_deg_s2) * min(1.0, dt_s / _SMOOTHING_S)
    pull_nm = limits.inertia * limits.change_deg_s2 + limits.spring_nm_deg * (path_deg - at_deg)
    pull_nm += limits.spring_damping * (limits.last_deg_s - speed)

    most_nm = _PULL_SHARE * limits.yield_nm
    strained = abs(pull_nm) > most_nm and abs(path_deg - at_deg) > _STRAIN_DEG
    limits.strain_s = limits.strain_s + dt_s if strained else 0.0
    limits.resisted = limits.strain_s > _STRAIN_S
    return float(limits.carried * _weight_nm(limits, at_deg) + min(max(pull_nm, -most_nm), most_nm))
