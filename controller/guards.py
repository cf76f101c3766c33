"""The checks on the sampler, the host and the drive (rule S5). They report; they decide nothing."""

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

STALE_DRIVE_NS = 46 * MS
LOOP_STALL_NS = 50 * MS  # by then the bridge has dropped the power in any case
ANGLE_MARGIN_DEG = 5.0
FOLLOWING_DEG = 12.0


class SourceGuard:
    def __init__(self, rate_hz: float) -> None:
        # A tick less than the rule allows, since only a tick can notice.
        self._stale_s = max(0.025, 3 / rate_hz) - TICK_NS / SECOND
        self._newest_s = -math.inf

    def check(self, samples: Samples, now_ns: int, since_last_ns: int) -> Finding:
        if len(samples.rows):
            self._newest_s = samples.rows[-1, 0]
        if samples.stop_pressed:
            return Finding(Fault.STOP_BUTTON)
        if since_last_ns > LOOP_STALL_NS:
            return Finding(Fault.LOOP_STALLED)
        # By the sampler's clock, so that a backlog of old frames does not pass for fresh ones.
        if not now_ns / SECOND - self._newest_s < self._stale_s:
            return Finding(Fault.STALE_EMG)
        return FINE


class DriveGuard:
    def __init__(self, limits: Limits, mode: Mode) -> None:
        self._low_deg = limits.min_deg - ANGLE_MARGIN_DEG
        self._high_deg = limits.max_deg + ANGLE_MARGIN_DEG
        self._fastest_deg_s = 2 * limits.speed_deg_s
        if mode is Mode.TORQUE:
            # A wearer can move such a drive as far and as fast as a joint goes.
            self._low_deg, self._high_deg, self._fastest_deg_s = -15.0, 160.0, 1000.0
        self._last_deg, self._last_ns = math.nan, 0

    def check(self, joint: Joint, powered: bool, last: Command, now_ns: int) -> Finding:
        jumped = self._jumped(joint, now_ns)
        if not powered:
            return Finding(Fault.POWER_LOST)
        if now_ns - joint.stamp_ns > STALE_DRIVE_NS:
            return Finding(Fault.DRIVE_STALE)
        if not math.isfinite(joint.angle_deg + joint.torque_nm + joint.speed_deg_s):
            return Finding(Fault.NOT_FINITE)
        if not self._low_deg <= joint.angle_deg <= self._high_deg:
            return Finding(Fault.ANGLE_OUTSIDE)
        if joint.error:
            return Finding(Fault.DRIVE_ERROR, joint.error)
        if not joint.enabled:
            return Finding(Fault.DRIVE_DISABLED)
        if jumped:
            return Finding(Fault.ANGLE_JUMPED)
        if last.mode is Mode.POSITION and abs(last.angle_deg - joint.angle_deg) > FOLLOWING_DEG:
            return Finding(Fault.NOT_FOLLOWING)
        return FINE

    def _jumped(self, joint: Joint, now_ns: int) -> bool:
        if joint.angle_deg == self._last_deg:
            return False
        elapsed_s = min(now_ns - self._last_ns, STALE_DRIVE_NS) / SECOND
        step_deg = abs(joint.angle_deg - self._last_deg)
        self._last_deg, self._last_ns = joint.angle_deg, now_ns
        return step_deg > 2 + self._fastest_deg_s * elapsed_s
