"""Writing a file whole or not at all, and never over another."""

import os
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from myoexo.errors import InputError


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists and was left as it is. Choose another name.")


def refuse_used(folder: Path) -> None:
    try:
        used = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another.") from error
    if used:
        raise InputError(f"{folder} already exists and was left as it is. Choose a new folder.")


def free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def sync_folder(folder: Path) -> None:
    """So that the names in it outlast a power cut. Not every system can."""
    with suppress(OSError):
        fd = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)


def write_whole(path: Path, content: bytes, *, overwrite: bool = False) -> None:
    if not overwrite:
        refuse_existing(path)
    draft = path.parent / f".{os.urandom(8).hex()}.part"
    try:
        new = list(takewhile(lambda folder: not folder.exists(), path.parents))
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        for named in path, *new:
            sync_folder(named.parent)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a writable folder with free space."
        ) from error
