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
    inside,
)


@kernel
def move_passively(law: Record, mirror: Record, at_deg: float, dt_s: float) -> tuple[float, float]:
    """Where to head, and at what share of the pace."""
    law.phase_s += dt_s
    if not law.going:  # less assistance shortens the way to either side of where it was armed
        law.going, law.from_deg = law.way, at_deg
    outwards = law.phase in (WORKING, HOLDING)
    goal_deg = far_end_deg(mirror, law.from_deg, law.way if outwards else -law.way)
    if law.phase in (RESTING, HOLDING):
        if law.phase_s >= law.hold_s:
            enter(law, WORKING if law.phase == RESTING else RETURNING)
        return inside(mirror, at_deg), 1.0
    if abs(goal_deg - at_deg) < ARRIVED_DEG:
        enter(law, HOLDING if law.phase == WORKING else RESTING)
    return goal_deg, 1.0
