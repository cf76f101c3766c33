"""The text format of PLUX's OpenSignals, for biosignalsplux and BITalino.

One header line holds JSON for each device. Its comments and keywords are not read.
"""

import json
import re
from typing import Any

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import Stream, join
from myoexo.recordings.formats.delimited import find_separator, read_body, split
from myoexo.recordings.table import Column, Table
from myoexo.recordings.text import Text
from myoexo.recordings.timing import gap_notes

_JSON = re.compile(r"#\s*\{.*sampling rate", re.I)
_SAMPLES = re.compile(r'[\s"]*\d')


def recognises(text: Text) -> bool:
    return text.find(_JSON) is not None


def parse(text: Text) -> Table:
    top = text.find(_JSON) or 0
    try:
        devices = sorted(_devices(text.head[top]), key=lambda device: device.get("position", 0))
        (rate_hz,) = {float(device["sampling rate"]) for device in devices}
        columns = [column for device in devices for column in _columns(device)]
        # BITalino counts its frames in four bits, and lists that width first.
        bits = devices[0].get("resolution") or [16]
        wrap = 16 if bits[0] == 4 else 1 << 16
        if not columns or not 0 < rate_hz < 1e7:
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise InputError(
            f"{text.path}, line {top + 1}: the OpenSignals header is damaged, or does not give "
            "the columns and one sampling rate. Use the file as OpenSignals saved it."
        ) from None
    rows = (n for n in range(top + 1, len(text.head)) if _SAMPLES.match(text.head[n]))
    start = next(rows, len(text.head))
    separator = find_separator(text.head[start:])
    widest = max((len(split(line, separator)) for line in text.head[start:][:100]), default=0)
    if 0 < widest < len(columns):
        raise InputError(
            f"{text.path}: the header lists {len(columns)} columns, but the rows hold {widest}. "
            "Use the file as OpenSignals saved it."
        )
    body = read_body(text, start, separator, len(columns))
    for column, values in zip(columns, body.columns, strict=True):
        column.values = values

    steps = np.ones(len(body.lines) - 1)
    if columns[0].label.lower() == "nseq":
        steps = np.nan_to_num(np.diff(columns[0].values), nan=1, posinf=1, neginf=1)
        steps = np.where(steps > 0, steps, (steps - 1) % wrap + 1)
    time_s = np.concatenate([[0], np.cumsum(steps)]) / rate_hz
    notes = body.notes + gap_notes(body.lines, steps / rate_hz, steps > 1)
    stream = Stream(time_s, rate_hz, columns, notes, body.lines, int(np.sum(steps > 1)))
    return join(str(text.path), "OpenSignals", [stream])


def _devices(line: str) -> list[dict[str, Any]]:
    content = line[line.index("{") : line.rindex("}") + 1]
    if line.lstrip().startswith('"'):  # as a spreadsheet saves it
        content = content.replace('""', '"')
    devices = json.loads(content).values()
    return [{key.lower(): value for key, value in device.items()} for device in devices]


def _columns(device: dict[str, Any]) -> list[Column]:
    """The sensors' columns come last, after the frame count and the digital lines."""
    names, sensors = device["column"], device["sensor"]
    labels = device.get("label") or names[len(names) - len(sensors) :]
    blank = np.empty(0)
    columns = [Column(str(n), blank, auxiliary=True) for n in names[: len(names) - len(sensors)]]
    for label, sensor in zip(labels, sensors, strict=True):
        emg = sensor.upper().startswith("EMG")
        unit = ("mV" if emg else "") if device.get("convertedvalues") else "counts"
        columns.append(Column(str(label), blank, unit, about=f"EMG {label}" if emg else ""))
    return columns
