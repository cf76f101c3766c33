"""Reading one of a folder's small JSON records."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from myoexo.errors import InputError, explain

_Record = TypeVar("_Record", bound=BaseModel)


def load(
    kind: type[_Record], path: Path, restore: str = "the folder as it was recorded"
) -> _Record:
    try:
        return kind.model_validate_json(path.read_bytes())
    except (OSError, ValidationError) as error:
        why = explain(error) if isinstance(error, ValidationError) else error.strerror
        raise InputError(
            f"Cannot read {path}: {why}. Restore {restore}, or upgrade myoexo."
        ) from error
