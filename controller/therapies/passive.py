"""The passive law: from end to end of the range at a set pace, with a hold at each."""

from myoexo.controller.kernels import Record, kernel
from myoexo.controller.therapies.repetitions import (
    ARRIVED_DEG,
    HOLDING,
    RESTING,
    RETURNING,
    WORKING,
    enter,
    far_end_deg,
)


@kernel
def move_passively(law: Record, mirror: Record, at_deg: float, dt_s: float) -> tuple[float, float]:
    """Where to head, and at what share of the pace."""
    law.phase_s += dt_s
    goal_deg = mirror.min_deg if law.way > 0 else mirror.max_deg
    if law.phase == WORKING:
        goal_deg = far_end_deg(mirror, goal_deg, law.way)
    if law.phase in (RESTING, HOLDING):
        if law.phase_s >= law.hold_s:
            enter(law, WORKING if law.phase == RESTING else RETURNING)
        return at_deg, 0.0
    if abs(goal_deg - at_deg) < ARRIVED_DEG:
        enter(law, HOLDING if law.phase == WORKING else RESTING)
    return goal_deg, 1.0
