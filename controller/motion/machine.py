"""One joint's state machine (rules S4, S7, S13 and S16).

    OFF ──arming──▶ FOLLOW ◀──arming── HOLD, LOWER ──the limb rests, or the session ends──▶ OFF
                      └───────stop───────▶┘

Strain takes FOLLOW, HOLD and LOWER to YIELD, until the load has gone. A device that cannot be
believed takes every state to OFF, which the joint does before it calls `move`.
"""

import math

from myoexo.controller.kernels import kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.observer import Limb, strain_of
from myoexo.controller.limits import FRICTION_NM, Allowed, FrozenLimits
from myoexo.controller.motion import path
from myoexo.controller.motion.impedance import pull_along, spring_load_nm, take_over
from myoexo.controller.motion.state import FOLLOW, HOLD, LOWER, OFF, YIELD, Motion
from myoexo.controller.motion.torque import give_torque, law_pace_deg_s, towards_torque
from myoexo.controller.rules import RANGE_TOLERANCE_DEG
from myoexo.controller.safety.envelope import Demand, Envelope
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.shaping import clip, debounce
from myoexo.controller.tick_record import Report
from myoexo.controller.wish import ANGLE, ARRIVED_DEG, Wish

STILL_DEG_S = 4.0  # a limb that merely has tone lets the device go faster
PATIENCE_S = 0.5  # for a blocked limb; and of calm, in which a spasm that is building shows again
STALLED_SHARE = 0.92  # of the torque limit, just below where the envelope stops the path
RELIEF_DEG_S = STILL_DEG_S / 2  # at which a standing gear's path backs off, to unwind its servo
HANDOVER_S = 3.0  # as a session ends, for the operator to take a limb that is held above its rest


@kernel
def move(
    it: Motion,
    limits: FrozenLimits,
    wearer: Allowed,
    limb: Limb,
    wish: Wish,
    sent: Envelope,
    joint: Report,
    wished: bool,
    ending: bool,
    dt_s: float,
    demand: Demand,
) -> None:
    """Steps the state, and fills in the demand unless that is now OFF."""
    it.verdict, it.ending_s = NOTHING, debounce(it.ending_s, ending, dt_s, math.inf)
    if it.state == OFF:
        _begin(it, limb, sent)
    if wished and it.state != YIELD:
        _follow(it, wish.kind == ANGLE or limits.carries_limb)
    it.offered_s = ending * debounce(it.offered_s, abs(sent.path_deg_s) < RELIEF_DEG_S, dt_s, 0.0)
    demand.sets_down = it.offered_s > HANDOVER_S
    if wished and limits.takes_torque and wish.kind != ANGLE:
        # Its torque is bounded, and the limb moves as it will, so it is giving way all the time.
        it.state, it.strain_nm, it.joined, demand.gives_way = FOLLOW, 0.0, 0.0, False
        give_torque(it, limits, wearer, limb, wish, sent, joint, dt_s, demand)
        return

    it.load_nm = limb.load_nm
    if limits.takes_torque:
        it.paced_nm = it.load_nm = spring_load_nm(it, limb, sent, joint.angle_deg, dt_s)
    it.strain_nm = strain_of(limb, it.load_nm)
    _watch_strain(it, limits, limb, wish, sent, wished, dt_s)
    most_deg_s2, it.slowed = path.acceleration_deg_s2(limits, limb), it.state == YIELD
    if it.state == YIELD:
        led = wished and wish.leading_way * sent.path_deg_s > 0
        demand.path_deg_s = path.give_way(it, limits, sent, joint.angle_deg, led, dt_s)
        demand.path_deg_s += _relief_deg_s(limits, joint, demand.path_deg_s)
    else:
        if not wished:
            wanted_deg_s = _after_a_stop(it, limits, wearer, limb, sent, demand.sets_down, dt_s)
            most_deg_s2 *= 2  # a stop may be brisker than a movement
        elif wish.kind == ANGLE:
            top_deg_s = min(wish.pace_deg_s, path.TOP_SHARE * limits.therapy_deg_s)
            if wish.arbitrary and limits.takes_torque:
                top_deg_s = law_pace_deg_s(limits)
                most_deg_s2 = min(most_deg_s2, top_deg_s / path.BRISK_S)
            wanted_deg_s = path.towards_wish(it, wish, sent.path_deg, top_deg_s, most_deg_s2, dt_s)
        else:
            wanted_deg_s = towards_torque(
                it, limits, wearer, limb, wish, sent.path_deg, most_deg_s2, dt_s
            )
        if not limits.takes_torque:
            wanted_deg_s = path.without_windup(limits, limb, wanted_deg_s)
            wanted_deg_s += _relief_deg_s(limits, joint, wanted_deg_s)
        deg_s = path.ramp(sent, wanted_deg_s, most_deg_s2, dt_s)
        demand.path_deg_s = path.admit(limits, deg_s, it.strain_nm, strain.STOPS)
        it.slowed |= demand.path_deg_s != deg_s

    demand.gives_way = it.state == YIELD
    demand.torque_nm, demand.damping = limb.passive_nm + limb.brace_nm, 0.0
    if limits.takes_torque:
        pull_along(it, limits, limb, sent, joint, most_deg_s2, dt_s, demand)
    if it.ending_s > longest_ending_s(limits) or not (wished or it.carries):
        it.state = OFF


@kernel
def longest_ending_s(limits: FrozenLimits) -> float:
    """Twice what the handover and a lowering over the whole range take."""
    return 2 * (HANDOVER_S + (limits.max_deg - limits.min_deg) / path.lowering_deg_s(limits))


@kernel
def _relief_deg_s(limits: FrozenLimits, joint: Report, wanted_deg_s: float) -> float:
    """A self-locking gear holds by itself, so the servo of one that stands need not press (S16)."""
    pressing = limits.self_locking and abs(joint.torque_nm) > limits.torque_nm / 2
    standing = abs(wanted_deg_s) < RELIEF_DEG_S / 2
    return -math.copysign(RELIEF_DEG_S, joint.torque_nm) if pressing and standing else 0.0


@kernel
def _begin(it: Motion, limb: Limb, sent: Envelope) -> None:
    it.state, it.blocked_s, it.rested_s, it.paced_nm = HOLD, 0.0, 0.0, 0.0
    it.flexing_deg_s = it.extending_deg_s = 0.0
    take_over(it, limb, sent, 0.0)


@kernel
def _follow(it: Motion, carries: bool) -> None:
    if it.state != FOLLOW:
        it.joined = it.strength = it.trust = it.trusted_nm = it.rested_s = 0.0
    it.state, it.carries = FOLLOW, carries


@kernel
def _watch_strain(
    it: Motion,
    limits: FrozenLimits,
    limb: Limb,
    wish: Wish,
    sent: Envelope,
    wished: bool,
    dt_s: float,
) -> None:
    """Enters and leaves YIELD. Giving way ends the therapy, unless it was slight or asked for."""
    share, at_limit = abs(it.strain_nm) / limits.yield_nm, is_at_limit(limits, limb)
    pressing = it.state == FOLLOW and wish.kind == ANGLE and wish.trust > 0
    pressing = pressing and (wish.angle_deg - sent.path_deg) * limb.motor_nm > RANGE_TOLERANCE_DEG
    stalled = pressing and at_limit and abs(limb.speed_deg_s) < STILL_DEG_S
    leads = wished and wish.leading_way * it.strain_nm < 0
    blocked = stalled or (is_held_back(it, limits) and not leads)
    it.blocked_s = debounce(it.blocked_s, blocked, dt_s, 1.0)
    if it.blocked_s > PATIENCE_S:
        it.blocked_s, it.verdict = 0.0, Fault.STALLED.value if at_limit else Fault.RESISTED.value
    if it.state != YIELD:
        if share > strain.YIELDS or (it.verdict and share > strain.SLIGHT):
            it.state, it.calm_s, it.yielded_from_deg = YIELD, 0.0, sent.path_deg
        return
    cornered = path.room_to_give_deg(limits, sent, -it.strain_nm) < RANGE_TOLERANCE_DEG
    if leads and not (cornered and share > 1):
        it.yielded_from_deg = sent.path_deg
    elif abs(sent.path_deg - it.yielded_from_deg) > RANGE_TOLERANCE_DEG or (
        cornered and share > strain.YIELDS
    ):
        it.verdict = it.verdict or Fault.RESISTED.value
    # As the session ends, a path that can go no further is not waited for.
    released = share < (strain.SLIGHT + strain.STOPS) / 2 or it.ending_s > 0
    calm = released and (leads or abs(sent.path_deg_s) < STILL_DEG_S)
    it.calm_s = debounce(it.calm_s, calm, dt_s, math.inf)
    if it.calm_s > PATIENCE_S:
        it.state = HOLD


@kernel
def is_held_back(it: Motion, limits: FrozenLimits) -> bool:
    """Whether the strain keeps the path from moving against it."""
    spare_nm = strain.STOPS * limits.yield_nm - abs(it.strain_nm)
    return spare_nm < STILL_DEG_S / path.admittance_deg_s_nm(limits)


@kernel
def is_at_limit(limits: FrozenLimits, limb: Limb) -> bool:
    """A torque drive needs no reserve for a servo, so its friction may come on top."""
    return abs(limb.motor_nm) > STALLED_SHARE * limits.torque_nm + FRICTION_NM * limits.takes_torque


@kernel
def _after_a_stop(
    it: Motion,
    limits: FrozenLimits,
    wearer: Allowed,
    limb: Limb,
    sent: Envelope,
    sets_down: bool,
    dt_s: float,
) -> float:
    """Chooses between HOLD, LOWER and OFF, and returns the speed that is wanted.

    A self-locking gear holds, and keeps its power so that it can still give way. Any other drive
    lowers the limb until it rests, or holds it at the end of the wearer's range.
    """
    if limits.self_locking:
        done = (it.ending_s > 0 or not limits.worn) and abs(sent.path_deg_s) < STILL_DEG_S
        it.state = OFF if done else HOLD
        return 0.0
    free_deg_s = path.downwards(it, limits, limb)
    deg_s = path.admit(limits, free_deg_s, it.strain_nm, strain.SLIGHT)
    # A path that presses the limb down stops and starts, and help with the inertia would ring.
    it.slowed = deg_s != free_deg_s or it.load_nm * limb.measured_nm < 0
    low_deg, high_deg = wearer.min_deg, wearer.max_deg
    if sets_down:
        low_deg, high_deg = limits.min_deg, limits.max_deg
    gap_deg = max(high_deg - sent.path_deg, 0.0) if deg_s > 0 else min(low_deg - sent.path_deg, 0.0)
    it.state = LOWER if abs(gap_deg) > ARRIVED_DEG else HOLD
    deg_s = path.approach(gap_deg, abs(deg_s), path.acceleration_deg_s2(limits, limb))

    # It hangs if it has nearly come down to a stable balance, and that lies within its range.
    unloaded = abs(it.load_nm) < max(path.HANGS_SHARE * abs(limb.measured_nm), 2 * FRICTION_NM)
    hanging_deg = limb.angle_deg - limb.measured_nm / max(limb.slope_nm_deg, 1e-9)
    hanging_deg = clip(hanging_deg, limits.min_deg, limits.max_deg)
    near = abs(limb.measured_nm) <= path.HANGS_SHARE * max(limb.amplitude_nm, 1.0)
    inside = low_deg - RANGE_TOLERANCE_DEG <= hanging_deg <= high_deg + RANGE_TOLERANCE_DEG
    hangs = near and limb.slope_nm_deg >= 0 and (inside or abs(limb.measured_nm) < FRICTION_NM)
    # As the session ends, it is let go once the operator has it, or it can sink no further.
    taken = it.ending_s > 0 and it.state == HOLD and unloaded
    rests = (unloaded and hangs) or taken or (sets_down and it.state == HOLD)
    it.rested_s = debounce(it.rested_s, rests, dt_s, math.inf)
    if it.rested_s > PATIENCE_S:
        it.state = OFF
    return deg_s
