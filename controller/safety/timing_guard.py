"""Whether the sampler and this computer keep time. It reports; it decides nothing."""

import math

from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, TICK_NS, Rows
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.rules import STALE_DRIVE_NS, STALE_EMG_S, STALE_SAMPLES
from myoexo.controller.safety.faults import NOTHING, Fault

LOOP_STALL_NS = STALE_DRIVE_NS  # by then the drive's last report is stale in any case
LATE_NS = 16 * MS  # a device that seems silent just after so late a tick was only not asked
_LARGEST_LOSS = 0.3  # of ticks or of samples, over about a second; the filters assume none
_SILENCES = (Fault.STALE_EMG, Fault.DRIVE_STALE, Fault.POWER_LOST)


class TimingGuard(Struct):
    stale_s: float
    rate_hz: float
    newest_s: float = -math.inf
    missed: float = 0.0
    lost: float = 0.0
    late_ns: int = NEVER_NS  # when the last late tick woke


def timing_guard(rate_hz: float) -> TimingGuard:
    # Within rule S5's time: a sample and the stop are each on their way, and only a tick notices.
    stale_s = max(STALE_EMG_S, STALE_SAMPLES / rate_hz) - 3 * TICK_NS / SECOND
    return TimingGuard(stale_s=stale_s, rate_hz=rate_hz)


@kernel
def check_timing(
    guard: TimingGuard, rows: Rows, pressed: bool, now_ns: int, since_last_ns: int
) -> int:
    if len(rows):
        guard.newest_s = rows[-1, 0]
    # A tick that was held up after it woke finds samples from later than its own time.
    if max(since_last_ns, guard.newest_s * SECOND - now_ns) > LATE_NS:
        guard.late_ns = now_ns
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


@kernel
def true_cause(guard: TimingGuard, finding: int, now_ns: int) -> int:
    """A silence that comes on the heels of a late tick is this computer's doing."""
    if now_ns - guard.late_ns < LOOP_STALL_NS and finding in _SILENCES:
        return Fault.LOOP_STALLED.value
    return finding
