"""Loading a lab's own law from FILE.py:NAME. Nothing else in myoexo runs a user's file."""

import importlib.util
import sys
import traceback
from pathlib import Path

from myoexo.errors import InputError


def locate(spec: str) -> tuple[Path, str]:
    """The file, and the name in it. It runs nothing."""
    file, _, name = spec.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"{spec!r} names no law. Give FILE.py:NAME, such as lab.py:spring.")
    try:
        (path := Path(file).expanduser()).open("rb").close()
    except (OSError, ValueError, RuntimeError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {file}: {why}. Give the law's Python file.") from error
    return path.absolute(), name


def short_name(spec: str) -> str:
    """For messages and the record, without the folders."""
    return Path(spec).name


def load_law(spec: str) -> object:
    """The file may import the modules beside it."""
    path, name = locate(spec)
    found = importlib.util.spec_from_file_location(called := _module_name(path), path)
    assert found, "Python knows how to load any .py file"
    module = sys.modules[called] = importlib.util.module_from_spec(found)
    sys.path.append(str(path.parent))
    try:
        # From the source, since Python's cache misses an edit that was made within a second.
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except BaseException as error:
        raise loading_failure(short_name(spec), error) from error
    if name not in vars(module):
        own = [n for n, it in vars(module).items() if getattr(it, "__module__", "") == called]
        remedy = f"Choose from {', '.join(own)}." if own else "Define the law there."
        raise InputError(f"{path.name} has no {name}. {remedy}")
    return vars(module)[name]


def _module_name(path: Path) -> str:
    """As on import, which pickles and caches rely on; but a numpy.py replaces nothing."""
    if path.stem.isidentifier() and path.stem != "__main__":
        other = importlib.util.find_spec(path.stem)
        if not other or Path(other.origin or "").resolve() == path.resolve():
            return path.stem
    return "myoexo_own_law"


def loading_failure(name: str, error: BaseException) -> InputError:
    own = error.__traceback__ and error.__traceback__.tb_next
    text = "".join(traceback.format_exception(type(error), error, own))
    return InputError(f"The law {name} failed to load, and nothing was moved. Correct it:\n{text}")
