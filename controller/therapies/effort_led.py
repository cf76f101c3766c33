"""The triggered and proportional laws: the impaired limb's own effort leads each repetition.

A stretch reflex cannot drive the device on. On the way out it is in the opposing muscle, and only
slows it. On the way back no effort counts, and the next repetition waits for a relaxed muscle.
"""

import math

from myoexo.controller.kernels import Record, kernel
from myoexo.controller.therapies.repetitions import (
    ARRIVED_DEG,
    HOLDING,
    READY,
    RESTING,
    RETURNING,
    WORKING,
    enter,
    far_end_deg,
    inside,
)

RELAXED_S, ATTEMPT_S = 0.5, 0.15  # a reflex, and a knock on a cable, are over sooner
FELT_NM, FELT_S = 0.12, 0.08  # three times a cuff sensor's noise, even before it is smoothed
BASELINE_S, STIRRED_BASELINE_S = 0.3, 2.0  # in which the cuff forgets a change of posture
PATIENCE_S = 10.0  # with a muscle that does not let go
LAPSE_S = 1.5  # without effort, after which the attempt is over
TOO_SLOW = 1.5  # times as long as the pace takes
EASIEST = 0.3  # with full help, this share of the effort above the threshold gives the whole pace
LESS, MORE = 0.1, 0.2  # so that help settles where two attempts in three succeed
SHORTEST_DEG = 5.0  # with less of the way left, nothing is begun


@kernel
def lead(
    law: Record,
    mirror: Record,
    completes: bool,
    effort: float,
    trust: float,
    felt_nm: float,
    at_deg: float,
    dt_s: float,
) -> tuple[float, float]:
    """Where to head, and at what share of the pace."""
    law.phase_s += dt_s
    if law.phase == WORKING:
        return _work(law, mirror, completes, law.going * effort, at_deg, dt_s * (trust > 0))
    if law.phase == RETURNING:
        home_deg = inside(mirror, law.from_deg)
        if abs(home_deg - at_deg) < ARRIVED_DEG:
            enter(law, RESTING)
        return home_deg, 1.0
    size = abs(effort) if law.way == 0 else max(0.0, law.way * effort)
    if law.phase == READY and trust > 0:
        _await(law, mirror, math.copysign(1.0, effort), size, felt_nm, at_deg, dt_s)
    elif law.phase == READY:
        enter(law, RESTING)
    else:
        law.effort_s = law.effort_s + dt_s if size < law.threshold and trust > 0 else 0.0
        relaxed, held_s = law.effort_s >= RELAXED_S, law.phase_s - law.hold_s
        if relaxed if law.phase == RESTING else held_s >= (0 if relaxed else PATIENCE_S):
            law.lowest, law.resting_nm = size, felt_nm
            enter(law, READY if law.phase == RESTING else RETURNING)
    # A limb that the device has moved follows a range that is narrowed.
    return inside(mirror, at_deg) if law.going else at_deg, 1.0


@kernel
def _await(
    law: Record, mirror: Record, way: float, size: float, felt_nm: float, at_deg: float, dt_s: float
) -> None:
    """An attempt is a fresh rise. A bad electrode can show one too, but pulls on no cuff (S12)."""
    law.lowest = min(law.lowest + (size - law.lowest) * dt_s / PATIENCE_S, size)
    memory_s = BASELINE_S if size < law.lowest + law.threshold / 4 else STIRRED_BASELINE_S
    law.resting_nm += (felt_nm - law.resting_nm) * dt_s / memory_s
    law.effort_s = law.effort_s + dt_s if size > law.lowest + law.threshold else 0.0
    felt = way * (law.resting_nm - felt_nm) > FELT_NM
    to_deg = far_end_deg(mirror, at_deg, way)
    if law.effort_s < ATTEMPT_S or not felt:
        return
    if way * (to_deg - at_deg) > SHORTEST_DEG:
        law.going, law.from_deg, law.failed = way, at_deg, 0.0
        enter(law, WORKING)
    elif law.way * (at_deg - mirror.hanging_deg) > SHORTEST_DEG:  # a stop left it at the top
        law.going, law.from_deg = way, mirror.hanging_deg
        enter(law, HOLDING)


@kernel
def _work(
    law: Record, mirror: Record, completes: bool, effort: float, at_deg: float, dt_s: float
) -> tuple[float, float]:
    """With less help the pace takes more effort, and the wearer leads for more of the way."""
    to_deg = far_end_deg(mirror, law.from_deg, law.going)
    whole_deg, left_deg = abs(to_deg - law.from_deg), law.going * (to_deg - at_deg)
    law.lapse_s = law.lapse_s + dt_s if effort < law.threshold else 0.0
    carried = completes and (left_deg <= law.help * whole_deg + ARRIVED_DEG or law.failed > 0)
    lapsed = law.lapse_s > LAPSE_S and not carried
    late_s = law.phase_s - TOO_SLOW * whole_deg / law.pace_deg_s - ATTEMPT_S
    if lapsed or late_s > 0:
        law.failed = 1.0
    if left_deg < ARRIVED_DEG or (lapsed and not completes) or late_s > PATIENCE_S:
        law.help += MORE if law.failed else -LESS
        law.help = min(max(law.help, law.least_help), law.most_help)
        enter(law, HOLDING if law.way else RESTING)
        return at_deg, 0.0
    full = (1 - law.threshold) * (1 - (1 - EASIEST) * law.help)
    pace = 2 + effort / law.threshold if carried else (effort - law.threshold) / full
    return to_deg, min(max(pace, 0.0), 1.0)
