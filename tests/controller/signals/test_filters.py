import math

import numpy as np
import pytest
from scipy import signal

from myoexo.controller.signals import activation, filters


def run(sections, samples):
    return np.array([filters.advance(sections, sample) for sample in samples])


def as_sos(sections):
    return np.array([[s["b0"], s["b1"], s["b2"], 1, s["a1"], s["a2"]] for s in sections])


NOISE = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize("rate_hz", [100, 1000, 1259.26, 4000])
@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize(("kind", "cutoff_hz"), [("high", 10), ("low", 0.75), ("low", 6)])
def test_butterworth_matches_scipy(kind, cutoff_hz, order, rate_hz):
    ours = getattr(filters, f"{kind}_pass")(order, cutoff_hz, rate_hz)
    theirs = signal.butter(order, cutoff_hz, kind, fs=rate_hz, output="sos")
    assert np.abs(run(ours, NOISE) - signal.sosfilt(theirs, NOISE)).max() < 1e-9


@pytest.mark.parametrize(("centre_hz", "rate_hz"), [(50, 1000), (60, 2000), (180, 500)])
def test_notch_matches_scipy(centre_hz, rate_hz):
    theirs = signal.lfilter(*signal.iirnotch(centre_hz, centre_hz / 2, rate_hz), NOISE)
    assert np.abs(run(filters.notch(centre_hz, 2, rate_hz), NOISE) - theirs).max() < 1e-9


@pytest.mark.parametrize("block", [1, 7, 4000])
def test_cleaning_matches_scipy_in_blocks_and_starts_settled(block):
    samples = NOISE + 2.5
    notches = [np.concatenate(signal.iirnotch(hz, hz / 2, 1000)) for hz in (50, 100, 150)]
    sos = np.vstack([signal.butter(4, 10, "high", fs=1000, output="sos"), *notches])
    theirs, _ = signal.sosfilt(sos, samples, zi=signal.sosfilt_zi(sos) * samples[0])
    state = activation.muscle_record(0, 1, 0), activation.cleaning_filter("emg_biceps", 50, 1000)
    ours = [activation.amplitudes(*state, samples[i : i + block]) for i in range(0, 4000, block)]
    assert np.abs(np.concatenate(ours) - np.abs(theirs)).max() < 1e-9


def test_recursive_filter_is_equation_16():
    gamma = -math.exp(-1 / 15)
    beta1, beta2 = 2 * gamma, gamma**2
    u = [0.0, 0.0]
    for e in NOISE:
        u.append((1 + beta1 + beta2) * e - beta1 * u[-1] - beta2 * u[-2])
    assert run(activation.recursive_filter(0.015, 1000), NOISE) == pytest.approx(u[2:], abs=1e-12)
    assert run(activation.recursive_filter(0.015, 1000), np.ones(999))[-1] == pytest.approx(1)


@pytest.mark.parametrize("rate_hz", [300, 1000, 4000])
def test_whitening_has_the_analogue_gain_at_70_hz(rate_hz):
    _, response = signal.sosfreqz(
        as_sos(activation.whitening_filter(150, rate_hz)), [70], fs=rate_hz
    )
    assert abs(response[0]) == pytest.approx(70 / math.hypot(70, 150))


def test_nonlinearity_is_equation_7():
    assert activation.nonlinearity(0.3, -2.0) == pytest.approx(
        (math.exp(-0.6) - 1) / (math.exp(-2) - 1)
    )
    assert activation.nonlinearity(1.0, -4.0) == 1
    assert activation.nonlinearity(0.3, 0.0) == pytest.approx(activation.nonlinearity(0.3, -1e-7))


def test_dead_band_ignores_ripple_and_trails_a_change():
    held = [activation.dead_band(0.5, value, 0.03) for value in (0.48, 0.52, 0.6, 0.4)]
    assert held == pytest.approx([0.5, 0.5, 0.57, 0.43])


@pytest.mark.parametrize(("order", "cutoff_hz"), [(3, 10), (0, 10), (2, 500), (2, math.nan)])
def test_impossible_filter_is_refused(order, cutoff_hz):
    with pytest.raises(ValueError, match="no Butterworth"):
        filters.low_pass(order, cutoff_hz, 1000)
