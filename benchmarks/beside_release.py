"""What the loop costs, beside the first release, taking turns.

python benchmarks/beside_release.py [--runs N] [--seconds S] [--first-demo] [--python PROGRAM]
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from peer_loops import BUILD

from myoexo.bench.session import measure_session
from myoexo.cli.output import print_table, say
from myoexo.hil import staging
from myoexo.rig.rig_file import template

RELEASE = "e616023"
TREES = {"today": BUILD.parent, "release": BUILD / RELEASE}
FIGURES = (
    *("tick_us", "bare_calls_us", "waking_to_command_us", "cpu_percent", "ready_s"),
    *("rate_hz", "safe_stops"),
)
# Each tree measures itself, with its own simulator.
_PROBE = """
import json, os, sys, numpy as np, myoexo
from myoexo.bench import session, tick
from myoexo.hil import staging

name, seconds, path = sys.argv[1:]
rig = sys.modules[tick.Rig.__module__].template(name)
if not os.path.exists(path):
    staging.calibrate(rig).save(path)
tick.build_controller(rig, profile := myoexo.Profile.load(path))
timing, waits = session._timing, {}

def noted(recorded, *rest):
    ticks = recorded.ticks
    waits_s = (ticks["sent_s"] - ticks["time_s"])[ticks["state"] == "active"]
    waits["waking_to_command_us"] = 1e6 * np.nanmedian(waits_s)
    return timing(recorded, *rest)

session._timing = noted
figures = session.measure_session(rig, profile, float(seconds)).figures
print(json.dumps(figures | waits | tick.measure_tick(rig, profile, 2.0)))
"""


def unpack_release() -> None:
    if not (tree := TREES["release"]).exists():
        archive = subprocess.check_output(["git", "-C", TREES["today"], "archive", RELEASE])
        tree.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)


def environment(tree: Path, **more: str) -> dict[str, str]:
    """With bytecode kept, as after any install."""
    return os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""} | more


def probe(tree: Path, name: str, seconds: float, profile: Path) -> dict[str, float]:
    command = [sys.executable, "-P", "-c", _PROBE, name, str(seconds), profile]
    for last in False, False, True:  # a stall of this computer can end a session as it starts
        done = subprocess.run(command, env=environment(tree), stdout=subprocess.PIPE, check=last)
        if not done.returncode:
            break
    figures = json.loads(done.stdout)
    # The release timed its drivers there, and not their system calls.
    return figures | {"bare_calls_us": figures["devices_us"] if tree == TREES["today"] else np.nan}


def first_demo_s(tree: Path) -> float:
    """With no kernel compiled, until it says that it assists."""
    with TemporaryDirectory() as scratch:
        command = [sys.executable, "-P", "-m", "myoexo", "demo", "--seconds", "2"]
        began_s, cold = time.monotonic(), environment(tree, NUMBA_CACHE_DIR=scratch)
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "text": True}
        with subprocess.Popen(
            command, cwd=scratch, env=cold, stderr=subprocess.PIPE, **pipes
        ) as demo:
            times_s = [time.monotonic() for line in demo.stderr if "s  active" in line]
    return times_s[0] - began_s if times_s else np.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--first-demo", action="store_true", help="time that too, once each")
    parser.add_argument("--python", help="only run sessions under this, such as an emulated one")
    options = parser.parse_args()
    if options.python:
        rig = template("elbow").changed(source={"baud": 460_800})  # the most that qemu passes on
        for _ in range(options.runs):
            run = measure_session(
                rig, staging.calibrated(rig), options.seconds, None, options.python
            )
            print(json.dumps(run.figures), flush=True)
        return
    unpack_release()
    runs = defaultdict(list)
    with TemporaryDirectory() as scratch:
        for number in range(1, options.runs + 1):
            say(f"Run {number} of {options.runs} beside the release...")
            for name in "elbow", "knee":
                for which, tree in TREES.items():
                    profile = Path(scratch, f"{name}-{which}.json")
                    runs[name, which].append(probe(tree, name, options.seconds, profile))
    rows = [("", *TREES, "ratio")]
    for name in "elbow", "knee":
        for figure in FIGURES:
            now, then = (float(np.median([r[figure] for r in runs[name, w]])) for w in TREES)
            rows.append((f"{name}, {figure}", now, then, now / then if then else np.nan))
    if options.first_demo:
        now, then = map(first_demo_s, TREES.values())
        rows.append(("first_demo_s", now, then, now / then))
    print_table(rows)


if __name__ == "__main__":
    main()
