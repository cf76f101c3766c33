"""The one therapy that a joint runs, among those that the tick is compiled with."""

import math

import numpy as np

from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limits import Allowed, FrozenLimits
from myoexo.controller.shaping import clip
from myoexo.controller.therapies.descriptors import (
    HELD,
    MIRROR,
    PASSIVE,
    PROPORTIONAL,
    SHARE,
    TRIGGERED,
)
from myoexo.controller.therapies.effort_gate import EffortGate
from myoexo.controller.therapies.effort_led import lead
from myoexo.controller.therapies.mirror import Mirror, mirrored_deg
from myoexo.controller.therapies.passive import move_passively
from myoexo.controller.therapies.repetitions import (
    HOLDING,
    READY,
    RESTING,
    RETURNING,
    WORKING,
    Prescription,
    Repetitions,
    enter,
)
from myoexo.controller.therapies.sweep import SWEEP_DEG_S, Sweep
from myoexo.controller.therapies.torque_share import help_nm
from myoexo.controller.therapies.travel import Travel, ends_of
from myoexo.controller.wish import Wish, wish_angle, wish_torque


class Therapy(Struct):
    law: int
    share: float
    repetitions: Repetitions
    sweep: Sweep
    gate: EffortGate
    mirror: Mirror = Mirror()


def therapy(
    law: int,
    share: float = 0.0,
    prescription: Prescription | None = None,
    gate: EffortGate | None = None,
) -> Therapy:
    plan = prescription or Prescription()
    return Therapy(
        law=law,
        share=share,
        repetitions=Repetitions(**plan._asdict(), help=plan.most_help),
        sweep=Sweep(pace_deg_s=min(SWEEP_DEG_S, plan.pace_deg_s)),
        gate=EffortGate() if gate is None else gate,
    )


@kernel
def start_therapy(it: Therapy, hanging_deg: float, travel: Travel, at_deg: float) -> None:
    outside_deg = at_deg - clip(at_deg, travel.min_deg, travel.max_deg)
    it.mirror.short_deg = outside_deg if outside_deg * (hanging_deg - travel.home_deg) > 0 else 0.0
    # An attempt that a pause interrupted is over, so the limb goes back to where it began.
    law = it.repetitions
    interrupted = law.earned and law.way != 0 and law.phase in (WORKING, HOLDING, RETURNING)
    # A movement that is trained downwards starts at the top, where no limb gets by itself.
    raises = it.law in (TRIGGERED, PROPORTIONAL) and law.way != 0
    raises = raises and ends_of(travel, law.way)[0] != travel.home_deg
    if raises:
        law.earned, law.going = True, law.way
    enter(law, RETURNING if interrupted or raises else RESTING)


@kernel
def treat(
    it: Therapy,
    limits: FrozenLimits,
    wearer: Allowed,
    travel: Travel,
    aim: float,
    cuff_nm: float,
    at_deg: float,
    dt_s: float,
    wish: Wish,
) -> None:
    """Fills in the wish. `aim` is as much of the estimate as is borne out."""
    law = it.repetitions
    if it.law == SHARE:
        wish_torque(wish, help_nm(it.share, aim), wearer.assistance)
    elif it.law == MIRROR:
        goal_deg = mirrored_deg(it.mirror, aim, limits.hanging_deg, wearer, travel, at_deg)
        wish_angle(wish, goal_deg, math.inf)
        wish.wearer_works = it.gate.open_s > 0
        idle = it.gate.column > 0 and not wish.wearer_works
        if idle and limits.falling_way * (goal_deg - at_deg) < 0:
            wish.trust = 0.0
    elif it.law == HELD:
        wish_angle(wish, wearer.hold_deg, math.inf)
        wish.wearer_works = True
    elif it.law == PASSIVE:
        wish_angle(wish, move_passively(law, travel, at_deg, dt_s), law.pace_deg_s)
    elif it.law in (TRIGGERED, PROPORTIONAL):
        completes = it.law == TRIGGERED
        goal_deg, deg_s = lead(law, travel, completes, aim, wish.trust, cuff_nm, at_deg, dt_s)
        wish_angle(wish, goal_deg, deg_s)
        wish.wearer_works = abs(aim) > law.threshold
        if law.phase in (WORKING, HOLDING):
            wish.leading_way = law.going
        elif law.phase == READY:  # a strong wearer moves the limb before the attempt is recognised
            wish.leading_way = law.way or np.sign(aim)
