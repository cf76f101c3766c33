from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

import myoexo
from myoexo.calibration.evaluation import evaluate
from myoexo.calibration.torque.isometric_fit import share_forces_n
from myoexo.calibration.torque.orthosis_reference import orthosis_reference
from myoexo.controller.models.torque.knee_geometry import MUSCLES, USUAL_WIDTH, posture
from myoexo.errors import InputError
from myoexo.hil.wearers import leg
from myoexo.hil.wearers.myoware import as_sampled
from myoexo.recordings.recording import Recording

SIX = list(MUSCLES)[:6]
AREA = np.array([MUSCLES[muscle].max_force_n for muscle in SIX])
EXTENDS = np.array([MUSCLES[muscle].extends for muscle in SIX])
RATE_HZ = 100.0


def fit(recordings, **options):
    return myoexo.fit("knee-torque", recordings, "hill", **options)


def changed(recording, **columns):
    merged = {name: recording[name] for name in recording.channels} | columns
    return Recording({k: v for k, v in merged.items() if v is not None}, recording.rate_hz)


def joined(recordings):
    names = recordings[0].channels[1:]
    columns = {name: np.concatenate([r[name] for r in recordings]) for name in names}
    return Recording(columns, recordings[0].rate_hz)


def made_by_the_model(seed, angles_deg=(15, 30, 45, 60, 75, 90)):
    """Pushes shared as in Eq. 4, with 10 % noise on the EMG and 0.5 N·m on the torque."""
    rng = np.random.default_rng(seed)
    scales, shape = rng.uniform(0.94, 1.08, 6), rng.uniform(-2.5, -0.5, 6)
    force_n = AREA * rng.uniform(0.75, 1.3, 6)
    ramp = np.interp(np.arange(700) / RATE_HZ, [1, 3.5, 4, 6.5], [0, 1, 1, 0])

    def recorded(excitation, **columns):
        noisy = 0.01 + excitation * rng.normal(1, 0.1, excitation.shape)
        noisy += rng.normal(0, 0.002, noisy.shape)
        return Recording({f"env_{m}": noisy[:, i] for i, m in enumerate(SIX)} | columns, RATE_HZ)

    trials = []
    for angle_deg in angles_deg:
        knee_deg, hip_deg = np.full(700, float(angle_deg)), np.full(700, 90.0)
        at = posture(SIX, scales, USUAL_WIDTH, knee_deg, hip_deg)
        for sign, group in ((1, EXTENDS), (-1, ~EXTENDS)):
            needed = share_forces_n(sign * ramp, at.arm_m, AREA * group) / (force_n * at.active)
            active = 0.95 * needed / needed.max()  # as hard as the group's weakest muscle allows
            knee_nm = (at.arm_m * force_n * at.active * active).sum(axis=1)
            excitation = np.roll(np.log1p(active * np.expm1(shape)) / shape, -5, axis=0)
            knee_nm += rng.normal(0, 0.5, 700)
            trials.append(recorded(excitation, knee_deg=knee_deg, hip_deg=hip_deg, knee_nm=knee_nm))
    mvc = recorded(np.repeat([0.0, 1.0], 150)[:, None] * np.ones(6))
    return trials, mvc, scales, force_n


def recovered(seed):
    trials, mvc, scales, force_n = made_by_the_model(seed)
    profile = fit(trials if seed % 2 else [joined(trials)], mvc=mvc)
    found = np.array([(m.tendon_scale, m.max_force_n) for m in profile.model.muscles.values()])
    right = (abs(found[:, 0] - scales) <= 0.02) & (abs(found[:, 1] / force_n - 1) <= 0.1)
    doubts = "".join(note for note in profile.notes if note.startswith("Undetermined"))
    return profile, right, np.array([muscle in doubts for muscle in SIX])


@cache
def performed(activity, seed=0):
    return as_sampled(leg.perform(leg.LegBuild(), activity, seed), seed=seed)


@cache
def isometric_profile(effort=0.6):
    pushes = [leg.isometric(angle, way, effort) for angle in (20, 45, 70, 95) for way in (1, -1)]
    return fit([performed(push, n) for n, push in enumerate(pushes)])


@pytest.fixture
def rise():
    return performed(leg.sit_to_stand(1))


def test_force_sharing_minimises_cubed_stress():
    arm_m, area = np.array([0.04, 0.03, 0.045]), AREA[:3]
    best = minimize(
        lambda stress: (stress**3).sum(),
        np.full(3, 0.3),
        constraints={"type": "eq", "fun": lambda stress: stress @ (area * arm_m) - 60},
        tol=1e-12,
    )
    ours = share_forces_n(np.array([60.0]), arm_m[None], area)[0]
    assert ours == pytest.approx(best.x * area, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_isometric_calibration_recovers_the_model_or_says_that_it_cannot(seed):
    profile, right, undetermined = recovered(seed)
    assert profile.notes[0].startswith("Isometric")
    assert (right & ~undetermined).sum() >= 4
    assert (right | undetermined).all()
    assert profile.model.delay_ms == pytest.approx(50, abs=10)


def test_muscles_that_never_push_are_undetermined():
    trials, mvc, *_ = made_by_the_model(0)
    assert "semitendinosus (pushed at too few angles)" in fit(trials[::2], mvc=mvc).notes[1]


def test_one_sit_to_stand_predicts_the_next_eleven(rise, tmp_path):
    earlier = isometric_profile()
    fit([rise], previous=earlier).save(tmp_path / "profile.json")
    profile = myoexo.Profile.load(tmp_path / "profile.json")
    (score,) = evaluate(profile, performed(leg.sit_to_stand(11), 1))
    assert (score.output, profile.poor) == ("knee_nm", False)
    assert score.cc >= 0.95
    assert profile.notes[0].startswith("Dynamic")
    for name, muscle in profile.model.muscles.items():
        assert muscle.tendon_scale == earlier.model.muscles[name].tendon_scale


@pytest.mark.long
def test_gentle_pushes_extrapolate_to_stronger_ones():
    (score,) = evaluate(isometric_profile(0.2), performed(leg.isometric(55, 1, 0.3), 9))
    strong = score.truth > 0.8 * score.truth.max()
    assert score.estimate[strong].mean() == pytest.approx(score.truth[strong].mean(), rel=0.2)


def test_seated_extension_after_isometric_trials():
    profile = fit([performed(leg.seated_extension(20))], previous=isometric_profile())
    assert profile.notes[0].startswith("Dynamic")
    assert not profile.poor
    assert evaluate(profile, performed(leg.seated_extension(11), 1))[0].cc > 0.9


def test_any_subset_of_raw_and_envelope_channels_with_gaps(rise):
    body = leg.perform(leg.LegBuild(), leg.sit_to_stand(2))
    columns = {
        name: as_sampled(body)[name].copy() for name in ("emg_vastus_medialis", *leg.CHANNELS[6:])
    }
    columns["env_vastus_lateralis"] = as_sampled(body, "envelope")["env_vastus_lateralis"]
    for n, values in enumerate(columns.values()):
        values[1000 * n : 1000 * n + 100] = np.nan
    profile = fit([Recording(columns, 1000)], paper_filter=True)
    assert profile.inputs == ("emg_vastus_medialis", "env_vastus_lateralis", "knee_deg", "hip_deg")
    assert profile.model.envelope == "paper"
    assert evaluate(profile, Recording(columns, 1000))[0].cc > 0.9


def test_the_orthosis_is_a_reference():
    pushes = [leg.isometric(angle, way, 0.08) for angle in (25, 55, 85) for way in (1, -1)]
    trial = joined([performed(push, n) for n, push in enumerate(pushes)])
    relaxed, rng = trial["time_s"] % 14 < 1.5, np.random.default_rng(0)
    passive_nm = np.repeat(trial["knee_nm"][relaxed].reshape(6, -1).mean(axis=1), 14000)
    knee_deg = trial["knee_deg"] - 0.15 * trial["knee_nm"]  # the brace gives
    orthosis_nm = trial["knee_nm"] - 11 * np.cos(np.radians(knee_deg))
    knee_nm = orthosis_reference(knee_deg, orthosis_nm + rng.normal(0, 0.1, len(trial)), relaxed)
    assert np.std(knee_nm - (trial["knee_nm"] - passive_nm)) < 0.25
    profile = fit([changed(trial, knee_deg=knee_deg, knee_nm=knee_nm)])
    assert profile.notes[0].startswith("Isometric")
    assert not profile.poor
    with pytest.raises(InputError, match="No row is relaxed"):
        orthosis_reference(knee_deg, orthosis_nm, relaxed & False)


@pytest.mark.parametrize(
    ("channel", "spoil", "message"),
    [
        ("knee_nm", None, "has no torque"),
        ("knee_nm", np.zeros_like, "next to no torque"),
        ("knee_nm", lambda v: 1000 * v, "not N·mm"),
        ("knee_nm", np.negative, "knee_nm runs against the muscles"),
        ("knee_deg", np.radians, "knee_deg.*radians"),
        ("knee_deg", np.negative, "knee_deg.*sign"),
        ("knee_deg", lambda v: 180 - v, "knee_deg.*sign"),
        ("hip_deg", np.radians, "hip_deg.*radians"),
        ("hip_deg", np.negative, "hip_deg.*sign"),
        ("hip_deg", None, "--hip DEG"),
        ("emg_vastus_medialis", np.zeros_like, "is dead"),
    ],
)
def test_faults_are_named(rise, channel, spoil, message):
    with pytest.raises(InputError, match=message):
        fit([changed(rise, **{channel: spoil and spoil(rise[channel])})])


def test_an_unknown_muscle_lists_the_known_ones(rise):
    with pytest.raises(InputError, match=r"emg_quad.*rectus_femoris.*gastrocnemius_lateralis"):
        fit([changed(rise, emg_quad=rise["emg_vastus_medialis"])])


def test_held_angles_that_are_too_few_or_in_radians_are_named():
    trials, *_ = made_by_the_model(0, (30, 60))
    with pytest.raises(InputError, match=r"too few angles.*30°, 60°"):
        fit(trials)
    assert not fit(trials, previous=isometric_profile()).poor
    with pytest.raises(InputError, match="radians"):
        fit([changed(trial, knee_deg=np.radians(trial["knee_deg"])) for trial in trials])


def test_a_parameter_at_its_bound_is_named(rise):
    notes = fit([changed(rise, knee_nm=rise["knee_nm"] / 40)]).notes
    assert any("At a bound" in note and "F0 of vastus_lateralis (100 N)" in note for note in notes)


@pytest.mark.parametrize("unmeasured", [(), ("env_rectus_femoris", "env_vastus_lateralis")])
def test_a_wearer_who_makes_300_nm_fits_as_well_as_any(unmeasured):
    trials, *_ = made_by_the_model(0)
    times, gone = 300 / max(trial["knee_nm"].max() for trial in trials), dict.fromkeys(unmeasured)
    profile = fit([changed(trial, knee_nm=times * trial["knee_nm"], **gone) for trial in trials])
    assert profile.validation.rmse < 10  # 37 and 63 N·m with F0 held to 2500 N
    assert not any("F0 of" in note or "strong pushes" in note for note in profile.notes)
