import numpy as np
import pytest

from myoexo import InputError, read

TIME = np.arange(100) / 100
KNEE = 10 + 50 * TIME
BOTH = {"knee_angle_r": -KNEE, "knee_angle_l": -KNEE - 5, "hip_flexion_r": KNEE / 2}


@pytest.fixture
def save(tmp_path):
    def write(name, columns, time=TIME, header="inDegrees=yes", title="Trial"):
        rows = np.column_stack([time, *columns.values()])
        head = "\n".join([title, f"nRows={len(rows)}", header, "endheader"])
        labels = "\t".join(["time", *columns])
        np.savetxt(tmp_path / name, rows, "%16.8f", "\t", header=f"{head}\n{labels}", comments="")
        return tmp_path / name

    return write


@pytest.mark.parametrize("trial", ["walk36", "run81"])
def test_real_trials_match_a_plain_reading(data, trial):
    folder, plain = data / "twente-gait" / trial, {}
    for path in folder.iterdir():
        labels, *rows = path.read_text().split("endheader")[1].strip().splitlines()
        plain |= dict(zip(labels.split(), np.loadtxt(rows).T, strict=True))
    recording = read(folder)
    expected = {
        "time_s": plain["time"],
        "env_rectus_femoris": plain["rect_fem_r"],
        "env_vastus_medialis": plain["vas_med_r"],
        "env_vastus_lateralis": plain["vas_lat_r"],
        "env_biceps_femoris": plain["bifemlh_r"],
        "env_semimembranosus": plain["semimem_r"],
        "env_gastrocnemius_medialis": plain["med_gas_r"],
        "env_gastrocnemius_lateralis": plain["lat_gas_r"],
        "knee_deg": -plain["knee_angle_r"],
        "hip_deg": plain["hip_flexion_r"],
        "knee_nm": plain["knee_angle_r_moment"],
        "knee_angle_l": plain["knee_angle_l"],
    }
    assert recording.rate_hz == 100
    for name, values in expected.items():
        np.testing.assert_array_equal(recording[name], values, name)


@pytest.mark.parametrize("flexion", [-1, 1])
@pytest.mark.parametrize(
    ("header", "unit"), [("inDegrees=yes", 1), ("inDegrees=no", np.pi / 180), ("", 1)]
)
def test_either_model_gives_our_signs(save, flexion, header, unit):
    angles = {"knee_angle_r": flexion * KNEE * unit, "hip_flexion_r": KNEE * unit}
    moments = save("b", {"knee_angle_r_moment": -flexion * 30 * TIME}, header="inDegrees=no")
    recording = read([save("a", angles, header=header), moments])
    for name, values in ("knee_deg", KNEE), ("hip_deg", KNEE), ("knee_nm", 30 * TIME):
        np.testing.assert_allclose(recording[name], values, atol=1e-5)
    (turned,) = (note for note in recording.notes if note.startswith("Turned"))
    assert ("moment" in turned) == (flexion == 1)


@pytest.mark.parametrize("seed", range(4))
def test_joining_holds_the_latest_sample_on_the_times_of_the_emg(save, tmp_path, seed):
    rng = np.random.default_rng(seed)
    slow_hz, start_s = rng.choice([60, 100, 128]), rng.uniform(0, 0.3)
    slow_s, fast_s = start_s + np.arange(50) / slow_hz, np.arange(1500) / 1000
    save("a.mot", {"knee_angle_l": 30 + slow_s, "knee_angle_r": 0 * slow_s}, slow_s)
    save("z.sto", {"vasmed_l": rng.normal(size=1500)}, fast_s)
    (tmp_path / "notes.txt").write_text("Second trial")
    recording = read(tmp_path)
    age_s = recording["time_s"] - (recording["knee_deg"] - 30)
    assert recording.rate_hz == 1000
    assert "emg_vastus_medialis" in recording
    assert -2e-6 < age_s.min() < age_s.max() < 1 / slow_hz
    assert len(recording) == pytest.approx(50_000 / slow_hz, abs=1)


def test_a_gap_in_one_file_is_not_bridged(save):
    kept = (TIME < 0.4) | (TIME > 0.6)
    angles = save("ik", {"knee_angle_r": KNEE[kept]}, TIME[kept])
    knee = read([angles, save("emg", {"vas_med_r": TIME})])["knee_deg"]
    assert np.isnan(knee[44:60]).all()
    np.testing.assert_allclose(knee[kept], KNEE[kept])


def test_naming_one_column_chooses_the_leg(save):
    paths = [save("ik", BOTH), save("emg", {"vas_med_r": TIME, "vas_med_l": 2 * TIME})]
    with pytest.raises(InputError, match=r"both legs.*--channels knee_angle_r=knee_deg"):
        read(paths)
    left = read(paths, channels={"knee_angle_l": "knee_deg"})
    np.testing.assert_allclose(left["knee_deg"], KNEE + 5)
    np.testing.assert_allclose(left["env_vastus_medialis"], 2 * TIME)
    assert "hip_deg" not in left


def test_computed_muscle_forces_are_not_emg(save):
    forces = save("a", {"vas_med_r": 900 * TIME}, title="Static Optimization")
    recording = read([forces, save("b", {"vas_med_r": TIME})])
    np.testing.assert_allclose(recording["env_vastus_medialis"], TIME)
    np.testing.assert_allclose(recording["a.vas_med_r"], 900 * TIME)


@pytest.mark.parametrize(
    ("label", "values", "header", "name"),
    [
        ("knee_angle_r_moment", KNEE, "", "knee_nm"),
        ("knee_angle_r", KNEE / 10, "inDegrees=yes", "knee_deg"),
        ("knee_angle_r", KNEE / 60, "", "knee_deg"),
        ("knee_angle_r", KNEE, "inDegrees=no", "knee_deg"),
    ],
)
def test_a_doubtful_sign_or_unit_needs_a_scale(save, label, values, header, name):
    path = save("trial", {label: values}, header=header)
    with pytest.raises(InputError, match=f"--scale {name}="):
        read(path)
    np.testing.assert_allclose(read(path, scale={name: -1})[name], -values, atol=1e-7)


def test_files_that_make_no_trial_are_refused(save, tmp_path):
    emg = save("emg", {"vas_med_r": TIME})
    (tmp_path / "empty").mkdir()
    (tmp_path / "table.csv").write_text("time,a\n0,1\n")
    for paths, message in [
        ([], "empty"),
        (tmp_path / "empty", "without samples.arrow, OpenSim"),
        ([emg, tmp_path / "absent"], "Cannot read .*absent"),
        ([emg, tmp_path / "table.csv"], "not an OpenSim file"),
        ([emg, save("again", {"vasmed_r": TIME})], "both hold"),
        ([emg, save("late", BOTH, TIME + 5)], "share no time"),
        ([emg, save("back", BOTH, -TIME)], "back, line 7: time runs backwards"),
        (save("vectors", BOTH, header="DataType=Vec3"), "one number a column"),
    ]:
        with pytest.raises(InputError, match=message):
            read(paths)
