"""Following a wished torque. A torque drive gives it, and a position drive moves until its cuff
reads it."""

import math

from myoexo.controller.kernels import kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.observer import Limb
from myoexo.controller.limits import (
    FRICTION_NM,
    HEADROOM,
    MOST_DAMPING,
    Allowed,
    FrozenLimits,
    damper_nm,
)
from myoexo.controller.motion.impedance import bearable_nm, take_over
from myoexo.controller.motion.path import (
    LOWERING_SHARE,
    STEADIEST_DEG_S_NM,
    approach,
    lowering_deg_s,
)
from myoexo.controller.motion.state import Motion
from myoexo.controller.safety.envelope import Demand, Envelope
from myoexo.controller.safety.tolerances import CYCLE_S, SWING_S
from myoexo.controller.shaping import clip, fade, smooth
from myoexo.controller.tick_record import Report
from myoexo.controller.wish import Wish

FADE_IN_S = 1.0  # on arming, and for a change of strength (S1)
FADE_OUT_S, FADE_BACK_S = 0.03, 0.25  # as a signal comes into doubt, and out of it (S6)
LOOK_AHEAD_S = 0.1  # a limb needs about this long to stop
FADE_DEG = 10.0  # over which a push fades towards an end; the damping comes in over half of it
WALL_NM_DEG = 1.0  # beyond an end; the most damping keeps a light rotor from ringing against it
FIRM_NM = 3.0  # a wall, or a torque that is held back, has all that damping from so much
SPEED_FADE = 0.25  # the last share of the wearer's speed, over which a push fades
PACING_NM_DEG = 0.6  # a spring of about 2 Hz with a lower leg on it


@kernel
def faded_nm(it: Motion, wish: Wish, least_nm: float, most_nm: float, dt_s: float) -> float:
    """While a signal is in doubt, the last wish from before the doubt fades out."""
    it.strength = fade(it.strength, wish.strength, FADE_IN_S, FADE_IN_S, dt_s)
    it.trust = fade(it.trust, wish.trust, FADE_BACK_S, FADE_OUT_S, dt_s)
    if wish.trust > 0:
        it.trusted_nm = clip(wish.torque_nm, least_nm, most_nm)
    return min(it.strength, it.trust) * it.trusted_nm


@kernel
def towards_torque(
    it: Motion,
    limits: FrozenLimits,
    wearer: Allowed,
    limb: Limb,
    wish: Wish,
    at_deg: float,
    most_deg_s2: float,
    dt_s: float,
) -> float:
    """Admittance control of a position drive: the path's speed. It fades from the limb's own
    weight, so that a raised limb stands still on arming and in a doubt."""
    spare_nm = strain.MODERATE * limits.yield_nm
    asked_nm = faded_nm(it, wish, limb.least_nm - spare_nm, limb.most_nm + spare_nm, dt_s)
    error_nm = asked_nm - min(it.strength / max(wish.strength, dt_s), 1.0) * it.trust * it.load_nm
    low_deg, high_deg = _fence_deg(wearer, wish)
    end_deg = max(high_deg, at_deg) if error_nm > 0 else min(low_deg, at_deg)
    top_deg_s = min(STEADIEST_DEG_S_NM * abs(error_nm) / 2, LOWERING_SHARE * limits.therapy_deg_s)
    return approach(end_deg - at_deg, top_deg_s, most_deg_s2)


@kernel
def give_torque(
    it: Motion,
    limits: FrozenLimits,
    wearer: Allowed,
    limb: Limb,
    wish: Wish,
    sent: Envelope,
    joint: Report,
    dt_s: float,
    demand: Demand,
) -> None:
    """Towards an end of the range the push fades out, damping brakes the limb, and beyond the end
    a wall resists it. The path only trails the limb."""
    at_deg, deg_s = joint.angle_deg, joint.speed_deg_s
    # Quick to rise and slow to fall, or a limit on speed would make the light rotor chatter.
    it.flexing_deg_s = max(smooth(it.flexing_deg_s, 0.0, SWING_S, dt_s), deg_s)
    it.extending_deg_s = max(smooth(it.extending_deg_s, 0.0, SWING_S, dt_s), -deg_s)
    least_nm, most_nm = bearable_nm(limits, limb) if it.carries else (-math.inf, math.inf)
    if wish.arbitrary:
        torque_nm, damping = _paced(it, limits, wish, least_nm, most_nm, deg_s, dt_s)
    else:
        torque_nm = faded_nm(it, wish, -math.inf, math.inf, dt_s)
        damping = MOST_DAMPING * _moves_unasked(it, limits, wish, deg_s, dt_s)
    damping *= not limits.bears_weight  # a wearer who stands is never braked (S11)

    low_deg, high_deg = _fence_deg(wearer, wish)
    room_up_deg = high_deg - at_deg - LOOK_AHEAD_S * it.flexing_deg_s
    room_down_deg = at_deg - low_deg - LOOK_AHEAD_S * it.extending_deg_s
    up_nm = limits.torque_nm * clip(room_up_deg / FADE_DEG, 0.0, 1.0)
    down_nm = limits.torque_nm * clip(room_down_deg / FADE_DEG, 0.0, 1.0)
    braking = clip(-2 * (room_up_deg if deg_s > 0 else room_down_deg) / FADE_DEG, 0.0, 1.0)
    # A limb that is outside already has the wall just behind it, until it has come in (S1, S12).
    wall_deg = clip(at_deg, min(low_deg, sent.path_deg), max(high_deg, sent.path_deg))
    wall_nm = clip(_wall_nm(it, limits, at_deg - wall_deg), least_nm, most_nm)
    damping = max(damping, MOST_DAMPING * min(abs(wall_nm) / FIRM_NM, 1.0))
    demand.damping = max(damping, braking * limits.safe_damping)
    demand.path_deg_s = (wall_deg - sent.path_deg) / CYCLE_S

    torque_nm = clip(torque_nm, -down_nm, up_nm) + wall_nm
    along_deg_s = it.flexing_deg_s if torque_nm > 0 else it.extending_deg_s
    push_nm = limits.torque_nm * clip((1 - along_deg_s / limits.therapy_deg_s) / SPEED_FADE, 0, 1)
    braked_nm = damper_nm(limits, deg_s)
    borne_nm = clip(torque_nm, -push_nm, push_nm) - demand.damping * deg_s - braked_nm
    if wall_nm:
        borne_nm = clip(borne_nm, -_firmest_nm(limits), _firmest_nm(limits))
    if it.carries:
        # The limb is not left to fall, or it could not be stopped within the yield torque.
        falls_bent = limb.passive_nm < 0
        sinking_deg_s = it.flexing_deg_s if falls_bent else it.extending_deg_s
        caught = clip(sinking_deg_s / lowering_deg_s(limits) - 1, 0.0, 1.0)
        borne_nm = clip(borne_nm, least_nm, most_nm)
        borne_nm += caught * ((least_nm if falls_bent else most_nm) - borne_nm)
    take_over(it, limb, sent, borne_nm)
    demand.torque_nm = borne_nm + braked_nm + limb.brace_nm * it.carries * it.strength


@kernel
def _moves_unasked(it: Motion, limits: FrozenLimits, wish: Wish, deg_s: float, dt_s: float) -> bool:
    """Whether a bad signal may have set a resting limb moving (S12). Such a signal is found out
    before the mean help has risen above friction, or the mean speed to that of a lowering."""
    if wish.trust > 0:
        helped_nm = min(abs(it.trusted_nm), 2 * FRICTION_NM)
        it.usual_nm = smooth(it.usual_nm, helped_nm, FADE_BACK_S, dt_s)
        it.usual_deg_s = smooth(it.usual_deg_s, abs(deg_s), FADE_BACK_S, dt_s)
    rested = it.usual_nm < FRICTION_NM and it.usual_deg_s < lowering_deg_s(limits)
    return wish.unearned or (wish.trust == 0 and rested)


@kernel
def _fence_deg(wearer: Allowed, wish: Wish) -> tuple[float, float]:
    low_deg, high_deg = wearer.min_deg, wearer.max_deg
    return clip(wish.min_deg, low_deg, high_deg), clip(wish.max_deg, low_deg, high_deg)


@kernel
def _firmest_nm(limits: FrozenLimits) -> float:
    """For a torque that a limb may force its way against, and so meet the drive's friction too."""
    return max(HEADROOM * limits.torque_nm - FRICTION_NM, 0.0)


@kernel
def _wall_nm(it: Motion, limits: FrozenLimits, depth_deg: float) -> float:
    """It lets a limb come back, and does not throw it. A knee that bears weight has none: one wall
    would buckle it, and the other would carry the wearer until a fault dropped them (S11)."""
    if limits.bears_weight:
        return 0.0
    back_deg_s = it.extending_deg_s if depth_deg > 0 else it.flexing_deg_s
    size_nm = min(WALL_NM_DEG * abs(depth_deg), _firmest_nm(limits))
    return -math.copysign(size_nm * clip(1 - back_deg_s / lowering_deg_s(limits), 0, 1), depth_deg)


@kernel
def law_pace_deg_s(limits: FrozenLimits) -> float:
    """Any faster, and the torque could not be taken back in time at the rig's torque rate."""
    return min(LOWERING_SHARE * limits.therapy_deg_s, limits.torque_rate_nm_s / PACING_NM_DEG / 2)


@kernel
def _paced(
    it: Motion,
    limits: FrozenLimits,
    wish: Wish,
    least_nm: float,
    most_nm: float,
    deg_s: float,
    dt_s: float,
) -> tuple[float, float]:
    """The torque and the damping. The torque changes as if through a spring whose far end keeps
    to a pace, so that no law can fling the limb or let it fall."""
    size_nm = min(_firmest_nm(limits), wish.most_nm)
    braked_nm = clip(damper_nm(limits, deg_s), -size_nm, size_nm)  # it reaches the limb too
    least_nm = max(least_nm, max(braked_nm, 0.0) - size_nm)
    most_nm = min(most_nm, min(braked_nm, 0.0) + size_nm)
    asked_nm = faded_nm(it, wish, least_nm, most_nm, dt_s)
    pace_deg_s, deg_s = law_pace_deg_s(limits), 0.0 if limits.bears_weight else deg_s
    step_nm = PACING_NM_DEG * dt_s
    paced_nm = it.paced_nm + clip(
        asked_nm - it.paced_nm, (-pace_deg_s - deg_s) * step_nm, (pace_deg_s - deg_s) * step_nm
    )
    it.paced_nm = clip(paced_nm, least_nm, most_nm)
    # While a signal is in doubt the torque fades, and it may have been holding the limb up.
    held_back = min(abs(paced_nm - asked_nm) / FIRM_NM, 1.0) if wish.trust else 1.0
    return it.paced_nm, held_back * MOST_DAMPING
