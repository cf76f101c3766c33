"""Whether the sampler and this computer keep time. It reports; it decides nothing."""

import math

from myoexo.controller.interfaces import MS, SECOND, TICK_NS, Samples
from myoexo.controller.safety.faults import FINE, Fault, Finding

LOOP_STALL_NS = 50 * MS  # by then the motor power has dropped in any case
_LARGEST_LOSS = 0.3  # of ticks or of samples, over about a second; the filters assume none
STALE_S, STALE_SAMPLES = 0.025, 3  # rule S5, whichever is longer


class TimingGuard:
    def __init__(self, rate_hz: float) -> None:
        # Less than rule S5 allows: a sample may be on its way, and only a tick can notice.
        self._stale_s = max(STALE_S, STALE_SAMPLES / rate_hz) - 2 * TICK_NS / SECOND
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
