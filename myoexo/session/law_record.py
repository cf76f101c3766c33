"""What a session's folder says about a lab's own law. It never holds code that is run."""

import os
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from myoexo.files import write_whole
from myoexo.session import stored_json

ERRORS = "law-errors.txt"
_FILE = "law.json"


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True)

    format: Literal[1] = 1
    name: str = Field(min_length=1)


class RunningLaw(NamedTuple):
    """`errors_fd` is the file in memory to which the loop writes the law's tracebacks."""

    name: str
    errors_fd: int

    def save(self, folder: Path) -> None:
        write_whole(folder / _FILE, _Stored(name=self.name).model_dump_json(indent=2).encode())

    def save_errors(self, folder: Path, saved: int) -> int:
        """Unless they are still `saved` bytes long. Returns their length."""
        if (size := os.fstat(self.errors_fd).st_size) != saved:
            write_whole(folder / ERRORS, os.pread(self.errors_fd, size, 0), overwrite=True)
        return size


def load_law_name(folder: Path) -> str | None:
    if not (path := folder / _FILE).exists():
        return None
    return stored_json.load(_Stored, path).name
