"""What makes one EMG channel suspect by its own signal (rule S6). These only look."""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import Record, kernel
from myoexo.controller.safety.faults import Fault
from myoexo.controller.signals.mains import MAINS_HZ

# Where several fit, the first is named.
FAULTS = (
    *(Fault.NONE, Fault.RAILED, Fault.FLAT, Fault.STUCK, Fault.HUM, Fault.NOISE, Fault.ARTEFACT),
    *(Fault.TOO_LOUD, Fault.HELD, Fault.RESTLESS, Fault.ANGLE_SENSOR),
)
SOUND, RAILED, FLAT, STUCK, HUM, NOISE, ARTEFACT, TOO_LOUD, HELD, RESTLESS = range(10)
LOST_ANGLE = len(FAULTS) - 1

HISTORY = 512  # samples; LINES_WINDOW_S at 2 kHz
RAILED_S = 0.005  # a strong contraction's peaks clip for less
FLAT_S = 0.075  # a converter's own noise changes the count sooner
STUCK_S, DEAD_STILL_S = 0.1, 0.06  # a live envelope leaves its band sooner; and a quarter of it
SMOOTHING_S = 0.006  # takes a converter's noise off an envelope, and leaves its ripple
LEAP = 0.3  # of the envelope's rise: no noise, so it is not smoothed
REPEAT_WINDOW_S, REPEAT_MISMATCH = 0.034, 0.04  # two periods; EMG never repeats so closely
LINES_WINDOW_S = 0.2  # whole periods of either mains
SLOWEST_EMG_HZ = 25.0  # a tugged cable swings more slowly
Floats = NDArray[np.float64]


@kernel
def suspicion(state: Record, history: Floats, sample: float) -> int:
    dt_s = state.period_s
    railed = sample <= state.low_rail or sample >= state.high_rail
    state.railed_s = min(max(state.railed_s + (dt_s if railed else -dt_s / 3), 0.0), 4 * RAILED_S)
    flat = sample == state.last if state.raw > 0 else sample < state.dead
    state.flat_s = state.flat_s + dt_s if flat else 0.0
    state.last = sample
    if state.railed_s >= RAILED_S:
        return RAILED
    if state.flat_s >= FLAT_S:
        return FLAT
    if state.raw == 0:
        return STUCK if _stuck(state, sample) else SOUND
    if state.quick > state.active:
        for mains_hz in MAINS_HZ:
            if _repeats(history, int(state.count), 1 / (mains_hz * dt_s), dt_s):
                return HUM
    if state.quick > state.audible and state.change > state.roughest * state.power:
        return NOISE
    slow = state.change < state.power * (2 * math.pi * SLOWEST_EMG_HZ * dt_s) ** 2
    return ARTEFACT if slow and state.quick > state.strong else SOUND


@kernel
def _stuck(state: Record, sample: float) -> bool:
    """Whether a raised envelope stays within a band far narrower than its ripple."""
    step = sample - state.smooth
    leaps = abs(step) > LEAP * (sample - state.rest)
    state.smooth += step if leaps else step * min(1.0, state.period_s / SMOOTHING_S)
    state.lowest, state.highest = min(state.lowest, state.smooth), max(state.highest, state.smooth)
    band = state.band * (state.smooth - state.rest)
    if state.highest - state.lowest > band or state.smooth < state.audible:
        state.lowest = state.highest = state.smooth
        state.steady_s = 0.0
    state.steady_s += state.period_s
    dead_still = state.highest - state.lowest < band / 4
    return bool(state.steady_s >= (DEAD_STILL_S if dead_still else STUCK_S))


@kernel
def _repeats(history: Floats, newest: int, period: float, dt_s: float) -> bool:
    """Whether the signal is nearly what it was a period ago, as pure hum of any shape is."""
    whole, part = int(period), period % 1
    difference = total = 0.0
    for n in range(newest - round(REPEAT_WINDOW_S / dt_s) + 1, newest + 1):
        now = history[n % HISTORY]
        then = (1 - part) * history[(n - whole) % HISTORY]
        then += part * history[(n - whole - 1) % HISTORY]
        difference += (now - then) ** 2
        total += now * now + then * then
    return difference < REPEAT_MISMATCH * total


@kernel
def mains_share(history: Floats, newest: int, dt_s: float) -> float:
    """Of the recent power, at the likelier mains frequency and its next harmonics (Goertzel)."""
    count, total, most = min(round(LINES_WINDOW_S / dt_s), HISTORY), 1e-300, 0.0
    for n in range(newest - count + 1, newest + 1):
        total += history[n % HISTORY] ** 2
    for mains_hz in MAINS_HZ:
        power = 0.0
        for harmonic in range(1, 4):
            twice_cos, last, before = (
                2 * math.cos(2 * math.pi * harmonic * mains_hz * dt_s),
                0.0,
                0.0,
            )
            for n in range(newest - count + 1, newest + 1):
                last, before = history[n % HISTORY] + twice_cos * last - before, last
            power += last * last + before * before - twice_cos * last * before
        most = max(most, 2 * power / count)
    return most / total
