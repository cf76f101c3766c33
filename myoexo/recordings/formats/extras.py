"""The libraries of the `formats` extra."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from myoexo.errors import InputError


def library(name: str, path: Path, kind: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{path} is {kind} file, which needs {name}, from the formats extra. "
            f"Install it: pip install {name.replace('_', '-')}."
        ) from None


@contextmanager
def refusing(
    path: Path, kind: str, remedy: str = "Copy it again, or export it as CSV"
) -> Iterator[None]:
    """A library's own message may quote a patient's field, so it goes no further."""
    try:
        yield
    except (MemoryError, InputError):
        raise
    except Exception:
        raise InputError(
            f"{path} is {kind} file that could not be read: it was cut short, or is of a kind "
            f"that the library lacks. {remedy}."
        ) from None
