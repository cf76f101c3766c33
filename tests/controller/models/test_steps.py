import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

from myoexo.calibration.prediction import stream
from myoexo.calibration.profile import Profile
from myoexo.controller.models.angle_blend import Paper

RELEASED = Path(__file__).parents[2] / "released" / "format-1" / "profiles"
RATE_HZ, ROWS = 250.0, 60
AS_PYTHON = """
import sys, pathlib, numpy, myoexo
for path in pathlib.Path(sys.argv[1]).glob("*.json"):
    push = myoexo.stream(myoexo.Profile.load(path), float(sys.argv[2])).push
    numpy.save(path.with_suffix(".out.npy"), push(numpy.load(path.with_suffix(".npy"))))
"""


@pytest.fixture(scope="module")
def profiles():
    """One of each kind, and a blend with each kind of paper."""
    found = {path.stem: Profile.load(path) for path in RELEASED.glob("*.json")}
    blend = found["knee-angle-auto"]
    for name in "knee-angle-lwpr", "knee-angle-polynomial":
        paper = Paper(share=0.5, inputs=blend.inputs, model=found[name].model)
        model = blend.model.model_copy(update={"paper": paper})
        found[f"blend-{name}"] = blend.model_copy(update={"model": model})
    blend = found["elbow-angle-auto"]
    paper = Paper(share=0.5, inputs=("env_biceps",), model=found["elbow-angle-hill"].model)
    model = blend.model.model_copy(update={"paper": paper})
    return found | {"blend-hill": blend.model_copy(update={"model": model})}


def working(profile):
    rng, columns = np.random.default_rng(0), []
    for name in profile.inputs:
        if level := profile.levels.get(name):
            columns.append(level.peak * rng.normal(name.startswith("env_"), 0.3, ROWS))
        else:
            columns.append(np.linspace(80, 70, ROWS))
    samples = np.column_stack(columns)
    samples[ROWS // 2, -1] = np.nan
    return samples


def test_each_step_is_one_kernel(profiles):
    for profile in profiles.values():
        assert is_jitted(profile.model.step(profile.inputs, 50.0, RATE_HZ).func)


def test_plain_python_gives_the_same_estimates_bit_for_bit(profiles, tmp_path):
    for name, profile in profiles.items():
        profile.save(tmp_path / f"{name}.json")
        np.save(tmp_path / f"{name}.npy", working(profile))
    command = [sys.executable, "-c", AS_PYTHON, tmp_path, str(RATE_HZ)]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    for name, profile in profiles.items():
        compiled = stream(profile, RATE_HZ).push(working(profile))
        np.testing.assert_array_equal(np.load(tmp_path / f"{name}.out.npy"), compiled, name)
