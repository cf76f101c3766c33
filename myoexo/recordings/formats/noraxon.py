"""Noraxon's CSV export: a file for each signal, or one for the whole record.

A row of keys and a row of values stand above the columns. A record's values name its wearer, so
only the time base is taken from them.
"""

import re
from collections.abc import Sequence

from myoexo.errors import InputError
from myoexo.recordings.align import Stream, counted_stream, hold_slow_columns, join, stamped_stream
from myoexo.recordings.channels import TICKS_PER_SECOND, plain_unit, slug, stated_unit
from myoexo.recordings.formats.delimited import (
    find_separator,
    is_number,
    read_body,
    split,
    to_number,
)
from myoexo.recordings.table import Column, Table
from myoexo.recordings.text import Text

_KEYS = re.compile(r"(?=.*\btype\b).*\b(begin_time|time_units|last_name)\b", re.I)
_REMARKS = ("activity", "activities", "marker", "markers")


def recognises(text: Text) -> bool:
    return text.find(_KEYS) is not None


def parse(source: str, texts: Sequence[Text]) -> Table:
    streams = [stream for text in texts if (stream := _read(text, len(texts) > 1))]
    if not streams:
        raise InputError(
            f"{source} describes a Noraxon record but holds no samples. Give the folder with "
            "the signals' files."
        )
    holder: dict[str, Stream] = {}
    for stream in streams:
        for column in stream.columns:
            if holder.setdefault(column.label, stream) is not stream:
                raise InputError(
                    f"{source}: several files hold {column.label}. Give only one trial's files."
                )
    return join(source, "Noraxon", streams)


def _read(text: Text, among_others: bool) -> Stream | None:
    """None for a file without samples, such as info.csv."""
    top = text.find(_KEYS) or 0
    separator = find_separator([text.head[top]])
    numbered = ((n, split(line, separator)) for n, line in enumerate(text.head[top:][:50], top))
    rows = [(n, cells) for n, cells in numbered if any(cells)]
    keys = [slug(key) for key in rows[0][1]]
    if len(rows) < 3 or "frequency" not in keys:
        return None
    facts = dict(zip(keys, rows[1][1], strict=False))
    line, labels = rows[2]
    if is_number(labels[0]):
        raise InputError(
            f"{text.path}, line {line + 1}: the column names are missing. Export it again."
        )
    ignored = [n for n, label in enumerate(labels) if not label or label.lower() in _REMARKS]
    body = read_body(text, line + 1, separator, len(labels), ignored)
    labels = [label for n, label in enumerate(labels) if n not in ignored]

    signal = facts.get("name", "") if facts.get("type", "").lower().startswith("signal") else ""
    columns, time = [], None
    for label, values in zip(labels, body.columns, strict=True):
        stem, unit = stated_unit(label)
        if stem.lower() == "time":
            time = values
        elif signal:
            full = signal if label.lower() == "value" else f"{signal} {label}"
            columns.append(Column(full, values, facts.get("units", "")))
        else:
            columns.append(Column(stem, values, unit))
    if not columns:
        return None
    body.notes += hold_slow_columns(columns)

    rate_hz = to_number(facts.get("frequency", ""))
    ticks = TICKS_PER_SECOND.get(f"time_{plain_unit(facts.get('time_units') or 's')}")
    if ticks is None or not rate_hz or not 0 < rate_hz < 1e7:
        raise InputError(
            f"{text.path}: its header lacks a frequency, or its time is not in seconds. "
            "Export it again without time normalisation."
        )
    if time is None:
        start = to_number(facts.get("begin_time", "")) or 0.0
        stream = counted_stream(columns, rate_hz, start / ticks)
    else:
        stream = stamped_stream(str(text.path), columns, time / ticks, body.lines, rate_hz)
    count = to_number(facts.get("count", ""))
    if count and count != len(body.lines):
        body.notes.append(
            f"The header announces {count:.0f} rows, but there are {len(body.lines)}."
        )
    prefix = f"{text.path.name}: " if among_others else ""
    stream.notes = [prefix + note for note in (*body.notes, *stream.notes)]
    return stream
