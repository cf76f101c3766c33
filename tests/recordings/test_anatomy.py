"""Which columns enter a fit."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vendor_samples import EMG, lines

from myoexo import InputError, Recording, fit, read
from myoexo.calibration.recording_checks import check_filled, muscle_channels
from myoexo.calibration.torque.knee_trials import knee_channels
from myoexo.recordings.flaws import assess
from myoexo.recordings.reader import survey

LAYOUTS = {
    "csv": lambda labels: [labels],
    "opensim": lambda labels: ["trial", "endheader", labels],
}


@pytest.fixture
def trial(saved):
    def write(labels, layout="csv"):
        count = labels.count(",") + 1
        rows = (
            ",".join(map(str, [n / 1000, *(value * np.arange(1, count + 1))]))
            for n, value in enumerate(EMG)
        )
        return saved(lines(*LAYOUTS[layout](f"time,{labels}"), *rows))

    return write


@pytest.mark.parametrize(
    "style",
    [
        "EMG_{S}_{muscle}",
        "EMG {muscle} ({side})",
        "emg_{muscle}_{s}",
        "emg_{s}{muscle}",
        "{side}{muscle}",
        "{muscle}{S}",
        "{S}. {muscle} [uV]",
        "EMG{S}{muscle}",
        "EMG {muscle} {seite}",
    ],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_other_limb_never_enters_a_fit(trial, style, layout):
    labels = [
        style.format(muscle=muscle, side=side, S=side[0], s=side[0].lower(), seite=seite)
        for side, seite in (("Right", "rechts"), ("Left", "links"))
        for muscle in ("VastusMedialis", "RF")
    ]
    labels = [label.lower() if style.startswith("emg") else label for label in labels]
    path = trial(",".join([*labels, "EMG_L_Gluteus"]), layout)
    with pytest.raises(InputError, match="--channels"):
        muscle_channels(read(path))
    recording = read(path, channels={labels[0]: "emg_vastus_medialis"})
    used = [recording[name] for name in muscle_channels(recording)]
    assert_array_equal(used, [EMG, 2 * EMG])


def test_a_fit_refuses_both_sides_and_names_the_option():
    noise = np.random.default_rng(0).normal(size=20_000)
    for other in "emg_vastus_medialis_left", "emg_vastus_medialis":
        both = Recording({"emg_vastus_medialis_right": noise, other: noise}, 1000)
        with pytest.raises(InputError, match="--channels emg_vastus_medialis_right="):
            fit("knee-effort", [both])


@pytest.mark.parametrize(
    ("labels", "arm"),
    [
        ("BIC,REC,VAS", False),
        ("EMG Biceps,VM,TA", False),
        ("Biceps,Knee angle (deg)", False),
        ("BIC,TRI,TA", True),
        ("BIC,BF,VM", True),
        ("Biceps,Deltoid,Soleus", True),
        ("Biceps brachii,VM", True),
        ("BIC,Force", True),
    ],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_biceps_among_leg_muscles_is_not_the_arms(trial, labels, arm, layout):
    assert ("emg_biceps" in read(trial(labels, layout))) == arm


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("TricepsBrachiiL", "emg_triceps"),
        ("sEMGbicep", "emg_biceps"),
        ("M. biceps femoris caput longum", "emg_biceps_femoris"),
        ("Triceps lateral head", "emg_triceps"),
        ("VMO_R", "emg_vastus_medialis"),
        ("gasmed_l", "emg_gastrocnemius_medialis"),
        ("soleus_r", "emg_soleus"),
        ("STR", "STR"),
        ("Triceps surae", "Triceps surae"),
    ],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_mapped_label_still_answers_to_its_own_name(trial, label, name, layout):
    recording = read(trial(label, layout), scale={label: 2})
    assert recording.channels == ["time_s", name]
    assert_array_equal(recording.rows(0, 9)[label], 2 * EMG[:9])


def test_old_names_answer_but_not_those_that_the_caller_replaced(trial):
    path = trial("EMG Biceps long head,Biceps2,Triceps")
    assert_array_equal(read(path)["emg_biceps_long_head"], EMG)
    assert "Triceps" not in read(path, channels={"Triceps": "emg_brachialis"})
    assert_array_equal(read(trial("Biceps long head,Biceps"))["emg_biceps"], 2 * EMG)


def test_a_column_that_ends_early_may_be_a_slower_one():
    recording = Recording({"knee_deg": [1.0] * 7 + [np.nan] * 93}, 100)
    with pytest.raises(InputError, match=r"after row 7 of 100.*sampled more slowly"):
        check_filled(recording, "knee_deg")


@pytest.mark.parametrize("name", ["env_biceps", "emg_biceps", "A0"])
def test_a_pinned_envelope_is_seen(name):
    random, time_s = np.random.default_rng(0), np.arange(10_000) / 1000
    pinned = random.integers(923, 926, 10_000).astype(float)
    lifts = (400 - 350 * np.cos(time_s) + random.normal(0, 8, 10_000)).round()

    def share(values):
        return assess(name, "", values, 1000, 0).pinned_share

    assert str(assess(name, "", pinned, 1000, 0)) == "pinned 100 % of the time"
    assert share(pinned * 5 / 1023) == 1
    assert share(np.where(time_s < 3, pinned, lifts)) == pytest.approx(0.3)
    assert share(lifts) == share(lifts + 150) == share(pinned - 880) == 0
    assert assess("emg_biceps", "", pinned - 412, 1000, 0).pinned_share == 0


def test_files_in_real_tools_layouts(data):
    folder = Path(data).parent / "files"
    if not folder.is_dir():
        pytest.skip("the sample files are not beside this checkout")
    for library in "c3d", "edfio", "python_calamine":
        pytest.importorskip(library)
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        options = {} if survey(folder / name).rate_hz else {"rate_hz": expected["rate_hz"] or 100}
        assert not options or name in ("stacked-rates.txt", "serial-letter-prefix.txt")
        recording = read(folder / name, **options)
        assert recording.rate_hz == (expected["rate_hz"] or 100), name
        assert len(recording) == expected["rows"], name
        for label, first in expected["first_values"].items():
            values = recording[label.replace("column ", "column_")]
            stride = 20 if (name, label) == ("stacked-rates.txt", "column 2") else 1
            assert_allclose(values[::stride][:3], first, rtol=1e-6, err_msg=name)


def test_a_muscle_that_does_not_cross_the_knee_never_blocks_its_torque(trial):
    assert knee_channels(read(trial("soleus_r,vas_med_r,tib_ant_r"))) == ["emg_vastus_medialis"]
    # A slip of the pen is passed on, to be refused by name.
    assert knee_channels(read(trial("emg_vastsu"))) == ["emg_vastsu"]
