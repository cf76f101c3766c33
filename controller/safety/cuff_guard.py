"""The torque sensor in the cuff: what it reads, and whether that can be believed."""

import math
from typing import NamedTuple

from myoexo.controller.interfaces import Mode, Rows
from myoexo.controller.kernels import Record, kernel, record, whole
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.yielding import STOPS_AT, damper_nm, weight_nm

RAILED_S = 0.03  # several samples of the slowest input that arms with such a sensor
# No limb changes its load faster, unless the device runs it into something.
STEP_NM, STEEPEST_NM_S, IMPACT_NMS_DEG = 0.8, 200.0, 0.04
SMOOTHING_S = 0.01  # of its difference from a light rotor's torque, which rattles in the cuffs
DIFFERS_NM, DIFFERS_SHARE = 1.2, 0.15  # a drive's friction, and the error of both scales
DIFFERS_S = 0.02  # longer than the impact of a foot that is caught


class CuffChannel(NamedTuple):
    """The readings at the ends of its scale cannot be true."""

    place: int
    lowest_nm: float
    highest_nm: float


def cuff_guard(sensor: CuffChannel | None, rate_hz: float) -> Record:
    """`torque_nm` is that of the device on the limb, and 0 with no sensor."""
    place, lowest_nm, highest_nm = sensor or (-1, 0, 0)
    return record(
        column=whole(1 + place),
        lowest_nm=lowest_nm,
        highest_nm=highest_nm,
        period_s=1 / rate_hz,
        **dict.fromkeys(("torque_nm", "last_nm", "before_nm", "gap_nm"), 0),
        **dict.fromkeys(("railed_s", "differed_s"), 0),
    )


@kernel
def strained(guard: Record, limits: Record, at_deg: float) -> bool:
    """Whether the limb presses on a gear that holds, so that it is not relaxed (S1)."""
    limp_nm, torque_nm = weight_nm(limits, at_deg), guard.torque_nm
    # Something else may carry a part of its weight.
    beyond_nm = max(torque_nm - max(limp_nm, 0.0), min(limp_nm, 0.0) - torque_nm)
    return bool(limits.holds and beyond_nm > STOPS_AT * limits.yield_nm)


@kernel
def check_cuff(
    guard: Record, limits: Record, rows: Rows, joint: Record, last: Record, dt_s: float
) -> int:
    leapt = False
    for row in range(len(rows)):
        new_nm, last_nm = rows[row, guard.column], guard.last_nm
        if not guard.lowest_nm < new_nm < guard.highest_nm:
            guard.railed_s += guard.period_s
            continue
        # The middle one of three, so that one bad reading moves nothing.
        middle_nm = max(min(new_nm, last_nm), min(max(new_nm, last_nm), guard.before_nm))
        most_nm = STEP_NM + STEEPEST_NM_S * max(guard.period_s, dt_s)
        most_nm += IMPACT_NMS_DEG * abs(last.speed_deg_s)
        leapt |= last.mode == Mode.POSITION and abs(middle_nm - guard.torque_nm) > most_nm
        guard.torque_nm = middle_nm
        guard.last_nm, guard.before_nm, guard.railed_s = new_nm, last_nm, 0.0
    if leapt or guard.railed_s > RAILED_S:
        return Fault.CUFF_SENSOR.value
    if last.mode != Mode.TORQUE or not math.isfinite(joint.torque_nm):
        guard.differed_s = guard.gap_nm = 0.0
        return NOTHING
    # A drive that takes torque has little gear to hide it behind.
    driven_nm = joint.torque_nm - damper_nm(limits, joint.speed_deg_s)
    guard.gap_nm += (guard.torque_nm - driven_nm - guard.gap_nm) * min(1.0, dt_s / SMOOTHING_S)
    differs = abs(guard.gap_nm) > DIFFERS_NM + DIFFERS_SHARE * abs(driven_nm)
    guard.differed_s = guard.differed_s + dt_s if differs else 0.0
    return Fault.TORQUES_DIFFER.value if guard.differed_s > DIFFERS_S else NOTHING
