"""The CSV exports of Delsys's EMGworks and Trigno Discover.

Each channel runs down its column at its own rate, so a row is not an instant.
"""

import re
from dataclasses import dataclass

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import Stream, counted_stream, join, stamped_stream
from myoexo.recordings.channels import stated_unit
from myoexo.recordings.formats.delimited import (
    Body,
    find_separator,
    is_number,
    read_body,
    split,
    to_number,
)
from myoexo.recordings.table import Column, Table
from myoexo.recordings.text import Text

_EMGWORKS = re.compile(r"X ?[\[(]s[\])]", re.I)
_DISCOVER = re.compile(r"Application:.*Trigno\s+Discover", re.I)
_MODES = re.compile(r"sensor\s+mode", re.I)
_CLOCK = re.compile(r"X ?[\[(]s[\])]|.*Time Series", re.I)
_DESCRIPTION = re.compile(
    r"Label:\s*(?P<label>.+?)\s+Sampling frequency:\s*(?P<rate>\S+)"
    r"(?:\s+Number of points:\s*(?P<count>\d+))?(?:.*?\sUnit:\s*(?P<unit>.*?)\s*Domain)?",
    re.I,
)
_HERTZ = re.compile(r"(-?[\d.,]+)\s*Hz", re.I)
# A Trigno base takes a whole number of samples from each sensor in every frame.
_FRAME_S = 0.0135
# Discover 2 lists event marks to the right of the samples.
_MARK_COLUMNS = 16


@dataclass
class _Channel:
    label: str
    unit: str = ""
    rate_hz: float | None = None
    count: int | None = None


def recognises(text: Text) -> bool:
    return text.find(_DISCOVER) is not None or text.find(_EMGWORKS) is not None


def parse(text: Text) -> Table:
    if (top := text.find(_DISCOVER)) is not None:
        name, spare = "Delsys Trigno Discover", _MARK_COLUMNS
        separator = find_separator([text.head[top]])
        start, channels = _discover(text, separator)
    else:
        name, spare, top = "Delsys EMGworks", 0, text.find(_EMGWORKS) or 0
        separator = find_separator([text.head[top]])
        start, channels = top + 1, _emgworks(text, top, separator)
    width = len(channels) + spare
    body = read_body(text, start, separator, width, range(len(channels), width), ragged=True)

    streams, clock = [], None
    for index, channel in enumerate(channels):
        if _CLOCK.match(channel.label):
            clock = index
        elif stream := _stream(text, body, channel, index, clock):
            streams.append(stream)
        else:
            body.notes.append(f"Left out {channel.label}, which has no samples or no rate.")
    table = join(str(text.path), name, streams)
    table.notes += body.notes
    announced = max(channel.count or 0 for channel in channels)
    if announced and announced != len(body.lines):
        table.notes.append(
            f"The header announces {announced} rows, but there are {len(body.lines)}."
        )
    return table


def _stream(
    text: Text, body: Body, channel: _Channel, index: int, clock: int | None
) -> Stream | None:
    values = body.columns[index]
    if not (filled := np.flatnonzero(~np.isnan(values))).size:
        return None
    end = int(filled[-1]) + 1
    if clock is not None:
        time_s = body.columns[clock]
        # Some versions pad a finished column with zeros.
        stamped = np.flatnonzero(~np.isnan(time_s) & (time_s != 0))
        stamps = int(stamped[-1]) + 1 if stamped.size else 1
        # Where one time column serves all, a channel that ends early has its own rate.
        if clock == index - 1 or not channel.rate_hz or end > 0.99 * stamps:
            column = Column(channel.label, values[:stamps], channel.unit)
            return stamped_stream(
                str(text.path), [column], time_s[:stamps], body.lines[:stamps], channel.rate_hz
            )
    if not channel.rate_hz:
        return None
    return counted_stream([Column(channel.label, values[:end], channel.unit)], channel.rate_hz)


def _emgworks(text: Text, top: int, separator: str) -> list[_Channel]:
    described = {}
    for line in text.head[:top]:
        if match := _DESCRIPTION.search(line.replace("\xa0", " ")):
            count = int(match["count"]) if match["count"] else None
            rate_hz = _rate(match["rate"].strip(',;"'))
            described[match["label"].lower()] = match["unit"] or "", rate_hz, count
    channels = []
    for label in _labels(split(text.head[top], separator)):
        stem, unit = (label, "") if _CLOCK.match(label) else stated_unit(label)
        if label.lower() in described:
            channels.append(_Channel(label, *described[label.lower()]))
        else:
            channels.append(_Channel(stem, *described.get(stem.lower(), (unit, None, None))))
    return channels


def _discover(text: Text, separator: str) -> tuple[int, list[_Channel]]:
    """Sensors, their modes and the channels; then rates and periods, except before version 1.5."""
    numbered = ((n, split(line, separator)) for n, line in enumerate(text.head[:100]))
    rows = [(n, cells) for n, cells in numbered if any(cells)]
    at = next((i for i, (_, cells) in enumerate(rows) if _MODES.match(cells[0])), 0)
    start = next((n for n, cells in rows[at + 2 :] if any(map(is_number, cells[:2]))), None)
    if not at or start is None:
        raise InputError(
            f"{text.path} lacks Trigno Discover's rows of sensors, modes and channels, or has no "
            "samples below them. Export it again."
        )
    sensors, labels = rows[at - 1][1], _labels(rows[at + 1][1])
    rates = rows[at + 2][1] if rows[at + 2][0] < start else []
    channels, sensor = [], ""
    for index, label in enumerate(labels):
        sensor = "".join(sensors[index : index + 1]) or sensor
        stem, unit = stated_unit(label)
        rate_hz = None
        if whole := _HERTZ.fullmatch(unit):
            unit, rate_hz = "", _rate(whole[1])
            if rate_hz and abs((exact := round(rate_hz * _FRAME_S) / _FRAME_S) - rate_hz) < 1:
                rate_hz = round(exact, 4)
        elif stated := _HERTZ.fullmatch("".join(rates[index : index + 1])):
            rate_hz = _rate(stated[1])
        channels.append(_Channel(f"{sensor}: {stem}", unit, rate_hz))
    return start, channels


def _labels(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return [" ".join(cell.split()) for cell in cells]


def _rate(cell: str) -> float | None:
    """Discover gives -1 Hz for a device that reports when it likes."""
    rate_hz = to_number(cell)
    return rate_hz if rate_hz and 0 < rate_hz < 1e7 else None
