"""Measuring a relaxed limb while a sweep moves it.

The weight is unknown, but it can change only as a sinusoid of the angle. So a running fit says what
load to expect next, and a spasm or the end of the tissue's range shows as strain, as in therapy.
"""

import math

from myoexo.controller.kernels import ZEROS, Struct, kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.curve import (
    FIRST_KNOT_DEG,
    KNOT_DEG,
    KNOTS,
    Sinusoid,
    Table,
    forget,
    knot_of,
    learn,
    nudge,
    value_of,
)
from myoexo.controller.limb.observer import MEASURED, PARTLY_MEASURED, Limb, possible_weight_nm
from myoexo.controller.limits import FRICTION_NM, GEAR_LOSS, FrozenLimits, damper_nm
from myoexo.controller.shaping import clip

# A limb that rests on something gives its weight to the device within this much travel, as the
# backlash is taken up and the cuffs stretch. Meanwhile a position drive's load may grow to the
# yield torque, or to the rig's guess at the weight. More cannot be told from a spasm, so it takes
# an operator who has looked at the limb and started again. A limb on a torque drive hangs free.
TAKE_UP_DEG = 10.0
HEAVIEST_BRACE_NM = 2.5  # of a brace's moving part, held level
# Over this much travel, even a child's limb shows this share of the heaviest limb's weight.
WEIGHED_DEG, LIGHTEST_SHARE = 40.0, 0.07


class Measuring(Struct):
    """For each knot, the travel near it, and the sums of angle and load over that travel."""

    heaviest_nm: float  # of any limb on this joint
    travel_deg: float = 0.0
    taken_up_nm: float = 0.0
    takes_up_nm: float = 0.0  # at the most
    outgrown: bool = False  # the load grew beyond that
    most_nm: float = 0.0
    min_deg: float = 0.0
    max_deg: float = 0.0
    near_deg: Table = ZEROS
    angle_sums: Table = ZEROS
    load_sums: Table = ZEROS


@kernel
def begin_measuring(it: Measuring, limb: Limb, limits: FrozenLimits) -> None:
    limb.stage, it.travel_deg, it.taken_up_nm = PARTLY_MEASURED, 0.0, 0.0
    guessed_nm = it.heaviest_nm if it.outgrown else min(limits.guessed_nm, it.heaviest_nm)
    it.takes_up_nm = max(limits.yield_nm, guessed_nm - strain.SLIGHT * limits.yield_nm)
    it.most_nm, it.min_deg, it.max_deg = 0.0, limb.angle_deg, limb.angle_deg
    limb.reach_min_deg, limb.reach_max_deg = -math.inf, math.inf
    limb.amplitude_nm = min(it.heaviest_nm, limits.torque_nm)
    for knot in range(KNOTS):
        it.near_deg[knot] = it.angle_sums[knot] = it.load_sums[knot] = 0.0
    forget(limb.change, it.heaviest_nm)
    forget(limb.brace, HEAVIEST_BRACE_NM)
    least_nm, most_nm = possible_weight_nm(limits, it.heaviest_nm, limb.angle_deg)
    spare_nm = strain.MODERATE * limits.yield_nm
    weight_nm = clip(limb.load_nm, least_nm - spare_nm, most_nm + spare_nm)
    nudge(limb.change, limb.sin, limb.cos, weight_nm)


@kernel
def measure(
    it: Measuring, limb: Limb, limits: FrozenLimits, at_deg: float, path_deg_s: float, dt_s: float
) -> None:
    way = math.copysign(1.0, path_deg_s)
    step_deg = min(abs(path_deg_s), way * limb.speed_deg_s) * dt_s
    if step_deg <= 0:
        return
    it.min_deg, it.max_deg = min(it.min_deg, at_deg), max(it.max_deg, at_deg)
    it.travel_deg += step_deg
    load_nm = limb.load_nm
    driven_nm = limb.motor_nm - damper_nm(limits, limb.speed_deg_s) - way * FRICTION_NM
    if not limits.cuff_sensor:
        load_nm = driven_nm if limits.takes_torque else 0.0
    it.most_nm = max(it.most_nm, abs(load_nm))
    belief, counts = _credence(limb, limits, load_nm, way)
    if is_taking_up(it, limits):
        belief *= not _take_up(it, limb, load_nm, way)
    else:
        learn(limb.change, limb.sin, limb.cos, load_nm, step_deg * belief)
    if not limits.self_locking:
        learn(limb.brace, limb.sin, limb.cos, driven_nm - load_nm, step_deg * belief)
    elif way * driven_nm > 2 * FRICTION_NM:  # such a gear hides a load that it lowers
        learn(limb.brace, limb.sin, limb.cos, driven_nm / GEAR_LOSS - load_nm, step_deg * belief)

    step_deg *= counts
    knot = round(knot_of(at_deg))
    it.near_deg[knot] += step_deg
    it.angle_sums[knot] += step_deg * at_deg
    it.load_sums[knot] += step_deg * load_nm


@kernel
def _credence(limb: Limb, limits: FrozenLimits, load_nm: float, way: float) -> tuple[float, float]:
    """How much this load counts for the running fit, and for the table, from 0 to 1."""
    error_nm = load_nm - limb.passive_nm
    if error_nm * limb.passive_nm < 0 and abs(limb.passive_nm) > 2 * FRICTION_NM:
        # A load that falls short of the fit may be supported, and then the weight will return. On
        # the way down, friction alone makes it a little short.
        near = max(1 - abs(error_nm) / (2 * FRICTION_NM), 0.0)
        plausible = abs(error_nm) < strain.MODERATE * limits.yield_nm
        return near, near if way * limb.passive_nm > 0 else 1.0 * plausible
    return max(1 - abs(error_nm) / (strain.STOPS * limits.yield_nm), 0.0), 1.0


@kernel
def is_taking_up(it: Measuring, limits: FrozenLimits) -> bool:
    return it.travel_deg < TAKE_UP_DEG and not limits.takes_torque


@kernel
def _take_up(it: Measuring, limb: Limb, load_nm: float, way: float) -> bool:
    """Whether the limb gave more of its weight to the device."""
    more_nm = way * max(0.0, min(way * load_nm, it.takes_up_nm) - way * limb.passive_nm)
    nudge(limb.change, limb.sin, limb.cos, more_nm)
    it.taken_up_nm += more_nm
    return more_nm != 0


@kernel
def doubt(it: Measuring, limb: Limb) -> None:
    """A load that has gone on growing since the take-up was not the limb's weight."""
    if it.travel_deg < 2 * TAKE_UP_DEG:
        nudge(limb.change, limb.sin, limb.cos, -it.taken_up_nm)
        it.outgrown, it.taken_up_nm = it.outgrown or it.taken_up_nm != 0, 0.0


@kernel
def is_weightless(it: Measuring, limits: FrozenLimits) -> bool:
    """Something is carrying the limb, and its weight would come as a surprise."""
    unfelt = it.most_nm < LIGHTEST_SHARE * it.heaviest_nm
    return limits.worn and limits.carries_limb and unfelt and it.max_deg - it.min_deg > WEIGHED_DEG


@kernel
def finish_measuring(it: Measuring, limb: Limb, limits: FrozenLimits) -> None:
    """Each knot takes the mean of both ways, in which friction cancels. Beyond the sweep, the curve
    goes on as the fitted sinusoid does. That is trusted for as far again as the sweep went, in case
    the operator widens the range, and only while the damper could let that weight down."""
    limb.amplitude_nm = 0.0
    for knot in range(KNOTS):
        angle_deg, nearest = FIRST_KNOT_DEG + KNOT_DEG * knot, -KNOTS
        for other in range(KNOTS):
            if it.near_deg[other] > KNOT_DEG / 2 and abs(other - knot) < abs(nearest - knot):
                nearest = other
        torque_nm = _fitted_nm(limb.change, angle_deg)
        if nearest >= 0:
            torque_nm += it.load_sums[nearest] / it.near_deg[nearest]
            torque_nm -= _fitted_nm(limb.change, it.angle_sums[nearest] / it.near_deg[nearest])
        limb.curve_nm[knot] = torque_nm
        if limits.min_deg <= angle_deg <= limits.max_deg:
            limb.amplitude_nm = min(max(limb.amplitude_nm, abs(torque_nm)), it.heaviest_nm)
        if abs(torque_nm + _fitted_nm(limb.brace, angle_deg)) > limits.droppable_nm:
            _end_reach(it, limb, limits, angle_deg)
    beyond_deg = max(it.max_deg - it.min_deg, TAKE_UP_DEG)
    _end_reach(it, limb, limits, it.min_deg - beyond_deg)
    _end_reach(it, limb, limits, it.max_deg + beyond_deg)
    forget(limb.change, 0.0)
    limb.stage = MEASURED


@kernel
def _end_reach(it: Measuring, limb: Limb, limits: FrozenLimits, angle_deg: float) -> None:
    if it.max_deg + KNOT_DEG < angle_deg < limits.max_deg:
        limb.reach_max_deg = min(limb.reach_max_deg, angle_deg - KNOT_DEG)
    elif limits.min_deg < angle_deg < it.min_deg - KNOT_DEG:
        limb.reach_min_deg = max(limb.reach_min_deg, angle_deg + KNOT_DEG)


@kernel
def _fitted_nm(fit: Sinusoid, angle_deg: float) -> float:
    return value_of(fit, math.sin(math.radians(angle_deg)), math.cos(math.radians(angle_deg)))
