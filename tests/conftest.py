import fcntl
import hashlib
import os
from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

from myoexo.calibration.profile import Profile
from myoexo.cli.main import main
from myoexo.controller.interfaces import Request
from myoexo.hil import staging
from myoexo.hil.staging import calibrated
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import TYPICAL
from myoexo.rig.rig_file import template

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The public recordings, which are kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not beside this checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def shared_calibrations(request, tmp_path_factory):
    """The simulated wearer calibrates once in a run, for every worker and for `cli`."""
    folder, calibrate = tmp_path_factory.getbasetemp(), staging.calibrate
    if hasattr(request.config, "workerinput"):
        folder = folder.parent
    folder = Path(os.environ.get("KEEP_CALIBRATIONS", folder))  # from one mutant to the next

    def once(rig, method="auto", paper_filter=False, person=TYPICAL.person, **spoiled):
        if spoiled:
            return calibrate(rig, method, paper_filter, person, **spoiled)
        key = repr((staging.likeness(rig, person), method, paper_filter))
        path = folder / f"calibration-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                calibrate(rig, method, paper_filter, person).save(path)
        return Profile.load(path)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(staging, "calibrate", once)
        yield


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


# Files that run real-time sessions share one worker, since the loop claims one core.
REAL_TIME = ("hil.real_time import", "hil.demo import", '"demo"', '"serve"', "myoexo.bench.session")
# Many short rehearsals with no fixture of their own. They come last, one by one, so that the
# workers finish together.
SPREAD = ("test_scenarios", "test_knee_safety", "test_safety_rules", "test_yielding")


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist would sort the groups by size


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Every other file stays together, for its fixtures."""
    places = {path: _place(path) for path in {item.path for item in items}}
    items.sort(key=lambda item: places[item.path][0])
    for item in items:
        if group := places[item.path][1]:
            item.add_marker(pytest.mark.xdist_group(group))
        if group == "real-time":
            item.add_marker(pytest.mark.real_time)


def _place(path):
    """A file's turn and its group."""
    if path.stem in SPREAD:
        return 3 + SPREAD.index(path.stem), None
    if any(word in path.read_text() for word in REAL_TIME):
        return 0, "real-time"
    # The real-time group begins with the elbow's kernels, so the other worker compiles the knee's.
    return 1 if path.stem.startswith("test_knee") else 2, path.stem
