"""What a release promises: its programs keep working, and its files keep opening.

Additions are fine. Nothing in `released/` may be removed or edited; a new format adds a folder.
"""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import myoexo
import myoexo.testing
from myoexo.cli.main import app
from myoexo.session.rig import load_rig
from myoexo.session.stored import open_session
from myoexo.session.summary import summarise

RELEASED = Path(__file__).with_name("released")


def surface():
    """Each public name with its arguments, and each command with its arguments and flags."""
    public = {f"myoexo.{name}": getattr(myoexo, name) for name in myoexo.__all__}
    public |= {"myoexo.testing.simulate": myoexo.testing.simulate}
    public |= {f"myoexo.Profile.{name}": getattr(myoexo.Profile, name) for name in ("load", "save")}
    found = {
        name: [] if inspect.isclass(thing) else list(inspect.signature(thing).parameters)
        for name, thing in public.items()
    }
    commands = [("myoexo", typer.main.get_command(app))]
    for name, command in commands:
        found[name] = [option for parameter in command.params for option in parameter.opts]
        commands += [(f"{name} {n}", sub) for n, sub in getattr(command, "commands", {}).items()]
    return found


def test_nothing_public_has_gone():
    now = surface()
    for name, promised in json.loads((RELEASED / "surface.json").read_text()).items():
        assert [item for item in now[name] if item in promised] == promised, name


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/rigs/*.toml")), ids=lambda p: p.stem)
def test_a_released_rig_opens(path):
    assert load_rig(path).limits.torque_nm > 0


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/profiles/*.json")), ids=lambda p: p.stem)
def test_a_released_profile_opens_whole_and_runs(path):
    profile = myoexo.Profile.load(path)
    assert json.loads(path.read_text()).items() <= json.loads(profile.model_dump_json()).items()
    stream = myoexo.stream(profile, 1000)
    assert np.isfinite(stream.push(np.full((50, len(stream.inputs)), 45.0))).all()


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("*/session")), ids=lambda p: p.parent.name)
def test_a_released_session_opens(folder):
    assert summarise(open_session(folder)).active_s > 0.1
    assert len(myoexo.read(folder)) > 1000


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("rig.toml", "format = 1", "format = 2"),
        ("profile.json", '"format": 1', '"format": 2'),
        ("session.json", '"format": 1', '"format": 2'),
    ],
)
def test_a_file_from_a_newer_version_says_so(tmp_path, name, old, new):
    folder = shutil.copytree(RELEASED / "format-1/session", tmp_path / "session")
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(myoexo.InputError, match=r"[Uu]pgrade myoexo"):
        open_session(folder)
