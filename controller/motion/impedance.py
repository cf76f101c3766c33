"""Impedance control: how a drive that takes torque carries a limb along the path.

It gives the limb's weight, and a spring and damper pull towards the path. The sum never strains the
limb by the yield torque, so such a drive gives way even before its path does.
"""

import math

from myoexo.controller.kernels import kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.observer import Limb
from myoexo.controller.limits import (
    FRICTION_NM,
    INERTIA_PER_NM,
    MOST_DAMPING,
    FrozenLimits,
    damper_nm,
)
from myoexo.controller.motion.state import Motion
from myoexo.controller.safety.envelope import Demand, Envelope
from myoexo.controller.safety.tolerances import CYCLE_S
from myoexo.controller.shaping import clip, smooth
from myoexo.controller.tick_record import Report

SPRING_PER_DEG = 0.08  # for each N·m of the limb's weight, which gives any limb about 2 Hz
LIGHTEST_NM = 3.0  # a softer spring would not overcome the drive's friction
TRIMMING_S = 0.3  # in which the spring hands a steady load over; sooner, it would swing
SHEDDING_S = 0.12  # and in which weight is shed, so that a limb that a hand takes does not rise


@kernel
def bearable_nm(limits: FrozenLimits, limb: Limb) -> tuple[float, float]:
    """The least and the most torque that the limb may be given."""
    pull_nm = strain.STOPS * limits.yield_nm
    return limb.least_nm - pull_nm, limb.most_nm + pull_nm


@kernel
def take_over(it: Motion, limb: Limb, sent: Envelope, borne_nm: float) -> None:
    """From a torque that the limb has now, since it may rest on something."""
    it.trim_nm, it.path_deg_s, it.path_deg_s2 = borne_nm - limb.measured_nm, sent.path_deg_s, 0.0


@kernel
def spring_load_nm(it: Motion, limb: Limb, sent: Envelope, at_deg: float, dt_s: float) -> float:
    """The weight and the spring together, before any bound."""
    spring_nm = SPRING_PER_DEG * max(limb.amplitude_nm, LIGHTEST_NM) * (sent.path_deg - at_deg)
    trimming_s = SHEDDING_S if spring_nm * limb.measured_nm < 0 else TRIMMING_S
    it.trim_nm += (spring_nm - clip(spring_nm, -FRICTION_NM, FRICTION_NM)) * dt_s / trimming_s
    weight_nm = clip(limb.measured_nm + it.trim_nm, limb.least_nm, limb.most_nm)
    it.trim_nm = weight_nm - limb.measured_nm
    return weight_nm + spring_nm


@kernel
def pull_along(
    it: Motion,
    limits: FrozenLimits,
    limb: Limb,
    sent: Envelope,
    joint: Report,
    most_deg_s2: float,
    dt_s: float,
    demand: Demand,
) -> None:
    """A path that gives way may leap ahead of the limb. The damper and the inertia go by a speed
    that gathers no faster than in therapy, so that they never throw the limb after it."""
    was_deg_s, step_deg_s = it.path_deg_s, most_deg_s2 * dt_s
    deg_s = clip(sent.path_deg_s, was_deg_s - step_deg_s, was_deg_s + step_deg_s)
    it.path_deg_s = clip(deg_s, min(sent.path_deg_s, 0.0), max(sent.path_deg_s, 0.0))
    # Without a yield torque no weight is known, and so no inertia.
    known = not (it.slowed or math.isinf(limits.yield_nm))
    change_deg_s2 = known * (deg_s - was_deg_s) / dt_s
    it.path_deg_s2 = smooth(it.path_deg_s2, change_deg_s2, CYCLE_S, dt_s)
    demand.damping = MOST_DAMPING  # with less, a limb that friction held leaps after its path
    torque_nm = it.load_nm + INERTIA_PER_NM * limb.amplitude_nm * it.path_deg_s2
    torque_nm += demand.damping * (it.path_deg_s - joint.speed_deg_s)
    least_nm, most_nm = bearable_nm(limits, limb)
    demand.torque_nm = clip(torque_nm, least_nm, most_nm)
    demand.torque_nm += limb.brace_nm + damper_nm(limits, joint.speed_deg_s)
