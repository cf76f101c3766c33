"""The text export of Biometrics Ltd's DataLOG and DataLITE software.

The header has a line for each channel. Its `File Name` line may name a person and is not read.
"""

import re

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings.formats.delimited import find_separator, is_number, read_body, split
from myoexo.recordings.table import Column, Table
from myoexo.recordings.text import Text

_CHANNEL = re.compile(
    r"""[\s"]*(?:Channel\s+\w+:\s*['‘’](?P<label>.*)['‘’]|Digitals\b.*:)"""
    r"\W*(?P<count>\d+)\s+values(?P<rest>.*)",
    re.I,
)
_UNIT = re.compile(r"""engineering units:\s*([^,;\t"]*[^,;\s".])""", re.I)
_RATE = re.compile(r"\bto\s+(\d+(?:\.\d+)?)\s+samples per second", re.I)


def recognises(text: Text) -> bool:
    return bool(_channel_lines(text))


def parse(text: Text) -> Table:
    found = _channel_lines(text)
    channels, start = list(found.values()), max(found) + 1
    separator = find_separator(text.head[start:])
    first = next((row for line in text.head[start:] if any(row := split(line, separator))), [])
    if first and sum(map(bool, first)) < len(channels) and is_number(first[0]):
        rows = (split(line, separator) for line in text.head[start:])
        if max(map(len, rows)) < len(channels):
            raise InputError(
                f"{text.path}: the header lists {len(channels)} channels, but the rows hold "
                f"{len(first)}. Export it again."
            )
    body = read_body(text, start, separator, len(channels))
    table = Table("Biometrics text", [], body.notes, lines=body.lines)

    rates = {float(m[1]) for channel in channels if (m := _RATE.search(channel["rest"]))}
    if len(rates) == 1:
        table.rate_hz = rates.pop()
    declared = max(int(channel["count"]) for channel in channels)
    for channel, values in zip(channels, body.columns, strict=True):
        slower = int(channel["count"]) < 0.9 * declared
        if slower and np.isnan(values[int(channel["count"]) :][-1:]).any():
            raise InputError(
                f"{text.path}: its channels were sampled at different rates, so its rows do not "
                "line up in time. Export it again with all channels at the highest rate."
            )
        table.columns.append(_column(channel["label"], channel["rest"], values))
        if _RATE.search(channel["rest"]):
            table.notes.append(
                f"{channel['label']} was filled in from a lower rate on export, so it may look "
                "ahead by one of its own samples."
            )
    if abs(len(body.lines) - declared) > 50:
        table.notes.append(
            f"The header announces {declared} rows, but the file holds {len(body.lines)}."
        )
    return table


def _channel_lines(text: Text) -> dict[int, re.Match[str]]:
    lines = (line.replace("\xa0", " ") for line in text.head[:100])
    return {index: match for index, line in enumerate(lines) if (match := _CHANNEL.match(line))}


def _column(label: str | None, details: str, values: NDArray[np.float64]) -> Column:
    if label is None:
        return Column("digitals", values, auxiliary=True)
    declared = _UNIT.search(details)
    unit = declared[1] if declared else "counts" if "raw adc" in details.lower() else ""
    # A filtered channel may be an envelope, and one in other units may not be EMG at all.
    raw_emg = "no filters" in details.lower() and (unit.lower().endswith("v") or unit == "counts")
    if unit.lower().startswith("deg"):
        return Column(label.strip(), values, unit)
    return Column(label.strip(), values, unit, kind="raw" if raw_emg else "other")
