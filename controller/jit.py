"""The one way to compile a kernel.

numba's own cache misses an edit to a callee in another file, and wants to write beside the source.
So kernels are cached in the user's cache folder, under a digest of every file that holds one.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_CONTROLLER = Path(__file__).resolve().parent


@cache
def _cache_folder(package: Path) -> str | None:
    digest = hashlib.sha256()
    for path in sorted({*_CONTROLLER.rglob("*.py"), *package.rglob("*.py")}):
        if b"@kernel" in (source := path.read_bytes()):
            digest.update(source)
    try:
        home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = Path(home or Path.home() / ".cache") / "myoexo" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


def kernel(function: Function) -> Function:
    """Compile on first call. No fast-math: it would drop NaN checks and break exact replay."""
    folder = _cache_folder(Path(function.__code__.co_filename).resolve().parent)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return cast(Function, numba.njit(cache=folder is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = before
