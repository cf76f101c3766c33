import os
import subprocess
import sys

import pytest

VISITS = """
import pathlib, sys
from virtual_visit import calibrate, virtual_visit
from myoexo.hil import staging
from myoexo.hil.virtual_time import rehearse
from myoexo.report.page import render
from myoexo.rig import latency_budget
from myoexo.rig.rig_file import template
from myoexo.session.measured_limb import measured_limb

for name in "elbow", "knee", "knee-mirror":
    rig, folder = template(name), pathlib.Path(sys.argv[1], name)
    profile = calibrate(virtual_visit(rig, folder)[0]).profile
    latency_budget.warning(rig, profile)
    render([rehearse(staging.stage(rig, 4), profile, folder / "therapy", 4)])
rig = template("elbow-passive")
swept = rehearse(staging.guided(rig, []), None, folder / "sweep", 15, limb=None)
assert measured_limb(swept)
render([swept])
"""


@pytest.mark.long
def test_after_the_warm_up_a_visit_compiles_nothing(tmp_path):
    cache = tmp_path / "cache"
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-m", "myoexo.hil.warm_up"], env=env, check=True)
    compiled = set(cache.rglob("*.nbc"))
    assert compiled
    subprocess.run([sys.executable, "-c", VISITS, tmp_path], env=env, check=True)
    assert sorted(file.name for file in set(cache.rglob("*.nbc")) - compiled) == []
