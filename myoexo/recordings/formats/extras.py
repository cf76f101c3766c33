"""The libraries of the `formats` extra."""

import importlib
from pathlib import Path
from types import ModuleType

from myoexo.errors import InputError


def library(name: str, path: Path, kind: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{path} is {kind} file, which needs {name}, from the formats extra. "
            f"Install it: pip install {name}."
        ) from None
