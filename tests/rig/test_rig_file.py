import pytest

from myoexo.errors import InputError
from myoexo.rig.rig_file import Rig, load_rig, template, template_path
from myoexo.rig.wiring import build_controller

TEXT = template_path("elbow-raw").read_text()


def load(tmp_path, content):
    path = tmp_path / "rig.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_rig(path)


def test_the_elbow_template_has_the_design_limits(rig):
    assert list(vars(rig.bounds).values())[:6] == [0, 120, 120, 8, 80, 3]


def test_a_stored_rig_opens_the_same(tmp_path, rig):
    assert load(tmp_path, rig.to_toml()) == rig


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_saved_by_a_windows_editor(tmp_path, rig, encoding):
    assert load(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding)) == rig


@pytest.mark.parametrize(
    "key",
    ["min_deg", "max_deg", "speed_deg_s", "torque_nm", "worn", "weight_bearing", "power_line"],
)
def test_what_safety_rests_on_has_no_default(tmp_path, key):
    with pytest.raises(InputError, match=f"{key}: missing"):
        load(tmp_path, TEXT.replace(f"\n{key} =", "\n# "))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("torque_nm = 8", "torque_nm = 8\ntorq = 1", "limits.torq: unknown key"),
        ("torque_nm = 8", "torque_nm = 800", "limits.torque_nm"),
        ("torque_nm = 8", "torque_nm = nan", "limits.torque_nm"),
        ("torque_nm = 8", 'torque_nm = "8"', "limits.torque_nm"),
        ("torque_nm = 8", "torque_nm = true", "limits.torque_nm"),
        ("torque_nm = 8", "torque_nm = 8,5", "line \\d+"),
        ("min_deg = 0", "min_deg = 130", "limits.max_deg"),
        ("worn = true", 'worn = "no"', "joint.worn"),
        ("quick_release = true", "quick_release = false", "quick release"),
        ("weight_bearing = false", "weight_bearing = true", "never mirrored"),
        ('safe_state = "hold"', 'safe_state = "release"', "can only hold"),
        ("input = 1", "input = 0", "input 0 is used twice"),
        ("per_volt = 40", "", "elbow_deg needs its scale"),
        ("baud = 500000", "baud = 115200", "source.baud"),
        ("/dev/myoexo-ftdi", "/dev/myoexo-uno", "must differ"),
        ("direction = 1", "direction = 0", "direction"),
        ("format = 1", "format = 99", "Upgrade myoexo"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, named):
    assert old in TEXT
    with pytest.raises(InputError, match=named):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"joint": {"weight_bearing": True, "harness": True}}, "at most 0.2"),
        ({"joint": {"weight_bearing": True}, "therapy": {"share": 0.2}}, "needs a harness"),
        ({"sensors": []}, "needs a sensor or channel joint_deg"),
        ({"therapy": {"share": 0.7}}, "therapy.share"),
        ({"therapy": {"hip_deg": None}}, "hip_deg"),
    ],
)
def test_s11_a_knee_that_bears_weight_gets_a_fifth_at_most_and_a_harness(change, named):
    with pytest.raises(InputError, match=named):
        template("knee").changed(**change)


def test_s11_a_knee_that_bears_weight_is_never_held_for_a_calibration():
    rig = template("knee").changed(
        joint={"weight_bearing": True, "harness": True}, therapy={"share": 0.2}
    )
    with pytest.raises(InputError, match="seated"):
        build_controller(rig, None, holding=True)


def test_a_drive_without_a_torque_mode_cannot_assist(rig):
    stored = template("knee").model_dump(exclude_none=True) | {"drive": rig.drive.model_dump()}
    stored["joint"] |= {"safe_state": "hold", "quick_release": True}
    with pytest.raises(ValueError, match="needs torque"):
        Rig.model_validate(stored)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("biceps", "Name it emg_biceps for raw EMG, or env_biceps for an envelope"),
        ("EMG Vastus-Medialis", "Name it emg_vastus_medialis for raw EMG"),
        ("Knee_Deg", "Name it knee_deg"),
        ("ankle_deg", "one of elbow_deg, knee_deg"),
        ("emg_biceps\\n", "Name it emg_biceps"),
        ("", "emg_<muscle>"),
    ],
)
def test_a_channel_with_an_unknown_name_is_told_what_to_be_called(tmp_path, name, remedy):
    with pytest.raises(InputError, match=f"channels.0.name: .*{remedy}") as refusal:
        load(tmp_path, TEXT.replace('"emg_biceps"', f'"{name}"'))
    assert "[a-z" not in str(refusal.value)
