"""Analysis as on a Mac or Windows laptop. No such computer is tried: Linux's own is hidden."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from myoexo.cli.main import app
from myoexo.hil.wearers import arm, movements
from myoexo.recordings.writer import write_csv

TESTS = Path(__file__).parent
COMMANDS = typer.main.get_command(app).commands
ANYWHERE = {"init", "inspect", "fit", "predict", "evaluate", "replay", "report", "export"}
RUN = """
from myoexo.cli.main import main

def run(line):
    try:
        main(line.split())
    except SystemExit as ending:
        return ending.code
"""


def without_linux(source, folder):
    command = [sys.executable, "-X", "warn_default_encoding", TESTS / "helpers/without_linux.py"]
    done = subprocess.run(command, input=RUN + source, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.long
def test_analysis_needs_nothing_that_only_linux_has(tmp_path):
    write_csv(arm.perform(arm.Build(), movements.therapy(16), 0), tmp_path / "trial.csv")
    shutil.copytree(TESTS / "released/format-1/session", tmp_path / "session")
    source = """
import myoexo

profile = myoexo.fit("elbow-angle", [recording := myoexo.read("trial.csv")])
profile.save("api.json")
assert len(myoexo.predict(myoexo.Profile.load("api.json"), recording)) == len(recording)
assert len(myoexo.read("session"))
for line in (
    "init knee",
    "inspect trial.csv",
    "fit elbow-angle trial.csv --method hill --out profile.json",
    "predict profile.json trial.csv --out angle.csv",
    "evaluate profile.json trial.csv",
    "replay session",
    "report session --out report.html",
    *(f"export session --format {kind} --out {kind}" for kind in ("csv", "mat", "sto")),
):
    assert not run(line), line
"""
    without_linux(source, tmp_path)
    assert "°" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(any((tmp_path / kind).iterdir()) for kind in ("csv", "mat", "sto"))


@pytest.mark.long
def test_every_other_command_has_its_help_and_says_that_it_needs_linux(tmp_path):
    live = {name: each for name, each in COMMANDS.items() if name not in {*ANYWHERE, "hil"}}
    live |= {f"hil {name}": each for name, each in COMMANDS["hil"].commands.items()}
    needed = {name: [each for each in live[name].params if each.required] for name in live}
    words = {
        name: " ".join(f"{each.opts[0]} x" if each.opts[0][0] == "-" else "x" for each in given)
        for name, given in needed.items()
    }
    source = f"""
assert not run("--help")
for name, words in {words}.items():
    assert (run(f"{{name}} --help"), run(f"{{name}} {{words}}")) == (0, 2), name

import myoexo.testing

try:
    myoexo.testing.simulate("elbow", "folder", seconds=3)
except myoexo.InputError as error:
    print(error, file=sys.stderr)
"""
    said = without_linux(source, tmp_path).stderr
    assert said.count("needs Linux") == len(live) + 1
    assert not any(tmp_path.iterdir())
