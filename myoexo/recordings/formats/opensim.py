"""OpenSim's storage (.sto) and motion (.mot) files, and a trial that is spread over several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings import timing
from myoexo.recordings.align import SAME_INSTANT_S, STALE_PERIODS, latest
from myoexo.recordings.channels import Channels
from myoexo.recordings.formats.delimited import find_separator, read_body, split
from myoexo.recordings.formats.opensim_names import Known, identify, name_leg
from myoexo.recordings.table import Column, Table, counted
from myoexo.recordings.text import Text

_PADDING = " \t\xa0,;|\"'"
_EMG_TITLE = re.compile(r"emg|envelope|excitation", re.I)
# OpenSim's analyses label their results with the same muscle names as an EMG file does.
_ANALYSIS_TITLE = re.compile(
    r"force|length|moment|velocit|accelerat|speed|power|pennation|activation|optimi|states|control",
    re.I,
)


@dataclass
class _File:
    path: Path
    table: Table  # its first column is the time
    known: list[Known]
    rate_hz: float

    @property
    def time_s(self) -> NDArray[np.float64]:
        return self.table.columns[0].values

    @property
    def has_emg(self) -> bool:
        named = any(column.label.startswith(("emg_", "env_")) for column in self.table.columns)
        return named or any(known.is_muscle for known in self.known)


def recognises(text: Text) -> bool:
    return _header_end(text) is not None


def parse(source: str, texts: Sequence[Text], channels: Channels | None) -> Table:
    files = sorted(map(_read, texts), key=lambda file: (not file.has_emg, -file.rate_hz))
    table = files[0].table if len(files) == 1 else _join(files)
    name_leg(source, table, [known for file in files for known in file.known], channels)
    return table


def _header_end(text: Text) -> int | None:
    lines = (line.strip(_PADDING).lower() for line in text.head[:500])
    return next((number for number, line in enumerate(lines) if line == "endheader"), None)


def _read(text: Text) -> _File:
    path, end = text.path, _header_end(text)
    if end is None:
        raise InputError(
            f"{path} has no endheader line, so it is not an OpenSim file. Only .sto and .mot files "
            "make up a trial: export it again, or leave it out."
        )
    header = [line.strip(_PADDING) for line in text.head[:end]]
    pairs = (line.lower().partition("=") for line in header if "=" in line)
    settings = {key.strip(): value.strip() for key, _, value in pairs}
    if settings.get("datatype", "double") != "double":
        raise InputError(
            f"{path} holds {settings['datatype']} cells. Export it with one number a column."
        )
    start = next((n for n in range(end + 1, len(text.head)) if text.head[n].strip(_PADDING)), end)
    separator = find_separator(text.head[start + 1 :])
    # Some writers put tabs between the labels and spaces between the numbers, or the reverse.
    labels = split(text.head[start], find_separator([text.head[start]]))
    while labels and not labels[-1]:
        labels.pop()
    if not labels or labels[0].lower() != "time":
        raise InputError(
            f"{path}, line {start + 1}: the labels after endheader do not begin with time. "
            "Export it again."
        )
    body = read_body(text, start + 1, separator, len(labels))
    columns = [Column(*pair) for pair in zip(labels, body.columns, strict=True)]
    if empty := [column.label for column in columns[-1:] if np.isnan(column.values).all()]:
        body.notes.append(f"{empty[0]} is empty, so the labels may not line up with the numbers.")
    columns[0].unit = "s"
    table = Table("OpenSim", columns, body.notes, lines=body.lines)
    rows = settings.get("nrows", "")
    if rows.isdecimal() and int(rows) != len(body.lines):
        table.notes.append(f"The header announces {rows} rows, but there are {len(body.lines)}.")

    title = next((line for line in header if line and "=" not in line), settings.get("name", ""))
    is_emg = _EMG_TITLE.search(title) or not _ANALYSIS_TITLE.search(title)
    unit = {"yes": "deg", "true": "deg", "no": "rad", "false": "rad"}.get(
        settings.get("indegrees", ""), ""
    )
    known = identify(columns, unit)
    if not is_emg and any(entry.is_muscle for entry in known):
        # The rest of the title may name a person.
        word = _ANALYSIS_TITLE.findall(title)[0]
        table.notes.append(f"Its title mentions {word}, so its muscles were not taken as EMG.")
        known = [entry for entry in known if not entry.is_muscle]
    measured = timing.measure(str(path), body.lines, columns[0].values)
    return _File(path, table, known, measured.rate_hz if measured else 0.0)


def _join(files: list[_File]) -> Table:
    """On the first file's rows, each of which gets the others' latest sample: never a later one."""
    base = files[0]
    for file in files:
        if not file.rate_hz:
            raise InputError(f"{file.path} spans no time, so it is no trial. Leave it out.")
    first_s = max(file.time_s[0] for file in files) - SAME_INSTANT_S
    last_s = min(file.time_s[-1] + 1 / file.rate_hz for file in files) - SAME_INSTANT_S
    shared = (base.time_s >= first_s) & (base.time_s < last_s)
    if shared.sum() < 2:
        spans = (f"{f.path} spans {f.time_s[0]:g} to {f.time_s[-1]:g} s" for f in files)
        raise InputError(f"The files share no time: {'; '.join(spans)}. Give one trial's files.")
    time_s = base.time_s[shared]
    table = Table("OpenSim", [Column("time", time_s, "s")])
    table.notes.append(
        f"Joined {', '.join(f'{f.path.name} ({f.rate_hz:g} Hz)' for f in files)} on the times of "
        "the first. Each row holds the others' latest sample."
    )
    if dropped := int((~shared).sum()):
        table.notes.append(
            f"Dropped {counted(dropped, 'row')} of {base.path.name} outside {time_s[0]:g} to "
            f"{time_s[-1]:g} s, which all the files cover."
        )
    _refuse_repeats(files)
    for file in files:
        table.notes += [f"{file.path.name}: {note}" for note in file.table.notes]
        rows, stale = np.flatnonzero(shared), np.zeros(len(time_s), np.bool_)
        if file is not base:
            rows, stale = latest(file.time_s, time_s, STALE_PERIODS / file.rate_hz)
        taken = {column.label for column in table.columns}
        for column in file.table.columns[1:]:
            column.values = np.where(stale, np.nan, column.values[rows])
            if column.label in taken:
                column.label = f"{file.path.stem}.{column.label}"
            table.columns.append(column)
    return table


def _refuse_repeats(files: list[_File]) -> None:
    holder: dict[tuple[str, str], Path] = {}
    for file in files:
        for known in file.known:
            if (other := holder.get((known.meaning, known.side))) is not None:
                raise InputError(
                    f"{other} and {file.path} both hold {known.column.label}. Give only one "
                    "trial's files, with each signal in one of them."
                )
        holder |= {(known.meaning, known.side): file.path for known in file.known}
