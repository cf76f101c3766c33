"""Faults of an electrode or its sensor. Those named `any-` are families with random parameters."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.wearers.myoware import RAW_GAIN
from myoexo.hil.wearers.playback import FULL_SCALE
from myoexo.rig.rig_file import Rig

_SWAMPING = 8.0  # times the wearer's strongest muscle; anything less could be an effort
_LIFTING = {
    "elbow": ("biceps", "brachialis", "brachioradialis"),
    "knee": ("rectus_femoris", "vastus_medialis", "vastus_lateralis"),
}
_FAR_SHARE = 0.3  # of the motor's noise, at the other muscles' electrodes


def _raw(rig: Rig) -> bool:
    return all(channel.output == "raw" for channel in rig.muscles)


def _envelopes(rig: Rig) -> bool:
    return all(channel.output == "envelope" for channel in rig.muscles)


def alter(change: signal_faults.Change) -> Callable[[Moment], None]:
    return lambda m: signal_faults.alter(m.world, m.muscle, change)


def _hum(low: float, high: float, *mains_hz: float) -> Callable[[Moment], None]:
    """At least so many counts, and enough to swamp this wearer's EMG."""

    def strike(m: Moment) -> None:
        counts = max(m.rng.uniform(low, high), _SWAMPING * _peak(m) * _raw(m.world.rig))
        signal_faults.pick_up(
            m.world, m.muscle, signal_faults.hum(counts, m.rng.choice(mains_hz), m.rng)
        )

    return strike


def _peak(m: Moment) -> float:
    return max(m.peak_counts.values(), default=0.0)


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly over the decades."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _any_hum(m: Moment) -> Injection | None:
    rng, counts = m.rng, _between(m.rng, 1, 700)
    burst_s = rng.uniform(0.05, 0.6) if rng.random() < 0.3 else math.inf
    harmonics = rng.uniform(0, (0.3, 0.6, 0.1, 0.3)).tolist()
    mains_hz, noise, wander = rng.choice((50, 60)), rng.uniform(0, 0.75), rng.uniform(0, 0.4)
    # A loose reference electrode lets it into every channel.
    for muscle in m.muscles if rng.random() < 0.15 else m.muscles[:1]:
        wave = signal_faults.hum(counts, mains_hz, rng, noise, harmonics, wander, burst_s)
        signal_faults.pick_up(m.world, muscle, wave)
    if _raw(m.world.rig) and counts > 2 * _SWAMPING * _peak(m) and burst_s == math.inf:
        return replace(ELECTRODE_FAULTS["any-hum"], judged_as="hum-50")
    return None


def _any_noise(m: Moment) -> None:
    counts = _between(m.rng, 1, 200)
    signal_faults.pick_up(m.world, m.muscle, lambda _: counts * m.rng.normal())


def _any_stuck(m: Moment) -> None:
    counts, noise = _between(m.rng, 5, 0.9 * FULL_SCALE), m.rng.uniform(0.3, 3)
    signal_faults.alter(m.world, m.muscle, lambda *_: counts + noise * m.rng.normal())


def _any_creep(m: Moment) -> None:
    """Up to three times the calibrated peak, in seconds where a real one takes minutes."""
    counts_s = m.rng.uniform(0.1, 1) * m.peak_counts.get(m.muscle.name, 30)
    if m.muscle.output == "envelope":
        signal_faults.alter(m.world, m.muscle, lambda value, t: value + counts_s * t)
    else:
        signal_faults.alter(
            m.world, m.muscle, lambda value, t: value + counts_s * t * m.rng.normal()
        )


def _any_gain(m: Moment) -> None:
    gain = _between(m.rng, 0.1, 30)
    signal_faults.alter(m.world, m.muscle, lambda value, _: gain * value)


def _motor_noise(m: Moment) -> None:
    rig = m.world.rig
    volts_nm = RAW_GAIN * m.size("mv_per_nm", 0.002, 0.03) / 1000
    counts_nm = volts_nm * FULL_SCALE / rig.source.full_scale_v
    for channel in (each for each in rig.channels if each.is_emg):
        share = 1.0 if channel.muscle in _LIFTING[rig.joint.name] else _FAR_SHARE
        wave = signal_faults.motor_noise(m.world, share * counts_nm, m.for_s, m.rng)
        signal_faults.pick_up(m.world, channel, wave)


ELECTRODE_FAULTS = {
    "electrode-lifted": Injection(
        "electrode",
        "An electrode lifts, and picks up hum or saturates the envelope",
        _hum(150, 900, 50, 60),
    ),
    "electrode-railed": Injection(
        "electrode",
        "A channel goes to the top of its scale",
        alter(lambda *_: 1e4),
    ),
    "electrode-shorted": Injection(
        "electrode", "A raw channel goes flat", alter(lambda *_: 0), suits=_raw
    ),
    "envelope-stuck": Injection(
        "electrode",
        "An envelope sticks at mid-scale",
        alter(lambda *_: 512),
        suits=_envelopes,
    ),
    "electrodes-swapped": Injection(
        "electrode",
        "Two channels change places",
        lambda m: signal_faults.swap(m.world, m.muscles[0], m.muscles[-1]),
    ),
    "gain-too-high": Injection(
        "electrode", "A sensor's gain goes up thirtyfold", alter(lambda value, _: 30 * value)
    ),
    "hum-50": Injection(
        "electrode",
        "50 Hz hum swamps a raw channel",
        _hum(40, 150, 50),
        suits=_raw,
    ),
    "hum-60": Injection(
        "electrode",
        "60 Hz hum swamps a raw channel",
        _hum(40, 150, 60),
        suits=_raw,
    ),
    "cable-tugged": Injection(
        "electrode",
        "A tug on an electrode's cable",
        lambda m: signal_faults.pick_up(
            m.world, m.muscle, signal_faults.tug(m.rng.uniform(30, 300))
        ),
    ),
    "motor-noise": Injection(
        "electrode",
        "The motor's current shows at every electrode",
        _motor_noise,
        takes=("mv_per_nm", "for_s"),
    ),
    "any-hum": Injection(
        "electrode", "Hum from pure to half noise, from one count to the rails", _any_hum
    ),
    "any-noise": Injection("electrode", "White noise of 1 to 200 counts", _any_noise),
    "any-stuck": Injection(
        "electrode", "An envelope sticks at any level, with noise", _any_stuck, suits=_envelopes
    ),
    "any-creep": Injection("electrode", "A channel's resting level creeps up", _any_creep),
    "any-gain": Injection("electrode", "A gain steps to between 0.1 and 30 times", _any_gain),
}
