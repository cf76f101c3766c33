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
from typing import Annotated, Any, Self, TypeVar, cast, dataclass_transform, get_origin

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


@dataclass_transform(kw_only_default=True)
class Struct:
    """Declares a kernel's state, so that mypy checks each field that a kernel reads or writes.

    Calling a subclass gives a packed numpy record, which kernels update in place. A field is a
    `float`, an `int`, a `bool`, a `Byte`, another `Struct`, or `Annotated[Floats, shape]`.
    """

    def __init_subclass__(cls, frozen: bool = False) -> None:
        """mypy refuses every write to a field of one that is `frozen`."""
        # Uncompiled, such a field would read as numpy's own attribute.
        if taken := cls.__annotations__.keys() & set(dir(np.record)):
            raise TypeError(f"{cls.__name__} cannot have a field named {taken.pop()}")

    def __new__(cls, **values: object) -> Self:
        made = np.zeros(1, _layout(cast(Any, cls)))
        defaults = {name: getattr(cls, name) for name in cls.__annotations__ if hasattr(cls, name)}
        if missing := cls.__annotations__.keys() - defaults.keys() - values.keys():
            raise TypeError(f"{cls.__name__} needs {', '.join(sorted(missing))}")
        for name, value in (defaults | values).items():
            made[name] = value
        return cast(Self, made[0])


Floats = NDArray[np.float64]
Byte = Annotated[int, np.uint8]
ZEROS = np.zeros(())  # as the default of an array of any shape
ZEROS.flags.writeable = False


@cache
def _layout(kind: Any) -> np.dtype[Any]:
    if get_origin(kind) is Annotated:
        return np.dtype(np.uint8 if kind == Byte else (np.float64, kind.__metadata__[0]))
    if issubclass(kind, Struct):
        return np.dtype((np.record, [(n, _layout(k)) for n, k in kind.__annotations__.items()]))
    return np.dtype({float: np.float64, int: np.int64, bool: np.bool_}[kind])


def array_of(*structs: Struct) -> Any:
    """A copy of them, side by side. A kernel takes an array sooner than a single record."""
    return np.array(list(structs), cast(Any, structs[0]).dtype)
