"""The torque sensor in the cuff: what it reads, and whether that can be believed.

Its witnesses are its own signal, and the motor's torque.
"""

import math
from typing import NamedTuple

from myoexo.controller.interfaces import Mode, Rows
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.measuring import HEAVIEST_BRACE_NM
from myoexo.controller.limb.observer import SMOOTHING_S, Limb, strain_of
from myoexo.controller.limits import FRICTION_NM, FrozenLimits, damper_nm, lifted_nm
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.tolerances import (
    GLITCH_S,
    SWING_S,
    TORQUE_ERROR_NM,
    TORQUE_ERROR_SHARE,
)
from myoexo.controller.shaping import debounce, median, smooth
from myoexo.controller.tick_record import Report, Setpoint

QUICKEST_NM_S = 150.0  # of a limb that shakes, which to a slow input may look like a leap
STUCK_DEG = 25.0  # a live reading changes over less travel, and over a tenth of it while yielding
STILL_SAMPLES = 10  # fewer may be alike by chance, which matters on a slow input


class CuffChannel(NamedTuple):
    """The readings at the ends of its scale cannot be true."""

    place: int
    lowest_nm: float
    highest_nm: float


class CuffGuard(Struct):
    column: int  # of the samples, or 0 with no sensor
    lowest_nm: float
    highest_nm: float
    period_s: float
    torque_nm: float = 0.0  # of the device on the limb
    last_nm: float = 0.0
    before_nm: float = 0.0
    railed_s: float = 0.0
    landed_nm: float = math.nan  # where the reading last leapt to, while it stays there
    landed_s: float = 0.0
    stuck_deg: float = 0.0  # the travel since the reading last changed
    stuck_s: float = 0.0
    gap_nm: float = 0.0  # the motor's torque that the reading does not explain
    differed_s: float = 0.0


def cuff_guard(sensor: CuffChannel | None, rate_hz: float) -> CuffGuard:
    place, lowest_nm, highest_nm = sensor or (-1, 0, 0)
    return CuffGuard(
        column=1 + place, lowest_nm=lowest_nm, highest_nm=highest_nm, period_s=1 / rate_hz
    )


@kernel
def read_cuff(guard: CuffGuard, rows: Rows, last: Setpoint) -> None:
    for row in range(len(rows)):
        new_nm, was_nm = rows[row, guard.column], guard.torque_nm
        railed = not guard.lowest_nm < new_nm < guard.highest_nm
        guard.railed_s = debounce(guard.railed_s, railed, guard.period_s, math.inf)
        if railed:
            continue
        guard.stuck_s = debounce(guard.stuck_s, new_nm == guard.last_nm, guard.period_s, math.inf)
        guard.stuck_deg *= guard.stuck_s > 0
        guard.torque_nm = median(new_nm, guard.last_nm, guard.before_nm)
        guard.last_nm, guard.before_nm = new_nm, guard.last_nm
        # An impact rings afterwards, and a sensor's leap stands still.
        leap_nm = max(TORQUE_ERROR_NM, QUICKEST_NM_S * guard.period_s)
        if last.mode == Mode.POSITION and abs(guard.torque_nm - was_nm) > leap_nm:
            guard.landed_nm, guard.landed_s = guard.torque_nm, 0.0
        elif abs(guard.torque_nm - guard.landed_nm) < FRICTION_NM:
            guard.landed_s += guard.period_s
        else:
            guard.landed_nm, guard.landed_s = math.nan, 0.0


@kernel
def check_cuff(
    guard: CuffGuard,
    limits: FrozenLimits,
    limb: Limb,
    joint: Report,
    last: Setpoint,
    yielding: bool,
    dt_s: float,
) -> int:
    driven = last.mode in (Mode.POSITION, Mode.TORQUE)
    guard.stuck_deg += abs(limb.speed_deg_s) * dt_s * (10 if yielding else driven)
    still_s = STILL_SAMPLES * guard.period_s
    stuck = guard.stuck_deg > STUCK_DEG and guard.stuck_s > still_s
    leapt = guard.landed_s > max(GLITCH_S, still_s) / 2
    leapt = leapt and abs(strain_of(limb, guard.landed_nm)) > strain.MODERATE * limits.yield_nm
    if guard.railed_s > GLITCH_S or leapt or stuck:
        return Fault.CUFF_SENSOR.value
    if not driven:
        guard.differed_s = guard.gap_nm = guard.landed_s = 0.0
        return NOTHING

    load_nm = guard.torque_nm + limb.brace_nm
    if limits.takes_torque:
        driven_nm = joint.torque_nm - damper_nm(limits, joint.speed_deg_s)
        gap_nm = driven_nm - load_nm
        doubt_nm = TORQUE_ERROR_NM + TORQUE_ERROR_SHARE * abs(driven_nm)
    else:
        # A gear hides a load that stands or sinks, and takes torque to accelerate. So only too much
        # torque tells, and only at a steady speed.
        driven_nm = joint.torque_nm - damper_nm(limits, limb.speed_deg_s)
        gap_nm = max(0.0, abs(driven_nm) - lifted_nm(load_nm, driven_nm))
        steady = abs(last.speed_deg_s - limb.speed_deg_s) < abs(last.speed_deg_s) / 4
        gap_nm *= steady and driven_nm * last.speed_deg_s > 0
        doubt_nm = 2 * TORQUE_ERROR_NM  # a geared motor's torque is known less well
    guard.gap_nm = smooth(guard.gap_nm, gap_nm, SMOOTHING_S / 2, dt_s)
    differs = abs(guard.gap_nm) > doubt_nm
    # A sweep takes what the cuff does not feel for the brace's weight. One that is far too heavy is
    # a dead sensor, and one that pulls upwards is a drive that is stronger than the rig says.
    weight_nm = limb.measured_nm or limb.passive_nm
    heavy = abs(limb.brace_nm) > HEAVIEST_BRACE_NM + (abs(weight_nm) + TORQUE_ERROR_NM) / 2
    upwards_nm = -limb.brace_nm * math.copysign(abs(weight_nm) > TORQUE_ERROR_NM, weight_nm)
    mismeasured_nm = TORQUE_ERROR_NM / 2 + TORQUE_ERROR_SHARE * abs(weight_nm)
    buoyant = limits.takes_torque and upwards_nm > mismeasured_nm
    guard.differed_s = debounce(guard.differed_s, differs or heavy or buoyant, dt_s, math.inf)
    if guard.differed_s <= SWING_S:
        return NOTHING
    return Fault.TOO_STRONG.value if buoyant else Fault.TORQUES_DIFFER.value
