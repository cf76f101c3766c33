"""The ASCII export of Vicon Nexus: sections such as Devices and Model Outputs, each at its rate.

A section is a title, a rate, a row of groups, a row of components, a row of units and the samples.
Groups begin with the subject's name and a colon, which are dropped.
"""

import re
from collections import Counter
from itertools import islice

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import Stream, join, stamped_stream
from myoexo.recordings.formats.delimited import (
    find_separator,
    is_number,
    read_body,
    split,
    to_number,
)
from myoexo.recordings.table import Column, Table
from myoexo.recordings.text import Text

_COMPONENTS = re.compile(r"Frame\W+Sub\W?Frame", re.I)
_TITLE = re.compile(r"(Events|Devices|Joints|Model Outputs|Segments|Trajectories)\W*$", re.I)
_RATE = re.compile(r'[\s"]*\d+(\.\d+)?[\s",;|]*')
_SAMPLES = re.compile(r'[\s"]*\d+"?\s*[,;\t| ].*\d')

_Row = tuple[int, list[str]]


def recognises(text: Text) -> bool:
    """By its title too, lest a damaged export's subject be taken for a CSV column's label."""
    top = text.find(_COMPONENTS)
    if top is not None and any(_RATE.fullmatch(line) for line in text.head[:top]):
        return True
    title = text.find(_TITLE)
    return title is not None and bool(_RATE.fullmatch("".join(text.head[title + 1 :][:1])))


def parse(text: Text) -> Table:
    separator = find_separator([text.head[text.find(_COMPONENTS) or 0]])
    rows = [
        (number, cells)
        for number, line in enumerate(text.lines())
        if not _SAMPLES.match(line) or line.strip('" ' + separator).count(separator) == 0
        if any(cells := split(line, separator))
    ]
    heads = [at for at, (_, cells) in enumerate(rows) if _COMPONENTS.match(" ".join(cells[:2]))]
    if not heads:
        raise InputError(
            f"{text.path} is a Vicon export without Frame and Sub Frame columns. Export it again "
            "with its devices or model outputs."
        )
    titles = [cells[0].lower() for _, cells in rows if _TITLE.match(" ".join(cells))]
    if len(titles) - titles.count("events") > len(heads):
        raise InputError(
            f"{text.path}: one of its sections has lost its Frame and Sub Frame columns. "
            "Export it again."
        )
    sections = [_section(text, separator, rows, at) for at in heads]
    columns = [column for stream in sections if stream for column in stream.columns]
    repeats = Counter(column.label for column in columns)
    for column in columns:
        if column.about and (repeats[column.label] > 1 or len(column.label) < 3):
            column.label = f"{column.about}: {column.label}"
        # A device's name comes before the output's, as in "Delsys Trigno - Biceps".
        column.about = column.about.rpartition(" - ")[2]
        column.about += f" {column.label.rpartition(': ')[2]}"
    return join(str(text.path), "Vicon Nexus", [stream for stream in sections if stream])


def _section(text: Text, separator: str, rows: list[_Row], at: int) -> Stream | None:
    line, labels = rows[at]
    above = [cells for _, cells in rows[max(at - 2, 0) : at]]
    rate_hz = next((to_number(c[0]) for c in above[::-1] if c[0] and not any(c[1:])), None)
    if not rate_hz or not 0 < rate_hz < 1e7:
        raise InputError(
            f"{text.path}, line {line + 1}: the section's rate is missing above it. Export it "
            "again with its header."
        )
    groups = [] if above[-1][0] else above[-1]
    below = rows[at + 1 :]
    units: list[str] = []
    if below and not below[0][1][0] and not any(map(is_number, below[0][1][2:])):
        line, units = below[0]
    titles = (n for n, cells in below if cells[0][:1].isalpha() and not any(cells[1:]))
    stop = next(titles, None)
    if not any(_SAMPLES.match(content) for content in islice(text.lines(), line + 1, stop)):
        return None
    while not labels[-1]:
        labels.pop()
    # Markers that vanish leave their cells empty, up to the last row.
    body = read_body(text, line + 1, separator, len(labels), stop=stop, ragged=True)
    frames, parts, *signals = body.columns

    columns, group = [], ""
    for index, values in enumerate(signals, 2):
        group = "".join(groups[index : index + 1]).rpartition(":")[2].strip() or group
        unit = "".join(units[index : index + 1])
        columns.append(Column(labels[index] or str(index - 1), values, unit, about=group))
    if not columns:
        return None
    if np.isnan(parts).all():
        parts = np.zeros(len(parts))
    time_s = ((frames - 1) * (np.nanmax(parts) + 1) + parts) / rate_hz
    stream = stamped_stream(str(text.path), columns, time_s, body.lines, rate_hz)
    stream.notes += body.notes
    return stream
