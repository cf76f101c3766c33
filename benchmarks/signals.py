"""Kills and freezes each real process, and times the safe state.

python benchmarks/signals.py [RUNS]

The motor's power is timed by the emulator's record. A frozen recorder only ends the movement, since
the loop still holds the limb, and that is timed by the ticks.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from myoexo.hil import staging
from myoexo.hil.real_time import served
from myoexo.hil.wearers import arm, movements
from myoexo.hil.world import PLANT
from myoexo.rig.rig_file import template
from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.session.folder import open_session
from myoexo.session.replay import replay


def once(folder, clock, plant, target, number):
    """Milliseconds until the motor was safe, those lost from the record, and what came after."""
    command = [sys.executable, "-m", "myoexo", "run", "rig.toml", "--profile", "profile.json"]
    out = Path(tempfile.mkdtemp(dir=folder))
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    run = subprocess.Popen([*command, "--out", out], cwd=folder, stdin=subprocess.PIPE, **quiet)
    rows = plant.take()[:0]
    while not (rows := np.append(rows, plant.take()))["driving"][-1:].any():
        os.write(run.stdin.fileno(), b"a")
        time.sleep(0.1)
    # The session has a clock of its own; the moment of powering ties the two together.
    first_s = rows["time_s"][rows["powered"]].min()
    time.sleep(0.3 + np.random.default_rng().uniform(0, 0.1))
    loop = int(Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()[0])
    pid, sent_s = loop if target == "loop" else run.pid, clock.now_ns() / 1e9
    os.kill(pid, number)
    time.sleep(0.4)
    with suppress(ProcessLookupError):
        os.kill(pid, signal.SIGCONT)
    time.sleep(0.4)
    run.terminate()
    run.wait()
    rows, session = plant.take(), open_session(out)
    safe_ms = 1000 * (rows["time_s"][rows["driving"]].max() - sent_s) + 1
    time_s = session.ticks["time_s"] + first_s - session.ticks["time_s"][session.ticks["power"]][0]
    if (target, number) == ("recorder", signal.SIGSTOP):
        safe_ms = 1000 * (time_s[session.ticks["motion"] == "follow"][-1] - sent_s) + 1
    lost_ms = max(0, 1000 * (sent_s - time_s[-1]))
    return safe_ms, lost_ms, replay(session).differing_ticks


rig, clock, plant = template("elbow"), RealClock(), Ring(PLANT)
world = staging.mirrored(rig, arm.perform(arm.Build(), movements.rest(5)))
with tempfile.TemporaryDirectory() as folder:
    staging.calibrate(rig, "hill").save(f"{folder}/profile.json")
    with served(world, clock, plant) as twin:
        Path(folder, "rig.toml").write_text(twin.to_toml())
        print("process   signal   worst: ms to safe, ms lost, ticks that replay differently")
        for target in "loop", "recorder":
            for number in signal.SIGKILL, signal.SIGSTOP:
                runs = range(int(sys.argv[1]) if sys.argv[1:] else 5)
                worst = np.max([once(folder, clock, plant, target, number) for _ in runs], axis=0)
                print(f"{target:9} {number.name}", *(f"{value:8.0f}" for value in worst))
