"""A Butterworth band-pass of any order, in closed form so that the loop need not import scipy."""

import cmath
import math

import numpy as np

from myoexo.controller.filters import SECTION, Sections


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
