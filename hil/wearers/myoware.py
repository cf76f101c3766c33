"""From the skin to ADC counts: a MyoWare 2.0 on an Arduino Uno."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from myoexo.controller.kernels import kernel
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

Output = Literal["raw", "rect", "envelope"]

RAW_GAIN = 200.0
# The trimmer at 25 kΩ puts a typical maximal contraction near half of a 5 V supply.
ENVELOPE_GAIN = RAW_GAIN * (1 + 25)

_HIGH_PASS_HZ, _LOW_PASS_HZ, _ENVELOPE_HZ = 20.8, 498.4, 3.6
_ENVELOPE_CEILING = 0.9
_ADC_NOISE_COUNTS = 0.5
_UNO_BITS, _UNO_SUPPLY_V = 10, 5.0

MYOWARE = np.dtype([(name, np.float64) for name in ("skin_v", "band_v", "low_v", "rectified_v")])


def myoware(
    skin_mv: ArrayLike, output: Output, rate_hz: float = 1000, supply_v: float = _UNO_SUPPLY_V
) -> NDArray[np.float64]:
    """Volts at the sensor's RAW, RECT or ENV pin. Time runs along the first axis."""
    if output not in ("raw", "rect", "envelope"):
        raise InputError(f"A MyoWare has no output {output!r}. Choose raw, rect or envelope.")
    if not rate_hz > 2 * _HIGH_PASS_HZ:
        raise InputError(f"{rate_hz:g} Hz is too slow for raw EMG. Give a signal at about 1000 Hz.")
    skin_v = np.asarray(skin_mv, np.float64) / 1000
    band_v = signal.lfilter(*signal.butter(1, _HIGH_PASS_HZ, "high", fs=rate_hz), skin_v, axis=0)
    swing_v = np.clip(RAW_GAIN * _pole(band_v, _LOW_PASS_HZ, rate_hz), -supply_v / 2, supply_v / 2)
    if output == "raw":
        return swing_v + supply_v / 2
    if output == "rect":
        return np.abs(swing_v)
    envelope_v = _pole(np.abs(swing_v), _ENVELOPE_HZ, rate_hz) * (ENVELOPE_GAIN / RAW_GAIN)
    return np.minimum(envelope_v, _ENVELOPE_CEILING * supply_v)


def quantise(
    volts: ArrayLike,
    rng: np.random.Generator,
    bits: int = _UNO_BITS,
    supply_v: float = _UNO_SUPPLY_V,
) -> NDArray[np.int64]:
    """Counts from a noisy ADC whose reference is the supply; one count is `supply_v / 2**bits`."""
    exact = np.asarray(volts, np.float64) * (2**bits / supply_v)
    if np.isnan(exact).any():
        raise InputError("The signal for the ADC has NaN samples. Fill or cut the gaps first.")
    noisy = exact + rng.normal(0.0, _ADC_NOISE_COUNTS, exact.shape)
    return np.asarray(np.clip(np.rint(noisy), 0, 2**bits - 1), np.int64)


def as_sampled(recording: Recording, output: Output = "raw", seed: int = 0) -> Recording:
    """What an Uno delivers for `emg_*` channels in mV: volts, as centred `emg_*` or as `env_*`."""
    rng = np.random.default_rng(seed)
    columns = {}
    for name in recording.channels:
        if not name.startswith("emg_"):
            columns[name] = recording[name]
            continue
        counts = quantise(myoware(recording[name], output, recording.rate_hz), rng)
        volts = counts * (_UNO_SUPPLY_V / 2**_UNO_BITS)
        if output == "raw":
            columns[name] = volts - _UNO_SUPPLY_V / 2
        else:
            columns["env_" + name.removeprefix("emg_")] = volts
    return Recording(columns, recording.rate_hz, source=recording.source, notes=recording.notes)


@kernel
def myoware_sample(
    sensor: np.void, skin_mv: float, envelope: bool, rate_hz: float, supply_v: float
) -> float:
    """One sample of `myoware`. `sensor` is a `MYOWARE` record, at first zero."""
    skin_v, warp = skin_mv / 1000, math.tan(math.pi * _HIGH_PASS_HZ / rate_hz)
    sensor["band_v"] = (skin_v - sensor["skin_v"] + (1 - warp) * sensor["band_v"]) / (1 + warp)
    sensor["skin_v"] = skin_v
    pole = math.exp(-2 * math.pi * _LOW_PASS_HZ / rate_hz)
    sensor["low_v"] = pole * sensor["low_v"] + (1 - pole) * sensor["band_v"]
    swing_v = min(max(RAW_GAIN * sensor["low_v"], -supply_v / 2), supply_v / 2)
    if not envelope:
        return float(swing_v + supply_v / 2)
    pole = math.exp(-2 * math.pi * _ENVELOPE_HZ / rate_hz)
    sensor["rectified_v"] = pole * sensor["rectified_v"] + (1 - pole) * abs(swing_v)
    envelope_v = sensor["rectified_v"] * (ENVELOPE_GAIN / RAW_GAIN)
    return float(min(envelope_v, _ENVELOPE_CEILING * supply_v))


@kernel
def uno_count(volts: float, normal: float, supply_v: float) -> int:
    """One sample of `quantise`, given its draw of noise."""
    noisy = volts * (2**_UNO_BITS / supply_v) + _ADC_NOISE_COUNTS * normal
    return int(min(max(np.rint(noisy), 0), 2**_UNO_BITS - 1))


def _pole(values: NDArray[np.float64], cutoff_hz: float, rate_hz: float) -> NDArray[np.float64]:
    pole = math.exp(-2 * math.pi * cutoff_hz / rate_hz)
    return np.asarray(signal.lfilter([1 - pole], [1, -pole], values, axis=0))
