"""Opening a recording: its format is recognised by content, and options supply what it omits."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings import align, flaws, timing
from myoexo.recordings.channels import (
    TICKS_PER_SECOND,
    TIME_NAMES,
    Channels,
    name_columns,
    plain_unit,
)
from myoexo.recordings.formats import detection
from myoexo.recordings.recording import Recording
from myoexo.recordings.table import Table, counted, place

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

# A sampler's clock and a host's differ by less than this.
_RATE_TOLERANCE = 0.01
# Milliseconds taken for seconds give a rate below this, for any sampler up to 20 kHz.
_LOWEST_LIKELY_RATE_HZ = 20.0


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
    return Recording(found.columns, found.rate_hz, source=source, notes=found.notes)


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
    found.gaps = table.gaps
    _name(source, table, found, channels)
    _scale(source, found, scale or {})
    for name, column in zip(found.columns, table.columns, strict=True):
        if column.doubt and name not in (scale or {}):
            found.lacks.append(column.doubt)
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


def _name(source: str, table: Table, found: Survey, channels: Channels | None) -> None:
    names = name_columns(source, table.columns, channels)
    repeated = sorted({name for name in names if name and names.count(name) > 1})
    if repeated or not all(names):
        problem = f"Several columns are called {repeated[0]}" if repeated else "Columns lack names"
        found.lacks.append(
            f"{problem}: name the data columns in order, as in "
            "--channels emg_biceps,elbow_deg (channels=[...])."
        )
    for number, (column, name) in enumerate(zip(table.columns, names, strict=True), 1):
        if not name or name in found.columns:
            name = f"{name or 'column'}_{number}"
        elif name == column.name != column.label:
            found.notes.append(f"Took {column.label} as {name}.")
        found.columns[name] = column.values
        found.labels[name], found.units[name] = column.label, column.unit
    if TIME_NAMES.issuperset(found.columns):
        raise InputError(f"{source} holds nothing but time stamps. Export it with its signals.")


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
    if name and table.rate_hz is None:
        ticks = TICKS_PER_SECOND.get(name) or _time_unit(source, table, found, given_hz)
        if ticks is None:
            return
        time_s = found.columns.pop(name) / ticks
        found.columns = {"time_s": time_s, **found.columns}
        found.labels["time_s"] = found.labels.pop(name)
        found.units["time_s"] = found.units.pop(name)
        if measured := timing.measure(source, table.lines, time_s):
            found.rate_hz = measured.rate_hz
            found.notes += measured.notes
            found.gaps = int(measured.gaps.sum())
            if measured.bursts:
                found.columns["time_s"] = align.spread(time_s, measured)
            elif measured.wanders:
                found.columns, found.rate_hz, note = align.on_grid(source, found.columns, given_hz)
                found.notes.append(note)

    if given_hz is None:
        if found.rate_hz is None:
            lack = "It does not tell its sample rate: give --rate HZ (rate_hz=)."
            found.lacks.append(" ".join([lack, *_left_out(table)]))
        return
    if found.rate_hz is not None and found.rate_hz != given_hz:
        if abs(given_hz / found.rate_hz - 1) > _RATE_TOLERANCE:
            raise InputError(
                f"{source} was sampled at {found.rate_hz:g} Hz by its own account, but --rate "
                f"(rate_hz=) says {given_hz:g} Hz. Leave the option out, or correct the file."
            )
        found.notes.append(f"Used the given {given_hz:g} Hz; the file has {found.rate_hz:g} Hz.")
    found.rate_hz = float(given_hz)


def _time_unit(source: str, table: Table, found: Survey, given_hz: float | None) -> float | None:
    """Ticks per second of a time column without a unit, where only one reading is credible."""
    label = found.labels["time"]
    measured = timing.measure(source, table.lines, found.columns["time"])
    if measured is None:
        return 1.0
    for name, ticks in TICKS_PER_SECOND.items():
        rate_hz = measured.rate_hz * ticks
        agrees = given_hz is not None and abs(given_hz / rate_hz - 1) <= _RATE_TOLERANCE
        if agrees or measured.rate_hz > _LOWEST_LIKELY_RATE_HZ:
            found.notes.append(f"Column {label} has no unit; took it as {name}.")
            return ticks
    found.lacks.append(
        f"Column {label} has no unit and rises by {1 / measured.rate_hz:g} a row: give the "
        f"--rate (rate_hz=) that it stands for, or name it, as in --channels {label}=time_ms "
        "(time_s, time_ms or time_us)."
    )
    return None


def _hints(found: Survey) -> list[str]:
    """What a fit would ask for next, so that one message covers it all."""
    if any(name.startswith(("emg_", "env_")) for name in found.columns):
        return []
    if found.format == "OpenSim" or any("--channels emg_" in lack for lack in found.lacks):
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
