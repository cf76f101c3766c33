from pathlib import Path

import numpy as np
import pytest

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
    ],
)
def test_a_broken_scenario_file_is_named(cli, text, named):
    write("pin_v", np.zeros(100), 1000)
    Path("lab.toml").write_text(text)
    code, _, errors = cli("hil", "run", "lab.toml")
    assert code == 2
    assert named in errors
