"""MATLAB's .mat: vectors and matrices at any depth of structs, with the labels, units and rate
that stand beside them. No other text is read."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import join
from myoexo.recordings.channels import slug, split_unit
from myoexo.recordings.clock import own_stream
from myoexo.recordings.formats.extras import library, refusing
from myoexo.recordings.stated_rate import rates_stated
from myoexo.recordings.table import Column, Table

_LABELS = re.compile(
    r"(\w+_)?((ch\w*|col\w*|var\w*|muscle)_?)?(labels?|names|titles?|headers?)|"
    r"ch\w*name|channels|columns|muscles|chanlocs"
)
_UNITS = re.compile(r"(?!isi|time|x)\w*units?")
_SAMPLES = re.compile(r"data|values|samples|signals?|y")
_FEWEST_SAMPLES = 10  # shorter vectors are settings
# Signals of one trial last about as long as each other.
_SAME_DURATION = 0.1
_EXPORT = "Save it with writetable(T, 'trial.csv'), or as plain vectors"


@dataclass
class _Signal:
    place: str  # as in trial.emg
    column: Column
    rates_hz: set[float]


def recognises(path: Path, start: bytes) -> bool:
    # Version 4 has no signature.
    old = path.suffix.lower() == ".mat" and start[2:4] == b"\0\0"
    return old or (start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"))


def parse(path: Path, part: str) -> Table:
    variables = _load(path)
    if "datastart" in variables:
        raise InputError(
            f"{path} is LabChart's MATLAB export, which holds all channels in one vector. "
            "Export it from LabChart as text instead."
        )
    signals = list(_signals("", variables, set()))
    if not signals:
        raise InputError(
            f"{path} is a MATLAB file without numeric vectors or matrices. Only MATLAB can read "
            f"its tables, timetables and other objects. {_EXPORT}."
        )
    places = list(dict.fromkeys(signal.place for signal in signals))
    if part and not (signals := [s for s in signals if f"{s.place}.".startswith(f"{part}.")]):
        raise InputError(f"{path} has no {part}. After # give one of: {', '.join(places)}.")
    repeats = Counter(signal.column.label for signal in signals)
    by_length: dict[int, list[_Signal]] = {}
    for signal in sorted(signals, key=lambda signal: -len(signal.column.values)):
        column = signal.column
        if repeats[column.label] > 1:
            column.label = column.about
        by_length.setdefault(len(column.values), []).append(signal)
    table = _joined(path, list(by_length.values()))
    for name, value in variables.items():
        if not part and (array := _numbers(value)) is not None and array.ndim > 2:
            table.notes.append(f"Left out {name}, which has more than two dimensions.")
    return table


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    reader = library("pymatreader", path, "a MATLAB 7.3") if is_hdf5 else None
    with refusing(path, "a MATLAB", _EXPORT), warnings.catch_warnings(action="ignore"):
        from scipy.io import loadmat

        loaded = reader.read_mat(path) if reader else loadmat(path, simplify_cells=True)
    return {name: value for name, value in loaded.items() if not name.startswith(("__", "#"))}


def _signals(place: str, fields: dict[str, Any], outer_hz: set[float]) -> Iterator[_Signal]:
    for key, value in fields.items():
        inner = f"{place}.{key}".lstrip(".")
        rates_hz = _rates(fields, key) or outer_hz
        if isinstance(value, dict):
            yield from _signals(inner, value, rates_hz)
        elif (matrix := _numbers(value)) is not None:
            if matrix.ndim in (1, 2) and max(matrix.shape) >= _FEWEST_SAMPLES:
                for column in _columns(inner, fields, matrix):
                    yield _Signal(inner, column, rates_hz)
        elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            items = value if isinstance(value, list) else np.ravel(value)
            cells = {str(number): item for number, item in enumerate(items, 1)}
            yield from _signals(inner, cells, rates_hz)


def _numbers(value: Any) -> Any:
    numeric = isinstance(value, np.ndarray | np.generic | int | float)
    array = np.squeeze(value) if numeric else None
    return array if array is not None and array.dtype.kind in "biuf" else None


def _rates(fields: dict[str, Any], signal: str) -> set[float]:
    """Those that are named after this signal, as fs_emg is, or else all beside it."""
    found = {}
    for key, value in fields.items():
        if isinstance(value, dict) and not any(_signals("", value, set())):
            found[key] = _rates(value, signal)  # a struct of settings
        elif (number := _numbers(value)) is not None and number.size == 1:
            unit = _words(fields.get(f"{key}_units"))
            words = slug(re.sub("(?<=[a-z])(?=[A-Z])", "_", key)).split("_")
            keys = " ".join(words), " ".join(words[:-1])
            stated = [f"{each} = {float(number):.10g} {''.join(unit)}" for each in keys]
            found[key] = rates_stated(stated[:1]) or rates_stated(stated[1:])
    own = [rates for key, rates in found.items() if rates and slug(signal)[:3] in slug(key)]
    return set().union(*(own or found.values()))


def _columns(place: str, fields: dict[str, Any], matrix: Any) -> list[Column]:
    matrix = np.atleast_2d(matrix).astype(np.float64)
    matrix = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
    *owners, key = place.split(".")
    anonymous = _SAMPLES.fullmatch(key.lower())

    def beside(pattern: re.Pattern[str]) -> list[str]:
        lists = {k: _words(v) for k, v in fields.items() if pattern.fullmatch(k.lower())}
        fitting = {k: words for k, words in lists.items() if len(words) == len(matrix)}
        own = [words for k, words in fitting.items() if k.lower().startswith(key.lower())]
        shared = list(fitting.values()) if len(matrix) > 1 or anonymous else []
        shared = [] if key.lower() in ("t", "time", "times") else shared
        return next(iter(own or shared), [])

    stem = owners[-1] if anonymous and owners else key
    numbered = [stem] if len(matrix) == 1 else [f"{stem}_{n + 1}" for n in range(len(matrix))]
    # The title of a whole file may name its wearer.
    labels = (
        beside(_LABELS) if len(matrix) > 1 or owners or "labels" in fields else []
    ) or numbered
    units = beside(_UNITS) or [split_unit(label)[1] for label in labels]
    scope = place if len(matrix) > 1 else ".".join(owners)
    return [
        Column(label, values, unit, about=f"{scope}.{label}".lstrip("."))
        for label, values, unit in zip(labels, matrix, units, strict=True)
    ]


def _words(value: Any) -> list[str]:
    if isinstance(value, dict):
        return _words(value.get("labels"))
    if isinstance(value, list | np.ndarray) and np.ndim(np.asarray(value, object)):
        return [word for item in value for word in _words(item)]
    return [value.strip()] if isinstance(value, str) else []


def _joined(path: Path, groups: list[list[_Signal]]) -> Table:
    """The longest signals, and those others that a clock or rate shows to be of the same trial."""
    tables = []
    for group in groups:
        tables.append(Table("MATLAB", [signal.column for signal in group]))
        tables[-1].state_rates(set().union(*(signal.rates_hz for signal in group)))
    table, others = tables[0], tables[1:]
    streams = [
        own_stream(str(path), [replace(c) for c in each.columns], None, each.header_hz)
        for each in (tables if others else [])
    ]
    if streams and (base := streams[0]):
        together = [
            stream is not None
            and (stream is base or stream.rate_hz != base.rate_hz)
            and abs(np.ptp(stream.time_s) / np.ptp(base.time_s) - 1) < _SAME_DURATION
            for stream in streams
        ]
        others = [each for each, joins in zip(tables, together, strict=True) if not joins]
        if sum(together) > 1:
            kept = [s for s, joins in zip(streams, together, strict=True) if s and joins]
            table = join(str(path), "MATLAB", kept)
    for group, each in zip(groups, tables, strict=True):
        if any(each is other for other in others):
            places = list(dict.fromkeys(signal.place for signal in group))
            table.notes.append(
                f"Left out {', '.join(places)}, of another length ({len(each.columns[0].values)}) "
                f"and not clearly of the same trial. Read a part alone as {path.name}#{places[0]}."
            )
    return table
