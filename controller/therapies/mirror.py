"""The mirror law: an estimated angle becomes a smooth movement of the device."""

import math

from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.limits import GEAR_LOSS, Adjustment, Limits


def mirror(limits: Limits) -> Record:
    """A critically damped follower whose speed and acceleration are bounded."""
    # No higher than the motor can hold the limb, with a tenth of its torque to spare.
    strength = 0.9 * limits.torque_nm / max(limits.limb_nm, 1e-9)
    strength /= GEAR_LOSS if limits.holds else 1
    return record(
        reach_deg=math.degrees(math.asin(strength)) if strength < 1 else math.inf,
        hanging_deg=limits.hanging_deg,
        gain=1.0,
        min_deg=limits.min_deg,
        max_deg=limits.max_deg,
        top_speed_deg_s=0.9 * limits.speed_deg_s,
        acceleration_deg_s2=limits.acceleration_deg_s2,
        lag_s=0.04,
        join_speed_deg_s=20.0,
        shortest_fade_s=0.5,
        from_deg=0.0,
        fade=0.0,
        fade_s=0.0,
    )


def adjust_mirror(law: Record, adjustment: Adjustment) -> None:
    law.gain, law.fade = adjustment.assistance, 0.0
    law.min_deg = max(adjustment.min_deg, law.hanging_deg - law.reach_deg)
    law.max_deg = min(adjustment.max_deg, law.hanging_deg + law.reach_deg)


@kernel
def goal_of(law: Record, estimate_deg: float) -> float:
    goal_deg = law.hanging_deg + law.gain * (estimate_deg - law.hanging_deg)
    return float(min(max(goal_deg, law.min_deg), law.max_deg))


@kernel
def follow(
    law: Record, estimate_deg: float, trust: float, at_deg: float, speed: float, dt_s: float
) -> tuple[float, float]:
    """The next angle and speed. It goes on from the last that the limiter let through, so nothing
    winds up."""
    goal_deg = goal_of(law, estimate_deg)
    if trust == 0:
        law.fade = 0.0
    if law.fade == 0:
        # The further the device is from the estimate, the longer it takes to join it.
        law.from_deg = at_deg
        law.fade_s = max(law.shortest_fade_s, abs(goal_deg - at_deg) / law.join_speed_deg_s)
    if trust > 0:
        law.fade = min(1.0, law.fade + dt_s / law.fade_s)
    share = law.fade**2 * (3 - 2 * law.fade)
    gap_deg = law.from_deg + share * (goal_deg - law.from_deg) - at_deg
    speed = approach(law, gap_deg, law.top_speed_deg_s, trust, speed, dt_s)
    return at_deg + speed * dt_s, speed


@kernel
def approach(
    law: Record, gap_deg: float, top_deg_s: float, trust: float, speed: float, dt_s: float
) -> float:
    """The next speed: no faster than it can brake within the gap, so that it never overshoots."""
    braking = math.sqrt(1.4 * law.acceleration_deg_s2 * abs(gap_deg))
    wanted = math.copysign(min(abs(gap_deg) / law.lag_s, braking, top_deg_s), gap_deg)
    wanted *= trust
    change = (wanted - speed) * min(1.0, 4 * dt_s / law.lag_s)
    most = law.acceleration_deg_s2 * dt_s
    return float(speed + min(max(change, -most), most))
