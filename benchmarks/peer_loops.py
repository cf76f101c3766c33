"""The peers' loops at 1 kHz, each run as its own program and with nothing to do in a period."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from myoexo.bench.session import PERIOD_US, Measured, late_figures, period_figures
from myoexo.runtime.realtime import PRIORITY

OPENSOURCELEG = "opensourceleg==3.5.0"
BUILD = Path(__file__).resolve().parents[1] / "build"
_ENVIRONMENT = BUILD / OPENSOURCELEG.replace("==", "-")
_CORE = max(os.sched_getaffinity(0))
_LONGEST_US = 200_000
_THEIR_LOOP = """
import gc, os, sys, time
from opensourceleg.utilities import SoftRealtimeLoop

if {equal}:
    gc.disable()
    os.sched_setaffinity(0, [{core}])
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param({priority}))
times = [0.0] * {count}
for n, _ in zip(range({count}), SoftRealtimeLoop(0.001, False, maintain_original_phase={phase})):
    times[n] = time.monotonic()
print(*times)
"""


def install() -> None:
    if not shutil.which("cyclictest"):
        sys.exit("The benchmark needs cyclictest: sudo apt-get install rt-tests")
    trial = subprocess.run(_cyclictest(1), capture_output=True, text=True)
    if trial.returncode:
        sys.exit(f"{trial.stderr}cyclictest needs real-time rights: run deploy/install.sh first.")
    if not (_ENVIRONMENT / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        subprocess.run([_ENVIRONMENT / "bin/pip", "install", "--quiet", OPENSOURCELEG], check=True)
        (_ENVIRONMENT / "installed").touch()


def _cyclictest(seconds: float, priority: int = PRIORITY) -> list[str]:
    """On the loop's core."""
    options = f"-q -m -i 1000 -p {priority} -a {_CORE} -D {round(seconds)} -h {_LONGEST_US}"
    return ["cyclictest", *options.split()]


def start_cyclictest(seconds: float, priority: int = PRIORITY) -> subprocess.Popen[str]:
    command = _cyclictest(seconds, priority)
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)


def finish_cyclictest(process: subprocess.Popen[str]) -> Measured:
    """It counts whole microseconds, downwards, and skips the periods that it has missed."""
    lines = process.communicate()[0].splitlines()
    bins_us, counts = np.loadtxt(lines, int).T
    overflows = next(int(line.split()[-1]) for line in lines if "Histogram Overflows" in line)
    most_us = next(int(line.split()[-1]) for line in lines if "Max Latencies" in line)
    late_us = np.repeat([*bins_us, most_us], [*counts, overflows]).astype(float)
    missed = int((late_us // PERIOD_US).sum())
    return Measured({"missed_ticks": missed, **late_figures(late_us)}, late_us)


def opensourceleg(seconds: float, equal: bool, keep_phase: bool) -> Measured:
    """As it ships it has ordinary priority, and counts each period from the one before."""
    count = round(1000 * seconds) + 100
    program = _THEIR_LOOP.format(
        equal=equal, core=_CORE, priority=PRIORITY, count=count, phase=keep_phase
    )
    command = [_ENVIRONMENT / "bin/python", "-c", program]
    # In its own folder, since importing it may start a log file.
    printed = subprocess.check_output(command, cwd=_ENVIRONMENT, text=True).splitlines()[-1]
    return Measured(period_figures(np.array(printed.split(), float)[100:]), np.empty(0))
