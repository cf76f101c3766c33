"""What a trivial law of a lab's own adds to the tick, beside the built-in passive therapy.

It runs on the virtual clock, so it works on an emulated processor too.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

import myoexo
from myoexo.controller.tick import Controller
from myoexo.hil import staging
from myoexo.hil.patients import patient_rig
from myoexo.hil.virtual_time import measure, rehearse

SECONDS, ROUNDS = 5, 3
MOST_US = 150  # 15 % of the period


def spring(now):
    return myoexo.Torque(0.05 * (60 - now.joint_deg))


def step_us(law) -> np.ndarray:
    """The processor's time for each active tick's decisions, the law's included."""
    spent_ns, step = [], Controller.step

    def timed(*arguments):
        began_ns = time.thread_time_ns()
        command = step(*arguments)
        spent_ns.append(time.thread_time_ns() - began_ns)
        return command

    world = staging.stage(patient_rig("knee", "passive"), SECONDS)
    limb = measure(world, world.rig)
    with TemporaryDirectory() as folder, mock.patch.object(Controller, "step", timed):
        states = rehearse(world, None, Path(folder), SECONDS, law=law, limb=limb).ticks["state"]
    if "fault" in states:
        sys.exit("The session ended in a fault.")
    return np.array(spent_ns)[states == "active"] / 1000


if __name__ == "__main__":
    rounds = [(step_us(None), step_us(spring)) for _ in range(ROUNDS)]
    without, with_law = (np.concatenate(each) for each in zip(*rounds, strict=True))
    for name, us in ("built in", without), ("own law", with_law):
        print(f"{name}: mean {us.mean():.1f} µs, p99 {np.percentile(us, 99):.1f} µs")
    added_us = with_law.mean() - without.mean()
    print(f"The law adds {added_us:.1f} µs a tick (at most {MOST_US}).")
    sys.exit(int(added_us > MOST_US))
