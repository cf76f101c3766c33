"""Surface EMG from neural drive, one sample at a time, for any muscle."""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel

_SETTINGS = ("maximal_mv", "centre_hz", "noise_mv", "hum_mv", "mains_hz", "rate_hz")
_STATE = ("band_1", "band_2", "tissue", "firing_in_s", "mains_rad")
ELECTRODE = np.dtype([(name, np.float64) for name in _SETTINGS + _STATE])

_BAND_Q = 0.9
_TISSUE_OVER_CENTRE = 1.5
_NEAR_UNIT_POWER, _FIRING_HZ, _FIRING_JITTER = 0.45, 13.0, 0.4
_SLOWING_WHEN_EXHAUSTED = 0.4


def electrode(
    *,
    maximal_mv: float,
    centre_hz: float,
    noise_mv: float,
    hum_mv: float,
    mains_hz: float,
    rate_hz: float,
) -> NDArray[np.void]:
    """One site's settings and state, as an array of one record. Amplitudes are RMS at the skin."""
    settings = (maximal_mv, centre_hz, noise_mv, hum_mv, mains_hz, rate_hz)
    return np.array([settings + (0.0,) * len(_STATE)], ELECTRODE)


@kernel
def muscle_mv(site: np.void, drive: float, fatigue: float, rng: np.random.Generator) -> float:
    normal = rng.standard_normal()
    fires = site["firing_in_s"] < 1 / site["rate_hz"]
    return muscle_mv_from(site, drive, fatigue, normal, rng.random() if fires else 0.0)


@kernel
def muscle_mv_from(
    site: np.void, drive: float, fatigue: float, normal: float, uniform: float
) -> float:
    """Advance the muscle's own signal, whose RMS is `drive * maximal_mv`; both inputs are 0 to 1.

    Fatigue slows conduction, which compresses the spectrum. The amplitude rises only because a
    tired muscle needs more drive.
    """
    centre_hz = site["centre_hz"] * (1 - _SLOWING_WHEN_EXHAUSTED * fatigue)
    omega = 2 * math.pi * centre_hz / site["rate_hz"]
    alpha = math.sin(omega) / (2 * _BAND_Q)
    b0, a1, a2 = alpha / (1 + alpha), -2 * math.cos(omega) / (1 + alpha), (1 - alpha) / (1 + alpha)
    pole = math.exp(-_TISSUE_OVER_CENTRE * omega)
    # The band-pass has |H|² = Re H, which gives the cascade's noise gain in closed form.
    variance = (1 - pole) ** 2 * b0 / (1 + a1 * pole + a2 * pole**2)

    # In a weak contraction a motor unit near the electrode stands out. Its regular spikes give real
    # EMG heavier tails than Gaussian noise, and yet a steadier envelope.
    near = _NEAR_UNIT_POWER * (1 - drive)
    white = math.sqrt(1 - near) * normal
    site["firing_in_s"] -= 1 / site["rate_hz"]
    if site["firing_in_s"] < 0:
        site["firing_in_s"] += (1 + _FIRING_JITTER * (2 * uniform - 1)) / _FIRING_HZ
        white += math.sqrt(near * site["rate_hz"] / _FIRING_HZ)
    source = white * drive * site["maximal_mv"] / math.sqrt(variance)

    band = b0 * source + site["band_1"]
    site["band_1"] = site["band_2"] - a1 * band
    site["band_2"] = -b0 * source - a2 * band
    site["tissue"] = pole * site["tissue"] + (1 - pole) * band
    return float(site["tissue"])


@kernel
def interference_mv(site: np.void, rng: np.random.Generator) -> float:
    return interference_mv_from(site, rng.standard_normal())


@kernel
def interference_mv_from(site: np.void, normal: float) -> float:
    """Advance what the electrode picks up besides muscle: white noise and mains hum."""
    phase = (site["mains_rad"] + 2 * math.pi * site["mains_hz"] / site["rate_hz"]) % (2 * math.pi)
    site["mains_rad"] = phase
    # The squared weights sum to 2, for an RMS of 1.
    hum = 1.2 * math.sin(phase) + 0.6 * math.sin(3 * phase) + 0.447 * math.sin(7 * phase)
    return float(site["hum_mv"] * hum + site["noise_mv"] * normal)
