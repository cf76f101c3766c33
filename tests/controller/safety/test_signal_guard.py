"""Rule S6 on signals made here, and rule S10 on real people."""

import numpy as np
import pytest
from scipy import signal

from myoexo.calibration.common.grid import grid_amplitude, sustained
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.signal_guard import EmgChannel, SignalGuard
from myoexo.recordings.reader import survey
from myoexo.recordings.recording import Recording

RAW = EmgChannel("emg_biceps", 0, -2.5, 2.5, rest=0.002, peak=0.02)
ENVELOPE = EmgChannel("env_biceps", 0, 0, 5, rest=0.1, peak=0.6)


def muscle(level, seconds, seed=0):
    noise = np.random.default_rng(seed).normal(size=round(1000 * seconds))
    noise = signal.sosfilt(signal.butter(2, (30, 120), "band", fs=1000, output="sos"), noise)
    return level * noise / np.abs(noise).mean()


def envelope(level, seconds):
    return signal.lfilter([0.022], [1, -0.978], np.abs(muscle(level, seconds)), zi=[level])[0]


def wave(size, hz, seconds=0.4):
    return size * np.sin(2 * np.pi * hz * np.arange(1000 * seconds) / 1000)


def watch(channel, samples, mains_hz=None, block=1, rate_hz=1000, loudest=1e6):
    """Trust after each block, and the first fault with its time in samples."""
    quality = SignalGuard([channel], mains_hz, rate_hz, memory_s=0.03, loudest=loudest)
    rows, trust = np.column_stack([samples, samples]), []
    for start in range(0, len(rows), block):
        quality.push(rows[start : start + block])
        trust.append(quality.trust)
        if quality.danger.fault is not Fault.NONE:
            return np.array(trust), quality.danger.fault, start + block
    return np.array(trust), Fault.NONE, None


@pytest.mark.parametrize(
    ("channel", "bad", "fault", "within_ms"),
    [
        (RAW, np.full(400, 2.495), Fault.RAILED, 20),
        (RAW, np.full(400, -2.5), Fault.RAILED, 20),
        (RAW, wave(9, 50).clip(-2.5, 2.495), Fault.RAILED, 20),
        (RAW, np.zeros(400), Fault.FLAT, 80),
        (RAW, wave(0.1, 50) + muscle(0.004, 0.4), Fault.HUM, 60),
        (RAW, wave(0.03, 60) + wave(0.01, 180), Fault.HUM, 60),
        (RAW, wave(0.3, 12) + muscle(0.004, 0.4), Fault.ARTEFACT, 80),
        (ENVELOPE, np.full(400, 4.5), Fault.RAILED, 20),
        (ENVELOPE, 2.5 + wave(0.005, 100), Fault.STUCK, 65),
        (ENVELOPE, np.zeros(400), Fault.FLAT, 80),
    ],
)
def test_s6_a_bad_channel_is_distrusted_quickly_and_then_latches(channel, bad, fault, within_ms):
    good = (muscle if channel is RAW else envelope)(2 * channel.rest, 1)
    trust, found, at = watch(channel, np.concatenate([good, bad]))
    assert trust[:1000].all()
    assert not trust[1000 + within_ms :].any()
    assert found is fault
    assert at <= 1250


@pytest.mark.parametrize("rows", [1, 30])
def test_s6_a_brief_glitch_latches_nothing_and_trust_returns(rows):
    samples = muscle(0.01, 2)
    samples[1000 : 1000 + rows] = 2.495
    trust, fault, _ = watch(RAW, samples)
    assert fault is Fault.NONE
    assert trust[-500:].all()


def test_s6_hum_that_the_profile_notches_out_is_no_fault():
    samples = muscle(0.003, 6) + wave(0.05, 50, 6) * np.minimum(np.arange(6000) / 3000, 1)
    assert watch(RAW, samples, block=10)[1] is Fault.HUM
    assert watch(RAW, samples, mains_hz=50, block=10)[1] is Fault.NONE


def test_s6_a_signal_far_above_the_calibration_is_not_followed_but_is_no_fault():
    trust, fault, _ = watch(RAW, np.concatenate([muscle(0.01, 1), muscle(0.4, 1)]), loudest=6)
    assert (fault, trust[999], trust[1030:].any()) == (Fault.NONE, 1, False)


def test_s6_activation_held_implausibly_long():
    _, fault, at = watch(RAW, muscle(0.06, 12), block=50)
    assert (fault, at) == (Fault.HELD, pytest.approx(10_100, abs=200))


def test_s6_a_baseline_that_creeps_up():
    samples = muscle(1, 200) * np.interp(np.arange(200_000), (0, 60_000), (0.002, 0.014))
    assert watch(RAW, samples, block=50)[1] is Fault.RESTLESS


def test_s10_strong_contractions_are_nearly_always_trusted():
    bursts = np.concatenate([muscle(level, 2, n) for n, level in enumerate([0.002, 0.1] * 30)])
    trust, fault, _ = watch(RAW, bursts, block=2)
    assert fault is Fault.NONE
    assert trust.mean() > 0.99


def real_channels(data):
    """Every raw channel of every person, as (name, samples, rate)."""
    for path in sorted([*data.glob("uci-lower-limb/*.txt"), *data.glob("kirov-elbow/*.txt")]):
        count = 4 if "uci" in str(path) else 1
        columns = list(survey(path, rate_hz=1000).columns.values())
        for n, values in enumerate(columns[:count]):
            yield f"{path.stem} {n}", values[np.isfinite(values)], 1000
    for path in sorted(data.glob("fu-curls/*/*/*Ultium*")):
        yield (
            f"{path.parent.name} {path.stem}",
            np.loadtxt(path, delimiter=",", skiprows=4)[:, 1],
            2000,
        )


def test_s10_no_real_recording_trips_a_guard(data):
    """Each channel is calibrated on its first 60 %, and the scale leaves headroom over that."""
    tripped, trusted = [], []
    for name, samples, rate_hz in real_channels(data):
        first = samples[: int(0.6 * len(samples))]
        amplitude = grid_amplitude(Recording({"emg_x": first}, rate_hz), "emg_x", None)
        rest, peak = np.percentile(sustained(amplitude), (5, 100))
        middle, swing = np.median(first), np.abs(first - np.median(first)).max() / 0.6
        channel = EmgChannel("emg_x", 0, middle - swing, middle + swing, rest, peak)
        trust, fault, at = watch(channel, samples, block=5, rate_hz=rate_hz)
        trusted.append(trust.mean())
        if fault is not Fault.NONE:
            tripped.append((name, fault.name, at))
    print(f"{len(trusted)} channels, trusted {np.mean(trusted):.2%}, at worst {min(trusted):.2%}")
    assert tripped == []
    assert np.mean(trusted) > 0.995
