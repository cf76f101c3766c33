import os
import subprocess
import sys

from myoexo.controller import kernels


def test_an_edit_to_anything_imported_changes_the_cache_key(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "_ROOT", tmp_path)
    (tmp_path / "part").mkdir()
    (tmp_path / "part/caller.py").write_text("from myoexo.part import (\n  other, callee\n)\n")
    (tmp_path / "part/callee.py").write_text("from myoexo.part.constants import GAIN\n")
    keys = []
    for gain in 1, 2, 1:
        (tmp_path / "part/constants.py").write_text(f"GAIN = {gain}\n")
        kernels._digest.cache_clear()
        keys.append(kernels._digest(tmp_path / "part/caller.py"))
    assert keys[0] == keys[2] != keys[1]


def test_kernels_run_with_no_writable_cache(tmp_path):
    (blocked := tmp_path / "a file").touch()
    code = "import myoexo.controller.signals.activation as a; print(a.dead_band(0.0, 5.0, 1.0))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(blocked)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"4.0\n"
