import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
# The page's files stand in front of the package's own, which keep their compiled kernels.
OVERLAY = """
import myoexo.calibration.angle, myoexo.controller.models
myoexo.calibration.__path__.insert(0, "calibration")
myoexo.calibration.angle.__path__.insert(0, "calibration/angle")
myoexo.controller.models.__path__.insert(0, "controller/models")
"""


def patched(source, lines):
    for context, added in zip(lines[::2], lines[1::2], strict=True):
        assert source.count(f"\n{context[1:]}\n") == 1, context
        source = source.replace(f"\n{context[1:]}\n", f"\n{context[1:]}\n{added[1:]}\n")
    return source


def test_the_page_s_model_is_fitted_stored_and_run(tmp_path):
    page = (ROOT / "docs/developer/adding-a-model.md").read_text()
    *files, (_, script) = re.findall(r"```(python|diff)\n(.*?)```", page, re.S)
    for language, block in files:
        name, *lines = block.removeprefix("# ").splitlines()
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        text = patched((ROOT / name).read_text(), lines) if language == "diff" else block
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-c", OVERLAY + script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.startswith("Usable"), done.stderr
    assert done.returncode == 0, done.stderr
    assert '"kind": "linear"' in (tmp_path / "linear.json").read_text()
