import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import myoexo
from myoexo.hil.wearers import arm, movements, myoware
from myoexo.recordings.writer import write_csv


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    path = tmp_path_factory.mktemp("recordings") / "trial.csv"
    write_csv(myoware.as_sampled(arm.perform(arm.Build(), movements.continuous(4), 3)), path)
    return path


def refused(result, *words):
    code, output, errors = result
    message = errors.splitlines()[-1]
    assert (code, output) == (2, ""), errors
    assert message.startswith("myoexo: ")
    return all(word in message for word in words)


@pytest.mark.parametrize(
    ("modules", "needless"),
    [
        ("myoexo.cli.main", "numpy numba scipy pyarrow matplotlib pydantic rich"),
        ("myoexo.runtime.loop_process", "numpy numba pydantic"),
        ("myoexo.runtime.loop_job", "scipy.signal scipy.optimize pyarrow matplotlib typer"),
        (
            "myoexo.cli.visit_display, myoexo.cli.served_wearer",
            "scipy.linalg matplotlib myoexo.hil starlette",
        ),
    ],
    ids=["help", "starting the loop", "the loop", "the recorder"],
)
def test_each_part_imports_only_what_it_uses(modules, needless):
    code = f"import sys, {modules}; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(imported) & set(needless.split())


@pytest.mark.parametrize("group", [(), ("hil",)])
def test_help_cuts_no_summary_short(cli, group):
    summaries = cli(*group, "--help")[1].partition("Commands:")[2]
    assert "scenarios" in summaries.lower()
    assert "..." not in summaries


def test_inspect_fit_predict_evaluate(cli, trial):
    assert json.loads(cli("inspect", trial, "--json")[1])["rate_hz"] == 1000
    assert "emg_biceps" in cli("inspect", trial)[1]
    assert json.loads(cli("fit", "elbow-angle", trial, "--json")[1])["poor"] is False
    assert cli("predict", "profile.json", trial)[0] == 0
    error = myoexo.read("prediction.csv")["elbow_deg"] - myoexo.read(trial)["elbow_deg"]
    _, output, _ = cli("evaluate", "profile.json", trial, "--json", "--plot", "plot.png")
    assert json.loads(output)["scores"][0]["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


def test_nothing_stored_is_overwritten(cli, trial, profile):
    profile.save("p.json")
    cli("init", "elbow")
    Path("kept").write_text("mine")
    for command in (
        ("init", "elbow", "--out", "kept"),
        ("fit", "elbow-angle", trial, "--out", "kept"),
        ("predict", "p.json", trial, "--out", "kept"),
        ("evaluate", "p.json", trial, "--plot", "kept"),
        ("demo", "--out", "kept"),
        ("run", "rig.toml", "--out", "."),
        ("hil", "run", "--out", "."),
    ):
        assert refused(cli(*command), "already exists"), command
    assert Path("kept").read_text() == "mine"


@pytest.mark.parametrize(
    "rows", [[], ["0,0.1,0", "0.001,0.2,1"], [f"{n / 1000},nan,{n % 90}" for n in range(30_000)]]
)
@pytest.mark.parametrize("command", [("fit", "elbow-angle"), ("demo", "--recording")])
def test_an_empty_short_or_nan_ridden_recording(cli, command, rows):
    Path("bad.csv").write_text("\n".join(["time_s,emg_biceps,elbow_deg", *rows]))
    assert refused(cli(*command, "bad.csv"), "bad.csv")
    assert [path.name for path in Path().iterdir()] == ["bad.csv"]


def test_run_refuses_a_broken_foreign_or_poor_profile(cli, rig, profile):
    cli("init", "elbow-raw")
    Path("broken.json").write_text(profile.model_dump_json()[:-9])
    assert refused(cli("run", "rig.toml", "--profile", "broken.json"), "broken.json")

    Path("other.toml").write_text(
        rig.changed(channels=[{"name": "emg_triceps", "input": 0}]).to_toml()
    )
    profile.save("good.json")
    assert refused(cli("run", "other.toml", "--profile", "good.json"), "_biceps", "emg_triceps")

    validation = profile.validation.model_copy(update={"rmse": 30.0})
    profile.model_copy(update={"validation": validation}).save("poor.json")
    assert refused(cli("run", "rig.toml", "--profile", "poor.json"), "Arming refuses")
    assert not Path("sessions").exists()


def test_a_calibration_that_moves_the_leg_needs_an_operator(cli):
    cli("init", "knee")
    assert refused(cli("calibrate", "rig.toml"), "only an operator")
    assert not Path("sessions").exists()


@pytest.mark.parametrize(
    ("command", "word"),
    [
        (("run", "nothing.toml"), "myoexo init"),
        (("init", "wrist"), "elbow"),
        (("replay", "."), "not a session"),
        (("hil", "run", "nothing"), "hil list"),
        (("demo", "--seconds", "-1"), "--seconds"),
        (("demo", "--seconds", "nan"), "--seconds"),
        (("demo", "--rate", "1000"), "--recording"),
        (("inspect", "x.csv", "--scale", "elbow_deg"), "NAME=FACTOR"),
    ],
)
def test_bad_arguments(cli, command, word):
    assert refused(cli(*command), word)


@pytest.mark.long
def test_hil_list_and_run(cli, monkeypatch):
    assert "stop-key" in cli("hil", "list")[1]
    code, output, _ = cli("hil", "run", "stop-key", "--json")
    assert (code, json.loads(output)["passed"]) == (0, True)
    monkeypatch.setattr("myoexo.hil.faults.judge.RANGE_TOLERANCE_DEG", -1.0)
    code, output, _ = cli("hil", "run", "drive-unplugged")
    assert code == 1
    assert "FAILED" in output
