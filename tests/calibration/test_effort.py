import numpy as np
import pytest

import myoexo
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

RATE_HZ = 1000
TIME_S = np.arange(20 * RATE_HZ) / RATE_HZ
FIRST, SECOND = (np.abs(TIME_S - at_s) < 1.5 for at_s in (5, 13))
REST = (TIME_S > 1) & (TIME_S < 3) | (TIME_S > 17)


def limb(flexor, extensor, seed=0, names=("emg_biceps", "emg_triceps")):
    """Gaussian noise of these sizes, over a floor of 1."""
    rng = np.random.default_rng(seed)
    sizes = (np.hypot(1, each + 0 * TIME_S) for each in (flexor, extensor))
    signals = [size * rng.standard_normal(len(TIME_S)) for size in sizes]
    return Recording(dict(zip(names, signals, strict=True)), RATE_HZ)


def asked(recording, ways=1.0 * FIRST - SECOND):
    return Recording({name: recording[name] for name in recording.channels} | {"asked": ways}, 1000)


def bump(at_s):
    return np.exp(-(((TIME_S - at_s) / 0.5) ** 2))


def effort(profile, recording):
    return myoexo.predict(profile, recording)["effort"]


@pytest.mark.parametrize("seed", range(8))
def test_each_way_has_its_sign_whatever_the_gains_and_the_cocontraction(seed):
    rng = np.random.default_rng(seed)
    (strong, weak), (one, other) = rng.uniform(5, 60, 2), rng.uniform(0, 0.5, 2)
    sizes = strong * (FIRST + one * SECOND), weak * (SECOND + other * FIRST)
    profile = myoexo.fit("elbow-effort", [asked(limb(*sizes, seed))])
    seen = effort(profile, limb(*sizes, seed + 100))
    assert not profile.poor
    assert np.median(seen[FIRST]) > 0.7
    assert np.median(seen[SECOND]) < -0.7
    assert np.abs(seen[REST]).max() < 0.1


def test_both_groups_at_once_are_no_effort():
    tried = asked(limb(30 * FIRST + 9 * SECOND, 4 * FIRST + 12 * SECOND))
    profile = myoexo.fit("elbow-effort", [tried])
    assert abs(np.median(effort(profile, limb(30 * FIRST, 12 * FIRST))[FIRST])) < 0.15


def test_an_opposing_muscle_that_only_joins_in_does_not_cancel_the_attempt():
    tried = limb(30 * (FIRST | SECOND), 12 * (FIRST | SECOND))
    seen = effort(profile := myoexo.fit("elbow-effort", [tried]), tried)
    assert np.median(seen[FIRST]) > 0.7
    assert seen.min() == 0
    assert "Only flexion was seen" in profile.notes[0]


def test_a_paretic_lift_is_flexion_throughout(data):
    lift = myoexo.read(data.parent / "files/open/paretic-lift.csv")
    seen = effort(profile := myoexo.fit("elbow-effort", [lift]), lift)
    assert not profile.poor
    assert seen[6500:].min() > 0
    assert np.abs(seen[:6000]).max() < 0.05


@pytest.mark.parametrize("seed", range(20))
def test_an_opposing_muscle_that_barely_rises_or_peaks_apart_never_turns_an_attempt(seed):
    rng = np.random.default_rng(seed)
    strength, gain = rng.uniform(8, 60), np.exp(rng.uniform(-3, 3))
    agonist = strength * FIRST * (0.3 + 0.7 * bump(rng.uniform(4, 6)))
    opposing = rng.uniform(1, 3) * bump(rng.uniform(3.5, 7)) + rng.uniform(0, 2) * bump(15)
    tried = limb(agonist, opposing, seed)
    tried = Recording(
        {"emg_biceps": tried["emg_biceps"], "emg_triceps": gain * tried["emg_triceps"]}, 1000
    )
    seen = effort(profile := myoexo.fit("elbow-effort", [tried]), tried)
    assert not profile.poor
    assert seen[np.abs(TIME_S - 5.2) < 1.2].min() > 0
    assert np.abs(seen[TIME_S > 8]).max() < 0.1


def test_a_restless_rest_is_no_effort():
    def restless(seed):
        return limb(20 * FIRST + 4 * bump(1) + 4 * bump(18), 20 * SECOND + 4 * bump(2), seed)

    profile = myoexo.fit("elbow-effort", [asked(restless(0))])
    assert not profile.poor
    assert np.abs(effort(profile, restless(1))[REST]).max() < 0.05


@pytest.mark.parametrize(
    ("tried", "doubt"),
    [
        (
            limb(20 * FIRST + 20 * SECOND, 2 * FIRST + 20 * SECOND),
            "rose alike in the attempt at 11",
        ),
        (asked(limb(20 * FIRST + 20 * SECOND, 0)), "worked as hard in the attempt at 12"),
        (asked(limb(20 * FIRST + 20 * bump(13), 20 * SECOND * (1 - bump(13)))), "attempt at 12"),
    ],
)
def test_an_unclear_attempt_makes_the_profile_poor_and_is_named(tried, doubt):
    profile = myoexo.fit("elbow-effort", [tried])
    assert profile.poor
    assert doubt in profile.verdict


def test_every_recording_says_what_was_asked_or_none_does():
    tried = limb(20 * FIRST, 20 * SECOND)
    with pytest.raises(InputError, match="Give it to every recording"):
        myoexo.fit("elbow-effort", [asked(tried), tried])


def test_a_knee_flexes_with_its_hamstrings():
    names = "emg_biceps_femoris", "emg_vastus_lateralis"
    tried = limb(20 * FIRST, 20 * SECOND, names=names)
    seen = effort(myoexo.fit("knee-effort", [tried]), tried)
    assert np.median(seen[FIRST]) > 0.7 > -0.7 > np.median(seen[SECOND])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["raw", "drifting", "envelope", "coarse"])
def test_a_silent_muscles_noise_is_never_scaled_up(kind, seed):
    rng, names = np.random.default_rng(seed), ("env_biceps", "env_triceps")
    quiet = limb(0, 0, seed) if kind != "drifting" else limb(TIME_S / 20, 0, seed)
    if kind in ("envelope", "coarse"):
        smooth = [
            np.convolve(rng.standard_normal(20_099) ** 2, np.ones(100), "valid") for _ in names
        ]
        counts = [each if kind == "envelope" else np.round(each / 70) for each in smooth]
        quiet = Recording(dict(zip(names, counts, strict=True)), RATE_HZ)
    profile = myoexo.fit("elbow-effort", [quiet])
    assert profile.poor
    assert not effort(profile, quiet).any()


def test_a_silent_extensor_stays_silent_beside_a_working_flexor():
    profile = myoexo.fit("elbow-effort", [limb(10 * (FIRST | SECOND), 0)])
    assert not profile.poor
    assert effort(profile, limb(0, 3 * FIRST, 1)).min() == 0


def test_the_other_limb_and_other_joints_are_left_out():
    tried = limb(10 * FIRST, 10 * SECOND, names=("emg_biceps_impaired", "emg_biceps"))
    assert myoexo.fit("elbow-effort", [tried]).inputs == ("emg_biceps_impaired",)
    with pytest.raises(InputError, match="No muscle that moves the knee"):
        myoexo.fit("knee-effort", [tried])


def test_blocks_and_gaps_do_not_change_the_estimate(tmp_path):
    tried = limb(10 * FIRST, 10 * SECOND)
    myoexo.fit("elbow-effort", [tried]).save(tmp_path / "p.json")
    profile = myoexo.Profile.load(tmp_path / "p.json")
    rows = np.column_stack([tried[name] for name in profile.inputs])
    live = myoexo.stream(profile, RATE_HZ)
    first, gap, rest = live.push(rows[:4321]), live.push([[np.nan, 0]]), live.push(rows[4321:])
    assert np.isnan(gap).all()
    assert np.array_equal(np.vstack([first, rest])[:, 0], effort(profile, tried))
