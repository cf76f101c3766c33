"""What a joint is asked to do in this tick: by the sweep, by its therapy, or by a lab's own law."""

import math

from myoexo.controller.joint import JointState, travel_now
from myoexo.controller.kernels import kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.measuring import (
    doubt,
    finish_measuring,
    is_taking_up,
    is_weightless,
    measure,
)
from myoexo.controller.limb.observer import (
    MEASURED,
    UNKNOWN,
)
from myoexo.controller.limits import Allowed
from myoexo.controller.motion import machine
from myoexo.controller.motion.state import YIELD
from myoexo.controller.rules import LARGEST_BEARING_SHARE, LATCHED_S
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.leader_guard import (
    leading_deg,
    led_span_deg,
)
from myoexo.controller.safety.tolerances import SWING_S
from myoexo.controller.shaping import clip, debounce
from myoexo.controller.therapies.mirror import scaled_deg
from myoexo.controller.therapies.own_law import Answer, Answered
from myoexo.controller.therapies.sweep import DONE, sweep
from myoexo.controller.therapies.therapy import treat
from myoexo.controller.wish import Wish, wish_angle, wish_torque


@kernel
def _plain_wish(wish: Wish, trust: float) -> None:
    wish.trust, wish.leading_way, wish.wearer_works, wish.arbitrary = trust, 0.0, False, False


@kernel
def wish_to_measure(it: JointState, wearer: Allowed, dt_s: float) -> int:
    """Returns a reason to give the sweep up."""
    limits, limb, path, legs = it.limits, it.limb, it.envelope, it.therapy.sweep
    blocked_way = 0.0
    heaviest_nm = min(limits.droppable_nm, machine.STALLED_SHARE * limits.torque_nm)
    if machine.is_at_limit(limits, limb):
        blocked_way = math.copysign(1.0, limb.motor_nm)
    elif abs(limb.passive_nm + limb.brace_nm) > heaviest_nm:
        blocked_way = math.copysign(1.0, limb.passive_nm)
    elif machine.is_held_back(it.motion, limits):
        blocked_way = math.copysign(1.0, it.motion.strain_nm)
    travel, at_deg = travel_now(it, wearer), it.drive_guard.joint.angle_deg
    goal_deg = sweep(
        legs, limb, travel, -limits.falling_way, blocked_way, path.path_deg, at_deg, dt_s
    )
    _plain_wish(it.wish, 1.0)
    # A limb that is lifted off its rest swings in its cuffs, by more the faster that is done.
    gently = limb.stage != MEASURED and is_taking_up(it.measuring, limits)
    wish_angle(it.wish, goal_deg, legs.pace_deg_s / (1 + gently))
    if limb.stage == MEASURED:
        return NOTHING
    if limb.reach_max_deg < wearer.min_deg or limb.reach_min_deg > wearer.max_deg:
        return Fault.OUT_OF_REACH.value
    if is_weightless(it.measuring, limits):
        limb.stage = UNKNOWN
        return Fault.WEIGHTLESS.value
    if legs.leg == DONE:
        finish_measuring(it.measuring, limb, limits)
        limb.play_deg = it.drive_guard.crossed_deg
    elif it.motion.state == YIELD or it.motion.blocked_s > SWING_S:
        doubt(it.measuring, limb)
    elif not machine.is_held_back(it.motion, limits):
        measure(it.measuring, limb, limits, at_deg, path.path_deg_s, dt_s)
    return NOTHING


@kernel
def wish_of_therapy(it: JointState, wearer: Allowed, trust: float, dt_s: float) -> None:
    """While the muscles' signals stay in doubt, a measured leading limb still lowers a mirror."""
    limits, limb, wish, at_deg = it.limits, it.limb, it.wish, it.envelope.path_deg
    if trust > 0 and it.distrusted_s > LATCHED_S:
        it.motion.joined = 0.0
    it.distrusted_s = debounce(it.distrusted_s, trust == 0, dt_s, math.inf)
    only_lowers = it.leader_guard.column > 0 and it.distrusted_s > LATCHED_S
    aim = leading_deg(it.leader_guard) if only_lowers else it.aim
    _plain_wish(wish, 1.0 if only_lowers else trust * (not it.help_guard.doubted))
    wish.unearned = it.help_guard.doubted
    it.therapy.repetitions.limp = abs(limb.own_nm) < strain.SLIGHT * limits.yield_nm
    treat(it.therapy, limits, wearer, travel_now(it, wearer), aim, limb.load_nm, at_deg, dt_s, wish)
    if only_lowers and limits.falling_way * (wish.angle_deg - at_deg) < 0:
        wish.angle_deg = at_deg


@kernel
def wish_of_law(it: JointState, wearer: Allowed, answer: Answered, trust: float) -> None:
    """A measured leading limb may hold the device back, but never moves it (S12)."""
    wish, at_deg = it.wish, it.envelope.path_deg
    _plain_wish(wish, trust)
    wish.arbitrary = True
    wish.min_deg, wish.max_deg = led_span_deg(it.leader_guard)
    if answer.kind == Answer.POSITION:
        led_deg = clip(answer.value, min(wish.min_deg, at_deg), max(wish.max_deg, at_deg))
        goal_deg = scaled_deg(led_deg, it.limits.hanging_deg, wearer, travel_now(it, wearer))
        wish_angle(wish, goal_deg, math.inf)
        return
    if it.limits.carries_limb:
        wish.min_deg = clip(wish.min_deg, it.limb.reach_min_deg, it.limb.reach_max_deg)
        wish.max_deg = clip(wish.max_deg, it.limb.reach_min_deg, it.limb.reach_max_deg)
    wish_torque(wish, answer.value, wearer.assistance)
    wish.most_nm = LARGEST_BEARING_SHARE * abs(it.aim) if it.limits.bears_weight else math.inf
