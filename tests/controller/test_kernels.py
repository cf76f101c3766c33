import os
import struct
import subprocess
import sys

import pytest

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


class Inner(kernels.Struct):
    level: float = 1.5


class Outer(kernels.Struct):
    count: int
    inner: Inner = Inner()


def test_a_struct_is_a_packed_record_with_its_own_copy_of_each_default():
    first, second = Outer(count=2), Outer(count=3)
    first.inner.level = 4
    assert (first.tobytes(), second.inner.level) == (struct.pack("=qd", 2, 4), 1.5)


def test_a_struct_refuses_a_missing_field_and_one_that_numpy_would_hide():
    with pytest.raises(TypeError, match="needs count"):
        Outer()
    with pytest.raises(TypeError, match="named mean"):
        type("Hidden", (kernels.Struct,), {"__annotations__": {"mean": float}})
