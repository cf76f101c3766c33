import numpy as np
import pytest

import myoexo
from myoexo.calibration.metrics import rmse
from myoexo.calibration.torque.opensim_anatomy import read_anatomy
from myoexo.controller.models.torque.knee_geometry import MUSCLES, along, path_records
from myoexo.controller.models.torque.knee_hill_delay import half_time_ms
from myoexo.errors import InputError
from myoexo.hil.wearers import leg


def standing(seed):
    return leg.perform(leg.LegBuild(), leg.sit_to_stand(2), seed)


@pytest.fixture(scope="module")
def fitted():
    return {
        name: myoexo.fit("knee-torque", [standing(0)], name) for name in ("hill", "musculotendon")
    }


def test_it_follows_new_movements_better_than_the_stiff_model(fitted):
    again = standing(1)
    stiff, elastic = (
        rmse(myoexo.predict(p, again)["knee_nm"], again["knee_nm"]) for p in fitted.values()
    )
    assert elastic < 0.85 * stiff


def test_each_muscles_force_and_arm_add_up_to_the_torque(fitted):
    profile = fitted["musculotendon"]
    out = myoexo.predict(profile, standing(1))
    parts = [out[f"force_{m}_n"] * out[f"arm_{m}_mm"] / 1000 for m in profile.model.muscles]
    np.testing.assert_allclose(sum(parts) + profile.model.offset_nm, out["knee_nm"], atol=1e-9)
    assert 0.05 < out["activation_vastus_lateralis"].max() <= 1
    # The vasti lengthen as the knee bends.
    assert np.corrcoef(out["fibre_vastus_lateralis_mm"], standing(1)["knee_deg"])[0, 1] > 0.8


def test_the_command_is_no_later_than_the_stiff_models(fitted):
    stiff, elastic = (half_time_ms(p.model, p.inputs, None, 1000.0) for p in fitted.values())
    assert elastic <= stiff + 1  # one sample


def test_a_relaxed_leg_that_is_moved_commands_nothing(fitted):
    profile, moved = fitted["musculotendon"], standing(1)
    columns = {name: moved[name] * (name not in profile.levels) for name in profile.inputs}
    out = myoexo.predict(profile, myoexo.Recording(columns, moved.rate_hz))
    assert not out["knee_nm_active"].any()


def test_a_saved_profile_gives_the_same_in_any_blocks_and_skips_a_gap(fitted, tmp_path):
    fitted["musculotendon"].save(tmp_path / "p.json")
    profile, again = myoexo.Profile.load(tmp_path / "p.json"), standing(1)
    rows = np.column_stack([again[name] for name in profile.inputs])[:3000]
    rows[1500, -1] = np.nan
    live = myoexo.stream(profile, 1000)
    in_blocks = np.concatenate([live.push(part) for part in np.array_split(rows, 77)])
    whole = myoexo.stream(fitted["musculotendon"], 1000).push(rows)
    np.testing.assert_array_equal(in_blocks, whole)
    assert np.flatnonzero(np.isnan(whole).any(axis=1)).tolist() == [1500]


def test_held_pushes_leave_the_flexors_undetermined_and_near_their_anatomy():
    pushes = [leg.perform(leg.LegBuild(), leg.isometric(deg, 1), deg) for deg in (30, 60, 90)]
    profile = myoexo.fit("knee-torque", pushes, "musculotendon")
    (note,) = (each for each in profile.notes if each.startswith("Undetermined"))
    (fibres,) = (part for part in note.split(";") if "fibre length" in part)
    assert "semitendinosus" in fibres
    assert profile.model.muscles["semitendinosus"].fibre_scale == pytest.approx(1, abs=0.02)


def test_auto_validates_the_model_that_drives_the_motor(fitted):
    profile = myoexo.fit("knee-torque", [standing(0)])
    assert profile.notes[0].startswith("Chose musculotendon to drive the orthosis")
    assert profile.validation == fitted["musculotendon"].validation


@pytest.fixture(scope="module")
def generic(data):
    pytest.importorskip("opensim")
    return data / "gait2392" / "gait2392_thelen2003muscle.osim"


def test_the_generic_opensim_model_gives_the_built_in_geometry(generic):
    read = read_anatomy(generic)
    knee_deg, hip_deg = (
        each.ravel() for each in np.meshgrid(range(0, 120, 10), range(-20, 100, 20))
    )
    theirs, ours = (
        along(path_records([each[m] for m in MUSCLES], [1.0] * 8, 0.3), knee_deg, hip_deg)
        for each in (read, MUSCLES)
    )
    assert np.abs(theirs.length_m - ours.length_m).max() < 0.002
    assert np.sqrt(np.mean((theirs.arm_m - ours.arm_m) ** 2)) < 0.001
    for name, anatomy in MUSCLES.items():
        for field in "max_force_n", "fibre_mm", "tendon_mm", "pennation_deg":
            assert getattr(read[name], field) == pytest.approx(getattr(anatomy, field), abs=0.01)


def test_a_scaled_model_gives_the_profile_its_geometry(generic, tmp_path, cli):
    import opensim

    model, scales = opensim.Model(str(generic)), opensim.ScaleSet()
    for body in model.getBodySet():
        scale = opensim.Scale()
        scale.setSegmentName(body.getName())
        scale.setScaleFactors(opensim.Vec3(1.1))
        scale.setApply(True)
        scales.cloneAndAppend(scale)
    model.scale(model.initSystem(), scales, False)
    model.printToXML(str(tmp_path / "tall.osim"))
    trial = standing(0)
    table = np.column_stack([trial[name] for name in trial.channels])
    np.savetxt("stand.csv", table, "%.7g", ",", header=",".join(trial.channels), comments="")
    options = "--method", "musculotendon", "--opensim-model", tmp_path / "tall.osim"
    assert cli("fit", "knee-torque", "stand.csv", *options)[0] == 0
    geometry = myoexo.Profile.load("profile.json").model.muscles["vastus_lateralis"].geometry
    assert geometry.fibre_mm == pytest.approx(1.1 * 84, rel=0.01)
    assert geometry.knee_mm[0] == pytest.approx(1.1 * 200.1, rel=0.01)


@pytest.mark.parametrize("text", [None, "", "<OpenSimDocument/>", "time,knee\n0,1\n"])
def test_a_file_that_is_no_leg_model_is_refused(text, tmp_path):
    pytest.importorskip("opensim")
    if text is not None:
        (tmp_path / "leg.osim").write_text(text)
    with pytest.raises(InputError, match=r"leg\.osim is no OpenSim model"):
        read_anatomy(tmp_path / "leg.osim")


def test_the_papers_method_takes_no_opensim_model():
    with pytest.raises(InputError, match="Only knee-torque with musculotendon or auto"):
        myoexo.fit("knee-torque", [standing(0)], "hill", opensim_model="leg.osim")
