"""How a drive that takes torque carries a limb (rule S7), and lets it down (S13). The limiter
calls these."""

import math

from myoexo.controller.kernels import Record, kernel
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.limits import FRICTION_NM
from myoexo.controller.safety.yielding import damper_nm, weight_nm

PULL_SHARE = 0.75  # of the yield torque; the rest is for a weight that is a little wrong
STRAIN_S, STRAIN_DEG = 0.5, 8.0  # a limp limb catches up sooner, and trails by less
# A limb that forces the device down meets its friction too, and hangs lower in its stretched cuffs.
EASED, EASING_S = 0.25, 0.05
SMOOTHING_S = 0.02  # of the path's acceleration, which is a difference of differences
TAKE_OVER_S, SURPLUS_NM = 1.0, 1.0  # a limb that rises with more to spare is carried already
LEARNING_S, LEARNS_ABOVE_DEG_S = 0.3, 5.0  # while rising, when tone and friction can only add
SAG_DEG, CATCHING_S = 3.0, 0.1  # when a wearer stops helping, the weight must come back sooner
# A limb that seems lighter may be a drive that is stronger, and by more, for friction hides some.
STRONGER, STRONGEST = 1.25, 3.0
DOUBTED_S = 12.0  # a caught limb seems heavy again, and is stopped for well within this time

LOWERING_SHARE, LOWERING_DEG_S = 0.6, 60.0  # of the speed limit, for the limb's swing; and at most
BRAKE_RAD_S = 8.0  # how fast the support answers the speed: well under the limb's own response
LEAST_NM = FRICTION_NM + 0.1  # so that the drive adds nothing to a limb that lifts itself
LET_GO_S, HANGS_SHARE = 0.2, 0.35  # with no support for so long, and this little weight, it hangs


@kernel
def believed(limits: Record) -> float:
    """The share of the rig's torque limits that may be asked of the drive."""
    return float(max(1 - STRONGER * limits.lightest, 1 / STRONGEST))


@kernel
def bearable(limits: Record, at_deg: float) -> tuple[float, float]:
    """The least and the most torque that strains no limb: a part of its weight, or near it."""
    if not limits.yield_nm:
        return -math.inf, math.inf
    stated_nm, spare_nm = weight_nm(limits, at_deg), PULL_SHARE * limits.yield_nm
    return min(stated_nm - spare_nm, 0.0), max(stated_nm + spare_nm, 0.0)


@kernel
def follow_softly(
    limits: Record, path_deg: float, before_deg_s: float, at_deg: float, speed: float, dt_s: float
) -> tuple[float, float]:
    """What carries the limb, and a pull towards the path that stays under the yield torque.

    A limp limb's motion is explained by its weight alone, so the pull that is left over shows by
    how much that weight, or the drive's torque scale, is wrong, or how much the wearer helps.
    """
    change_deg_s2 = (limits.last_deg_s - before_deg_s) / dt_s
    limits.change_deg_s2 += (change_deg_s2 - limits.change_deg_s2) * min(1.0, dt_s / SMOOTHING_S)
    spring_nm = limits.spring_nm_deg * (path_deg - at_deg)
    pull_nm = limits.inertia * limits.change_deg_s2 + spring_nm
    pull_nm += limits.spring_damping * (limits.last_deg_s - speed)
    stated_nm = weight_nm(limits, at_deg)
    up, most_nm = math.copysign(1.0, stated_nm), believed(limits) * PULL_SHARE * limits.yield_nm

    # The weight is taken over gradually, in case the limb rests on something.
    if up * spring_nm > -SURPLUS_NM:
        limits.carried = min(1.0, limits.carried + dt_s / TAKE_OVER_S)
    sags = up * (path_deg - at_deg) > SAG_DEG
    if limits.limb_nm and (sags or up * limits.last_deg_s > LEARNS_ABOVE_DEG_S):
        lesson = spring_nm * stated_nm / (stated_nm**2 + (limits.limb_nm / 3) ** 2)
        lesson *= dt_s / (CATCHING_S if sags else LEARNING_S)
        limits.lighter = min(max(limits.lighter - lesson, 0.0), 1.0)
    limits.lightest = max(limits.lighter, limits.lightest - dt_s / DOUBTED_S)

    strained = abs(pull_nm) > most_nm and abs(path_deg - at_deg) > STRAIN_DEG
    limits.strain_s = limits.strain_s + dt_s if strained else 0.0
    if limits.strain_s > STRAIN_S:
        limits.verdict = Fault.RESISTED
    if up * pull_nm > 0 > up * speed:
        most_nm *= 1 - EASED * min(1.0, limits.strain_s / EASING_S)
    limits.whole_nm = whole_nm = (1 - limits.lighter) * abs(stated_nm)
    # Weight that is not carried yet counts as pulling down, and so does what the wearer carries.
    floor_nm = min(limits.carried * LEAST_NM, abs(stated_nm) - most_nm)
    least_nm = max(-most_nm, floor_nm - limits.carried * whole_nm)
    support_nm = up * limits.carried * whole_nm + damper_nm(limits, speed)
    return float(support_nm), float(up * min(max(up * pull_nm, least_nm), most_nm))


@kernel
def carry_by_torque(limits: Record, torque_nm: float, at_deg: float, speed: float) -> float:
    """Bounds a torque on a limb that cannot be left to itself, ready to follow a path from here."""
    least_nm, most_nm = bearable(limits, at_deg)
    braked_nm, stated_nm = damper_nm(limits, speed), weight_nm(limits, at_deg)
    borne_nm = min(max(torque_nm - braked_nm, least_nm), most_nm)
    # It is not left to fall, or it could not be stopped within the yield torque.
    falls_bent = limits.falling_way > 0
    sinking_deg_s = limits.flexing_deg_s if falls_bent else limits.extending_deg_s
    caught = min(max(sinking_deg_s / lowering_deg_s(limits) - 1, 0.0), 1.0)
    borne_nm += caught * ((least_nm if falls_bent else most_nm) - borne_nm)
    limits.path_deg, limits.last_deg_s = at_deg, 0.0
    limits.carried = min(max(borne_nm / stated_nm, 0.0), 1.0) if stated_nm else 0.0
    return float(borne_nm + braked_nm)


@kernel
def lowering_deg_s(limits: Record) -> float:
    return float(min(LOWERING_SHARE * limits.speed_deg_s, LOWERING_DEG_S))


@kernel
def brake(limits: Record, at_deg: float, speed: float, dt_s: float) -> tuple[float, bool]:
    """The torque that lets the limb sink steadily, and whether it needs any more.

    It only ever holds back, and goes by the speed, so a wrong weight cannot make it lift.
    """
    stated_nm, spare_nm = weight_nm(limits, at_deg), PULL_SHARE * limits.yield_nm
    if limits.lifting_way == 0:
        limits.lifting_way = math.copysign(1.0, stated_nm if limits.limb_nm else limits.last_nm)
        limits.support_nm = limits.lifting_way * (limits.last_nm - damper_nm(limits, speed))
    up, damping = limits.lifting_way, limits.spring_damping
    sinking_deg_s, most_nm = -up * speed, min(abs(stated_nm) + spare_nm, limits.torque_nm)
    firmness = BRAKE_RAD_S * (damping + limits.damper_nms_deg)
    limits.support_nm += firmness * (sinking_deg_s - lowering_deg_s(limits)) * dt_s
    limits.support_nm = min(max(limits.support_nm, 0.0), most_nm)
    limits.unsupported_s = limits.unsupported_s + dt_s if limits.support_nm == 0 else 0.0
    lift_nm = limits.support_nm + damping * sinking_deg_s
    lift_nm = min(lift_nm, most_nm + up * damper_nm(limits, speed))
    # A limb that is caught, or holds itself up, may yet fall.
    hangs = limits.unsupported_s > LET_GO_S and abs(stated_nm) <= HANGS_SHARE * limits.limb_nm
    return up * max(lift_nm, min(LEAST_NM, abs(stated_nm) - spare_nm)), not hangs
