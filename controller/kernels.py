"""The one way to compile a kernel, and to give it named parameters and state.

numba's own cache misses an edit to a callee or a constant in another file, and wants to write
beside the source. So a module's kernels are cached in the user's cache folder, under a digest of
that module and of everything that it imports from this package.
"""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[1]
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^from myoexo\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _digest(path: Path) -> str:
    digest = hashlib.sha256(source := path.read_bytes())
    for package, names in _IMPORT.findall(source):
        home = _ROOT.joinpath(*package.decode().split("."))
        for module in home, *(home / name for name in re.findall(r"\w+", names.decode())):
            if (file := module.with_suffix(".py")).is_file():
                digest.update(_digest(file).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_folder(path: Path) -> str | None:
    try:
        home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = Path(home or Path.home() / ".cache", "myoexo", f"{path.stem}-{_digest(path)}")
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


def kernel(function: Function) -> Function:
    """Compile on first call. No fast-math: it would drop NaN checks and break exact replay."""
    folder = _cache_folder(Path(function.__code__.co_filename))
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = before


def settled(call: Function, *example: object) -> Function:
    """Runs `call` once. If it is a kernel with its state bound, the result goes straight to the
    machine code, without working out every argument's type again: later ones must match."""
    call(*example)
    if not (isinstance(call, partial) and numba.extending.is_jitted(call.func)):
        return call
    types = tuple(map(numba.typeof, (*call.args, *example)))
    return cast(Function, partial(cast(Any, call.func).compile(types), *call.args))


# A one-element structured array, or its element. Kernels read its fields by name and update them
# in place; with NUMBA_DISABLE_JIT=1 the same code runs as plain Python.
Record = Any


def record(**fields: object) -> Record:
    """A number becomes a float. A `whole` number, a `flag` or another record keeps its type."""
    values = [v if isinstance(v, np.ndarray) else np.array(v, np.float64) for v in fields.values()]
    layout = [(name, value.dtype) for name, value in zip(fields, values, strict=True)]
    made = np.zeros(1, np.dtype((np.record, layout)))
    for name, value in zip(fields, values, strict=True):
        made[name] = value
    return made


def whole(value: int = 0) -> NDArray[np.int64]:
    return np.array(value, np.int64)


def flag(value: bool = False) -> NDArray[np.bool_]:
    return np.array(value, np.bool_)
