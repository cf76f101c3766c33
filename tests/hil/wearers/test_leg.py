import pickle

import numpy as np
import pytest
from scipy import signal

from myoexo import InputError, read
from myoexo.hil.wearers import leg, leg_muscles, myoware
from myoexo.hil.wearers.leg import Leg, LegBuild, perform

TYPICAL = LegBuild()
RAW = [(pin, leg.CHANNELS[pin], 2.5, 1.0) for pin in range(6)]
UCI = ("rectus_femoris", "biceps_femoris", "vastus_medialis", "semitendinosus")


def low_pass(values, cutoff_hz):
    return signal.sosfiltfilt(signal.butter(2, cutoff_hz, fs=1000, output="sos"), values, axis=0)


def wear(wearer, seconds, motor=lambda wearer: 0.0):
    rows = []
    for _ in range(round(1000 * seconds)):
        motor_nm = motor(wearer)
        wearer.step(motor_nm, 0.0005)
        wearer.step(motor_nm, 0.0005)
        state = wearer.limb_deg, wearer.own_nm, wearer.torque_nm, wearer.effort
        rows.append((*state, *wearer.convert(0.001)))
    return np.array(rows).T


def traits(recording):
    """Of seated extensions, measured in the same way on real and simulated people."""
    knee = low_pass(np.abs(recording["knee_deg"]), 2)
    emg_uv = 1000 * np.column_stack([recording[f"emg_{muscle}"] for muscle in UCI])
    emg_uv = signal.sosfiltfilt(signal.butter(4, 20, "high", fs=1000, output="sos"), emg_uv, axis=0)
    tops = [n for n in signal.find_peaks(-knee, prominence=30)[0] if 500 < n < len(knee) - 500]
    top_uv = np.array([emg_uv[n - 400 : n + 400].std(axis=0) for n in tops])
    windows_uv = emg_uv[: len(knee) // 250 * 250].reshape(-1, 250, 4).std(axis=1)
    hz, power = signal.welch(emg_uv[:, 2], 1000)
    by_muscle = {
        "top µV": top_uv.mean(axis=0),
        "rest µV": np.quantile(windows_uv, 0.1, axis=0),
        "scatter": top_uv.std(axis=0, ddof=1) / top_uv.mean(axis=0),
    }
    return {f"{k} {m}": v[n] for k, v in by_muscle.items() for n, m in enumerate(UCI)} | {
        "scatter of the ratio": np.log(top_uv[:, 0] / top_uv[:, 2]).std(ddof=1),
        "median Hz": hz[np.searchsorted(power.cumsum(), power.sum() / 2)],
        "r with the angle": -np.corrcoef(low_pass(np.abs(emg_uv[:, 2]), 2), knee)[0, 1],
    }


@pytest.fixture(scope="module")
def unlike_real_people(data):
    """The traits in which the median build is outside the middle 80 % of real people."""
    names = [*(f"emg_{muscle}" for muscle in UCI), "knee_deg"]
    paths = sorted((data / "uci-lower-limb").glob("*sen.txt"))
    real = [traits(read(path, channels=names, rate_hz=1000)) for path in paths]
    activity = leg.seated_extension(22)
    simulated = [traits(perform(LegBuild.random(n), activity, n)) for n in range(24)]
    outside = []
    for name in real[0]:
        low, middle, high = np.quantile([person[name] for person in real], (0.1, 0.5, 0.9))
        ours = np.median([person[name] for person in simulated])
        print(f"{name}: real {middle:.2f} ({low:.2f} to {high:.2f}), simulated {ours:.2f}")
        outside += [name] * (not low < ours < high)
    return outside


def test_levels_scatter_and_spectrum_are_those_of_real_people(unlike_real_people):
    assert set(unlike_real_people) <= {"r with the angle"}


@pytest.mark.xfail(reason="real people press into the locked knee; the simulated ones stop short")
def test_the_angle_is_as_hard_to_read_as_in_real_people(unlike_real_people):
    assert "r with the angle" not in unlike_real_people


@pytest.mark.parametrize("seed", range(6))
def test_every_build_keeps_the_pace(seed):
    for activity in leg.seated_extension(20), leg.sit_to_stand(4):
        recording = perform(LegBuild.random(seed), activity, seed)
        times_s, angles_deg = np.array(activity.poses).T[:2]
        knee = recording["knee_deg"]
        assert len(recording) == 1000 * activity.seconds
        assert np.std(knee - np.interp(recording["time_s"], times_s, angles_deg)) < 12
        assert -4 < knee.min() < 12
        assert 92 < knee.max() < 108


def test_the_torque_carries_the_shank():
    recording = perform(TYPICAL, leg.seated_extension(20))
    knee, length_m = np.radians(recording["knee_deg"]), 0.246 * TYPICAL.height_m
    turning = np.gradient(np.gradient(knee, 0.001), 0.001)
    per_kg = 9.81 * 0.606 * length_m * np.cos(knee) - (0.735 * length_m) ** 2 * turning
    error_nm = recording["knee_nm"] - 0.061 * TYPICAL.mass_kg * per_kg
    assert np.abs(error_nm[knee < 1.3]).max() < 0.4


@pytest.mark.parametrize(("direction", "muscle"), [(1, "vastus_lateralis"), (-1, "biceps_femoris")])
def test_isometric_force_follows_the_emg_within_the_known_delay(direction, muscle):
    recording = perform(TYPICAL, leg.isometric(60, direction, 0.5))
    torque_nm = direction * recording["knee_nm"]
    envelope = low_pass(np.abs(recording[f"emg_{muscle}"]), 4)
    fits = [
        np.corrcoef(envelope[: -lag or None], torque_nm[lag:])[0, 1] for lag in range(0, 200, 2)
    ]
    assert 26 < 2 * np.argmax(fits) < 131
    assert np.ptp(recording["knee_deg"]) == 0
    assert np.abs(torque_nm[:1500]).max() < 2 < 35 < torque_nm.max() < 130


def test_moment_arms_are_the_derivatives_of_length():
    for muscle in leg_muscles.muscles(1.0, 1.0, TYPICAL.tendon_scales):
        for knee in np.linspace(0, 2, 5):
            before, at, after = (
                leg_muscles.geometry(muscle, knee + d, 1.0) for d in (-1e-5, 0, 1e-5)
            )
            assert (after[1] - before[1]) * muscle["fibre_m"] / 2e-5 == pytest.approx(at[0])


@pytest.mark.parametrize("output", ["raw", "envelope"])
def test_the_stepwise_sensor_equals_the_block_one(output):
    skin_mv = np.random.default_rng(0).normal(size=1500) * np.geomspace(0.01, 20, 1500)
    sensor = np.zeros(1, myoware.MYOWARE)[0]
    volts = [myoware.myoware_sample(sensor, mv, output == "envelope", 1000, 5.0) for mv in skin_mv]
    np.testing.assert_allclose(volts, myoware.myoware(skin_mv, output), atol=1e-9)
    counts = list(
        map(myoware.uno_count, volts, np.random.default_rng(1).normal(size=1500), [5.0] * 1500)
    )
    assert counts == myoware.quantise(volts, np.random.default_rng(1)).tolist()


def test_it_rests_until_told_then_repeats_and_survives_pickling():
    inputs = [RAW[1], (2, "env_vastus_medialis", 0, 1), (5, "knee_deg", 0.5, 40.0)]
    wearer = Leg(TYPICAL, leg.seated_extension(5), inputs)
    knee, _, _, effort, unused, raw, *_ = wear(wearer, 2)
    assert np.abs(knee - 100).max() < 3
    assert effort.max() < 0.01
    assert not unused.any()
    assert raw.mean() == pytest.approx(512, abs=0.2)
    wearer.begin()
    twin = pickle.loads(pickle.dumps(wearer))
    rows = wear(wearer, 13, lambda wearer: wearer.begin() or 0.0)
    np.testing.assert_array_equal(rows, wear(twin, 13))
    assert len(signal.find_peaks(-rows[0], prominence=70)[0]) == 2
    assert np.abs((rows[9] * 5 / 1024 - 0.5) * 40 - rows[0]).max() < 0.7
    assert np.corrcoef(rows[6], rows[3])[0, 1] > 0.8


def test_a_motor_that_holds_the_knee_feels_the_push_less_the_weight():
    wearer = Leg(TYPICAL, leg.isometric(70, 1, 0.05), RAW)
    wearer.begin()
    knee, own, cuff, *_ = wear(wearer, 6, lambda w: 3 * (70 - w.angle_deg) - 0.03 * w.speed_deg_s)
    weight_nm = 0.061 * 72 * 9.81 * 0.606 * 0.246 * 1.75 * np.cos(np.radians(knee))
    assert own.max() > 7
    assert np.abs(knee - 70).max() < 8
    assert np.std((own - weight_nm - cuff)[1500:]) < 0.4
    wearer.jammed, stuck_deg = True, wearer.limb_deg
    assert (wear(wearer, 0.2, lambda _: 5.0)[0] == stuck_deg).all()


def helped(share):
    wearer = Leg(TYPICAL, leg.seated_extension(17), RAW)
    wearer.begin()
    # 100 N·m at full drive is about this leg's strength near full extension.
    knee, _, _, effort, *_ = wear(wearer, 17, lambda w: -share * 100 * w.effort)[:, 6500:]
    return effort.mean(), np.std(knee - low_pass(knee, 1))


def test_the_wearer_relaxes_when_helped_and_shakes_when_helped_absurdly():
    (alone, steady_deg), (relaxed, helped_deg), (_, absurd_deg) = map(helped, (0, 0.6, 15))
    assert 0.55 < relaxed / alone < 0.8
    assert helped_deg < 1.5 * steady_deg < absurd_deg / 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Leg(TYPICAL, leg.sit_to_stand(), [(0, "emg_biceps", 0, 1)]),
            "env_vastus_medialis",
        ),
        (lambda: Leg(TYPICAL, leg.sit_to_stand(), [RAW[0], RAW[0]]), "free pin"),
        (lambda: Leg(TYPICAL, leg.sit_to_stand(), [(0, "knee_deg", 0, 0)]), "per_volt"),
        (lambda: LegBuild(height_m=175), "1.4 to 2.1"),
        (lambda: LegBuild(tendon_scales=(1.0,)), "one for each"),
        (lambda: leg.isometric(-60), "flexion"),
        (lambda: leg.isometric(60, 0), "direction"),
        (lambda: leg.isometric(60, 1, 50), "share"),
        (lambda: leg.sit_to_stand(0), "one or more"),
        (lambda: leg.seated_extension(float("nan")), "positive"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
