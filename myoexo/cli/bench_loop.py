"""The loop's timing, processor share and memory, in a whole session on emulated devices."""

import os
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from myoexo.errors import MyoexoError
from myoexo.hil import staging
from myoexo.hil.demo import run_demo
from myoexo.session.live import LiveSession
from myoexo.session.rig import template
from myoexo.session.summary import summarise

_WARM_UP_S = 2.0


def loop_figures(seconds: float) -> dict[str, float | None]:
    rig = template("elbow")
    world, profile = staging.stage(rig, seconds + _WARM_UP_S), staging.calibrate(rig)
    usage: list[tuple[float, float, float]] = []

    def watch(live: LiveSession, _: object) -> None:
        with suppress(OSError):
            fields = Path(f"/proc/{live.loop.process.pid}/stat").read_text().split(")")[1].split()
            cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
            if resident_mb := int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6:
                usage.append((time.monotonic(), cpu_s, resident_mb))

    with TemporaryDirectory() as folder:
        session = run_demo(world, profile, Path(folder), seconds + _WARM_UP_S, watch, persist=True)
    summary = summarise(session)
    if not summary.active_s:
        raise MyoexoError(f"The session never assisted. {' '.join(summary.faults)}")
    # Without the first moments, which touch new code, and the last, in which the process ends.
    steady = np.array([row for row in usage[:-3] if row[0] >= usage[0][0] + _WARM_UP_S])
    wall_s, cpu_s, growth_mb = steady[-1] - steady[0]
    jitter_us = np.abs(np.diff(session.ticks["time_s"]) * 1e6 - 1000)
    return {
        "rate_hz": summary.rate_hz,
        "assisted_s": summary.active_s,
        "faults": len(summary.faults),
        "missed_ticks": summary.missed_ticks,
        "jitter_p50_us": float(np.percentile(jitter_us, 50)),
        "jitter_p99_us": float(np.percentile(jitter_us, 99)),
        "latency_p99_ms": summary.latency_p99_ms,
        "cpu_percent": float(100 * cpu_s / wall_s),
        "memory_mb": float(steady[:, 2].max()),
        "memory_growth_mb": float(growth_mb),
    }
