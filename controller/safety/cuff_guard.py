"""The torque sensor in the cuff: what it reads, and whether that can be believed."""

import math
from typing import NamedTuple

from myoexo.controller.interfaces import Command, Joint, Mode, Samples
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.limits import Limits
from myoexo.controller.safety.yielding import STOPS_AT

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


class CuffGuard:
    """`torque_nm` is that of the device on the limb."""

    def __init__(self, sensor: CuffChannel, limits: Limits, rate_hz: float) -> None:
        self._sensor, self._limits, self._period_s = sensor, limits, 1 / rate_hz
        self.torque_nm = self._last_nm = self._before_nm = 0.0
        self._railed_s = self._differed_s = self._gap_nm = 0.0
        self._leapt = False

    def strained(self, joint: Joint) -> bool:
        """Whether the limb presses on a gear that holds, so that it is not relaxed (S1)."""
        limits, torque_nm = self._limits, self.torque_nm
        weight_nm = limits.weight_nm(joint.angle_deg)
        # Something else may carry a part of its weight.
        beyond_nm = max(torque_nm - max(weight_nm, 0.0), min(weight_nm, 0.0) - torque_nm)
        return limits.holds and beyond_nm > STOPS_AT * limits.yield_nm

    def check(self, samples: Samples, joint: Joint, last: Command, dt_s: float) -> Finding:
        place, lowest_nm, highest_nm = self._sensor
        for row in range(len(samples.rows)):
            if not lowest_nm < (new_nm := samples.rows.item(row, 1 + place)) < highest_nm:
                self._railed_s += self._period_s
                continue
            # The middle one of three, so that one bad reading moves nothing.
            middle_nm = sorted((new_nm, self._last_nm, self._before_nm))[1]
            most_nm = STEP_NM + STEEPEST_NM_S * max(self._period_s, dt_s)
            most_nm += IMPACT_NMS_DEG * abs(last.speed_deg_s)
            self._leapt |= last.mode is Mode.POSITION and abs(middle_nm - self.torque_nm) > most_nm
            self.torque_nm = middle_nm
            self._last_nm, self._before_nm, self._railed_s = new_nm, self._last_nm, 0.0
        leapt, self._leapt = self._leapt, False
        if leapt or self._railed_s > RAILED_S:
            return Finding(Fault.CUFF_SENSOR)
        if last.mode is not Mode.TORQUE or not math.isfinite(joint.torque_nm):
            self._differed_s = self._gap_nm = 0.0
            return FINE
        # A drive that takes torque has little gear to hide it behind.
        driven_nm = joint.torque_nm - self._limits.damper_nm(joint.speed_deg_s)
        self._gap_nm += (self.torque_nm - driven_nm - self._gap_nm) * min(1.0, dt_s / SMOOTHING_S)
        differs = abs(self._gap_nm) > DIFFERS_NM + DIFFERS_SHARE * abs(driven_nm)
        self._differed_s = self._differed_s + dt_s if differs else 0.0
        return Finding(Fault.TORQUES_DIFFER) if self._differed_s > DIFFERS_S else FINE
