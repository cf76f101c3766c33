"""A whole `myoexo run` on emulated devices, watched from outside as an operator would run it."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import TICK_NS
from myoexo.controller.safety.supervisor import State
from myoexo.errors import MyoexoError
from myoexo.hil import staging
from myoexo.hil.real_time import served
from myoexo.rig.rig_file import Rig
from myoexo.runtime.operator_keys import ARM_KEY, QUIT_KEY
from myoexo.runtime.realtime import RealClock
from myoexo.session.folder import Session, open_session
from myoexo.session.summary import summarise
from myoexo.visit.hookup import pipes

PERIOD_US = TICK_NS / 1000
_WARM_UP_S = 2.5  # the signals settle, the drive is enabled, and the loop touches its last code
_LOOK_S, _PATIENCE_S = 0.02, 60.0
Floats = NDArray[np.float64]


class Measured(NamedTuple):
    figures: dict[str, float]
    late_us: Floats  # of each tick, after the moment at which it was due


@contextmanager
def emulated(rig: Rig, seconds: float, rig_file: Path | None = None) -> Iterator[Rig]:
    """Real devices take none of the loop's core, so the emulators get another. A visit that is
    run on `rig_file` cues the wearer, who then rests while their limb is measured."""
    with ExitStack() as stack:
        fds: list[int] = []
        for pipe in pipes(rig_file) if rig_file else ():
            os.mkfifo(pipe, 0o600)
            fds.append(os.open(pipe, os.O_RDWR))
            stack.callback(os.close, fds[-1])
        world, cues_fd = staging.guided(rig, [], seconds), fds[0] if fds else None
        twin = stack.enter_context(served(world, RealClock(), cues_fd=cues_fd, core=0))
        if rig_file:
            rig_file.write_text(twin.to_toml())
        yield twin


def measure_session(
    rig: Rig,
    profile: Profile,
    seconds: float,
    started: Callable[[int], None] | None = None,
    python: str = sys.executable,
) -> Measured:
    """`started` is given the id of the loop's process, just before the measurement begins."""
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        rig_file, profile_file, folder = (Path(scratch, n) for n in ("rig", "profile", "session"))
        stack.enter_context(emulated(rig, seconds + 2 * _WARM_UP_S, rig_file))
        profile.save(profile_file)
        options = "run", rig_file, "--profile", profile_file, "--out", folder
        with Path(scratch, "said").open("w+") as said:
            typed_s = time.monotonic()
            with subprocess.Popen(
                [python, "-P", "-m", "myoexo", *options],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=said,
            ) as run:
                try:
                    figures = _operate(run, folder, Path(said.name), seconds, started)
                except (OSError, LookupError):
                    run.wait()
                    said.seek(0)
                    raise MyoexoError(f"The benchmark's session ended: {said.read()}") from None
                finally:
                    quit_s = time.monotonic() - typed_s
                    with suppress(OSError):
                        _press(run, QUIT_KEY)
        return _timing(open_session(folder), seconds, quit_s, figures)


def _press(run: "subprocess.Popen[bytes]", key: bytes) -> None:
    assert run.stdin
    run.stdin.write(key)


def _operate(
    run: "subprocess.Popen[bytes]",
    folder: Path,
    said: Path,
    seconds: float,
    started: Callable[[int], None] | None,
) -> dict[str, float]:
    """Arms as soon as it can, and again after any safe stop. The sweep is not timed."""
    while not folder.exists() and run.poll() is None:
        time.sleep(_LOOK_S)
    for look in range(round(_PATIENCE_S / _LOOK_S)):
        if look * _LOOK_S >= _WARM_UP_S and f"s  {State.ACTIVE}" in said.read_text():
            break
        _press(run, ARM_KEY)
        time.sleep(_LOOK_S)
    loop = _loop_of(run.pid)
    if started:
        started(loop)
    usage, end_s = [_usage(loop)], time.monotonic() + seconds
    while (left_s := end_s - time.monotonic()) > 0:
        time.sleep(min(left_s, 1.0))
        _press(run, ARM_KEY)
        usage.append(_usage(loop))
    wall_s, cpu_s, growth_mb = np.subtract(usage[-1], usage[0]).tolist()
    return {
        "real_time_priority": os.sched_getscheduler(loop) == os.SCHED_FIFO,
        "cpu_percent": 100 * cpu_s / wall_s,
        "memory_mb": max(row[2] for row in usage),
        "memory_growth_mb": growth_mb,
    }


def _loop_of(parent: int) -> int:
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            head, _, rest = stat.read_text().rpartition(") ")
            if head.endswith("(myoexo-loop") and int(rest.split()[1]) == parent:
                return int(stat.parent.name)
    raise LookupError


def _usage(pid: int) -> tuple[float, float, float]:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return time.monotonic(), cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _timing(session: Session, seconds: float, quit_s: float, usage: dict[str, float]) -> Measured:
    """`quit_s` is when the quit key was pressed; its tick ties the session's clock to ours."""
    ticks, summary = session.ticks, summarise(session)
    if not summary.active_s:
        why = " ".join(summary.faults or summary.refusals[-1:])
        raise MyoexoError(f"The benchmark's session never assisted: {why}")
    time_s = ticks["time_s"]
    end_s, armed_s = time_s[ticks["request"] == "quit"][0], time_s[ticks["state"] == "arming"][0]
    steady = (time_s > end_s - seconds) & (time_s <= end_s)
    late_us, times_s = lateness_us(time_s, ticks["missed"])[steady], time_s[steady]
    figures = {
        "ready_s": float(quit_s - (end_s - armed_s)),
        "safe_stops": len(summary.faults),
        "assisted_percent": 100 * float(np.mean(ticks["state"][steady] == "active")),
        "missed_ticks": int(np.ptp(ticks["missed"][steady])),
        **period_figures(times_s),
        **late_figures(late_us),
        "sample_to_command_p99_ms": summary.latency_p99_ms or np.nan,
    }
    return Measured(figures | usage, late_us)


def lateness_us(time_s: Floats, missed: NDArray[np.int64]) -> Floats:
    """A tick that comes after missed ones is as late as the first of those would have been."""
    periods = np.arange(len(time_s)) + np.concatenate([[0], missed[:-1]])
    return np.asarray(1e6 * (time_s - time_s[0]) - PERIOD_US * periods)


def period_figures(time_s: Floats) -> dict[str, float]:
    jitter_us = np.abs(1e6 * np.diff(time_s) - PERIOD_US)
    return {
        "rate_hz": float((len(time_s) - 1) / np.ptp(time_s)),
        "jitter_p50_us": float(np.median(jitter_us)),
        "jitter_p99_us": float(np.percentile(jitter_us, 99)),
    }


def late_figures(late_us: Floats) -> dict[str, float]:
    names = "late_p50_us", "late_p99_us", "late_p999_us", "late_most_us"
    return dict(zip(names, np.percentile(late_us, (50, 99, 99.9, 100)).tolist(), strict=True))


def help_s() -> float:
    """The median of five."""
    times_s = []
    for _ in range(5):
        began_s = time.monotonic()
        command = [sys.executable, "-P", "-m", "myoexo", "--help"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times_s.append(time.monotonic() - began_s)
    return float(np.median(times_s))
