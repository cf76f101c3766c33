"""From an EMG sample to the muscle's activation (Pang et al. 2015, §2.5 and §2.7)."""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel
from myoexo.controller.signals import filters
from myoexo.controller.signals.filters import Sections, advance, settle
from myoexo.errors import InputError

HIGH_PASS_HZ = 10.0
NOTCH_WIDTH_HZ = 2.0
MAINS_HARMONICS = (1, 2, 3)
MOST_CLEANING = 2 + len(MAINS_HARMONICS) + 1  # sections: high-pass, notches and whitening
EMG_CENTRE_HZ = 70.0
LOWEST_RAW_RATE_HZ = 50.0
LOWEST_ENVELOPE_RATE_HZ = 10.0
HIGHEST_RATE_HZ = 100_000.0
# In maximal contractions. One wild sample must not ring in the slow filters for seconds.
LOUDEST = 10.0

MUSCLE = np.dtype(
    [
        ("rest", np.float64),
        ("mvc", np.float64),
        ("shape", np.float64),
        ("started", np.bool_),
    ],
    align=True,
)


def check_rate(channel: str, rate_hz: float) -> None:
    lowest_hz = LOWEST_RAW_RATE_HZ if is_raw(channel) else LOWEST_ENVELOPE_RATE_HZ
    if not lowest_hz <= rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{channel} cannot be filtered at {rate_hz:g} Hz. "
            f"Give a sample rate from {lowest_hz:g} to {HIGHEST_RATE_HZ:g} Hz."
        )


def is_raw(channel: str) -> bool:
    return channel.startswith("emg_")


def cleaning_filter(
    channel: str, mains_hz: float | None, rate_hz: float, whitening_hz: float | None = None
) -> Sections:
    """What comes before rectification. An envelope gets no sections, and is not rectified."""
    check_rate(channel, rate_hz)
    if not is_raw(channel):
        return np.empty(0, filters.SECTION)
    hum_hz = [mains_hz * harmonic for harmonic in MAINS_HARMONICS] if mains_hz else []
    notches = [filters.notch(hz, NOTCH_WIDTH_HZ, rate_hz) for hz in hum_hz if hz < rate_hz / 2]
    whitening = [whitening_filter(whitening_hz, rate_hz)] if whitening_hz else []
    return np.concatenate([filters.high_pass(4, HIGH_PASS_HZ, rate_hz), *notches, *whitening])


def whitening_filter(corner_hz: float, rate_hz: float) -> Sections:
    """A first-order high-pass. A flatter spectrum gives a steadier amplitude in the same time.

    Its gain is exact where EMG is strongest, not at the corner, so that levels keep their meaning
    at another rate, even one that cannot represent the corner.
    """
    warped = corner_hz / EMG_CENTRE_HZ * math.tan(math.pi * min(EMG_CENTRE_HZ / rate_hz, 0.25))
    gain = 1 / (1 + warped)
    return filters.section(gain, -gain, 0.0, (warped - 1) * gain, 0.0)


def recursive_filter(time_constant_s: float, rate_hz: float) -> Sections:
    """Eqs. 16–21 with γ1 = γ2, from a time constant so that it means the same at any rate."""
    gamma = -math.exp(-1 / (time_constant_s * rate_hz))
    beta1, beta2 = 2 * gamma, gamma * gamma
    return filters.section(1 + beta1 + beta2, 0.0, 0.0, beta1, beta2)


def smoothing_filter(time_constant_s: float, low_pass_hz: float, rate_hz: float) -> Sections:
    sections = np.empty(2, filters.SECTION)
    sections[:1] = recursive_filter(time_constant_s, rate_hz)
    sections[1:] = filters.low_pass(2, low_pass_hz, rate_hz)
    return sections


def muscle_record(rest: float, mvc: float, shape: float) -> NDArray[np.void]:
    return np.array([(rest, mvc, shape, False)], MUSCLE)


@kernel
def amplitude(muscle: np.void, cleaning: Sections, sample: float) -> float:
    """The rectified sample, or NaN for one that is no number; the next good one carries on."""
    if not math.isfinite(sample):
        return math.nan
    if len(cleaning) == 0:
        return sample
    if not muscle["started"]:
        settle(cleaning, sample)
        muscle["started"] = True
    rectified = abs(advance(cleaning, sample))
    if not math.isfinite(rectified):
        muscle["started"] = False
        return math.nan
    return rectified


@kernel
def amplitudes(
    muscles: NDArray[np.void], cleaning: Sections, samples: NDArray[np.float64]
) -> NDArray[np.float64]:
    out = np.empty(len(samples))
    for i in range(len(samples)):
        out[i] = amplitude(muscles[0], cleaning, samples[i])
    return out


@kernel
def nonlinearity(excitation: float, shape: float) -> float:
    """Eq. 7, with the A that the print drops from the exponent."""
    if abs(shape) < 1e-9:
        return excitation
    return math.expm1(shape * excitation) / math.expm1(shape)


@kernel
def activation(muscle: np.void, smoothing: Sections, rectified: float) -> float:
    """0 at rest and 1 at the maximal voluntary contraction."""
    normalised = (rectified - muscle["rest"]) / (muscle["mvc"] - muscle["rest"])
    excitation = advance(smoothing, min(max(normalised, -LOUDEST), LOUDEST))
    return nonlinearity(min(max(excitation, 0.0), 1.0), muscle["shape"])


@kernel
def dead_band(held: float, value: float, width: float) -> float:
    """Stay at `held` until `value` is more than `width` away, then trail it by that much."""
    return min(max(held, value - width), value + width)
