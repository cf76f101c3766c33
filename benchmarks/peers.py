"""The loop beside cyclictest and opensourceleg's loop, taking turns, idle and under load.

python benchmarks/peers.py [--runs N] [--seconds S] [--long] [TEMPLATE]
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import peer_loops
from matplotlib.figure import Figure
from peer_loops import BUILD, finish_cyclictest, opensourceleg, start_cyclictest

from myoexo.bench import models
from myoexo.bench.session import Measured, help_s, measure_session
from myoexo.bench.tick import measure_tick
from myoexo.calibration.profile import Profile
from myoexo.cli.output import print_table, say
from myoexo.files import free_name
from myoexo.hil import staging
from myoexo.rig.rig_file import Rig, template, template_names
from myoexo.rig.wiring import build_controller
from myoexo.runtime.realtime import PRIORITY

Runs = dict[str, list[Measured]]
OURS, ORDINARY, CYCLIC = "myoexo", "myoexo, ordinary priority", "cyclictest"
SHIPPED, EQUAL, IN_PHASE = (
    f"opensourceleg, {how}" for how in ("as it ships", "real-time", "real-time, in phase")
)
_WRITER = """
import os
with open("load", "wb", 0) as file:
    while True:
        file.seek(0)
        for _ in range(64):
            file.write(bytes(1 << 20))
        os.fsync(file.fileno())
"""


@contextmanager
def loaded() -> Iterator[None]:
    """A busy process for each core, and one that writes and syncs 64 MB over and over."""
    with TemporaryDirectory(dir=BUILD) as folder, ExitStack() as stack:
        for program in _WRITER, *["while True: pass"] * len(os.sched_getaffinity(0)):
            process = subprocess.Popen([sys.executable, "-c", program], cwd=folder)
            stack.callback(process.wait)
            stack.callback(process.kill)
        yield


def _demote(pid: int) -> None:
    os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))


def turns(rig: Rig, profile: Profile, seconds: float) -> Iterator[tuple[str, Measured]]:
    yield OURS, measure_session(rig, profile, seconds)
    yield CYCLIC, finish_cyclictest(start_cyclictest(seconds))
    yield EQUAL, opensourceleg(seconds, equal=True, keep_phase=False)
    yield IN_PHASE, opensourceleg(seconds, equal=True, keep_phase=True)
    yield SHIPPED, opensourceleg(seconds, equal=False, keep_phase=False)
    yield ORDINARY, measure_session(rig, profile, seconds, _demote)


def together(rig: Rig, profile: Profile, seconds: float) -> Iterator[tuple[str, Measured]]:
    """On one core at once. At equal priority cyclictest also waits behind the loop's slow ticks;
    above it, it sees the computer's own stalls alone."""
    peers = []

    def start(_: int) -> None:
        peers.extend(start_cyclictest(seconds, priority) for priority in (PRIORITY, PRIORITY + 1))

    yield OURS, measure_session(rig, profile, seconds, start)
    yield from zip((CYCLIC, "cyclictest, above"), map(finish_cyclictest, peers), strict=True)


def costs(rig: Rig, profile: Profile) -> dict[str, float]:
    figures = measure_tick(rig, profile, 3.0) | {"help_s": help_s()}
    for name, step in models.hill_steps().items():
        figures |= {f"{name}, step_us": step["step_us"], f"{name}, times scipy": step["ratio"]}
    return figures | {"60 channels over 6": models.channel_ratio()}


def medians(rows: list[dict[str, float]]) -> dict[str, float]:
    return {name: float(np.median([row[name] for row in rows])) for name in rows[0]}


def report(condition: str, runs: Runs) -> None:
    middle = {name: medians([run.figures for run in each]) for name, each in runs.items()}
    rows = ((row, *(each.get(row) for each in middle.values())) for row in middle[OURS])
    print_table([(condition, *middle), *rows])
    if SHIPPED in middle:
        for figure, ours, peer in (
            ("late_p99_us", OURS, CYCLIC),
            *(("jitter_p99_us", OURS, peer) for peer in (EQUAL, IN_PHASE, SHIPPED)),
            ("jitter_p99_us", ORDINARY, SHIPPED),
        ):
            print(
                f"{figure}, {ours} over {peer}: {middle[ours][figure] / middle[peer][figure]:.2f}"
            )
    print(flush=True)


def plot(results: dict[str, Runs], path: Path) -> None:
    figure = Figure(figsize=(5 * len(results), 3.6), layout="constrained")
    edges_us = np.geomspace(1, 100_000, 61)
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    for axes, (condition, runs) in zip(panels, results.items(), strict=True):
        for name in OURS, CYCLIC:
            late_us = np.clip(np.concatenate([run.late_us for run in runs[name]]), 1, 100_000)
            axes.hist(late_us, edges_us, histtype="step", linewidth=1.5, log=True, label=name)
        axes.axvline(1000, color="grey", linestyle=":", label="a missed tick")
        axes.set(xscale="log", title=condition, xlabel="wake-up lateness (µs)")
    panels[0].set_ylabel("wake-ups")
    panels[0].legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("template", nargs="?", default="elbow", choices=template_names())
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seconds", type=int, help="of each run: 10, or with --long 600")
    parser.add_argument("--long", action="store_true", help="only the loop beside cyclictest, idle")
    options = parser.parse_args()
    seconds = options.seconds or (600 if options.long else 10)
    if min(options.runs, seconds) < 1:
        parser.error("Give --runs and --seconds of at least 1.")
    peer_loops.install()
    (folder := free_name(BUILD / "bench")).mkdir()
    profile = staging.calibrate(rig := template(options.template))
    build_controller(rig, profile)  # compiles the kernels

    conditions = {"idle": nullcontext} | ({} if options.long else {"CPU and disk load": loaded})
    results: dict[str, Runs] = {condition: defaultdict(list) for condition in conditions}
    steps = []
    with (folder / "runs.jsonl").open("w", buffering=1) as log:
        for number in range(1, options.runs + 1):
            say(f"Run {number} of {options.runs}...")
            for condition, context in conditions.items():
                with context():
                    for name, run in (together if options.long else turns)(rig, profile, seconds):
                        results[condition][name].append(run)
                        print(json.dumps([condition, name, run.figures]), file=log)
            if not options.long:
                steps.append(costs(rig, profile))
                print(json.dumps(["idle", "costs", steps[-1]]), file=log)

    print(f"Medians of {options.runs} runs of {seconds} s, on emulated devices.")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for condition, runs in results.items():
        report(condition, runs)
    if steps:
        print_table(medians(steps).items())
    plot(results, folder / "lateness.png")
    print(f"\nEvery run and the histogram are in {folder}")


if __name__ == "__main__":
    main()
