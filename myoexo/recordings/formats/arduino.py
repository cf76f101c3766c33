"""Text from a serial monitor: `512,30`, `emg:512` or `a512`, perhaps after `12:00:01.250 -> `.

Bare numbers without the monitor's stamps are plain CSV.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings.channels import (
    TICKS_PER_SECOND,
    TIME_NAMES,
    Channels,
    split_unit,
    standard_name,
)
from myoexo.recordings.formats.delimited import is_number, to_number
from myoexo.recordings.table import Column, Table, counted
from myoexo.recordings.text import Text

# The Arduino IDE's stamp, PlatformIO's, or a terminal's in brackets.
_STAMP = re.compile(r'[\s"]*\[?(\d\d?):(\d\d):(\d\d)[.,:](\d{1,6})\s*(?:->|>|\])\s*')
_PAIR = re.compile(
    r"([^\W\d][\w .()\[\]°]*?)\s*[:=]\s*([-+]?[\d.]+(?:e[-+]?\d+)?|nan|inf|ovf)(?![\d:])"
    r"(?: ?(mV|V|deg|rad|ms|us|°)(?![\w:=]))?",
    re.I,
)
_LETTERED = re.compile(r"([A-Za-z])([-+]?\d+(?:\.\d+)?)(?![\d.])")
_BETWEEN = ' \t,;|>"\0'
_DAY_S = 86_400

# A line's number, its stamp in seconds, and its values by label or by place.
_Line = tuple[int, float, dict[str | int, float]]


def recognises(text: Text) -> bool:
    lines = [line for line in text.head[:2000] if line.strip(_BETWEEN)][-200:]
    return 2 * sum(bool(_STAMP.match(line) or _pairs(line)) for line in lines) > len(lines)


def parse(text: Text, channels: Channels | None) -> Table:
    keys, header = _layout(text)
    cells, stamps, lines = array("d"), array("d"), array("q")
    row: dict[str | int, float] = {}
    skipped: list[int] = []
    for number, stamp_s, values in _lines(text.lines()):
        if isinstance(keys[0], int) and 0 in values and len(values) != len(keys):
            # A row that lost or gained a separator keeps its place in time, but no value.
            values = dict.fromkeys(keys, np.nan) if lines else {}
        values = {key: value for key, value in values.items() if key in keys}
        if not values or (not lines and keys[0] not in values):
            skipped += [number] if lines else []
            continue
        # A sketch may print a line for each value, so a row ends where a label comes again.
        if not lines or keys[0] in values or not row.keys().isdisjoint(values):
            cells.extend(row.get(key, np.nan) for key in keys if row)
            row = {}
            stamps.append(stamp_s)
            lines.append(number)
        row |= values
    table = Table("Arduino serial log", [])
    if len(row) < len(keys) and len(lines) > 1:
        table.notes.append(f"Dropped the unfinished row at the end, from line {lines.pop()}.")
        stamps.pop()
    else:
        cells.extend(row.get(key, np.nan) for key in keys)
    if skipped:
        table.notes.append(
            f"Skipped {counted(len(skipped), 'line')} without data among the samples, "
            f"first line {skipped[0]}."
        )
    table.lines = np.array(lines, np.int64)
    for label, column in zip(header, np.reshape(cells, (-1, len(keys))).T, strict=True):
        table.columns.append(Column(label, column.copy(), split_unit(label)[1]))
    _add_time(table, np.array(stamps), channels)
    return table


def _layout(text: Text) -> tuple[list[str | int], list[str]]:
    """The keys that most rows have, and a label for each."""
    lines = [values for _, _, values in _lines(iter(text.head[:2000])) if values]
    if not lines:
        raise InputError(f"{text.path} is a serial log without numbers. Record it again.")
    if 2 * sum(0 in values for values in lines) > len(lines):
        width = Counter(len(values) for values in lines if 0 in values).most_common(1)[0][0]
        header = [""] * width
        for line in text.head:
            content = _STAMP.sub("", line, count=1)
            words = [word.strip() for word in re.split(r"[,;\t]", content.strip(_BETWEEN))]
            if len(_values(content)) == width:
                break
            if len(words) == width and all(
                re.fullmatch(r"[^\W\d]\w*( ?\(.+\))?", w) for w in words
            ):
                header = words
        return list(range(width)), header
    counts = Counter(key for values in lines for key in values if isinstance(key, str))
    common = [key for key, count in counts.items() if 2 * count >= max(counts.values())]
    # The log may begin within a row, so the order is that of the fullest line.
    fullest = list(max(lines, key=lambda values: sum(key in common for key in values)))
    common.sort(key=lambda key: fullest.index(key) if key in fullest else len(fullest))
    return list(common), common


def _lines(lines: Iterator[str]) -> Iterator[_Line]:
    for number, line in enumerate(lines, 1):
        stamp_s = np.nan
        if stamp := _STAMP.match(line):
            hours, minutes, seconds, fraction = stamp.groups()
            stamp_s = 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}")
            line = line[stamp.end() :]
        if line.strip(_BETWEEN):
            yield number, stamp_s, _values(line)


def _values(content: str) -> dict[str | int, float]:
    if pairs := _pairs(content):
        return pairs
    content = content.strip(_BETWEEN)
    separator = next((mark for mark in "\t;|," if mark in content), None)
    cells = [cell.strip(' "') for cell in content.split(separator)]
    if 2 * sum(map(is_number, cells)) < len(cells) or (
        not separator and not is_number(content[:1] + "0")
    ):
        return {}
    return {index: _value(cell) for index, cell in enumerate(cells)}


def _pairs(content: str) -> dict[str | int, float]:
    if len(content) > 2000:
        return {}
    if ":" not in content and "=" not in content:
        if not content.lstrip(_BETWEEN)[:1].isalpha() or _LETTERED.sub("", content).strip(_BETWEEN):
            return {}
        # A0,A1 are names of pins.
        pairs = _LETTERED.findall(content)
        return {key: float(cell) for key, cell in pairs} if len(dict(pairs)) == len(pairs) else {}
    if _PAIR.sub("", content).strip(_BETWEEN):
        return {}
    return {
        f"{label} ({unit})" if unit else label: _value(cell)
        for label, cell, unit in _PAIR.findall(content)
    }


def _value(cell: str) -> float:
    return np.nan if (number := to_number(cell)) is None else number


def _add_time(table: Table, stamps_s: NDArray[np.float64], channels: Channels | None) -> None:
    """The board's own clock is the better one; the monitor's then only tells its unit."""
    stamped = np.flatnonzero(~np.isnan(stamps_s))
    if not stamped.size:
        return
    # A line without a stamp arrived with the one before it.
    known_s = np.unwrap(stamps_s[stamped], period=_DAY_S)
    rows = np.searchsorted(stamped, np.arange(len(stamps_s)), "right") - 1
    time_s = np.round(known_s[np.maximum(rows, 0)] - known_s[0], 6)
    given = channels.values() if isinstance(channels, Mapping) else channels or ()
    own = next((column for column in table.columns if standard_name(column) in TIME_NAMES), None)
    if own and standard_name(own) == "time" and time_s[-1] > 0:
        ticks = (own.values[-1] - own.values[0]) / time_s[-1]
        for name, per_second in TICKS_PER_SECOND.items():
            if 0.5 < ticks / per_second < 2:
                own.name = name
    if not own and TIME_NAMES.isdisjoint(given):
        table.columns.insert(0, Column("time", time_s, "s"))
