"""The real clock, and what a process can ask of Linux to keep to it."""

import ctypes
import gc
import os
import sys
import time

from myoexo.errors import InputError

_PR_SET_NAME, _PR_SET_TIMERSLACK = 15, 29
_MCL_CURRENT_FUTURE_ONFAULT = 1 | 2 | 4  # only pages in use, not all of LLVM
PRIORITY = 49  # below threaded interrupts, which carry the loop's own I/O
MOST_EARLY_NS = 40_000  # bounds the share of a core that is spent watching the clock
_SHRINK_NS = 5


class RealClock:
    """Monotonic, so setting the date changes nothing; processes that share `epoch_ns` agree."""

    def __init__(self, epoch_ns: int | None = None) -> None:
        self.epoch_ns = time.monotonic_ns() if epoch_ns is None else epoch_ns
        self._early_ns = MOST_EARLY_NS // 2

    def now_ns(self) -> int:
        return time.monotonic_ns() - self.epoch_ns

    def sleep_until(self, time_ns: int) -> None:
        """Linux wakes a sleeper late, by a varying time. So this asks to be woken early, by as
        much as 999 wake-ups in 1,000 have needed, and watches the clock for the rest."""
        due_ns = time_ns + self.epoch_ns
        if (wait_ns := due_ns - self._early_ns - time.monotonic_ns()) > 0:
            time.sleep(wait_ns * 1e-9)
            if time.monotonic_ns() > due_ns:
                self._early_ns = min(self._early_ns + 999 * _SHRINK_NS, MOST_EARLY_NS)
            else:
                self._early_ns -= _SHRINK_NS
        while time.monotonic_ns() < due_ns:
            pass


def require_linux(what: str) -> None:
    if sys.platform != "linux":
        raise InputError(
            f"{what} needs Linux, as does everything that runs a rig or the simulator. Run it on "
            "the rig's computer. Here you can inspect, fit, predict, evaluate, report and export."
        )


def name_process(name: str) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_NAME, name.encode(), 0, 0, 0)


def claim(core: int = -1, priority: int = PRIORITY) -> list[str]:
    """Takes what is permitted, and returns a note for each thing that is not."""
    libc, notes = ctypes.CDLL(None), []
    gc.collect()
    gc.freeze()
    gc.disable()
    libc.prctl(_PR_SET_TIMERSLACK, 1, 0, 0, 0)
    try:
        os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[core]})
    except OSError:
        notes.append("The loop could not be pinned to a core, so its timing may vary more.")
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except OSError:
        notes.append(
            "No real-time priority, so other programs can delay the loop. To allow it, give your "
            f"user `rtprio {PRIORITY + 1}` in /etc/security/limits.conf."
        )
    if libc.mlockall(_MCL_CURRENT_FUTURE_ONFAULT):
        notes.append(
            "Memory is not locked, so swapping can delay the loop. To allow it, give your user "
            "`memlock unlimited` in /etc/security/limits.conf."
        )
    return notes
