"""The passive law: from end to end of the travel at a set pace, with a hold at each."""

from myoexo.controller.kernels import kernel
from myoexo.controller.shaping import clip
from myoexo.controller.therapies.repetitions import (
    HOLDING,
    RESTING,
    RETURNING,
    WORKING,
    Repetitions,
    enter,
)
from myoexo.controller.therapies.travel import Travel
from myoexo.controller.wish import ARRIVED_DEG


@kernel
def move_passively(law: Repetitions, travel: Travel, at_deg: float, dt_s: float) -> float:
    """Where to head."""
    law.phase_s += dt_s
    if law.phase in (RESTING, HOLDING):
        if law.phase_s >= law.hold_s:
            enter(law, WORKING if law.phase == RESTING else RETURNING)
        return clip(at_deg, travel.min_deg, travel.max_deg)
    flexes = (law.way > 0) == (law.phase == WORKING)
    goal_deg = travel.max_deg if flexes else travel.min_deg
    if abs(goal_deg - at_deg) < ARRIVED_DEG:
        enter(law, HOLDING if law.phase == WORKING else RESTING)
    return goal_deg
