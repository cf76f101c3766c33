"""What a rig allows, and what its operator may narrow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

MOST_DAMPING = 0.06  # N·m per °/s; with more, a light rotor chatters in its cuffs
DAMPING_SHARE = 0.8  # of the torque limit, since a falling limb overshoots the speed limit a little
FRICTION_NM = 0.3  # what a drive needs beyond a weight to move it
GEAR_LOSS = 1.35  # a geared motor gives this much more than the weight that it lifts
PENDULUM_M = 0.33  # a forearm or a shank swings like one of this length
TO_FULL_SPEED_S = 0.15  # brisk enough to mirror, and slow enough not to startle


@dataclass(frozen=True)
class Limits:
    min_deg: float
    max_deg: float
    speed_deg_s: float
    torque_nm: float
    torque_rate_nm_s: float
    yield_nm: float = 0.0  # beyond the limb's weight
    limb_nm: float = 0.0  # what it takes to hold the limp limb level
    hanging_deg: float = 0.0  # where that limb comes to rest
    holds: bool = False  # the gear cannot be back-driven
    inertial_share: float = 0.5  # of the yield torque, that moving a limp limb may take
    falling_way: int = 1
    damper_nms_deg: float = 0.0  # it brakes only that way
    cuff_sensor: bool = False
    carries_limb: bool = False  # the device moves it, and does not only add a torque
    bears_weight: bool = False  # the wearer stands on this joint

    def weight_nm(self, angle_deg: float) -> float:
        return self.limb_nm * math.sin(math.radians(angle_deg - self.hanging_deg))

    @property
    def inertia(self) -> float:
        """In N·m per °/s², as of a pendulum."""
        return math.radians(self.limb_nm * PENDULUM_M / 9.81)

    @property
    def acceleration_deg_s2(self) -> float:
        brisk, spare_nm = self.speed_deg_s / TO_FULL_SPEED_S, self.inertial_share * self.yield_nm
        return min(brisk, spare_nm / self.inertia) if spare_nm * self.inertia else brisk

    @property
    def safe_damping(self) -> float:
        """In N·m per °/s: within the torque limit, up to the speed limit."""
        return min(DAMPING_SHARE * self.torque_nm / self.speed_deg_s, MOST_DAMPING)


class Adjustment(NamedTuple):
    """What the operator may change in a session. It can only narrow what the rig allows."""

    assistance: float = 1.0  # the share of the rig's help, or of the mirrored movement
    min_deg: float = -math.inf
    max_deg: float = math.inf
    hold_deg: float = 90.0  # where the device holds the limb in a calibration

    def within(self, limits: Limits) -> "Adjustment":
        low_deg = min(limits.max_deg, max(limits.min_deg, self.min_deg))
        high_deg = max(low_deg, min(limits.max_deg, self.max_deg))
        hold_deg = min(high_deg, max(low_deg, self.hold_deg))
        return Adjustment(min(1.0, max(0.0, self.assistance)), low_deg, high_deg, hold_deg)
