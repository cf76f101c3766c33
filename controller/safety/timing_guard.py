"""Whether the sampler and this computer keep time. It reports; it decides nothing."""

import math

from myoexo.controller.interfaces import MS, SECOND, TICK_NS, Rows
from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.faults import NOTHING, Fault

LOOP_STALL_NS = 50 * MS  # by then the motor power has dropped in any case
_LARGEST_LOSS = 0.3  # of ticks or of samples, over about a second; the filters assume none
STALE_S, STALE_SAMPLES = 0.025, 3  # rule S5, whichever is longer


def timing_guard(rate_hz: float) -> Record:
    # Less than rule S5 allows: a sample may be on its way, and only a tick can notice.
    stale_s = max(STALE_S, STALE_SAMPLES / rate_hz) - 2 * TICK_NS / SECOND
    return record(stale_s=stale_s, rate_hz=rate_hz, newest_s=-math.inf, missed=0, lost=0)


@kernel
def check_timing(guard: Record, rows: Rows, pressed: bool, now_ns: int, since_last_ns: int) -> int:
    if len(rows):
        guard.newest_s = rows[-1, 0]
    dt_s = min(since_last_ns, LOOP_STALL_NS) / SECOND
    guard.missed = guard.missed * (1 - dt_s) + dt_s - TICK_NS / SECOND
    guard.lost = max(0.0, guard.lost * (1 - dt_s) + dt_s - len(rows) / guard.rate_hz)
    if pressed:
        return Fault.STOP_BUTTON.value
    if since_last_ns > LOOP_STALL_NS or guard.missed > _LARGEST_LOSS:
        return Fault.LOOP_STALLED.value
    # By the sampler's clock, so that a backlog of old frames does not pass for fresh ones.
    if not now_ns / SECOND - guard.newest_s < guard.stale_s:
        return Fault.STALE_EMG.value
    return Fault.LOSSY_EMG.value if guard.lost > _LARGEST_LOSS else NOTHING
