"""Delimited text with one line of column names."""

import re
from collections import Counter

from myoexo.errors import InputError
from myoexo.recordings.align import hold_slow_columns
from myoexo.recordings.channels import is_unit, split_unit
from myoexo.recordings.formats.delimited import (
    find_separator,
    is_comment,
    is_number,
    read_body,
    split,
)
from myoexo.recordings.table import Column, Table, counted
from myoexo.recordings.text import Text

_MISSING = re.compile(r"|na|n/a|null|none|-+|\?|#.*", re.I)
_PERSON = re.compile(r"((last|first|patient|subject).?)?name:?|patient:?|subject:?", re.I)


def parse(text: Text) -> Table:
    separator = find_separator(text.head)
    rows = [split(line, separator) for line in text.head[:2000]]
    start = _first_sample(text, rows)
    samples = [row for row in rows[start:] if any(row)]
    labels, units = _header(text, start, separator, samples)
    width = len(labels)
    if _PERSON.fullmatch(labels[0]) and len(samples) < 10 and not is_number(samples[0][0]):
        raise InputError(f"{text.path} holds a header but no samples. Export it again.")
    notes = []
    if not any(labels) and len(samples[0]) < width:
        # A serial log begins wherever the board happened to be.
        start += 1
        notes.append(f"Dropped line {start}, which is the end of a row.")

    left_out, ignored = [], set()
    for index, label in enumerate(labels):
        cells = [row[index] for row in samples if index < len(row) and row[index]]
        if not label and not cells:
            ignored.add(index)
        elif not any(map(is_number, cells)) and not all(map(_MISSING.fullmatch, cells)):
            ignored.add(index)
            left_out.append(label or f"column {index + 1}")
    body = read_body(text, start, separator, width, ignored)
    kept = [index for index in range(width) if index not in ignored]
    columns = [
        Column(labels[index], values, units[index] or split_unit(labels[index])[1])
        for index, values in zip(kept, body.columns, strict=True)
    ]
    if len(columns) > 1 and any(labels) and not columns[0].label:
        # pandas and R write their row index as an unnamed first column.
        columns[0].label, columns[0].auxiliary = "index", True
    body.notes += notes + hold_slow_columns(columns)
    return Table("CSV", columns, body.notes, lines=body.lines, left_out=left_out)


def _first_sample(text: Text, rows: list[list[str]]) -> int:
    """Found from the bulk of the rows upwards, since titles hold numbers too."""
    patterns = [tuple(i for i, cell in enumerate(row) if is_number(cell)) for row in rows]
    common = Counter(pattern for pattern in reversed(patterns) if pattern).most_common(1)
    if not common:
        raise InputError(
            f"{text.path} holds no rows of numbers. Give a CSV file with a header and samples, "
            "a vendor's export or a session's folder."
        )
    numeric = common[0][0]
    matches = [index for index, pattern in enumerate(patterns) if pattern == numeric]
    runs = [a for a, b in zip(matches, matches[2:], strict=False) if b == a + 2]
    start = (runs or matches)[0]
    for index in reversed(range(start)):
        cells = [rows[index][i] for i in numeric if i < len(rows[index])]
        cells = [cell for cell in cells if not _MISSING.fullmatch(cell)]
        numbers = sum(map(is_number, cells))
        # Part text, part numbers: a header, unless a full line of names stands just above it.
        above = rows[index - 1] if index else []
        under_names = len(above) == len(rows[index]) and not any(map(_is_value, above))
        wordy = cells and not is_number(cells[0]) and 2 * numbers <= len(cells)
        if wordy and not (numbers and under_names):
            break
        if numbers or (any(rows[index]) and all(map(_is_value, rows[index]))):
            start = index
    return start


def _header(
    text: Text, start: int, separator: str, samples: list[list[str]]
) -> tuple[list[str], list[str]]:
    """Each column's label and unit. Titles above them may name people, and go no further."""
    width = Counter(map(len, samples)).most_common(1)[0][0]
    used = Counter(map(_used_width, samples)).most_common(1)[0][0]
    # numpy.savetxt writes the header as a comment.
    above = [(is_comment(line), split(line.lstrip("#"), separator)) for line in text.head[:start]]
    plain = [row for comment, row in above if any(row) and not comment]
    headers = plain if plain and len(plain[-1]) >= used else [row for _, row in above if any(row)]
    # A serial log has a greeting, or the end of a row, where a CSV file has its header.
    if not headers or len(headers[-1]) == 1 < used:
        return [""] * width, [""] * width
    labels, units = headers[-1], []
    if len(headers) > 1 and _is_unit_row(labels):
        units = ["" if _MISSING.fullmatch(c.strip("[]()")) else c.strip("[]()") for c in labels]
        labels = headers[-2]
    if len(labels) < used:
        raise InputError(
            f"{text.path}: the samples from line {start + 1} have {counted(used, 'column')}, "
            f"but the line above them names {len(labels)}. Put one name for each column there. "
            "Numbers with decimal commas need semicolons or tabs between them."
        )
    width = max(width, len(labels))
    return (labels + [""] * width)[:width], (units + [""] * width)[:width]


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_MISSING.fullmatch(cell))


def _is_unit_row(cells: list[str]) -> bool:
    return all(is_unit(cell) or _MISSING.fullmatch(cell) or cell[0] in "[(" for cell in cells)


def _used_width(row: list[str]) -> int:
    return max(index + 1 for index, cell in enumerate(row) if cell)
