"""Second-order sections, designed in closed form so that the loop need not import scipy."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel

# Transposed direct form II with a0 = 1: coefficients, then state.
SECTION = np.dtype([(name, np.float64) for name in ("b0", "b1", "b2", "a1", "a2", "z1", "z2")])
Sections = NDArray[np.void]


def section(b0: float, b1: float, b2: float, a1: float, a2: float) -> Sections:
    return np.array([(b0, b1, b2, a1, a2, 0.0, 0.0)], SECTION)


def high_pass(order: int, cutoff_hz: float, rate_hz: float) -> Sections:
    return _butterworth(order, cutoff_hz, rate_hz, high=True)


def low_pass(order: int, cutoff_hz: float, rate_hz: float) -> Sections:
    return _butterworth(order, cutoff_hz, rate_hz, high=False)


def _butterworth(order: int, cutoff_hz: float, rate_hz: float, *, high: bool) -> Sections:
    if order < 2 or order % 2 or not 0 < cutoff_hz < rate_hz / 2:
        raise ValueError(f"no Butterworth filter of order {order} at {cutoff_hz} of {rate_hz} Hz")
    warped = math.tan(math.pi * cutoff_hz / rate_hz)
    sections = np.empty(order // 2, SECTION)
    for pair in range(order // 2):
        # The bilinear transform of one pair of poles, s² + damping·s + 1.
        damping = 2 * math.cos(math.pi * (2 * pair + 1) / (2 * order))
        a0 = 1 + damping * warped + warped**2
        a1, a2 = 2 * (warped**2 - 1) / a0, (1 - damping * warped + warped**2) / a0
        b0 = (1 if high else warped**2) / a0
        sections[pair] = (b0, -2 * b0 if high else 2 * b0, b0, a1, a2, 0.0, 0.0)
    return sections


def notch(centre_hz: float, width_hz: float, rate_hz: float) -> Sections:
    """`width_hz` lies between the −3 dB points."""
    if not (0 < centre_hz < rate_hz / 2 and 0 < width_hz < rate_hz / 2):
        raise ValueError(f"no notch of {width_hz} Hz at {centre_hz} of {rate_hz} Hz")
    gain = 1 / (1 + math.tan(math.pi * width_hz / rate_hz))
    middle = -2 * gain * math.cos(2 * math.pi * centre_hz / rate_hz)
    return section(gain, middle, gain, middle, 2 * gain - 1)


@kernel
def squared(value: float) -> float:
    """Python's `** 2` can round otherwise than numba's, which multiplies."""
    return value * value


@kernel
def advance(sections: Sections, value: float) -> float:
    for i in range(len(sections)):
        s = sections[i]
        out = s["b0"] * value + s["z1"]
        s["z1"] = s["b1"] * value - s["a1"] * out + s["z2"]
        s["z2"] = s["b2"] * value - s["a2"] * out
        value = out
    return value


@kernel
def settle(sections: Sections, value: float) -> None:
    """Set the state as if the input had always been `value`."""
    for i in range(len(sections)):
        s = sections[i]
        out = value * (s["b0"] + s["b1"] + s["b2"]) / (1 + s["a1"] + s["a2"])
        s["z1"] = out - s["b0"] * value
        s["z2"] = s["b2"] * value - s["a2"] * out
        value = out


def band_pass(order: int, low_hz: float, high_hz: float, rate_hz: float) -> Sections:
    """`order` counts all the poles: twice the number that scipy's `butter` takes."""
    if order < 4 or order % 4 or not 0 < low_hz < high_hz < rate_hz / 2:
        raise ValueError(f"no band-pass of order {order} at {low_hz}–{high_hz} of {rate_hz} Hz")
    low, high = (math.tan(math.pi * hz / rate_hz) for hz in (low_hz, high_hz))
    width, sections = high - low, []
    for pair in range(order // 4):
        # s → (s² + low·high) / (width·s) splits each pole of the low-pass prototype in two.
        half = -width / 2 * cmath.exp(1j * math.pi * (2 * pair + 1) / order)
        root = cmath.sqrt(half * half - low * high)
        slow, fast = sorted((half + root, half - root), key=abs)
        # The zeros at 0 Hz go with the slow poles, so that no section has a large gain.
        for pole, gain, sign in ((fast, width**2, 1), (slow, 1.0, -1)):
            a0 = abs(1 - pole) ** 2
            a1, a2 = 2 * (abs(pole) ** 2 - 1) / a0, abs(1 + pole) ** 2 / a0
            sections.append((gain / a0, 2 * sign * gain / a0, gain / a0, a1, a2, 0.0, 0.0))
    return np.array(sections, SECTION)
