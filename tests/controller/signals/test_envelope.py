"""The knee's envelope filter, on noise of a known amplitude."""

import numpy as np
import pytest
from scipy import signal

from myoexo.controller.models.torque.knee_hill import levels, unit_record

REST = 1.3  # over the noise


def emg(amplitudes, seconds, rate_hz=1000, seed=0):
    """Each mean rectified value for `seconds`, in the band of EMG."""
    amplitude = np.repeat(amplitudes, round(seconds * 4000))
    band = signal.butter(2, (40, 200), "band", fs=4000, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(seed).normal(size=len(amplitude)))
    return (amplitude * noise / np.abs(noise).mean())[:: 4000 // rate_hz].copy()


def envelope(samples, rate_hz=1000, rest=REST, mvc=300.0, paper=False):
    return levels(unit_record("emg_", None, rate_hz, None, rest, mvc, paper), samples)


@pytest.mark.parametrize("amplitude", np.geomspace(2, 300, 12))
def test_a_steady_effort_reads_true_between_the_rungs_too(amplitude):
    assert envelope(emg([amplitude], 10))[500:].mean() == pytest.approx(amplitude, rel=0.06)


@pytest.mark.parametrize("rate_hz", [250, 500, 1000, 2000, 4000])
def test_it_is_far_quicker_than_the_paper_s_filter_and_no_rougher(rate_hz):
    samples, figures = emg([1, 20] * 100, 0.4, rate_hz), []
    for paper in False, True:
        off, on = envelope(samples, rate_hz, paper=paper).reshape(100, 2, -1)[1:].transpose(1, 0, 2)
        rows = np.median([(on > 10).argmax(axis=1), (off < 10).argmax(axis=1)], axis=1)
        figures.append([*rows, on[:, rate_hz // 5 :].std()])
    release = 0.7 if rate_hz >= 500 else 0.9  # few samples tell a fall
    assert (np.divide(*figures) < [0.4, release, 1.0]).all()


def test_a_relaxed_muscle_hardly_leaves_rest():
    level = envelope(emg([1], 120))
    assert np.mean(level > REST) < 0.05
    assert level.max() < 2 * REST


def test_a_click_is_forgotten_at_once():
    samples = emg([1], 1)
    samples[500] = 30
    assert envelope(samples)[560:].max() < 1.5 * REST


@pytest.mark.parametrize("rest", [0.0, 1e-6])
def test_a_channel_without_noise_still_reaches_its_maximum(rest):
    level = envelope(emg([250, 0], 2), rest=rest)
    assert level[500:2000].mean() == pytest.approx(250, rel=0.15)
    assert level[-1] < 1
