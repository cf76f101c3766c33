"""The report of a session's, a visit's or a wearer's folder."""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from myoexo.errors import InputError
from myoexo.files import write_whole
from myoexo.report import page
from myoexo.session.folder import find_session
from myoexo.visit.assessment import RESULTS, rows

KEPT = "report.html"


def sessions_in(folder: Path) -> list[Path]:
    """The therapy of each visit. With none at all, whatever else was recorded."""
    found = sorted(path.parent for path in folder.rglob("ticks.arrow"))
    if folder in found or not found:
        return [folder]
    beside = [
        p for p in found if p.name.startswith("calibration-") or (p.parent / RESULTS).exists()
    ]
    return [path for path in found if path not in beside] or found


def read(
    folders: Sequence[Path], progress: Callable[[float], None] = lambda share: None
) -> tuple[list[page.Sheet], list[page.Measured]]:
    results = {os.path.realpath(p): p for folder in folders for p in sorted(folder.rglob(RESULTS))}
    assessed = {path.parent for path in results.values()}
    paths = {os.path.realpath(path): path for folder in folders for path in sessions_in(folder)}
    sheets = []
    for number, path in enumerate(paths.values(), 1):
        if path.parent not in assessed:
            sheets.append(page.sheet(find_session(path)))
        progress(number / len(paths))
    return sheets, [_measured(path) for path in results.values()]


def kept_report(folder: Path) -> str:
    """It is made once. A full disk does not keep it from being shown."""
    if (folder / KEPT).is_file():
        return (folder / KEPT).read_text("utf-8")
    text = page.compose(*read([folder]))
    with suppress(InputError):
        write_whole(folder / KEPT, text.encode())
    return text


def _measured(path: Path) -> page.Measured:
    try:
        found: dict[str, Any] = json.loads(path.read_bytes())
        return page.Measured(
            found["wearer"], found["started"][:10], found["simulated"], rows(found)
        )
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {error!r}. Restore it from a backup.") from error
