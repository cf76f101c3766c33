"""Rows of numbers in a text file: the part that all text formats share."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings.table import counted
from myoexo.recordings.text import Text

_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.I | re.A)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;]*[-+−]?[.,]?\d""")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+[,;\t]\s*[-\d])")
_TO_ASCII = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
_ACCOUNTANTS_NEGATIVE = re.compile(r"\((\d[\d.,e-]*)\)|(\d[\d.,e-]*)-", re.I)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MARK = re.compile(r"[.,]\d")
_NOT_THOUSANDS = re.compile(r"[.,](\d\d?|\d{4,})(?![\d.,])|((?<!\d)0|\d{4})[.,]\d")
_PRINTED_LIST = re.compile(r"[\[(] *(-?\d[-+\d.e]*(?:,? +[-+\d.e]+)+) *[\])]")
_VOTING_ROWS = 2000
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|([\s']\d{3})+(\.\d+)?)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|([\s']\d{3})+(,\d+)?)"),
}
# Channels of one export end a few rows apart. Beyond this, a short column is missing data.
_RAGGED_END_ROWS = 50
# Below this, importing pyarrow takes longer than parsing without it.
_BULK_CHARACTERS = 50_000

# Values and emptiness, each as (column, row).
_Block = tuple[NDArray[np.float64], NDArray[np.bool_]]


@dataclass
class Body:
    columns: list[NDArray[np.float64]]
    lines: NDArray[np.int64]
    notes: list[str]
    unreadable: dict[int, str]  # why, for each column whose decimal mark nothing settles


def find_separator(lines: Sequence[str]) -> str:
    rows = [line for line in lines if _STARTS_WITH_NUMBER.match(line)] or lines
    rows = [row for row in rows if row.strip()][-200:]
    for separator in "\t;|, ":
        if 2 * sum(separator in row.strip(" ") for row in rows) > len(rows):
            return separator
    return ","


def is_comment(line: str) -> bool:
    return line.startswith("#") and not _SPREADSHEET_ERROR.match(line)


def split(line: str, separator: str) -> list[str]:
    """A line's cells; none for a comment."""
    line = line.strip("\0\x1a\ufeff " if separator != " " else "\0\x1a\ufeff \t")
    if is_comment(line):
        return []
    if line.startswith(("[", "(")) and (listed := _PRINTED_LIST.fullmatch(line)):
        line = listed[1]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    cells = [cell.strip() for cell in cells]
    if line.startswith("'"):
        return [cell[1:-1] if cell[:1] == cell[-1:] == "'" else cell for cell in cells]
    return cells


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def to_number(cell: str) -> float | None:
    """A header's figure, with either decimal mark."""
    return number if (number := _number(cell, ".")) is not None else _number(cell, ",")


def read_body(
    text: Text,
    start: int,
    separator: str,
    width: int,
    ignored: Collection[int] = (),
    *,
    stop: int | None = None,
    ragged: bool = False,
    is_sample: Callable[[list[str]], bool] = any,
    strict: bool = True,
) -> Body:
    """The `width` columns below line `start`, less those `ignored`. A bad cell becomes NaN.

    In a `ragged` file, each column ends where it will. `is_sample` passes over a row, or
    refuses it with a ValueError. Unless `strict`, an unreadable column is listed and not raised.
    """
    wanted = [index for index in range(width) if index not in ignored]
    decimal, unreadable = _decimal_mark(text, start, stop, separator, wanted)
    if strict and unreadable:
        raise InputError(f"{text.path}, {unreadable[min(unreadable)]}")
    values, empty, rows = np.empty((len(wanted), 0)), np.empty((len(wanted), 0), np.bool_), 0
    for block in text.blocks(start, stop):
        parsed = _parse_bulk(block, separator, decimal, width, wanted)
        if parsed is None:
            cells = _rows(text, block, start + rows + 1, separator, width, is_sample)
            parsed = _parse_cells(cells, decimal, wanted)
        end = rows + parsed[0].shape[1]
        if end > values.shape[1]:
            # Room for the whole file at once, since joining blocks would double the memory.
            blocks = text.size / len(block) if not rows and stop is None else 1.5
            room = max(end, int(1.1 * end * blocks)) if len(block) > _BULK_CHARACTERS else end
            values, empty = _widened(values, rows, room), _widened(empty, rows, room)
        values[:, rows:end], empty[:, rows:end] = parsed
        rows = end
    values, empty = values[:, :rows], empty[:, :rows]
    if all(np.isnan(column).all() for column in values):
        raise InputError(f"{text.path} has a header but no numbers. Record or export it again.")

    lines = np.arange(start + 1, start + 1 + rows)
    filled = np.asarray(~empty.all(axis=0))
    end = rows - int(filled[::-1].argmax()) if ragged else _end_of_whole_rows(empty)
    notes = []
    if dropped := int(filled[end:].sum()):
        notes.append(
            f"Dropped {counted(dropped, 'row')} with empty cells at the end, "
            f"from line {lines[end:][filled[end:]][0]}."
        )
    values, lines, filled = values[:, :end], lines[:end], filled[:end]
    if not filled.all():
        first = int(filled.argmax())
        if (inner := lines[first:][~filled[first:]]).size:
            notes.append(
                f"Skipped {counted(inner.size, 'line')} without data among the samples, "
                f"first line {inner[0]}."
            )
        values, lines = values.compress(filled, axis=1), lines[filled]
    return Body(list(values), lines, notes, unreadable)


def _widened(array: NDArray[Any], used: int, room: int) -> NDArray[Any]:
    wider = np.empty((len(array), room), array.dtype)
    wider[:, :used] = array[:, :used]
    return wider


def _end_of_whole_rows(empty: NDArray[np.bool_]) -> int:
    used = [column for column in empty if not column.all()]
    ends = [len(column) - int(column[::-1].argmin() if column[-1] else 0) for column in used]
    longest = max(ends)
    return min(
        end
        for column, end in zip(used, ends, strict=True)
        # A sparse column, such as event marks, does not say where the samples end.
        if end == longest
        or (longest - end <= min(_RAGGED_END_ROWS, end) and column[:end].mean() < 0.5)
    )


def _decimal_mark(
    text: Text, start: int, stop: int | None, separator: str, wanted: list[int]
) -> tuple[str, dict[int, str]]:
    """From the first rows or, while those leave it open, from later ones that hold a mark."""
    rows: dict[int, list[str]] = {}

    def take(numbered: Iterable[tuple[int, str]]) -> None:
        for line, content in islice(numbered, _VOTING_ROWS):
            cells = split(content, separator)
            rows[line] = [cells[index] for index in wanted if index < len(cells)]

    take(enumerate(text.head[start:stop], start + 1))
    if not (votes := _votes(rows.values())):
        line = start + 1
        for block in text.blocks(start, stop):
            # Between commas, only a quoted number can have a decimal comma.
            if any(mark in block for mark in (b'"' if separator == "," else b".,")):
                lines = enumerate(text.lines_of(block), line)
                later = [pair for pair in lines if _MARK.search(pair[1])]
                take(later[:10])
                take(pair for pair in later if _NOT_THOUSANDS.search(pair[1]))
                if votes := _votes(rows.values()):
                    break
            line += block.count(b"\n")
    if votes:
        return "," if votes[","] > votes["."] else ".", {}
    columns = [[*filter(is_number, cells)] for cells in zip_longest(*rows.values(), fillvalue="")]
    marked = [[cell for cell in cells if "." in cell or "," in cell] for cells in columns]
    unreadable = {}
    for index, numbers, cells in zip(wanted, columns, marked, strict=False):
        if not cells or not all(map(_EITHER_WAY.fullmatch, cells)):
            continue
        # 1.483 among whole numbers such as 962 is more likely 1483.
        among_hundreds = any(re.fullmatch(r"-?\d{3}", number) for number in numbers)
        if "," in cells[0] or (among_hundreds and separator != ","):
            line = next(line for line, row in rows.items() if cells[0] in row)
            unreadable[index] = (
                f"line {line}: the mark in {cells[0]} may set off decimals or "
                "thousands. Export the file with decimal points and no thousands separators."
            )
    return ".", unreadable


def _votes(rows: Iterable[list[str]]) -> Counter[str]:
    return Counter(
        "," if cell.rfind(",") > cell.rfind(".") else "."
        for row in rows
        for cell in row
        if ("." in cell or "," in cell) and not _EITHER_WAY.fullmatch(cell) and is_number(cell)
    )


def _number(cell: str, decimal: str) -> float | None:
    other = "," if decimal == "." else "."
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    if cell.endswith((")", "-")) and (negative := _ACCOUNTANTS_NEGATIVE.fullmatch(cell)):
        cell = f"-{negative[1] or negative[2]}"
    if not _NUMBER.fullmatch(cell) and _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[\s'{other}]", "", cell)
    if other in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _parse_bulk(
    block: bytes, separator: str, decimal: str, width: int, wanted: list[int]
) -> _Block | None:
    """None for a block that holds anything but clean rows."""
    if len(block) < _BULK_CHARACTERS or separator == " " or b"#" in block:
        return None
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    # Rows may close with separators, or stop short of columns that are ignored anyway.
    cells = block[: block.index(b"\n")].count(separator.encode()) + 1
    names = [str(index) for index in range(max(cells, max(wanted, default=0) + 1))]
    closing = names[width:]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.float64()),
                include_columns=[names[index] for index in wanted] + closing,
                null_values=["", " "],
                decimal_point=decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    # An unclosed quotation mark swallows the lines below it.
    if b'"' in block and table.num_rows != block.count(b"\n"):
        return None
    if any(table[name].null_count < table.num_rows for name in closing):
        return None
    values = np.empty((len(wanted), table.num_rows))
    empty = np.zeros(values.shape, np.bool_)
    for index, column in enumerate(table.columns[: len(wanted)]):
        np.concatenate([c.to_numpy(zero_copy_only=False) for c in column.chunks], out=values[index])
        if column.null_count:
            empty[index] = column.is_null().to_numpy()
    return values, empty


def _rows(
    text: Text,
    block: bytes,
    first: int,
    separator: str,
    width: int,
    is_sample: Callable[[list[str]], bool],
) -> list[list[str]]:
    rows = [split(content, separator) for content in text.lines_of(block)]
    for line, cells in enumerate(rows, first):
        try:
            if any(cells) and not is_sample(cells):
                cells.clear()
        except ValueError as reason:
            raise InputError(f"{text.path}, line {line}: {reason}. Split the file there.") from None
        # A remark may follow the last column.
        if is_number(next(filter(None, cells[width:]), "")):
            raise InputError(
                f"{text.path}, line {line}: {len(cells)} cells, but the header names "
                f"{counted(width, 'column')}. Mend or delete that line."
            )
    return rows


def _parse_cells(rows: list[list[str]], decimal: str, wanted: list[int]) -> _Block:
    values = np.full((len(wanted), len(rows)), np.nan)
    empty = np.ones(values.shape, np.bool_)
    for row, cells in enumerate(rows):
        for column, index in enumerate(wanted):
            if index < len(cells) and cells[index]:
                empty[column, row] = False
                number = _number(cells[index], decimal)
                if number is None and not _EITHER_WAY.fullmatch(cells[index]):
                    # A spreadsheet changes the mark only in the columns that it took for numbers.
                    number = to_number(cells[index])
                if number is not None:
                    values[column, row] = number
    return values, empty
