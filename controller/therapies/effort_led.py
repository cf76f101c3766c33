"""The triggered and proportional laws: the impaired limb's own effort leads each repetition.

A stretch reflex cannot drive the device on. On the way out it is in the opposing muscle, and only
slows it. On the way back no effort counts, and the next repetition waits for a relaxed muscle.
"""

import math

from myoexo.controller.kernels import kernel
from myoexo.controller.shaping import clip, debounce, smooth
from myoexo.controller.therapies.repetitions import (
    HOLDING,
    READY,
    RESTING,
    RETURNING,
    WORKING,
    Repetitions,
    enter,
)
from myoexo.controller.therapies.travel import SHORTEST_DEG, Travel, ends_of
from myoexo.controller.wish import ARRIVED_DEG

RELAXED_S, ATTEMPT_S = 0.5, 0.15  # a reflex, and a knock on a cable, are over sooner
# A caught cable or a yawn can look like an attempt to both the electrodes and the cuff. So the
# first degrees are slow, and only an effort that outlasts such an event earns the rest (S12).
EARNING_S, UNEARNED_DEG = 1.2, 7.0
FELT_NM, FELT_S = 0.12, 0.08  # three times a cuff sensor's noise, even before it is smoothed
BASELINE_S, STIRRED_BASELINE_S = 0.3, 2.0  # in which the cuff forgets a change of posture
PATIENCE_S = 10.0  # with a muscle that does not let go
LAPSE_S = 1.5  # without effort, after which the attempt is over
TOO_SLOW = 1.5  # times as long as the pace takes
EASIEST = 0.3  # with full help, this share of the effort above the threshold gives the whole pace
LESS, MORE = 0.1, 0.2  # so that help settles where two attempts in three succeed


@kernel
def lead(
    law: Repetitions,
    travel: Travel,
    completes: bool,
    effort: float,
    trust: float,
    cuff_nm: float,
    at_deg: float,
    dt_s: float,
) -> tuple[float, float]:
    """Where to head, and how fast."""
    law.phase_s += dt_s
    law.felt_nm = smooth(law.felt_nm, -cuff_nm, FELT_S, dt_s)
    if law.phase == WORKING:
        return _work(law, travel, completes, law.going * effort, at_deg, dt_s * (trust > 0))
    if law.phase == RETURNING:
        start_deg = ends_of(travel, law.going)[0] if law.earned else law.from_deg
        if abs(start_deg - at_deg) < ARRIVED_DEG:
            enter(law, RESTING)
        return start_deg, law.pace_deg_s
    size = abs(effort) if law.way == 0 else max(0.0, law.way * effort)
    if law.phase == READY and trust > 0:
        _await(law, travel, math.copysign(1.0, effort), size, at_deg, dt_s)
    elif law.phase == READY:
        enter(law, RESTING)
    else:
        law.effort_s = debounce(law.effort_s, size < law.threshold and trust > 0, dt_s, math.inf)
        relaxed, held_s = law.effort_s >= RELAXED_S, law.phase_s - law.hold_s
        # While the motor holds the limb up, its noise in the electrodes can pass for effort.
        waits_s = 0 if relaxed or law.limp else PATIENCE_S
        if relaxed if law.phase == RESTING else held_s >= waits_s:
            law.lowest_effort, law.resting_nm = size, law.felt_nm
            enter(law, READY if law.phase == RESTING else RETURNING)
    # A limb that the device has moved follows a range that is narrowed.
    return clip(at_deg, travel.min_deg, travel.max_deg) if law.earned else at_deg, law.pace_deg_s


@kernel
def _await(
    law: Repetitions, travel: Travel, way: float, size: float, at_deg: float, dt_s: float
) -> None:
    """An attempt is a fresh rise. A bad electrode can show one too, but pulls on no cuff (S12)."""
    law.lowest_effort = min(smooth(law.lowest_effort, size, PATIENCE_S, dt_s), size)
    risen = size - law.lowest_effort
    memory_s = BASELINE_S if risen < law.threshold / 4 else STIRRED_BASELINE_S
    law.resting_nm = smooth(law.resting_nm, law.felt_nm, memory_s, dt_s)
    law.effort_s = debounce(law.effort_s, risen > law.threshold, dt_s, math.inf)
    room = way * (ends_of(travel, way)[1] - at_deg) > SHORTEST_DEG
    felt = way * (law.felt_nm - law.resting_nm) > FELT_NM
    if law.effort_s >= ATTEMPT_S and felt and (room or law.way):
        law.going, law.from_deg, law.failed, law.earned = way, at_deg, False, False
        enter(law, WORKING)


@kernel
def _work(
    law: Repetitions, travel: Travel, completes: bool, effort: float, at_deg: float, dt_s: float
) -> tuple[float, float]:
    """With less help the pace takes more effort, and the wearer leads for more of the way."""
    to_deg, trying = ends_of(travel, law.going)[1], effort >= law.threshold
    whole_deg, left_deg = abs(to_deg - law.from_deg), law.going * (to_deg - at_deg)
    law.lapse_s = debounce(law.lapse_s, not trying, dt_s, math.inf)
    law.effort_s += dt_s * trying
    law.earned = law.effort_s > EARNING_S
    if not law.earned:
        if law.lapse_s > LAPSE_S or law.phase_s > PATIENCE_S:
            enter(law, RETURNING)
        nearby_deg = clip(to_deg, law.from_deg - UNEARNED_DEG, law.from_deg + UNEARNED_DEG)
        return nearby_deg, min(UNEARNED_DEG / EARNING_S * trying, law.pace_deg_s)

    carried = completes and (left_deg <= law.help * whole_deg + ARRIVED_DEG or law.failed)
    lapsed = law.lapse_s > LAPSE_S and not carried
    late_s = law.phase_s - TOO_SLOW * whole_deg / law.pace_deg_s - EARNING_S
    law.failed |= lapsed or late_s > 0
    if left_deg < ARRIVED_DEG or (lapsed and not completes) or late_s > PATIENCE_S:
        law.help = clip(law.help + (MORE if law.failed else -LESS), law.least_help, law.most_help)
        enter(law, HOLDING if law.way else RESTING)
        return at_deg, 0.0
    full = (1 - law.threshold) * (1 - (1 - EASIEST) * law.help)
    pace = 2 + effort / law.threshold if carried else (effort - law.threshold) / full
    return to_deg, clip(pace, 0.0, 1.0) * law.pace_deg_s
