from pathlib import Path

import numpy as np
import pytest

from myoexo.hil.cases.building import written
from myoexo.session.folder import open_session

HEAD = 'rig = "knee"\nseconds = 5\nmethod = "hill"\nwearer = "resting"\n[[faults]]\nat_s = 3\n'
ADDED = 'name = "signal-added"\nchannel = "emg_vastus_medialis"\nfile = "lab.csv"\n'


def write(column, values, rate_hz):
    rows = np.column_stack([np.arange(len(values)) / rate_hz, values])
    np.savetxt("lab.csv", rows, "%.6f", ",", header=f"time_s,{column}", comments="")


def run(cli, text):
    Path("lab.toml").write_text(text)
    code, output, errors = cli("hil", "run", "lab.toml", "--out", "kept")
    assert code == 0, output + errors
    return open_session(Path("kept/file-0"))


def test_a_signal_at_the_skin_is_amplified_and_repeats(cli):
    write("skin_mv", 5 + 0.5 * np.sin(2 * np.pi * 200 * np.arange(400) / 2000), 2000)
    session = run(cli, HEAD + ADDED)
    samples, plant = session.samples, session.plant
    assert session.profile.method == "hill"
    volts = samples["emg_vastus_medialis"][samples["time_s"] > 4]
    assert (volts.mean(), volts.std()) == pytest.approx((0, 200 * 0.5e-3 / np.sqrt(2)), abs=0.004)
    assert samples["emg_vastus_lateralis"].std() < 0.005
    assert plant["limb_deg"] == pytest.approx(90, abs=5), "it hangs clear of the floor"


def test_a_replaced_signal_is_the_pins_voltage(cli):
    write("pin_v", np.full(100, 3.0), 100)
    samples = run(cli, HEAD + ADDED.replace("added", "replaced")).samples
    assert samples["emg_vastus_medialis"][samples["time_s"] > 3.01] == pytest.approx(0.5, abs=0.005)


def test_a_prescription_sets_the_therapy_and_the_wearers_limits():
    plan = {"mode": "passive", "pace_deg_s": 20, "speed_deg_s": 40, "max_deg": 60, "size": 0.5}
    trial = written("elbow", 5, prescription=plan, without=["elbow_deg"])
    assert (trial.rig.therapy.mode, trial.rig.therapy.pace_deg_s) == ("passive", 20)
    assert (trial.allowed.assistance, trial.allowed.max_deg, trial.speed_deg_s) == (0.5, 60, 40)
    assert "elbow_deg" not in trial.rig.names


def test_a_pause_of_a_given_length_ends_with_start():
    trial = written("elbow", 8, faults=[{"name": "stop-key", "at_s": 4, "for_s": 2}])
    assert [fault[:2] for fault in trial.faults] == [("stop-key", 4), ("arm-key", 6)]


def test_a_push_has_its_size_and_ends(cli):
    text = HEAD.replace("= 5", "= 6").replace("at_s = 3", "at_s = 3\nfor_s = 1")
    plant = run(cli, text + 'name = "pushed"\nnm = -2\n[body]\nweight_nm = 15').plant
    assert plant["time_s"][plant["resisting"]][[0, -1]] == pytest.approx((3, 4), abs=0.01)
    assert 5 < 90 - plant["limb_deg"].min() < 20


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('rig = "elbow"', "seconds: missing"),
        (HEAD + 'name = "flood"', "stop-button"),
        (HEAD.replace("= 5", "= 3") + 'name = "jam"', "too late"),
        (HEAD.replace("hill", "lwpr") + 'name = "jam"', "Choose from: auto, hill"),
        (HEAD.replace("resting", "asleep") + 'name = "jam"', "wearer"),
        (HEAD + 'name = "jam"\nchannel = "emg_vastus_medialis"', "takes no channel"),
        (HEAD + ADDED.replace("vastus_medialis", "biceps"), "emg_rectus_femoris"),
        (HEAD + ADDED.replace('file = "lab.csv"', ""), "needs a file"),
        (HEAD + ADDED.replace("lab.csv", "gone.csv"), "gone.csv"),
        (HEAD + ADDED, "no skin_mv"),
        (HEAD + 'name = "jam"\nfor_s = 1', "jam takes no for_s"),
        (HEAD + 'name = "pushed"\nshare = 1', "Its sizes are nm, for_s"),
        (HEAD + 'name = "supported"', "no fault supported"),
        (HEAD + 'name = "jam"\n[body]\nplay_deg = 2', "has no play_deg"),
        (HEAD + 'name = "jam"\n[body]\nmass_kg = 70', "mass_kg"),
        (HEAD + 'name = "jam"\n[prescription]\nmax_deg = 130', "between 0 and 110"),
        (HEAD + 'name = "jam"\n[prescription]\nmin_deg = 60\nmax_deg = 50', "must exceed"),
        ("top_deg = 60\n" + HEAD + 'name = "jam"', "top_deg"),
        ('without = ["cuff_nm"]\n' + HEAD + 'name = "jam"', "has no cuff_nm"),
    ],
)
def test_a_broken_scenario_file_is_named(cli, text, named):
    write("pin_v", np.zeros(100), 1000)
    Path("lab.toml").write_text(text)
    code, _, errors = cli("hil", "run", "lab.toml")
    assert code == 2
    assert named in errors
