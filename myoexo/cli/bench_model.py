"""The estimator's step, timed beside the same chain in scipy and numpy."""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy import signal

from myoexo.controller import activation
from myoexo.controller.elbow import ElbowHill
from myoexo.controller.stream import Block, Stream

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


class ScipyElbow:
    """The chain as one would write it without numba: two `sosfilt` calls, then plain Python."""

    def __init__(self, model: ElbowHill, mains_hz: float, rate_hz: float) -> None:
        self.model = model
        cleaning = [signal.butter(4, activation.HIGH_PASS_HZ, "high", fs=rate_hz, output="sos")]
        for hz in np.multiply(mains_hz, activation.MAINS_HARMONICS):
            notch = signal.iirnotch(hz, hz / activation.NOTCH_WIDTH_HZ, rate_hz)
            cleaning.append(np.concatenate(notch))
        if model.whitening_hz:
            centre_hz = activation.EMG_CENTRE_HZ
            warped = model.whitening_hz / centre_hz * math.tan(math.pi * centre_hz / rate_hz)
            cleaning.append(signal.butter(1, 2 / math.pi * math.atan(warped), "high", output="sos"))
        pole = math.exp(-1 / (model.recursive_s * rate_hz))
        recursive = signal.zpk2sos([0, 0], [pole, pole], (1 - pole) ** 2)
        low_pass = signal.butter(2, model.low_pass_hz, fs=rate_hz, output="sos")
        self.cleaning, self.smoothing = np.vstack(cleaning), np.vstack([recursive, low_pass])
        self.cleaning_state: Block | None = None
        self.smoothing_state = np.zeros((2, 2))
        self.follow = -math.expm1(-1 / (model.follow_s * rate_hz))
        self.level, self.angle_deg = 0.0, model.rest_deg

    def push(self, block: Block) -> Block:
        m, raw = self.model, block[:, 0]
        if self.cleaning_state is None:
            self.cleaning_state = signal.sosfilt_zi(self.cleaning) * raw[0]
        clean, self.cleaning_state = signal.sosfilt(self.cleaning, raw, zi=self.cleaning_state)
        normalised = np.minimum((np.abs(clean) - m.rest) / (m.mvc - m.rest), activation.LOUDEST)
        smooth, self.smoothing_state = signal.sosfilt(
            self.smoothing, normalised, zi=self.smoothing_state
        )
        angles = []
        for excitation in smooth.tolist():
            active = math.expm1(m.shape * min(max(excitation, 0), 1)) / math.expm1(m.shape)
            self.level = min(max(self.level, active - m.dead_band), active + m.dead_band)
            aim_deg = min(
                max(self.angle_deg, self._map(self.level)), self._map(m.gain * self.level)
            )
            self.angle_deg += self.follow * (aim_deg - self.angle_deg)
            angles.append([self.angle_deg])
        return np.array(angles)

    def _map(self, level: float) -> float:
        m = self.model
        x = min(max((level - m.onset) / (m.full - m.onset), 0), 1)
        share = 3 * (1 - x) ** 2 * x * m.curve[0] + 3 * (1 - x) * x**2 * m.curve[1] + x**3
        return m.rest_deg + (m.full_deg - m.rest_deg) * share


def model_steps() -> dict[str, dict[str, float]]:
    """Microseconds for a push of one sample: the median of rounds that alternate the two."""
    step = TYPICAL_ELBOW.step(("emg_biceps",), MAINS_HZ, RATE_HZ)
    ours = Stream(("emg_biceps",), ("elbow_deg",), step)
    theirs = ScipyElbow(TYPICAL_ELBOW, MAINS_HZ, RATE_HZ)
    rounds = np.random.default_rng(0).normal(0.0, 0.5, (ROUNDS, STEPS, 1, 1))
    times_us = [[_step_us(s.push, list(blocks)) for s in (ours, theirs)] for blocks in rounds]
    step_us, scipy_us = np.median(times_us, axis=0).tolist()
    return {
        "elbow hill": {"step_us": step_us, "scipy_step_us": scipy_us, "ratio": scipy_us / step_us}
    }


def _step_us(push: Callable[[Block], Block], blocks: list[Block]) -> float:
    # The thread's own time, which other processes on the core do not inflate.
    began_ns = time.thread_time_ns()
    for block in blocks:
        push(block)
    return (time.thread_time_ns() - began_ns) / 1000 / len(blocks)
