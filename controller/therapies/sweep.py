"""The sweep that measures a relaxed limb: out to each end of the travel, and home.

It turns back early where the tissue or the motor's torque ends the way, which is the limb's reach.
"""

import math

from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limb.observer import Limb
from myoexo.controller.shaping import debounce
from myoexo.controller.therapies.travel import Travel
from myoexo.controller.wish import ARRIVED_DEG

SWEEP_DEG_S = 25.0  # slow enough to provoke little reflex, and done within ten seconds
STANDING_S = 0.5  # before it starts
BLOCKED_S = 0.2  # longer than a gear takes to break away
RETRY_S = 1.5  # after which it tries once more, in case the limb resisted only for a moment
SHORT_OF_DEG = 3.0  # therapy stays this far from where the way ended
STANDING, OUT, BACK, HOME, DONE = range(5)


class Sweep(Struct):
    pace_deg_s: float
    leg: int = STANDING
    leg_s: float = 0.0
    blocked_s: float = 0.0
    retry_s: float = math.nan  # left until the second try, once this leg has been blocked
    free_deg: float = 0.0  # the limb's last angle before the way was blocked


@kernel
def enter_leg(it: Sweep, leg: int) -> None:
    it.leg, it.leg_s, it.blocked_s, it.retry_s = leg, 0.0, 0.0, math.nan


@kernel
def sweep(
    it: Sweep,
    limb: Limb,
    travel: Travel,
    lifting_way: int,
    blocked_way: float,
    at_deg: float,
    limb_deg: float,
    dt_s: float,
) -> float:
    """Where the path is to head from `at_deg`. `blocked_way` is the way in which the device can go
    no further, or 0."""
    it.leg_s += dt_s
    goal_deg = travel.home_deg
    if it.leg in (OUT, BACK):
        goal_deg = travel.max_deg if (lifting_way > 0) == (it.leg == OUT) else travel.min_deg
    way = math.copysign(1.0, goal_deg - at_deg)
    it.retry_s -= dt_s
    if it.retry_s > 0:
        return it.free_deg - way * SHORT_OF_DEG
    it.blocked_s = debounce(it.blocked_s, blocked_way == way and it.leg != STANDING, dt_s, 1.0)
    if not it.blocked_s:
        # A second try gets a little further by its swing alone.
        passed = math.isnan(it.retry_s) or way * (limb_deg - it.free_deg) > 2 * SHORT_OF_DEG
        it.free_deg = limb_deg if passed else it.free_deg
    if it.blocked_s > BLOCKED_S and math.isnan(it.retry_s):
        it.blocked_s, it.retry_s = 0.0, RETRY_S
    elif it.blocked_s > BLOCKED_S and way > 0:
        limb.reach_max_deg = max(it.free_deg - SHORT_OF_DEG, limb.reach_min_deg)
    elif it.blocked_s > BLOCKED_S:
        limb.reach_min_deg = min(it.free_deg + SHORT_OF_DEG, limb.reach_max_deg)
    if it.leg == STANDING:
        over, goal_deg = it.leg_s > STANDING_S, at_deg
    else:
        over = it.blocked_s > BLOCKED_S or abs(goal_deg - at_deg) < ARRIVED_DEG
    if over and it.leg != DONE:
        enter_leg(it, it.leg + 1)
    return goal_deg
