"""Delimited text from any tool: rows of samples below whatever header it writes."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings.align import hold_slow_columns, join, spread_stacked_columns
from myoexo.recordings.channels import TICKS_PER_SECOND, is_ours, split_unit, standard_name
from myoexo.recordings.clock import find_clock, own_stream, speaks_of_time
from myoexo.recordings.formats.delimited import find_separator, is_number, read_body, split
from myoexo.recordings.formats.header import (
    MISSING,
    PERSON,
    Row,
    is_header_of_numbers,
    read_header,
)
from myoexo.recordings.formats.orientation import refuse_interleaved, transposed
from myoexo.recordings.formats.stamps import are_stamps, read_stamps
from myoexo.recordings.table import Column, Table
from myoexo.recordings.text import Text

# What loggers print in place of a reading.
_FAILED = re.compile(r"err(or)?|ovf|over(flow|load|range)|invalid|missing|lost|bad|x+", re.I)


def parse(text: Text) -> Table:
    turned = transposed(text)
    table = _parse(turned or text)
    if turned:
        table.lines = None
        table.notes.append("Took each line for a channel, since they are few and long.")
    return table


def _parse(text: Text) -> Table:
    separator = find_separator(text.head)
    rows = [split(line, separator) for line in text.head[:2000]]
    start, notes = _first_sample(text, rows), []
    below = [row for row in rows[start + 1 :] if any(row)]
    if numbers_above := is_header_of_numbers(text, start, rows[start], below):
        notes.append(f"Took the numbers in line {start + 1} for a part of the header.")
    elif start and len(rows[start]) > 1 and all(map(is_number, rows[start - 1][1:] or [""])):
        notes.append(f"Took line {start}, which begins with a word, for a part of the header.")
    samples = below if numbers_above else [rows[start], *below]
    header = read_header(text, start, separator, samples)
    start += numbers_above
    labels, width = header.labels, len(header.labels)
    if PERSON.fullmatch(labels[0]) and len(samples) < 10 and not is_number(samples[0][0]):
        raise InputError(f"{text.path} holds a header but no samples. Export it again.")
    samples = [row for row in samples if header.may_be_sample(row)]
    refuse_interleaved(text, labels, samples)
    if separator == ",":
        _refuse_split_decimals(text, samples, any(labels))
    if not any(labels) and len(samples[0]) < width:
        # A serial log begins wherever the board happened to be.
        start += 1
        notes.append(f"Dropped line {start}, which is the end of a row.")

    texts, ignored = {}, set()
    for index, label in enumerate(labels):
        cells = [row[index] for row in samples if index < len(row) and row[index]]
        if not label and not cells:
            ignored.add(index)
        elif not any(map(is_number, cells)) and not all(map(MISSING.fullmatch, cells)):
            ignored.add(index)
            texts[index] = cells
    body = read_body(
        text, start, separator, width, ignored, is_sample=header.is_sample, strict=False
    )
    table = Table("CSV", [], body.notes + notes, lines=body.lines)
    kept = [index for index in range(width) if index not in ignored]
    for index, values in zip(kept, body.columns, strict=True):
        column = Column(labels[index], values, header.units[index] or split_unit(labels[index])[1])
        column.aliases = (standard_name(column), header.aliases[index])
        column.unreadable = body.unreadable.get(index, "")
        column.auxiliary = not is_ours(standard_name(column)) and bool(np.isnan(values).all())
        table.columns.append(column)
    if len(kept) > 1 and any(labels) and not (first := table.columns[0]).label:
        # pandas and R write their row index as an unnamed first column.
        first.label, first.auxiliary = "index", True

    table.state_rates(header.rates_hz)
    if joined := _on_own_clocks(str(text.path), table):
        table = joined
    else:
        clock = find_clock([column for column in table.columns if not _is_fraction(column)])
        stamps = [index for index, cells in texts.items() if are_stamps(cells)]
        ticks = {index: len(set(texts[index])) for index in stamps}
        if clock and stamps:
            # The finer clock is the better one.
            own = len(np.unique(clock.values[: len(samples)]))
            stamps = [] if standard_name(clock).startswith("time_") else stamps
            stamps = [index for index in stamps if ticks[index] >= own]
        if stamps:
            index = max(stamps, key=ticks.__getitem__)
            time_s = read_stamps(text, separator, index, body.lines)
            time_s = _with_fraction(time_s, table.columns)
            table.clock = Column(labels[index], time_s, "s")
            del texts[index]
        table.notes += hold_slow_columns(table.columns)
        if not (clock or stamps):
            table.notes += spread_stacked_columns(table.columns)
    table.left_out = [labels[index] or f"column {index + 1}" for index in texts]
    return table


def _with_fraction(time_s: NDArray[np.float64], columns: list[Column]) -> NDArray[np.float64]:
    """Whole seconds may have their milliseconds in another column, which is then taken out."""
    for index, column in enumerate(columns):
        if _is_fraction(column) and not (time_s % 1).any():
            ticks = TICKS_PER_SECOND[standard_name(column)]
            del columns[index]
            return np.asarray(time_s + (column.values - column.values[0]) / ticks)
    return time_s


def _first_sample(text: Text, rows: list[Row]) -> int:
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
    # Where the samples begin with no word, a row that does is a setting.
    wordless = 2 * sum(_is_word(rows[index][0]) for index in matches) < len(matches)
    matches = [index for index in matches if not (wordless and _is_word(rows[index][0]))]
    runs = [a for a, b in zip(matches, matches[2:], strict=False) if b == a + 2]
    start = (runs or matches)[0]
    for index in reversed(range(start)):
        if wordless and any(rows[index]) and _is_word(rows[index][0]):
            break
        cells = [rows[index][i] for i in numeric if i < len(rows[index])]
        cells = [cell for cell in cells if not MISSING.fullmatch(cell)]
        numbers = sum(map(is_number, cells))
        # Part text, part numbers: a header, unless a full line of names stands just above it.
        above = rows[index - 1] if index else []
        under_names = len(above) == len(rows[index]) and not any(map(_is_value, above))
        wordy = cells and not is_number(cells[0]) and 2 * numbers <= len(cells)
        if wordy and not (numbers and under_names):
            break
        rule = all(re.fullmatch(r"[-*]*", cell) for cell in rows[index])
        if numbers or (not rule and all(map(_is_value, rows[index]))):
            start = index
    return start


def _refuse_split_decimals(text: Text, samples: list[Row], named: bool) -> None:
    whole = not named and not any("." in cell for row in samples for cell in row)
    if whole and any("-0" in row[:-1] for row in samples):
        raise InputError(
            f"{text.path} seems to have decimal commas, and nothing else between its columns. "
            "Export it with decimal points, or with semicolons or tabs between the columns."
        )


def _on_own_clocks(source: str, table: Table) -> Table | None:
    """Where signals of different rates stand side by side, each after its own time column."""
    columns = table.columns
    starts = [i for i, c in enumerate(columns) if speaks_of_time(c) and _is_rising_run(c)]
    ends = [int(np.isfinite(columns[index].values).sum()) for index in starts]
    if len(set(ends)) < 2 or starts[0] or table.lines is None:
        return None
    parts = [columns[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
    streams = [
        own_stream(source, [column.cut(end) for column in part], table.lines[:end], None)
        for part, end in zip(parts, ends, strict=True)
    ]
    if not all(streams) or any(column.unreadable for column in columns):
        return None
    joined = join(source, table.format, [stream for stream in streams if stream])
    joined.notes += table.notes
    return joined


def _is_fraction(column: Column) -> bool:
    ticks = TICKS_PER_SECOND.get(standard_name(column), 1.0)
    return bool(ticks > 1 and (column.values < ticks).all() and (np.diff(column.values) < 0).any())


def _is_rising_run(column: Column) -> bool:
    run = column.values[: int(np.isfinite(column.values).sum())]
    return len(run) > 2 and bool(np.isfinite(run).all() and (np.diff(run) > 0).all())


def _is_word(cell: str) -> bool:
    return bool(re.match(r"[%*]*[^\W\d]", cell)) and not (
        _is_value(cell) or _FAILED.fullmatch(cell)
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(MISSING.fullmatch(cell))
