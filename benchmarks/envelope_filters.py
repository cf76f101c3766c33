"""The filters that benchmarks/envelope.py compares.

Each takes a column for each muscle, scaled so that its mean rectified value at rest is 1, and gives
envelopes on the same scale.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from scipy import linalg, signal

from myoexo.calibration.torque.knee_trials import RAW_REST_MARGIN, WHITENING_HZ
from myoexo.controller.signals import envelope
from myoexo.controller.signals.activation import whitening_filter

RATE_HZ = 1000
RECTIFIED_OVER_RMS = math.sqrt(2 / math.pi)
# Given a muscle's steady effort, the (numerator, denominator) of each whitening to choose among.
Whitenings = Callable[[np.ndarray], list[tuple[list[float], list[float]]]]


def butterworth(cutoff_hz: float, x: np.ndarray) -> np.ndarray:
    return signal.sosfilt(signal.butter(2, cutoff_hz, fs=RATE_HZ, output="sos"), abs(x), axis=0)


def running_rms(memory_ms: float, x: np.ndarray) -> np.ndarray:
    pole = math.exp(-1 / memory_ms)
    return RECTIFIED_OVER_RMS * np.sqrt(signal.lfilter([1 - pole], [1, -pole], x * x, axis=0))


@numba.njit
def switched_rms(memory_ms: float, x: np.ndarray) -> np.ndarray:
    """A long mean of the power hurries after a short one, once they differ by more than chance."""
    steady, watch, rise, fall = -np.expm1(-1 / np.array([memory_ms, 5.0, 3.0, 6.0]))
    quiet, out = 1.5 * (RAW_REST_MARGIN / RECTIFIED_OVER_RMS) ** 2, np.empty(x.shape)
    for m in range(x.shape[1]):
        long = short = 0.0
        for i in range(len(x)):
            short += watch * (x[i, m] ** 2 - short)
            long += steady * (x[i, m] ** 2 - long)
            onset = 2.6 * max(long, quiet)
            if short > onset:
                long += (1 - onset / short) * rise * (short - long)
            elif short < 0.1 * long:
                long += (1 - short / (0.1 * long)) * fall * (short - long)
            out[i, m] = RECTIFIED_OVER_RMS * math.sqrt(long)
    return out


@numba.njit
def change_point(pooled: bool, threshold: float, x: np.ndarray) -> np.ndarray:
    """Page's likelihood test, up and down. An alarm starts the mean again from the change.

    If `pooled`, each muscle's test sees the mean of all muscles' evidence.
    """
    count, out = x.shape[1], np.empty(x.shape)
    level, memory, ratio = np.ones(count), np.ones(count), np.empty(count)
    # For each muscle and direction: the test's score, and the samples' sum and number behind it.
    runs = np.zeros((count, 2, 3))
    up, down = math.log(3.4) / (1 - 1 / 3.4), math.log(7.5) / (7.5 - 1)
    for i in range(len(x)):
        for m in range(count):
            ratio[m] = abs(x[i, m]) / max(level[m], 1.6)
        for m in range(count):
            seen, rectified = ratio.mean() if pooled else ratio[m], abs(x[i, m])
            memory[m] = min(memory[m] + 1, 56.0)
            level[m] += (rectified - level[m]) / memory[m]
            # An alarm upwards keeps ten samples of the old level, or a click would be a step.
            for way, gain, limit, kept in (
                (0, min(seen, 15.0) - up, threshold, 10.0),
                (1, down - seen, 0.37 * threshold, 0.0),
            ):
                score, total, samples = runs[m, way, 0], runs[m, way, 1], runs[m, way, 2]
                score, total, samples = score + gain, total + rectified, samples + 1
                if score > limit:
                    memory[m] = samples + kept
                    level[m] = (total + kept * level[m]) / memory[m]
                if not 0 < score <= limit:
                    score = total = samples = 0.0
                runs[m, way, 0], runs[m, way, 1], runs[m, way, 2] = score, total, samples
            out[i, m] = level[m]
    return out


def bayesian(jump: float, x: np.ndarray) -> np.ndarray:
    """The live kernel."""
    trackers = np.repeat(envelope.tracker_record(RAW_REST_MARGIN, RATE_HZ), x.shape[1])
    trackers["jump"] = jump
    return _tracked(trackers, abs(x))


@numba.njit
def _tracked(trackers: np.ndarray, rectified: np.ndarray) -> np.ndarray:
    out = np.empty(rectified.shape)
    for i in range(len(rectified)):
        for m in range(len(trackers)):
            out[i, m] = envelope.track(trackers[m], rectified[i, m])
    return out


def unwhitened(effort: np.ndarray) -> list[tuple[list[float], list[float]]]:
    return []


def first_order(effort: np.ndarray) -> list[tuple[list[float], list[float]]]:
    sections = (whitening_filter(corner_hz, RATE_HZ)[0] for corner_hz in WHITENING_HZ)
    return [([each["b0"], each["b1"]], [1, each["a1"]]) for each in sections]


def autoregressive(effort: np.ndarray) -> list[tuple[list[float], list[float]]]:
    """Of order six, by the Yule–Walker equations. Added noise limits the gain where EMG is weak."""
    lags = np.array([effort[: len(effort) - lag] @ effort[lag:] for lag in range(7)])
    noisy = (lags[:-1] + noise * lags[0] * np.eye(6)[0] for noise in (0.003, 0.03))
    return first_order(effort) + [([1, *-linalg.solve_toeplitz(a, lags[1:])], [1]) for a in noisy]


class Family(NamedTuple):
    """`usual` is the setting in the table, and the curve runs through all `settings`."""

    envelope: Callable[[float, np.ndarray], np.ndarray]
    settings: tuple[float, ...]
    usual: float
    whitenings: Whitenings = first_order


PAPER, DEFAULT = "Butterworth (paper: 6 Hz)", "Bayesian (default)"
_JUMPS = (2e-5, 1e-4, envelope.JUMP, 8e-4, 1.5e-3)
_THRESHOLDS = (22.0, 15.0, 11.0, 8.0, 5.5)
FAMILIES = {
    PAPER: Family(butterworth, (4.0, 6.0, 9.0, 14.0, 22.0), 6.0, unwhitened),
    "running RMS": Family(running_rms, (90.0, 60.0, 40.0, 25.0, 15.0), 40.0),
    "switched RMS": Family(switched_rms, (120.0, 80.0, 50.0, 30.0, 18.0), 50.0),
    "change point": Family(partial(change_point, False), _THRESHOLDS, 11.0),
    "change point, pooled": Family(partial(change_point, True), _THRESHOLDS, 11.0),
    "Bayesian, AR whitening": Family(bayesian, _JUMPS, envelope.JUMP, autoregressive),
    DEFAULT: Family(bayesian, _JUMPS, envelope.JUMP),
}
