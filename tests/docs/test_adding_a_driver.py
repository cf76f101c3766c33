"""Follows docs/developer/adding-a-driver.md, in a folder that is laid over the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from myoexo.rig.rig_file import TEMPLATES

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/developer/adding-a-driver.md").read_text()
# A copy of the whole package would have to compile its kernels again.
FOLLOW = """
import sys
from pathlib import Path
import pytest
import myoexo.drivers.drives, myoexo.hil.devices
myoexo.drivers.drives.__path__.insert(0, str(Path("drivers/drives").resolve()))
myoexo.hil.devices.__path__.insert(0, str(Path("hil/devices").resolve()))
import myoexo.rig.rig_file
myoexo.rig.rig_file.TEMPLATES = Path("templates").resolve()

from myoexo.calibration.profile import Profile
from myoexo.cli.main import main
from myoexo.hil import staging
staging.calibrate = lambda *_: Profile.load("profile.json")
assert pytest.main([sys.argv[1], "-k", "toyservo", "-p", "no:cacheprovider"]) == 0
main(["hil", "run", "kit-elbow-toyservo"])
"""


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.S)


def patched(text, hunks):
    for hunk in hunks.split("@@\n")[1:]:
        before = re.sub(r"(?m)^\+.*\n|^ ", "", hunk)
        assert text.count(before) == 1, before
        text = text.replace(before, re.sub(r"(?m)^[+ ]", "", hunk))
    return text


@pytest.mark.long
def test_the_pages_servo_meets_the_contract_and_gives_therapy(tmp_path, profile):
    files = dict(block.removeprefix("# ").split("\n", 1) for block in blocks("python"))
    for name, hunks in re.findall(r"--- (.*)\n((?:[@+ ].*\n)+)", *blocks("diff")):
        files[name] = patched((ROOT / name).read_text(), hunks)
    shutil.copytree(TEMPLATES, tmp_path / "templates")
    start = (TEMPLATES / "elbow-dynamixel.toml").read_text().partition("[drive]")[0]
    files["templates/elbow-toyservo.toml"] = start + blocks("toml")[0]
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    profile.save(tmp_path / "profile.json")

    command = [sys.executable, "-c", FOLLOW, ROOT / "tests/drivers/drives/test_drive_contract.py"]
    alone = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    done = subprocess.run(command, cwd=tmp_path, env=alone, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "1 passed, 0 failed" in done.stdout
