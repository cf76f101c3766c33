"""The checks on the sampler, the host and the drive. They report; they decide nothing."""

import math

from myoexo.controller.faults import FINE, Fault, Finding
from myoexo.controller.interfaces import (
    MS,
    SECOND,
    TICK_NS,
    Command,
    Joint,
    Limits,
    Mode,
    Samples,
)
from myoexo.controller.yielding import GEAR_LOSS

STALE_DRIVE_NS = 46 * MS
LOOP_STALL_NS = 50 * MS  # by then the motor power has dropped in any case
CONFIRM_NS = 14 * MS  # longer than a servo's cycle, so that one bad reading latches nothing
ANGLE_MARGIN_DEG = 5.0
WITNESS_DEG = 8.0
HOTTEST_C = 75.0
_LARGEST_LOSS = 0.3  # of ticks or of samples, over about a second


class SourceGuard:
    def __init__(self, rate_hz: float) -> None:
        # Less than rule S5 allows: a sample may be on its way, and only a tick can notice.
        self._stale_s = max(0.025, 3 / rate_hz) - 2 * TICK_NS / SECOND
        self._rate_hz, self._newest_s = rate_hz, -math.inf
        self._missed = self._lost = 0.0

    def check(self, samples: Samples, now_ns: int, since_last_ns: int) -> Finding:
        if count := len(samples.rows):
            self._newest_s = samples.rows.item(-1, 0)
        dt_s = min(since_last_ns, LOOP_STALL_NS) / SECOND
        self._missed = self._missed * (1 - dt_s) + dt_s - TICK_NS / SECOND
        self._lost = max(0.0, self._lost * (1 - dt_s) + dt_s - count / self._rate_hz)
        if samples.stop_pressed:
            return Finding(Fault.STOP_BUTTON)
        if since_last_ns > LOOP_STALL_NS or self._missed > _LARGEST_LOSS:
            return Finding(Fault.LOOP_STALLED)
        # By the sampler's clock, so that a backlog of old frames does not pass for fresh ones.
        if not now_ns / SECOND - self._newest_s < self._stale_s:
            return Finding(Fault.STALE_EMG)
        if self._lost > _LARGEST_LOSS:
            return Finding(Fault.LOSSY_EMG)
        return FINE


class DriveGuard:
    """`joint` is the last report that could be believed, and the only one to act on.

    `witness` is the column of a second sensor on the joint, if the rig has one.
    """

    def __init__(self, limits: Limits, mode: Mode, witness: int | None) -> None:
        self._limits, self._witness, self._compliant = limits, witness, mode is Mode.TORQUE
        self._low_deg = limits.min_deg - ANGLE_MARGIN_DEG
        self._high_deg = limits.max_deg + ANGLE_MARGIN_DEG
        self._fastest_deg_s = 2 * limits.speed_deg_s
        if self._compliant:
            # A wearer can move such a drive as far and as fast as a joint goes.
            self._low_deg, self._high_deg, self._fastest_deg_s = -15.0, 160.0, 1000.0
        self._confirm_ns = CONFIRM_NS // 2 if self._compliant else CONFIRM_NS
        self.joint = self._moved = Joint()
        self._doubt, self._doubt_ns = FINE, 0
        self._witness_deg = self._aim_deg = self._left_deg = self._coast_deg = math.nan
        self.zero_lost, self._way = False, 1.0
        self._pace_deg_s = self._drift_deg = self._shortfall_nm = 0.0

    def check(self, joint: Joint, samples: Samples, last: Command, now_ns: int) -> Finding:
        if self._witness and len(samples.rows):
            self._witness_deg = samples.rows.item(-1, self._witness)
        self._watch_zero(joint, last)
        finding = self._fact(joint, samples.powered, now_ns)
        if finding != FINE or last.mode is Mode.PREPARE or not last.power:
            self.joint, self._moved, self._doubt = joint, joint, FINE
            self._aim_deg = joint.angle_deg
            self._pace_deg_s = self._drift_deg = self._shortfall_nm = 0.0
            return self._implausible(joint) if finding == FINE else finding
        if self._running_blind(joint, last):
            return Finding(Fault.ANGLE_FROZEN)
        if self._compliant and abs(joint.torque_nm) > 1.15 * self._limits.torque_nm:
            return Finding(Fault.NOT_FOLLOWING)
        doubt = self._implausible(joint)
        if doubt == FINE:
            doubt = self._unlike_before(joint, last)
        if doubt == FINE:
            self.joint, doubt = joint, self._disobedient(joint, last)
        if self._doubt == FINE:
            self._doubt_ns = now_ns
        self._doubt = doubt
        return doubt if now_ns - self._doubt_ns >= self._confirm_ns else FINE

    def _watch_zero(self, joint: Joint, last: Command) -> None:
        """A gear that holds cannot move by itself, so an angle that does has lost its zero."""
        if not self._limits.holds:
            return
        if last.mode is Mode.POSITION:
            self._left_deg, self._coast_deg = self.joint.angle_deg, 4 + 0.15 * self._pace_deg_s
        else:
            self.zero_lost = abs(joint.angle_deg - self._left_deg) > self._coast_deg

    def _fact(self, joint: Joint, powered: bool, now_ns: int) -> Finding:
        if not powered:
            return Finding(Fault.POWER_LOST)
        if now_ns - joint.stamp_ns > STALE_DRIVE_NS:
            return Finding(Fault.DRIVE_STALE)
        return FINE if math.isfinite(sum(joint)) else Finding(Fault.NOT_FINITE)

    def _running_blind(self, joint: Joint, last: Command) -> bool:
        """A drive that strains at an angle which never changes may be moving the limb unseen."""
        if joint.angle_deg != self._moved.angle_deg:
            self._aim_deg = last.angle_deg
            return False
        if self._compliant:
            return last.mode is Mode.TORQUE and abs(last.angle_deg - self._aim_deg) > 4
        limits, way = self._limits, math.copysign(1, joint.torque_nm)
        weight_nm = limits.limb_nm * math.sin(math.radians(joint.angle_deg - limits.hanging_deg))
        breakaway_nm = 0.8 * limits.yield_nm + GEAR_LOSS * max(0.0, way * weight_nm)
        long = joint.stamp_ns - self._moved.stamp_ns > CONFIRM_NS
        # An encoder that counted until the load was nearly this high shows a limb that resists.
        loaded = self._pace_deg_s > 0 and abs(self._moved.torque_nm) > 0.8 * breakaway_nm
        return long and not loaded and abs(joint.torque_nm) > breakaway_nm

    def _implausible(self, joint: Joint) -> Finding:
        if not self._low_deg <= joint.angle_deg <= self._high_deg:
            return Finding(Fault.ANGLE_OUTSIDE)
        if joint.error:
            return Finding(Fault.DRIVE_ERROR, joint.error)
        if not joint.enabled:
            return Finding(Fault.DRIVE_DISABLED)
        allowed_deg = WITNESS_DEG + 0.02 * self._pace_deg_s
        if self._witness and not abs(joint.angle_deg - self._witness_deg) <= allowed_deg:
            return Finding(Fault.ANGLES_DIFFER)
        return Finding(Fault.HOT) if joint.temperature_c >= HOTTEST_C else FINE

    def _unlike_before(self, joint: Joint, last: Command) -> Finding:
        before = self.joint
        dt_s = (joint.stamp_ns - before.stamp_ns) / SECOND
        step_deg = joint.angle_deg - before.angle_deg
        # A report can be a little older than its stamp says; a long gap excuses no more than that.
        if abs(step_deg) > 1 + self._fastest_deg_s * min(dt_s + 0.002, 0.012):
            lost_reports = self._doubt == FINE and abs(step_deg) < self._fastest_deg_s * dt_s
            if not lost_reports:
                return Finding(Fault.ANGLE_JUMPED)
        if dt_s > 0 and step_deg:
            # Over 20 ms at least, since one count of a coarse encoder can look fast.
            span_s = (joint.stamp_ns - self._moved.stamp_ns) / SECOND
            self._pace_deg_s += (abs(step_deg) / span_s - self._pace_deg_s) * min(1, span_s / 0.02)
            self._moved, self._way = joint, math.copysign(1, step_deg)
        elif dt_s > 0 and self._frozen(joint, last):
            return Finding(Fault.ANGLE_FROZEN)
        if self._compliant and dt_s > 0:
            travel_deg = (joint.speed_deg_s + before.speed_deg_s) / 2 * dt_s
            self._drift_deg += step_deg - travel_deg - self._drift_deg * min(1.0, dt_s / 0.1)
        return FINE

    def _frozen(self, joint: Joint, last: Command) -> bool:
        """No joint stops dead unasked, and the cuffs give a little under any change of torque."""
        if self._compliant:
            pushed = abs(joint.torque_nm - self._moved.torque_nm) > 2.5
            return pushed or self._pace_deg_s > 45
        return min(self._pace_deg_s, self._way * last.speed_deg_s) > 25

    def _disobedient(self, joint: Joint, last: Command) -> Finding:
        if last.mode is Mode.POSITION:
            # The report is up to two cycles old, and the drive trails its set-point by one more.
            allowed_deg = 3 + 0.05 * max(abs(last.speed_deg_s), self._pace_deg_s)
            if abs(last.angle_deg - joint.angle_deg) > allowed_deg:
                return Finding(Fault.NOT_FOLLOWING)
        elif last.mode is Mode.TORQUE:
            self._shortfall_nm += (last.torque_nm - joint.torque_nm - self._shortfall_nm) / 20
            if abs(self._shortfall_nm) > 1 + 0.2 * self._limits.torque_nm:
                return Finding(Fault.NOT_FOLLOWING)
        return Finding(Fault.SPEED_DIFFERS) if abs(self._drift_deg) > 4 else FINE
