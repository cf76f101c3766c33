"""Cancelling mains hum at 50 or 60 Hz, without being told which (after Widrow et al. 1975).

Each mains frequency and its harmonics are fitted all the time, but subtracted only while they
stand out from the rest of the signal. EMG without hum passes unchanged, and with no delay.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import Floats, kernel
from myoexo.controller.signals.activation import is_raw
from myoexo.controller.signals.filters import squared

MAINS_HZ = (50.0, 60.0)
HARMONICS = 7
MEMORY_S = 0.15  # each line is then a notch of 2 Hz
STANDS_OUT = (0.4, 0.6)  # its share of the power, from none to all being subtracted
LINGERS_S = 3.0  # so that hum stays cancelled under a contraction that hides it
DETUNING = 0.02  # the grid's own error, and that of the sampler's clock
_WILDEST = 1e15

CANCELLER = np.dtype(
    [(name, np.float64) for name in ("gain", "keep", "offset", "power", "started")]
    + [(name, np.float64, 2) for name in ("nominal_rad", "step_rad", "phase_rad", "share", "lines")]
    + [(name, np.float64, 2) for name in ("hum_power", "prominence")]
    + [(name, np.float64, (2, HARMONICS)) for name in ("cosines", "sines")]
)


def cancellers(channels: Sequence[str], rate_hz: float) -> NDArray[np.void]:
    """One for each channel. Only those of raw EMG have any lines."""
    each = np.zeros(len(channels), CANCELLER)
    each["gain"], each["keep"] = 1 / (MEMORY_S * rate_hz), math.exp(-1 / (LINGERS_S * rate_hz))
    each["nominal_rad"] = each["step_rad"] = [2 * math.pi * hz / rate_hz for hz in MAINS_HZ]
    lines = [min(HARMONICS, int(0.48 * rate_hz / hz)) for hz in MAINS_HZ]
    each["lines"] = np.outer([is_raw(name) for name in channels], lines)
    return each


@kernel
def without_hum(states: NDArray[np.void], samples: Floats) -> Floats:
    clean = np.empty(samples.shape)
    for i in range(len(samples)):
        for c in range(len(states)):
            clean[i, c] = cancel(states[c], samples[i, c])
    return clean


@kernel
def cancel(state: np.void, sample: float) -> float:
    if state["lines"][0] == 0:
        return sample
    if not abs(sample) < _WILDEST:
        for mains in range(2):
            state["phase_rad"][mains] += state["step_rad"][mains]
        return sample
    if not state["started"]:
        state["offset"], state["started"] = sample, 1.0
    cos_50, sin_50 = math.cos(state["phase_rad"][0]), math.sin(state["phase_rad"][0])
    cos_60, sin_60 = math.cos(state["phase_rad"][1]), math.sin(state["phase_rad"][1])
    fit_50, fit_60 = _fitted(state, 0, cos_50, sin_50), _fitted(state, 1, cos_60, sin_60)
    clean = sample - state["share"][0] * fit_50 - state["share"][1] * fit_60
    error = sample - state["offset"] - fit_50 - fit_60
    state["offset"] += 4 * state["gain"] * error
    state["power"] += state["gain"] * (error * error - state["power"])
    _learn(state, 0, cos_50, sin_50, error)
    _learn(state, 1, cos_60, sin_60, error)
    return float(clean)


@kernel
def _fitted(state: np.void, mains: int, cos: float, sin: float) -> float:
    total, c, s = 0.0, cos, sin
    for line in range(int(state["lines"][mains])):
        total += state["cosines"][mains, line] * c + state["sines"][mains, line] * s
        c, s = c * cos - s * sin, s * cos + c * sin
    return total


@kernel
def _learn(state: np.void, mains: int, cos: float, sin: float, error: float) -> None:
    cosines, sines, push = state["cosines"], state["sines"], 2 * state["gain"] * error
    # How fast the fundamental's fit turns shows how far the frequency is out.
    turn = push * (sines[mains, 0] * cos - cosines[mains, 0] * sin)
    power, c, s = 1e-300, cos, sin
    for line in range(int(state["lines"][mains])):
        cosines[mains, line] += push * c
        sines[mains, line] += push * s
        power += (squared(cosines[mains, line]) + squared(sines[mains, line])) / 2
        c, s = c * cos - s * sin, s * cos + c * sin
    # Smoothed, since the first instants of a contraction can look like anything.
    prominence = power / (power + state["power"])
    state["prominence"][mains] += 3 * state["gain"] * (prominence - state["prominence"][mains])
    state["hum_power"][mains] = power
    stands_out = (state["prominence"][mains] - STANDS_OUT[0]) / (STANDS_OUT[1] - STANDS_OUT[0])
    stands_out = min(max(stands_out, 0.0), 1.0)
    lingering = state["share"][mains] * state["keep"]
    state["share"][mains] = max(stands_out, lingering if lingering > 0.01 else 0.0)
    nominal_rad = state["nominal_rad"][mains]
    step_rad = state["step_rad"][mains] + stands_out * state["gain"] / 4 * turn / (2 * power)
    step_rad = min(max(step_rad, (1 - DETUNING) * nominal_rad), (1 + DETUNING) * nominal_rad)
    state["step_rad"][mains] = step_rad
    phase_rad = state["phase_rad"][mains] + step_rad
    state["phase_rad"][mains] = phase_rad if phase_rad < math.tau else phase_rad % math.tau
