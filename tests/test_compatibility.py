"""What a release promises: its programs keep working, and its files keep opening.

Additions are fine. Nothing in `released/` may be removed or edited; a new format adds a folder.
"""

import inspect
import json
import re
import shutil
import tarfile
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import get_args

import numpy as np
import pyarrow as pa
import pytest
import typer

import myoexo
import myoexo.testing
from myoexo.calibration.fitting import FITTERS
from myoexo.calibration.profile import FORMAT as PROFILE_FORMAT
from myoexo.cli.main import app
from myoexo.controller.limits import Limits
from myoexo.controller.stream import unchecked_step
from myoexo.recordings.arrow import FORMAT as STREAM_FORMAT
from myoexo.rig.rig_file import FORMAT as RIG_FORMAT
from myoexo.rig.rig_file import load_rig
from myoexo.session.folder import open_session
from myoexo.session.info import Info
from myoexo.session.replay import replay
from myoexo.session.summary import summarise

RELEASED = Path(__file__).with_name("released")
SESSION = RELEASED / "format-1/session"


def arguments(function):
    """As a call sees them: their order, which need a keyword, and their defaults."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature(bare))[1:-1].split(", ")


def surface():
    """Each public name with its arguments or members, and each command with its flags."""
    profile = myoexo.Profile.load(SESSION / "profile.json")
    found = {
        "myoexo.__all__": myoexo.__all__,
        "myoexo.testing.__all__": myoexo.testing.__all__,
        "myoexo.InputError": [base.__name__ for base in myoexo.InputError.__bases__],
    }
    for name, members in {
        "Profile": [*myoexo.Profile.model_fields, *vars(myoexo.Profile)],
        "Recording": dir(myoexo.read(SESSION)),
        "stream(...)": dir(myoexo.stream(profile, 1000)),
    }.items():
        found[f"myoexo.{name}"] = sorted(m for m in members if not m.startswith(("_", "model_")))
    methods = "Profile.load", "Profile.save", "Recording.__init__", "Recording.rows"
    for name in "fit", "predict", "read", "stream", "testing.simulate", *methods:
        found[f"myoexo.{name}"] = arguments(attrgetter(name)(myoexo))
    commands = [("myoexo", typer.main.get_command(app))]
    for name, command in commands:
        found[name] = [option for parameter in command.params for option in parameter.opts]
        commands += [(f"{name} {n}", sub) for n, sub in getattr(command, "commands", {}).items()]
    return found


def test_what_is_public_is_what_is_pinned():
    """Add a new name or flag to surface.json. One that is there must stay."""
    assert surface() == json.loads((RELEASED / "surface.json").read_text())


def test_each_format_and_each_kind_of_model_has_a_fixture():
    for version in RIG_FORMAT, PROFILE_FORMAT, STREAM_FORMAT, Info().format:
        assert (RELEASED / f"format-{version}").is_dir()
    paths = [*RELEASED.glob("*/profiles/*.json"), *RELEASED.glob("*/session/profile.json")]
    kept = {json.loads(path.read_text())["model"]["kind"] for path in paths}
    models = get_args(myoexo.Profile.model_fields["model"].annotation)
    assert kept == {model.model_fields["kind"].default for model in models}


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/rigs/*.toml")), ids=lambda p: p.stem)
def test_a_released_rig_opens(path):
    assert load_rig(path).limits.torque_nm > 0


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/profiles/*.json")), ids=lambda p: p.stem)
def test_a_released_profile_opens_whole_and_keeps_its_estimates(path):
    profile = myoexo.Profile.load(path)
    assert json.loads(path.read_text()).items() <= json.loads(profile.model_dump_json()).items()
    # Five simulated seconds, and every tenth row of what the release made of them.
    released = np.load(path.parents[1] / "estimates" / f"{path.stem}.npz")
    estimates = myoexo.stream(profile, 1000).push(released["inputs"])
    if "cancels_mains" not in json.loads(path.read_text()):  # 0.1.0 gave the model the hum too
        unchecked_step(myoexo.stream(profile, 1000))(np.array(released["inputs"], float), estimates)
    assert np.ptp(released["outputs"][:, 0]) > 1
    np.testing.assert_allclose(estimates[::10], released["outputs"], rtol=0, atol=1e-8)


def test_each_task_and_method_has_estimates():
    profiles = map(myoexo.Profile.load, RELEASED.glob("*/profiles/*.json"))
    methods = {(task, method) for task in FITTERS for method in FITTERS[task]}
    assert {(profile.task, profile.method) for profile in profiles} == methods


def unpacked(path, into):
    with tarfile.open(path) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (into / Path(member.name).name).write_bytes(archive.extractfile(member).read())
    return into


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/sessions/*.xz")), ids=lambda p: p.name)
def test_a_released_session_replays_with_its_estimates(path, cli, tmp_path):
    code, output, _ = cli("replay", unpacked(path, tmp_path), "--json")
    result = json.loads(output)
    release = "0.2.0" if "0.2.0" in path.name else "0.1.0"
    assert (code, result["differing_estimates"], result["recorded_by"]) == (0, 0, release)
    assert result["ticks"] > 4000
    assert re.search(r" at \d", result["first_difference"])
    assert cli("export", tmp_path, "--out", "exported")[0] == 0
    assert cli("report", tmp_path, "--out", "report.html")[0] == 0


def test_a_changed_guard_is_reported_for_an_older_session_and_fails_only_todays(
    cli, play, tmp_path, monkeypatch
):
    todays = play(seconds=3.5).folder
    assert (
        json.loads((todays / "session.json").read_text())["version"] == cli("--version")[1].strip()
    )
    slower = lambda limits, frozen=Limits.frozen: frozen(replace(limits, therapy_deg_s=5))  # noqa: E731
    monkeypatch.setattr(Limits, "frozen", slower)
    code, output, _ = cli("replay", unpacked(RELEASED / "format-1/sessions/elbow.tar.xz", tmp_path))
    assert code == 0
    assert re.search(r"estimates agree.* 0\.1\.0.*would have decided otherwise.* at \d", output)
    assert cli("replay", todays)[0] == 1


def test_an_older_session_whose_estimates_differ_fails():
    session = open_session(SESSION)
    session.ticks["estimate"] = session.ticks["estimate"] + 0.001
    assert not replay(session).passed


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("*/session")), ids=lambda p: p.parent.name)
def test_a_released_session_opens(folder, cli):
    assert summarise(open_session(folder)).active_s > 0.1
    assert len(myoexo.read(folder)) > 1000
    assert cli("export", folder, "--out", "exported")[0] == 0
    assert cli("report", folder, "--out", "report.html")[0] == 0


def make_newer(path):
    """With a key that this version does not know, which must not be what it complains of."""
    if path.suffix == ".arrow":
        table = pa.ipc.open_stream(path.read_bytes()).read_all()
        table = table.replace_schema_metadata({"format": "99"}).drop_columns("time_s")
        with pa.ipc.new_stream(path, table.schema) as stream:
            stream.write_table(table)
    elif path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99, "novel": 1}))
    else:
        path.write_text(path.read_text().replace("format = 1", "format = 99\nnovel = 1"))


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("rig.toml", "check newer/rig.toml"),
        ("rig.toml", "report newer"),
        ("profile.json", "predict newer/profile.json newer"),
        ("profile.json", "replay newer"),
        ("session.json", "report newer"),
        ("ticks.arrow", "export newer"),
        ("samples.arrow", "inspect newer"),
    ],
)
def test_a_file_from_a_newer_version_says_so(cli, name, command):
    make_newer(shutil.copytree(SESSION, Path("newer")) / name)
    code, _, said = cli(*command.split())
    assert code == 2
    assert re.search(rf"newer/{name}\b.*\bformat\b.*[Uu]pgrade myoexo", said), said
