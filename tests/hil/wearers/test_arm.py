"""The wearer against real people. `-s` prints the figures of docs/developer/wearer.md."""

import numpy as np
import pytest
from scipy import signal, stats

from myoexo.errors import InputError
from myoexo.hil.wearers import movements
from myoexo.hil.wearers.arm import Build, maximal_contraction, perform
from myoexo.hil.wearers.myoware import as_sampled


def envelope(emg, cutoff_hz, run=signal.sosfiltfilt):
    rectified = np.abs(run(signal.butter(4, 10, "high", fs=1000, output="sos"), emg))
    return run(signal.butter(2, cutoff_hz, fs=1000, output="sos"), rectified)


def speed_deg_s(angle):
    return signal.savgol_filter(angle, 401, 2, deriv=1, delta=0.001)


def median_hz(emg, rate_hz=1000):
    hz, power = signal.welch(emg, rate_hz, nperseg=rate_hz // 2)
    return np.interp(0.5, np.cumsum(power) / power.sum(), hz)


def columns(path, delimiter="\t"):
    rows = [line.split(delimiter) for line in path.read_text(errors="ignore").splitlines()[5:]]
    return np.array([row for row in rows if len(row) == 2 and all(map(str.strip, row))], float).T


def kirov(data, name):
    emg, counts = columns(data / "kirov-elbow" / f"{name}.txt")
    return emg, counts * 0.045


def features(emg, angle):
    level, speed = envelope(emg, 2), speed_deg_s(angle)
    up, down, middle = speed > 4, speed < -4, (angle > 30) & (angle < 105)

    def at(phase, deg):
        return level[phase & (np.abs(angle - deg) < 10)].mean()

    def ripple(cutoff_hz):
        smooth, phases = envelope(emg, cutoff_hz), (up & middle, down & middle)
        fits = [np.polyval(np.polyfit(angle[p], smooth[p], 2), angle[p]) for p in phases]
        return np.concatenate([smooth[p] / fit for p, fit in zip(phases, fits, strict=True)]).std()

    steady = (emg / envelope(emg, 1))[middle]
    causal = envelope(emg, 0.75, signal.sosfilt)
    return {
        "quadratic RMSE": np.std(np.polyval(np.polyfit(causal, angle, 2), causal) - angle),
        "flexion": [at(up, deg) / at(up, 80) for deg in (20, 40, 60, 100)],
        "extension": [at(down, deg) / at(up, 80) for deg in (20, 40, 60, 80, 100)],
        "signal to rest": at(up, 80) / np.percentile(level, 4),
        "ripple": [ripple(0.75), ripple(3)],
        "kurtosis": stats.kurtosis(steady, fisher=False),
        "median Hz": median_hz(steady),
    }


@pytest.mark.parametrize("name", ["unloaded", "unloaded-slow"])
def test_repeating_a_real_movement_gives_emg_like_the_real_one(data, name):
    emg, angle = kirov(data, name)
    path = signal.savgol_filter(angle, 201, 2)[::50]
    path[path < 4] = 0
    movement = movements.Movement(tuple(np.arange(len(path)) * 0.05), tuple(path))
    trials = [perform(Build(), movement, seed) for seed in range(10)]
    simulated = [features(trial["emg_biceps"], trial["elbow_deg"]) for trial in trials]
    tolerances = {"flexion": {"abs": 0.15}, "extension": {"abs": 0.2}, "ripple": {"abs": 0.05}}
    for key, real in features(emg, angle).items():
        mean = np.mean([one[key] for one in simulated], axis=0)
        print(name, key, "real", np.round(real, 2), "simulated", mean.round(2))
        assert mean == pytest.approx(real, **tolerances.get(key, {"rel": 0.25})), key


def drops_into_holds(emg, angle):
    speed, rectified = speed_deg_s(angle), np.abs(emg - emg.mean())
    stops = np.flatnonzero((speed[:-1] > 8) & (speed[1:] <= 8))
    return [
        rectified[n + 400 : n + 1100].mean() / rectified[n - 500 : n].mean()
        for n in stops[np.diff(stops, prepend=0) > 1000]
        if angle[n] > 20 and angle[n] - angle[n - 600] > 5 and np.ptp(angle[n + 100 : n + 1100]) < 4
    ]


def test_activation_drops_into_a_hold_as_a_real_one_does(data):
    trial = perform(Build(), movements.steps(30, repeats=20))
    simulated = np.mean(drops_into_holds(trial["emg_biceps"], trial["elbow_deg"]))
    real = np.mean(drops_into_holds(*kirov(data, "900g-steps")))
    print(f"hold over flexion: real {real:.2f}, simulated {simulated:.2f}")
    assert simulated == pytest.approx(real, abs=0.07)


def test_builds_span_a_real_amplitude_and_spectrum(data):
    folder = data / "fu-curls/S1/2.75lb_1"
    time_s, real_uv = columns(next(folder.glob("*BICEPS*")), ",")
    angle = np.interp(time_s, *columns(next(folder.glob("*Flexion*")), ","))
    real_uv = signal.sosfiltfilt(signal.butter(4, 20, "high", fs=2000, output="sos"), real_uv)
    real_uv = real_uv[(angle > 30) & (angle < 105)]
    trials = [perform(Build.random(seed), movements.therapy(30)) for seed in range(10)]
    uv = [1000 * trial["emg_biceps"][trial["elbow_deg"] > 30] for trial in trials]
    for real, simulated in (
        (real_uv.std(), [one.std() for one in uv]),
        (median_hz(real_uv, 2000), [median_hz(one) for one in uv]),
    ):
        print(f"real {real:.0f}, simulated", np.percentile(simulated, [0, 50, 100]).round())
        assert min(simulated) < real < max(simulated)


def test_ten_builds_show_what_pang_reports():
    movement, correlations = movements.continuous(repeats=10), []
    for seed in range(10):
        trial = perform(Build.random(seed), movement, seed)
        level = envelope(trial["emg_biceps"], 0.75, signal.sosfilt)[2000:].reshape(10, -1)
        angle = trial["elbow_deg"][2000:].reshape(10, -1)
        flexions = zip(level[:, :3100], np.cos(np.radians(angle[:, :3100])) ** 2, strict=True)
        fits = [np.corrcoef(np.polyval(np.polyfit(x, y, 2), x), y)[0, 1] for x, y in flexions]
        correlations.append(np.mean(fits))

        rectified = np.abs(trial["emg_biceps"][2000:]).reshape(10, -1).mean(axis=0)
        assert np.all(np.diff(rectified[:3000].reshape(4, -1).mean(axis=1)) > 0)
        assert rectified[4000:5800].mean() < rectified[2500:3000].mean()
        assert rectified[6600:8600].mean() < 0.9 * rectified[600:2600].mean()
        miss_deg = trial["elbow_deg"] - movement.target_deg(trial["time_s"])
        assert 1 < np.sqrt(np.mean(miss_deg**2)) < 6
    print("r", np.percentile(correlations, [0, 50, 100]).round(3))
    assert 0.96 < np.median(correlations) < 0.99


def test_emg_leads_the_movement():
    movement = movements.rest(2) + movements.Movement((0, 0.5, 1.5), (0, 60, 60))
    trial = perform(Build(unsteadiness=0, noise_mv=0, hum_mv=0), movement)
    emg_ms = np.argmax(np.abs(trial["emg_biceps"]) > 0.005)
    assert 26 < np.argmax(trial["elbow_deg"] > 0.1) - emg_ms < 200


def test_an_unloaded_hold_is_a_small_part_of_a_maximal_contraction():
    hold, maximal = perform(Build(), movements.continuous(1)), maximal_contraction(Build())
    assert np.all(maximal["elbow_deg"] == 90)
    share = hold["emg_biceps"][6000:8000].std() / maximal["emg_biceps"][3000:5500].std()
    assert 0.03 < share < 0.1


def test_an_uno_buries_much_of_an_unloaded_arms_raw_emg():
    trial = perform(Build(), movements.continuous(10))
    ratios = []
    for emg in (trial["emg_biceps"], as_sampled(trial)["emg_biceps"]):
        ratios.append(emg[trial["elbow_deg"] > 85].std() / emg[:1500].std())
    print("hold over rest, at the skin and sampled", np.round(ratios, 1))
    assert 2 < ratios[1] < ratios[0] / 3


def test_a_long_hold_tires_and_a_rest_recovers():
    hold = movements.Movement((0, 240), (90, 90))
    trial = perform(Build(strength=0.4, unsteadiness=0), hold + movements.rest(600) + hold)
    fresh, tired, rested = (trial["emg_biceps"][s * 1000 :][:20_000] for s in (2, 218, 848))
    assert tired.std() > 1.1 * fresh.std()
    assert median_hz(tired) < 0.93 * median_hz(fresh)
    assert rested.std() == pytest.approx(fresh.std(), rel=0.06)
    assert median_hz(rested) == pytest.approx(median_hz(fresh), rel=0.05)


@pytest.mark.long
def test_an_hour_stays_steady():
    movement = movements.therapy(3600)
    trial = perform(Build.random(3), movement)
    assert np.abs(trial["elbow_deg"] - movement.target_deg(trial["time_s"])).max() < 20
    levels = trial["emg_biceps"][:3_600_000].reshape(6, -1).std(axis=1)
    assert levels.max() < 1.2 * levels.min()


def test_the_seed_decides_everything():
    first, again, other = (perform(Build.random(1), movements.steps(45), s) for s in (5, 5, 6))
    for name in ("emg_biceps", "emg_triceps", "elbow_deg"):
        assert np.array_equal(first[name], again[name])
        assert not np.array_equal(first[name], other[name])
    assert len({Build.random(seed) for seed in range(500)}) == 500


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="mass_kg"):
        Build(mass_kg=np.nan)
    with pytest.raises(InputError, match="135°"):
        perform(Build(), movements.continuous(1, 170))
