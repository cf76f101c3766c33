"""The estimators' steps, timed beside the same chains in scipy and numpy, and their calibration."""

import time
from collections.abc import Callable

import numpy as np

from myoexo.calibration.fitting import fit
from myoexo.cli.bench_scipy import ScipyElbow, ScipyKnee
from myoexo.controller.elbow import ElbowHill
from myoexo.controller.geometry import MUSCLES
from myoexo.controller.knee import ANGLES, KneeHill, KneeMuscle
from myoexo.controller.stream import Block, Stream
from myoexo.hil import arm, leg, movements
from myoexo.hil.sensors import as_sampled

RATE_HZ = 1000.0
MAINS_HZ = 50.0
ROUNDS, STEPS = 21, 200
TYPICAL_ELBOW = ElbowHill(
    whitening_hz=150.0,
    rest=0.02,
    mvc=0.5,
    recursive_s=0.015,
    low_pass_hz=2.0,
    shape=-1.0,
    onset=0.1,
    full=0.8,
    dead_band=0.03,
    curve=(0.2, 0.5),
    gain=1.3,
    follow_s=0.15,
    rest_deg=0.0,
    full_deg=110.0,
)
TYPICAL_KNEE = KneeHill(
    envelope="adaptive",
    width=0.3,
    delay_ms=40.5,
    offset_nm=0.5,
    muscles={
        name: KneeMuscle(
            whitening_hz=150.0,
            rest=0.02,
            mvc=1.0,
            shape=-1.0,
            max_force_n=anatomy.max_force_n,
            tendon_scale=1.02,
            passive=0.5,
        )
        for name, anatomy in list(MUSCLES.items())[:6]
    },
)
KNEE_INPUTS = (*(f"emg_{name}" for name in TYPICAL_KNEE.muscles), *ANGLES)
CALIBRATION_S = 60
Push = Callable[[Block], Block]


def model_steps() -> dict[str, dict[str, float]]:
    """Microseconds for a push of one sample: the median of rounds that alternate the two."""
    rng, biceps = np.random.default_rng(0), ("emg_biceps",)
    elbow = Stream(biceps, ("elbow_deg",), TYPICAL_ELBOW.step(biceps, MAINS_HZ, RATE_HZ))
    knee_step = TYPICAL_KNEE.step(KNEE_INPUTS, MAINS_HZ, RATE_HZ)
    knee = Stream(KNEE_INPUTS, TYPICAL_KNEE.outputs, knee_step)
    return {
        "elbow hill": _compare(
            elbow.push,
            ScipyElbow(TYPICAL_ELBOW, MAINS_HZ, RATE_HZ).push,
            rng.normal(0.0, 0.5, (ROUNDS, STEPS, 1, 1)),
        ),
        "knee hill": _compare(
            knee.push,
            ScipyKnee(TYPICAL_KNEE, MAINS_HZ, RATE_HZ).push,
            rng.normal([0.0] * 6 + [60.0, 90.0], 0.5, (ROUNDS, STEPS, 1, len(KNEE_INPUTS))),
        ),
    }


def calibration_times() -> dict[str, float]:
    """Seconds to calibrate on a minute of the simulated wearer, once the kernels are compiled."""
    build = leg.LegBuild()
    pushes = [leg.isometric(angle, way) for angle in (20, 55, 90) for way in (1, -1)]
    held_rows = round(CALIBRATION_S * RATE_HZ / len(pushes))
    cases = {
        "elbow hill": [arm.perform(arm.Build(), movements.therapy(CALIBRATION_S), 0)],
        "knee isometric": [
            leg.perform(build, p, n).rows(0, held_rows) for n, p in enumerate(pushes)
        ],
        "knee dynamic": [leg.perform(build, leg.sit_to_stand(CALIBRATION_S // 5))],
    }
    seconds = {}
    for name, bodies in cases.items():
        task = "elbow-angle" if name.startswith("elbow") else "knee-torque"
        trials = [as_sampled(body.rows(0, round(CALIBRATION_S * RATE_HZ))) for body in bodies]
        for _ in ("compiling", "timed"):
            began_s = time.process_time()
            fit(task, trials, "hill", mains_hz=MAINS_HZ)
            seconds[name] = time.process_time() - began_s
    return seconds


def _compare(ours: Push, theirs: Push, rounds: Block) -> dict[str, float]:
    times_us = [[_step_us(push, list(blocks)) for push in (ours, theirs)] for blocks in rounds]
    step_us, scipy_us = np.median(times_us, axis=0).tolist()
    return {"step_us": step_us, "scipy_step_us": scipy_us, "ratio": scipy_us / step_us}


def _step_us(push: Push, blocks: list[Block]) -> float:
    # The thread's own time, which other processes on the core do not inflate.
    began_ns = time.thread_time_ns()
    for block in blocks:
        push(block)
    return (time.thread_time_ns() - began_ns) / 1000 / len(blocks)
