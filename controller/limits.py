"""What a rig allows, and what its operator may narrow."""

import math
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from myoexo.controller.kernels import Struct, kernel

MOST_DAMPING = 0.06  # N·m per °/s; with more, a light rotor chatters in its cuffs
DAMPING_SHARE = 0.8  # of the torque limit, since a falling limb overshoots the speed limit a little
FRICTION_NM = 0.3  # what a drive needs beyond a weight to move it
GEAR_LOSS = 1.35  # a geared motor gives this much more than the weight that it lifts
HEADROOM = 0.95  # of a limit on speed or torque, since a drive's own servo overshoots
# A forearm or a shank swings like a pendulum of 0.33 m, so its weight gives its inertia, in N·m
# per °/s² for each N·m.
INERTIA_PER_NM = math.radians(0.33 / 9.81)


@dataclass(frozen=True)
class Limits:
    """The rig's own limits, and the facts about its joint that they depend on."""

    min_deg: float
    max_deg: float
    speed_deg_s: float
    torque_nm: float
    torque_rate_nm_s: float
    yield_nm: float = math.inf  # the most strain, beyond carrying the limb
    therapy_deg_s: float = math.inf  # the wearer's top speed, which only giving way may pass
    hanging_deg: float = 0.0  # where the limb hangs when the wearer sits upright
    falling_way: int = 1
    damper_nms_deg: float = 0.0  # it brakes only that way
    droppable_nm: float = math.inf  # the greatest weight that it lets down within the speed limit
    guessed_nm: float = 0.0  # the limb's weight, if the rig gives a first guess
    self_locking: bool = False  # the gear cannot be back-driven
    takes_torque: bool = False
    cuff_sensor: bool = False
    carries_limb: bool = False  # the device moves it, and does not only add a torque
    bears_weight: bool = False  # the wearer stands on this joint
    worn: bool = True

    @property
    def safe_damping(self) -> float:
        """In N·m per °/s: within the torque limit, up to the speed limit."""
        return min(DAMPING_SHARE * self.torque_nm / self.speed_deg_s, MOST_DAMPING)

    def frozen(self) -> "FrozenLimits":
        slowest = replace(self, therapy_deg_s=min(self.therapy_deg_s, self.speed_deg_s))
        return FrozenLimits(**asdict(slowest), safe_damping=self.safe_damping)


class FrozenLimits(Struct, frozen=True):
    """`Limits`, as kernels read them."""

    min_deg: float
    max_deg: float
    speed_deg_s: float
    torque_nm: float
    torque_rate_nm_s: float
    yield_nm: float
    therapy_deg_s: float
    hanging_deg: float
    falling_way: int
    damper_nms_deg: float
    droppable_nm: float
    guessed_nm: float
    self_locking: bool
    takes_torque: bool
    cuff_sensor: bool
    carries_limb: bool
    bears_weight: bool
    worn: bool
    safe_damping: float


@kernel
def damper_nm(limits: FrozenLimits, speed_deg_s: float) -> float:
    """What the one-way damper takes from the motor's torque."""
    return limits.damper_nms_deg * speed_deg_s * (limits.falling_way * speed_deg_s > 0)


@kernel
def lifted_nm(load_nm: float, motor_nm: float) -> float:
    """The part of a geared motor's torque that this load explains."""
    return GEAR_LOSS * max(0.0, math.copysign(1.0, motor_nm) * load_nm)


class Adjustment(NamedTuple):
    """What the operator may change in a session. It can only narrow what the rig allows."""

    assistance: float = 1.0  # the share of the rig's help, or the size of the movement
    min_deg: float = -math.inf
    max_deg: float = math.inf
    hold_deg: float = 90.0  # where the device holds the limb in a calibration

    def within(self, limits: Limits) -> "Adjustment":
        low_deg = min(limits.max_deg, max(limits.min_deg, self.min_deg))
        high_deg = max(low_deg, min(limits.max_deg, self.max_deg))
        hold_deg = min(high_deg, max(low_deg, self.hold_deg))
        return Adjustment(min(1.0, max(0.0, self.assistance)), low_deg, high_deg, hold_deg)


class Allowed(Struct):
    """An `Adjustment`, as kernels read it."""

    assistance: float = 0.0
    min_deg: float = 0.0
    max_deg: float = 0.0
    hold_deg: float = 0.0
