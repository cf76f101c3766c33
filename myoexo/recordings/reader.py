"""Opening a recording: its format is recognised by content, and options supply what it omits."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings import align, clock, flaws
from myoexo.recordings.anatomy import name_anatomy
from myoexo.recordings.channels import (
    MUSCLE_PREFIXES,
    TICKS_PER_SECOND,
    TIME_NAMES,
    Channels,
    aliases,
    choose,
    distinct,
    is_ours,
    matching,
    plain_unit,
    standard_name,
)
from myoexo.recordings.formats import detection
from myoexo.recordings.recording import Recording
from myoexo.recordings.table import Column, Table, counted, place

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass
class Survey:
    """What a file holds. `lacks` lists the options that `read` would still ask for."""

    format: str
    columns: dict[str, NDArray[np.float64]]
    labels: dict[str, str]  # each channel's name in the file
    units: dict[str, str]  # as the file declares them, before any scale; empty if it does not
    rate_hz: float | None
    notes: list[str]
    lacks: list[str]
    gaps: int = 0  # in the time stamps
    aliases: dict[str, str] = field(default_factory=dict)  # further names for the channels


def read(
    path: Paths,
    *,
    channels: Channels | None = None,
    scale: Mapping[str, float] | None = None,
    rate_hz: float | None = None,
) -> Recording:
    """Read a recording in any format of docs/researcher/recordings.md, told by its content.

    A folder of OpenSim or Noraxon files, or a sequence of their paths, is read as one trial.
    `channels` names the data columns in order, or maps some of the file's names to ours.
    `scale` multiplies channels, under our names. `rate_hz` is for files that do not tell theirs.
    """
    found = survey(path, channels=channels, scale=scale, rate_hz=rate_hz)
    source = _source(path)
    if found.lacks or found.rate_hz is None:
        raise InputError(" ".join([f"{source} needs more options.", *found.lacks, *_hints(found)]))
    return Recording(
        found.columns, found.rate_hz, source=source, notes=found.notes, aliases=found.aliases
    )


def survey(
    path: Paths,
    *,
    channels: Channels | None = None,
    scale: Mapping[str, float] | None = None,
    rate_hz: float | None = None,
) -> Survey:
    """As `read`, but a missing option is listed and not raised."""
    source = _source(path)
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise InputError(f"--rate (rate_hz=) is {rate_hz}. Give a positive number of Hz.")
    table = detection.parse(source, [Path(part) for part in _listed(path)], channels)
    found = Survey(table.format, {}, {}, {}, table.rate_hz, list(table.notes), list(table.lacks))
    found.notes += _left_out(table)
    columns = _name(source, table, found, channels)
    scale = {found.aliases.get(name, name): factor for name, factor in (scale or {}).items()}
    _scale(source, found, scale)
    found.lacks += [c.doubt for name, c in columns.items() if c.doubt and name not in scale]
    flawed = _flaws(table, found)
    _time(source, table, found, rate_hz)
    found.notes += flawed
    return found


def _flaws(table: Table, found: Survey) -> list[str]:
    notes = []
    for name, values in found.columns.items():
        if not (finite := np.isfinite(values)).all():
            notes.append(
                f"{name}: {counted(int((~finite).sum()), 'cell')} without a finite number, first "
                f"in {place(table.lines, int(finite.argmin()))}. Nothing was filled in."
            )
        if (rows := flaws.clipped(name, found.units[name], values)).size:
            notes.append(
                f"{name}: clipped in {counted(rows.size, 'sample')}, first in "
                f"{place(table.lines, int(rows[0]))}. They are kept as recorded."
            )
    return notes


def _listed(path: Paths) -> Sequence[str | os.PathLike[str]]:
    return [path] if isinstance(path, str | os.PathLike) else path


def _source(path: Paths) -> str:
    return " + ".join(map(str, _listed(path)))


def _left_out(table: Table) -> list[str]:
    return [f"Left out {label}, which holds text and not numbers." for label in table.left_out]


def _name(source: str, table: Table, found: Survey, channels: Channels | None) -> dict[str, Column]:
    names, chosen = _names(source, table, found, channels)
    shown = distinct(names)
    for name in sorted({name for name in names if is_ours(name) and names.count(name) > 1}):
        last = [each for each, wanted in zip(shown, names, strict=True) if wanted == name][-1]
        found.lacks.append(
            f"Several columns are called {name}: rename all but one, as in "
            f"--channels {last}=unused, or name the data columns in order (channels=)."
        )
    columns = {}
    for index, (column, name) in enumerate(zip(table.columns, shown, strict=True)):
        if column.unreadable:
            needed = is_ours(name) or name in TIME_NAMES
            if needed or column.auxiliary or not any(map(is_ours, shown)):
                raise InputError(f"{source}, {column.unreadable}")
            found.notes.append(f"Left out {name}. In {column.unreadable}")
            continue
        if column.is_blank and index not in chosen:
            found.notes.append(f"Left out {name}, which is empty.")
            continue
        if index not in chosen and name not in TIME_NAMES:
            found.aliases = dict.fromkeys(aliases(column), name) | found.aliases
            if is_ours(name) and name != standard_name(column):
                found.notes.append(f"Took {column.label} as {name}.")
        columns[name], found.columns[name] = column, column.values
        found.labels[name], found.units[name] = column.label, column.unit
    found.aliases = {alias: name for alias, name in found.aliases.items() if alias not in columns}
    if TIME_NAMES.issuperset(found.columns):
        problem = f"{source} holds nothing but time stamps. Export it with its signals."
        raise InputError(" ".join([problem, *_left_out(table)]))
    return columns


def _names(
    source: str, table: Table, found: Survey, channels: Channels | None
) -> tuple[list[str], dict[int, str]]:
    """Each column's name, and those among them that the caller chose."""
    columns = table.columns
    names, notes = name_anatomy(columns, {})
    if table.rate_hz is None and table.clock is None and TIME_NAMES.isdisjoint(names):
        table.clock = clock.find_clock(
            [replace(c, name=n) for c, n in zip(columns, names, strict=True)]
        )
        for column, name in zip(columns, distinct(names), strict=True):
            if table.clock and column.values is table.clock.values:
                column.auxiliary, table.clock.label = True, name
    if isinstance(channels, Mapping):
        if table.clock:
            # Stamps that were text are in seconds already.
            own = [label for label in channels if matching(columns, names, label)]
            spare = {"time_s", table.clock.label}.difference(own)
            channels = {label: name for label, name in channels.items() if label not in spare}
        first = {old: new for old, new in channels.items() if matching(columns, names, old)}
        chosen = choose(source, columns, names, first)
        names, notes = name_anatomy(columns, chosen)
        # Some columns get the names that `inspect` shows only once a side is chosen.
        rest = {old: new for old, new in channels.items() if old not in first}
        chosen |= choose(source, columns, names, rest)
    else:
        chosen = choose(source, columns, names, channels)
        notes = [] if chosen else notes
    found.notes += notes if table.format != "session" else []
    return [chosen.get(index, name) for index, name in enumerate(names)], chosen


def _scale(source: str, found: Survey, scale: Mapping[str, float]) -> None:
    for name, declared in found.units.items():
        if name.endswith("_deg") and plain_unit(declared) == "rad":
            found.columns[name] = np.degrees(found.columns[name])
            found.notes.append(f"Converted {name} from radians.")
    for name, factor in scale.items():
        if not np.isfinite(factor) or factor == 0:
            raise InputError(f"--scale (scale=) for {name} is {factor}. Give a nonzero number.")
        if name in found.columns:
            found.columns[name] = found.columns[name] * factor
        else:
            found.lacks.append(
                f"--scale (scale=) names {name}, but the channels are "
                f"{', '.join(found.columns)}: name it with --channels (channels=)."
            )
    for name, declared in found.units.items():
        unit, needed = plain_unit(declared), name.rpartition("_")[2]
        known = {"deg": ("", "deg", "rad"), "nm": ("", "nm")}.get(needed)
        if known and unit not in known and name not in scale:
            factor_name = "DEGREES_PER_COUNT" if (needed, unit) == ("deg", "counts") else "FACTOR"
            found.lacks.append(
                f"{name} is stored in {declared}: convert it with "
                f"--scale {name}={factor_name} (scale={{...}})."
            )


def _time(source: str, table: Table, found: Survey, given_hz: float | None) -> None:
    name = next((n for n in (*TICKS_PER_SECOND, "time") if n in found.columns), None)
    named = Column(found.labels[name], found.columns[name], name[5:]) if name else None
    base = clock.time_base(source, table, named, given_hz)
    found.rate_hz, found.gaps = base.rate_hz, base.gaps
    found.notes += base.notes
    if base.lack:
        found.lacks.append(" ".join([base.lack, *_left_out(table)]))
    if base.time_s is None:
        if name and name != "time" and table.rate_hz is None and base.rate_hz:
            base.time_s = np.arange(len(found.columns[name])) / base.rate_hz
        else:
            return
    if name:
        del found.columns[name]
        found.labels["time_s"], found.units["time_s"] = (
            found.labels.pop(name),
            found.units.pop(name),
        )
    elif table.clock:
        found.labels["time_s"], found.units["time_s"] = table.clock.label, table.clock.unit
    found.notes += clock.other_clocks(found.columns, base.time_s)
    found.columns = {"time_s": base.time_s, **found.columns}
    if base.uneven:
        found.columns, found.rate_hz, note = align.on_grid(source, found.columns, given_hz)
        found.notes.append(note)


def _hints(found: Survey) -> list[str]:
    """What a fit would ask for next, so that one message covers it all."""
    if any(name.startswith(MUSCLE_PREFIXES) for name in found.columns):
        return []
    if found.format == "OpenSim":
        return []
    data = [name for name in found.columns if name not in TIME_NAMES]
    hints = [
        f"None of its columns ({', '.join(data)}) is known as EMG: name them in order, as in "
        "--channels emg_biceps,elbow_deg (channels=[...])."
    ]
    if "counts" in found.units.values():
        hints.append(
            "It holds raw counts, so an angle also needs its degrees per count, as in "
            "--scale elbow_deg=0.045 (scale={...})."
        )
    return hints
