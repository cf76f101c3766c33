"""Simulated recordings on which every method of every task can be timed."""

import time

from myoexo.calibration.fitting import fit
from myoexo.calibration.profile import Profile
from myoexo.hil.wearers import arm, leg, movements
from myoexo.hil.wearers.myoware import as_sampled
from myoexo.recordings.recording import Recording

MAINS_HZ = 50.0
SHORT_S = 15


def exercise(task: str, seconds: int) -> Recording:
    """Raw EMG at 1 kHz: two muscles of an arm, or six of a leg."""
    if task.startswith("elbow"):
        body = arm.perform(arm.Build(), movements.therapy(seconds))
    elif task == "knee-torque":
        body = leg.perform(leg.LegBuild(), leg.sit_to_stand(seconds // 5 + 1))
    else:
        body = leg.perform(leg.LegBuild(), leg.seated_extension(seconds))
    return as_sampled(body.rows(0, round(seconds * body.rate_hz)))


def timed_fit(task: str, method: str, trial: Recording) -> tuple[Profile, float]:
    """With the processor's seconds, which other processes on the core do not inflate."""
    began_s = time.process_time()
    profile = fit(task, [trial], method, mains_hz=MAINS_HZ)
    return profile, time.process_time() - began_s
