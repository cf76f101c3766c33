"""Every method's step and fit, with `hill` beside the same chains in scipy and numpy."""

import time
from collections.abc import Callable
from functools import cache

import numpy as np

from myoexo.bench.cases import MAINS_HZ, SHORT_S, exercise, timed_fit
from myoexo.bench.scipy_chains import ScipyElbow, ScipyKnee
from myoexo.calibration.fitting import FITTERS
from myoexo.calibration.prediction import stream
from myoexo.calibration.profile import Profile
from myoexo.controller.estimator import Block
from myoexo.controller.models.elbow_hill import ElbowHill
from myoexo.controller.models.torque.knee_geometry import MUSCLES
from myoexo.controller.models.torque.knee_hill import ANGLES, KneeHill, KneeMuscle
from myoexo.controller.signals.muscle_features import STEP_HZ
from myoexo.controller.stream import Stream
from myoexo.recordings.recording import Recording

RATE_HZ = 1000.0
ROUNDS, STEPS = 21, 200
PHASES = round(RATE_HZ / STEP_HZ)  # the samples in one step of the slowest model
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
Push = Callable[[Block], Block]


def hill_steps() -> dict[str, dict[str, float]]:
    """Microseconds for a push of one sample: the median of rounds, in turn with scipy's."""
    rng, biceps = np.random.default_rng(0), ("emg_biceps",)
    elbow = Stream(biceps, ("elbow_deg",), TYPICAL_ELBOW.step(biceps, MAINS_HZ, RATE_HZ), RATE_HZ)
    knee_step = TYPICAL_KNEE.step(KNEE_INPUTS, MAINS_HZ, RATE_HZ)
    knee = Stream(KNEE_INPUTS, TYPICAL_KNEE.outputs, knee_step, RATE_HZ)
    return {
        "elbow-angle hill": _compare(
            elbow.push,
            ScipyElbow(TYPICAL_ELBOW, MAINS_HZ, RATE_HZ).push,
            rng.normal(0.0, 0.5, (ROUNDS, STEPS, 1, 1)),
        ),
        "knee-torque hill": _compare(
            knee.push,
            ScipyKnee(TYPICAL_KNEE, MAINS_HZ, RATE_HZ).push,
            rng.normal([0.0] * 6 + [60.0, 90.0], 0.5, (ROUNDS, STEPS, 1, len(KNEE_INPUTS))),
        ),
    }


def model_steps() -> dict[str, dict[str, float]]:
    """Only `hill` has a peer."""
    steps = hill_steps()
    for name, (profile, _, trial) in _fits().items():
        if name not in steps:
            push, rounds = stream(profile, RATE_HZ).push, _rounds(profile, trial)
            steps[name] = {
                "step_us": float(np.median([_step_us(push, each) for each in rounds])),
                "worst_phase_us": _worst_phase_us(push, rounds),
                "scipy_step_us": np.nan,
                "ratio": np.nan,
            }
    return steps


def channel_ratio() -> float:
    """A step with 60 EMG channels over one with 6, of `polynomial`: most methods take fewer."""
    trial, rng = exercise("knee-angle", SHORT_S), np.random.default_rng(0)
    muscles = np.array([trial[name] for name in trial.channels if name.startswith("emg_")])
    emg = np.resize(muscles, (60, len(trial)))
    emg += rng.normal(0, 0.1 * emg.std(), emg.shape)  # so that no two are alike
    runs = []
    for count in 6, 60:
        channels = {f"emg_m{n}": row for n, row in enumerate(emg[:count])}
        wide = Recording(channels | {"knee_deg": trial["knee_deg"]}, RATE_HZ)
        profile = timed_fit("knee-angle", "polynomial", wide)[0]
        runs.append((stream(profile, RATE_HZ).push, _rounds(profile, wide)))
    times_us = [[_step_us(push, blocks[n]) for push, blocks in runs] for n in range(ROUNDS)]
    few_us, many_us = np.median(times_us, axis=0).tolist()
    return float(many_us / few_us)


def calibration_times() -> dict[str, float]:
    """Seconds to calibrate on 15 s of the simulated wearer, once the kernels are compiled."""
    return {f"{name}, {SHORT_S} s": seconds for name, (_, seconds, _) in _fits().items()}


@cache
def _fits() -> dict[str, tuple[Profile, float, Recording]]:
    fits: dict[str, tuple[Profile, float, Recording]] = {}
    for task, methods in FITTERS.items():
        trial = exercise(task, SHORT_S)
        # `auto` fits the task's other methods too, so this compiles the kernels of all.
        timed_fit(task, "auto", trial)
        fits |= {f"{task} {name}": (*timed_fit(task, name, trial), trial) for name in methods}
    return fits


def _rounds(profile: Profile, trial: Recording) -> Block:
    rows = np.column_stack([trial[channel] for channel in profile.inputs])
    return rows[: ROUNDS * STEPS].reshape(ROUNDS, STEPS, 1, -1)


def _compare(ours: Push, theirs: Push, rounds: Block) -> dict[str, float]:
    times_us = [[_step_us(push, blocks) for push in (ours, theirs)] for blocks in rounds]
    step_us, scipy_us = np.median(times_us, axis=0).tolist()
    return {
        "step_us": step_us,
        "worst_phase_us": _worst_phase_us(ours, rounds),
        "scipy_step_us": scipy_us,
        "ratio": scipy_us / step_us,
    }


def _worst_phase_us(push: Push, rounds: Block) -> float:
    """The median push at the dearest of the phases. The thread's clock is too slow for one push."""
    times_ns = []
    for block in np.concatenate(list(rounds)):
        began_ns = time.perf_counter_ns()
        push(block)
        times_ns.append(time.perf_counter_ns() - began_ns)
    return float(np.median(np.reshape(times_ns, (-1, PHASES)), axis=0).max() / 1000)


def _step_us(push: Push, samples: Block) -> float:
    blocks = list(samples)
    # The thread's own time, which other processes on the core do not inflate.
    began_ns = time.thread_time_ns()
    for block in blocks:
        push(block)
    return (time.thread_time_ns() - began_ns) / 1000 / len(blocks)
