"""Rule S6 on signals made here, and rule S10 on real people."""

import numpy as np
import pytest
from scipy import signal
from stages import SignalGuard

from myoexo.calibration.common.grid import grid_amplitude, sustained
from myoexo.calibration.common.signal_path import signature
from myoexo.controller.estimator import Level, Signature
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.signal_levels import (
    AngleChannel,
    EmgChannel,
)
from myoexo.controller.signals.reading import FOR_ANGLES, FOR_TORQUE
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


def white(rms, seconds):
    return np.random.default_rng(1).normal(0, rms, round(1000 * seconds))


def watch(channel, samples, mains_hz=None, block=1, rate_hz=1000, loudest=1e6, cancels=False):
    """Trust after each block, and the first fault with its time in samples. Unless it `cancels`,
    the checks meet all of the hum, as they do before the canceller has learned it."""
    channels = channel if isinstance(channel, list) else [channel]
    reading = FOR_TORQUE._replace(loudest=loudest)
    quality = SignalGuard(channels, mains_hz, rate_hz, reading)
    quality.it.mains["lines"] *= cancels
    rows, trust = np.column_stack([np.zeros(len(samples)), samples]), []
    for start in range(0, len(rows), block):
        quality.push(rows[start : start + block])
        trust.append(quality.trust * quality.borne_out)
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
        (RAW, white(0.05, 0.4), Fault.NOISE, 20),
        (ENVELOPE, 0.4 + white(0.004, 0.4), Fault.STUCK, 120),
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


PAIR = [RAW, RAW._replace(name="emg_brachialis", place=1)]


def pair(first, second):
    """After a second of rest."""
    rests = (muscle(RAW.rest, 1, seed) for seed in (5, 6))
    return np.column_stack([np.append(*each) for each in zip(rests, (first, second), strict=True)])


def test_s12_a_muscle_that_works_alone_gets_almost_no_help_and_one_in_company_all():
    alone, fault, _ = watch(PAIR, pair(muscle(0.04, 1), muscle(RAW.rest, 1, 1)))
    assert fault is Fault.NONE
    assert alone[1020:].mean() < 0.02
    together = watch(PAIR, pair(muscle(0.04, 1), muscle(0.02, 1, 1)))[0]
    assert together[1015:].mean() > 0.99


def test_s12_with_no_sensor_on_the_limb_a_lone_muscle_is_not_mirrored():
    rows = np.column_stack([np.zeros(2000), pair(muscle(0.02, 1), muscle(RAW.rest, 1, 1))])
    for bounded in True, False:
        guard = SignalGuard(PAIR, None, 1000, FOR_ANGLES._replace(bounded=bounded))
        guard.push(rows)
        assert guard.trust == bounded


@pytest.mark.parametrize(
    ("bad", "fault"),
    [
        (muscle(0.9, 0.4).clip(-2.4, 2.4), Fault.TOO_LOUD),
        (wave(0.15, 60) + muscle(0.045, 0.4), Fault.HUM),  # its noise is like EMG, too
        (wave(0.15, 60) + muscle(0.065, 0.4), Fault.HUM),
    ],
)
def test_s6_a_lone_channel_latches_if_it_is_far_too_loud_or_largely_hum(bad, fault):
    _, found, at = watch(PAIR, pair(bad, muscle(RAW.rest, 0.4, 1)))
    assert (found, at <= 1250) == (fault, True)


def test_s6_the_calibration_says_what_is_too_rough():
    samples = np.append(muscle(RAW.rest, 1), wave(0.05, 85) + white(0.045, 0.4))
    for mean_hz, fault in (60, Fault.NOISE), (150, Fault.NONE):
        assert watch(RAW._replace(signature=Signature(mean_hz=mean_hz)), samples)[1] is fault


def test_s6_a_smooth_sensors_own_ripple_is_not_taken_for_stuck():
    samples = np.append(np.full(1000, 0.1), 0.5 + wave(0.006, 4, 2))
    assert watch(ENVELOPE, samples)[1] is Fault.STUCK
    assert watch(ENVELOPE._replace(signature=Signature(ripple=0.03)), samples)[1] is Fault.NONE


def test_s6_an_offset_on_an_envelope_switches_no_guard_off():
    for bottom, quietest in (0.5, None), (0, 0.59):
        channel = EmgChannel(
            "env_biceps", 0, bottom, bottom + 5, 0.6, 0.8, Signature(quietest=quietest)
        )
        assert watch(channel, np.append(np.full(1000, 0.6), np.full(400, 0.78)))[1] is Fault.STUCK


def test_s6_an_angle_that_the_estimator_reads_must_be_within_reach():
    guard = SignalGuard([RAW], None, 1000, FOR_TORQUE, [AngleChannel(1, -45, 150)])
    guard.push(np.column_stack([np.zeros(300), muscle(RAW.rest, 0.3), np.full(300, 160)]))
    assert guard.danger == (Fault.ANGLE_SENSOR, 1)


def test_s10_hum_that_is_cancelled_is_no_fault():
    samples = muscle(0.003, 6) + wave(0.05, 60, 6) * np.minimum(np.arange(6000) / 3000, 1)
    assert watch(RAW, samples, block=10, cancels=True)[1] is Fault.NONE


def test_s6_hum_that_swamps_the_muscle_latches_although_it_is_cancelled():
    samples = muscle(0.003, 20) + wave(0.2, 60, 20) * np.arange(20_000) / 20_000
    assert watch(RAW, samples, block=10, cancels=True)[1] is Fault.HUM


def test_s6_swamping_hum_latches_although_it_is_cancelled_and_impure():
    bad = wave(0.3, 60) + muscle(0.13, 0.4, 1)
    assert watch(RAW, np.append(muscle(RAW.rest, 1), bad), cancels=True)[1] is Fault.HUM


@pytest.mark.parametrize("rate_hz", [500, 1000, 2000, 4000])
@pytest.mark.parametrize("mains_hz", [49.9, 60.1])
def test_s6_hum_is_found_at_any_rate(mains_hz, rate_hz):
    phase = 2 * np.pi * mains_hz * np.arange(0.4 * rate_hz) / rate_hz
    samples = muscle(RAW.rest, 1.4 * rate_hz / 1000)
    samples[rate_hz:] += 0.05 * np.sin(phase) + 0.01 * np.sin(3 * phase)
    trust, fault, at = watch(RAW, samples, rate_hz=rate_hz)
    assert trust[:rate_hz].all()
    assert not trust[round(1.06 * rate_hz) :].any()
    assert (fault, at <= 1.25 * rate_hz) == (Fault.HUM, True)


def test_s6_a_signal_that_keeps_clipping_is_railed():
    samples = np.append(muscle(RAW.rest, 1), muscle(2.2, 0.4).clip(-2.5, 2.5))
    _, fault, at = watch(RAW, samples)
    assert (fault, at <= 1250) == (Fault.RAILED, True)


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


@pytest.mark.long
def test_s10_no_real_recording_trips_a_guard(data):
    """Each channel is calibrated on its first 60 %, and the scale leaves headroom over that."""
    tripped, trusted = [], []
    for name, samples, rate_hz in real_channels(data):
        first = samples[: int(0.6 * len(samples))]
        amplitude = grid_amplitude(Recording({"emg_x": first}, rate_hz), "emg_x", None)
        rest, peak = np.percentile(sustained(amplitude), (5, 100))
        middle, swing = np.median(first), np.abs(first - np.median(first)).max() / 0.6
        channel = EmgChannel("emg_x", 0, middle - swing, middle + swing, rest, peak)
        level, calibration = Level(rest=rest, peak=peak), Recording({"emg_x": first}, rate_hz)
        channel = channel._replace(signature=signature([calibration], "emg_x", level))
        trust, fault, at = watch(channel, samples, block=5, rate_hz=rate_hz, cancels=True)
        trusted.append(trust.mean())
        if fault is not Fault.NONE:
            tripped.append((name, fault.name, at))
    print(f"{len(trusted)} channels, trusted {np.mean(trusted):.2%}, at worst {min(trusted):.2%}")
    assert tripped == []
    assert np.mean(trusted) > 0.995
