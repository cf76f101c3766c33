from itertools import count
from pathlib import Path

import pytest

from myoexo.cli.main import main
from myoexo.controller.interfaces import Request
from myoexo.hil import staging
from myoexo.hil.lockstep import ARM_AT_S, rehearse
from myoexo.hil.staging import calibrated
from myoexo.session.rig import template


@pytest.fixture(scope="session")
def data():
    """The public recordings, which are kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def rig():
    return template("elbow-raw")


@pytest.fixture(scope="session")
def profile():
    return calibrated(template("elbow-raw"), "hill")


@pytest.fixture
def play(tmp_path, rig, profile):
    """Rehearses elbow therapy on the virtual clock, armed at 1.5 s, and gives the session."""
    folders = (tmp_path / f"session{n}" for n in count())

    def run(*events, seconds=5.5, rig=rig, profile=profile, arm_at=ARM_AT_S, prepare=None):
        world = staging.stage(rig, seconds)
        if prepare:
            prepare(world)
        arming = [(arm_at, Request.ARM)] if arm_at else []
        return rehearse(world, profile, next(folders), seconds, [*arming, *events])

    return run


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder: (exit code, output, errors)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return ending.value.code, *capfd.readouterr()

    return run


REAL_TIME = ("served(", "simulated_visit(", '"demo"', '"serve"')


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Files that run real-time sessions share one worker, since the loop claims one core. Every
    other file stays together too, for its fixtures and calibrations."""
    groups = {}
    for item in items:
        if item.path not in groups:
            real_time = any(word in item.path.read_text() for word in REAL_TIME)
            groups[item.path] = "real-time" if real_time else item.path.stem
        item.add_marker(pytest.mark.xdist_group(groups[item.path]))
