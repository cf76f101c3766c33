"""Workbooks: .xlsx, .xlsb, .xls and .ods. A sheet is then read as the text that it would export."""

import csv
import io
import zipfile
from datetime import date
from pathlib import Path
from typing import Any

from myoexo.errors import InputError
from myoexo.recordings.formats.extras import library, refusing
from myoexo.recordings.text import Text

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
# A sheet of settings or results has far fewer numbers than one of samples.
_MINOR_SHARE = 0.05


def recognises(path: Path, start: bytes) -> bool:
    if start.startswith(b"PK\3\4"):
        try:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            return path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".ods")
        return b"opendocument.spreadsheet" in start or any(n.startswith("xl/") for n in names)
    return start.startswith(_COMPOUND_FILE) and path.suffix.lower().startswith(".xls")


def sheet(path: Path, part: str) -> Text:
    """`part` is the sheet's number or name; without it, the one that holds the samples."""
    calamine = library("python_calamine", path, "an Excel")
    with (
        refusing(path, "an Excel", "Save it without a password, or as CSV"),
        path.open("rb") as file,
    ):
        book = calamine.CalamineWorkbook.from_filelike(file)
        names = list(book.sheet_names)
        sheets = [book.get_sheet_by_index(index).to_python() for index in range(len(names))]
    sizes = [sum(_is_figure(cell) for row in rows for cell in row) for rows in sheets]
    wanted = [index for index, size in enumerate(sizes) if size >= _MINOR_SHARE * max(sizes)]
    numbers = [str(index + 1) for index in wanted]  # a sheet may be called after its wearer
    if part:
        named = [index for index, name in enumerate(names) if name == part]
        wanted = named or [index for index in range(len(names)) if str(index + 1) == part]
    if len(wanted) != 1:
        raise InputError(
            f"{path} has samples in sheets {', '.join(numbers)}. Choose one by its number or "
            f"name, as in {path}#{''.join(numbers[:1])}."
        )
    content = io.StringIO()
    rows = ([_spelled(cell) for cell in row] for row in sheets[wanted[0]])
    csv.writer(content, lineterminator="\n").writerows(rows)
    return Text(path, content.getvalue().encode())


def _is_figure(cell: Any) -> bool:
    return isinstance(cell, int | float) or str(cell).lstrip("-")[:1].isdigit()


def _spelled(cell: Any) -> str:
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0")
    if type(cell) is date:  # as the library gives a stamp that falls on midnight
        return f"{cell} 00:00:00"
    return " ".join(str(cell).split())
