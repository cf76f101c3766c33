"""What can go wrong between a muscle and the ADC, in counts."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import signal

from myoexo.hil.wearers.myoware import ENVELOPE_GAIN, RAW_GAIN
from myoexo.hil.wearers.playback import FULL_SCALE
from myoexo.hil.world import World
from myoexo.rig.channel import Channel

# From a channel's signal, as counts about its zero, and the seconds since the fault began.
Change = Callable[[float, float], float]
_ENVELOPE_S, _ENVELOPE_CEILING = 0.044, 0.9


def alter(world: World, channel: Channel, change: Change) -> None:
    """Changes what the sensor puts out."""
    zero, began_s = FULL_SCALE / 2 * (channel.output == "raw"), world.now_ns * 1e-9
    top = _ENVELOPE_CEILING * FULL_SCALE if channel.output == "envelope" else FULL_SCALE - 1

    def spoil(counts: list[int], time_s: float) -> None:
        value = zero + change(counts[channel.input] - zero, time_s - began_s)
        counts[channel.input] = round(min(max(value, 0), top))

    world.spoilers.append(spoil)


def replace(
    world: World, channel: Channel, counts: Callable[[float], float], for_s: float = math.inf
) -> None:
    """Whatever the sensor puts out, its pin has these counts."""
    began_s = world.now_ns * 1e-9

    def spoil(values: list[int], time_s: float) -> None:
        if time_s - began_s < for_s:
            values[channel.input] = round(min(max(counts(time_s - began_s), 0), FULL_SCALE - 1))

    world.spoilers.append(spoil)


def pick_up(world: World, channel: Channel, raw: Callable[[float], float]) -> None:
    """Adds a signal at the electrodes, given as it would show on the RAW output."""
    smooth = last_s = 0.0

    def change(value: float, time_s: float) -> float:
        nonlocal smooth, last_s
        added = min(max(raw(time_s), -FULL_SCALE / 2), FULL_SCALE / 2)
        if channel.output != "envelope":
            return value + added if channel.output == "raw" else abs(value + added)
        smooth += (abs(added) - smooth) * -math.expm1((last_s - time_s) / _ENVELOPE_S)
        last_s = time_s
        return math.hypot(value, smooth * ENVELOPE_GAIN / RAW_GAIN)

    alter(world, channel, change)


def hum(
    counts: float,
    mains_hz: float,
    rng: np.random.Generator,
    noise: float = 0.03,
    harmonics: Sequence[float] = (0.0, 0.2),
    wander: float = 0.0,
    burst_s: float = math.inf,
) -> Callable[[float], float]:
    """`counts` is the fundamental's amplitude; `noise` (RMS) and `harmonics` are shares of it.

    Amplitude and frequency `wander`, and it may come and go every `burst_s`.
    """
    start, mains_hz = rng.uniform(0, 2 * math.pi), mains_hz + rng.uniform(-0.1, 0.1)
    lines = [(order, size) for order, size in enumerate((1.0, *harmonics), 1) if size]

    def wave(time_s: float) -> float:
        sway = wander * math.sin(2 * math.pi * 1.3 * time_s)
        phase = start + 2 * math.pi * mains_hz * time_s + sway
        value = sum(size * math.sin(order * phase) for order, size in lines) + noise * rng.normal()
        return counts * (1 + sway) * value * (time_s // burst_s % 2 == 0)

    return wave


def tug(counts: float) -> Callable[[float], float]:
    return lambda t: counts * math.exp(-t / 0.08) * math.sin(2 * math.pi * 9 * t)


def contraction(
    counts: float, rng: np.random.Generator, for_s: float = 1.0
) -> Callable[[float], float]:
    """Up to a second of noise in the band of EMG, with that RMS."""
    noise = np.convolve(rng.normal(size=1020), np.sin(np.linspace(0, 2 * np.pi, 12)), "same")
    noise *= counts / noise.std()
    return lambda t: float(noise[int(1000 * t)]) * min(t / 0.05, 1) if t < for_s else 0.0


def motor_noise(
    world: World, counts_nm: float, for_s: float, rng: np.random.Generator
) -> Callable[[float], float]:
    """Noise of 40 to 140 Hz, whose RMS is `counts_nm` for each N·m of the motor's torque."""
    noise = signal.lfilter(*signal.butter(2, (40, 140), "band", fs=1000), rng.normal(size=10_007))
    wave = (noise * counts_nm / noise.std()).tolist()
    return lambda t: float(wave[round(1000 * t) % len(wave)]) * abs(world.motor_nm) * (t < for_s)


def swap(world: World, first: Channel, second: Channel) -> None:
    def spoil(counts: list[int], _: float) -> None:
        counts[first.input], counts[second.input] = counts[second.input], counts[first.input]

    world.spoilers.append(spoil)
