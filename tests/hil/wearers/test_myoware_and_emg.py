import numpy as np
import pytest
from scipy import signal

from myoexo.errors import InputError
from myoexo.hil.wearers import myoware, surface_emg
from myoexo.recordings.recording import Recording

TIME_S = np.arange(4000) / 1000


def site(rate_hz=1000, **changes):
    settings = {"maximal_mv": 2, "centre_hz": 70, "noise_mv": 0, "hum_mv": 0, "mains_hz": 60}
    return surface_emg.electrode(**settings | changes, rate_hz=rate_hz)[0]


def contraction(electrode, drive, fatigue):
    rng = np.random.default_rng(0)
    return np.array([surface_emg.muscle_mv(electrode, drive, fatigue, rng) for _ in range(20_000)])


@pytest.mark.parametrize(
    ("drive", "fatigue", "centre_hz", "rate_hz"),
    [(1.0, 0.0, 70, 1000), (0.05, 0.0, 140, 1000), (0.3, 1.0, 50, 2000)],
)
def test_emg_rms_is_the_drive_whatever_the_spectrum(drive, fatigue, centre_hz, rate_hz):
    mv = contraction(site(rate_hz, centre_hz=centre_hz), drive, fatigue)
    assert mv.std() == pytest.approx(2 * drive, rel=0.05)


def test_fatigue_compresses_the_spectrum():
    spectra = [signal.welch(contraction(site(), 0.5, fatigue), 1000) for fatigue in (0.0, 0.5)]
    fresh_hz, tired_hz = (np.average(hz, weights=power) for hz, power in spectra)
    assert tired_hz / fresh_hz == pytest.approx(0.8, abs=0.04)


def test_hum_has_its_rms_and_frequency():
    electrode, rng = site(hum_mv=0.1), np.random.default_rng(0)
    mv = np.array([surface_emg.interference_mv(electrode, rng) for _ in range(1000)])
    assert mv.std() == pytest.approx(0.1, rel=0.001)
    assert np.abs(np.fft.rfft(mv)).argmax() == 60


@pytest.mark.parametrize("hz", [5, 20.8, 70, 150])
def test_raw_output_follows_the_analogue_band_pass(hz):
    volts = myoware.myoware(np.sin(2 * np.pi * hz * TIME_S), "raw")[1000:]
    gain = 200 / np.hypot(1, 20.8 / hz) / np.hypot(1, hz / 498.4)
    assert volts.mean() == pytest.approx(2.5, abs=0.002)
    assert volts.std() * np.sqrt(2) == pytest.approx(gain / 1000, rel=0.035)


def test_envelope_reaches_half_in_31_ms():
    volts = myoware.myoware(0.5 * np.sin(2 * np.pi * 230 * TIME_S), "envelope")
    final = volts[1000:].mean()
    assert final == pytest.approx(0.5e-3 * 2 / np.pi * 5200, rel=0.06)
    assert np.argmax(volts > final / 2) == pytest.approx(31, abs=2)


def test_outputs_saturate():
    huge_mv = 50 * np.sin(2 * np.pi * 70 * TIME_S)
    raw = myoware.myoware(huge_mv, "raw", supply_v=3.3)
    assert (raw.min(), raw.max()) == (0, 3.3)
    assert myoware.myoware(huge_mv, "envelope").max() == 4.5


def test_counts_are_unbiased_noisy_and_bounded():
    counts = myoware.quantise(np.tile([-1, 1.0, 9], (5000, 1)), np.random.default_rng(0))
    assert counts.dtype.kind == "i"
    assert counts.mean(axis=0) == pytest.approx([0, 204.8, 1023], abs=0.03)
    assert counts[:, 1].std() == pytest.approx(np.sqrt(0.25 + 1 / 12), rel=0.05)


def test_as_sampled_converts_emg_and_nothing_else():
    skin = Recording({"emg_biceps": np.sin(2 * np.pi * 90 * TIME_S), "elbow_deg": TIME_S}, 1000)
    raw, envelope = myoware.as_sampled(skin), myoware.as_sampled(skin, "envelope")
    assert envelope.channels == ["time_s", "env_biceps", "elbow_deg"]
    assert np.array_equal(raw["elbow_deg"], TIME_S)
    assert np.all(raw["emg_biceps"] * 1024 / 5 % 1 == 0)
    assert raw["emg_biceps"].mean() == pytest.approx(0, abs=0.001)
    assert raw["emg_biceps"].std() == pytest.approx(0.2 / np.sqrt(2), rel=0.05)


def test_bad_sensor_input_is_refused():
    with pytest.raises(InputError, match="raw, rect or envelope"):
        myoware.myoware(TIME_S, "sig")
    with pytest.raises(InputError, match="NaN"):
        myoware.quantise([np.nan], np.random.default_rng(0))
