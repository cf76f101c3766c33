"""C3D: its analog channels and a model's joint angles. Subjects' names are cut from the labels."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import counted_stream, join
from myoexo.recordings.formats.extras import library
from myoexo.recordings.table import Column, Table, counted

_BLOCK_BYTES = 512
_INTEL, _DEC, _MIPS = 84, 85, 86


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(_BLOCK_BYTES)
        if len(header) < _BLOCK_BYTES or header[1] != 0x50 or not header[0] or 0 not in header:
            return False
        file.seek((header[0] - 1) * _BLOCK_BYTES + 3)
        return file.read(1) in (bytes([_INTEL]), bytes([_DEC]), bytes([_MIPS]))


def parse(path: Path) -> Table:
    ezc3d = library("ezc3d", path, "a C3D")
    _check_whole(path)
    try:
        content = ezc3d.c3d(str(path))
        analog, point = content["parameters"]["ANALOG"], content["parameters"]["POINT"]
        analogs, points = content["data"]["analogs"][0], content["data"]["points"]
        analog_hz = float(content["header"]["analogs"]["frame_rate"])
        point_hz = float(content["header"]["points"]["frame_rate"])
    except MemoryError:
        raise
    except Exception:
        raise InputError(f"{path} is a damaged C3D file. Export it again.") from None
    subjects = _words(content["parameters"].get("SUBJECTS", {}), "NAMES")

    units, columns = _words(analog, "UNITS"), []
    for index, (label, values) in enumerate(zip(_words(analog, "LABELS"), analogs, strict=False)):
        owner, _, rest = label.partition(":")
        label = rest if rest and (owner in subjects or " " not in rest) else label
        unit = "".join(units[index : index + 1])
        # Nexus writes output.component, and either may be the muscle.
        about = label.removeprefix("Voltage.")
        columns.append(Column(label or f"analog {index + 1}", np.array(values), unit, about=about))
    streams = [counted_stream(columns, analog_hz)] if columns and analog_hz > 0 else []

    labels, angles = _words(point, "LABELS"), _words(point, "ANGLES")
    unit = next(iter(_words(point, "ANGLE_UNITS")), "deg")
    columns = [
        Column(f"{label.rpartition(':')[2]}: {axis}", np.array(points[row, index]), unit)
        for index, label in enumerate(labels[: points.shape[1]])
        if label in angles
        for row, axis in enumerate("XYZ")
    ]
    streams += [counted_stream(columns, point_hz)] if columns and point_hz > 0 else []
    if not streams:
        raise InputError(f"{path} has no analog channels or joint angles. Export it with its EMG.")
    table = join(str(path), "C3D", streams)
    if markers := points.shape[1] - len(columns) // 3:
        table.notes.append(f"Left out {counted(markers, 'marker')}.")
    return table


def _check_whole(path: Path) -> None:
    """ezc3d reads on past the end of a file that was cut short."""
    with path.open("rb") as file:
        header = file.read(_BLOCK_BYTES)
        file.seek((header[0] - 1) * _BLOCK_BYTES + 3)
        processor = file.read(1)[0]
    order = ">" if processor == _MIPS else "<"
    points, analogs, first, last, _, _, _, start = struct.unpack(f"{order}8H", header[2:18])
    # A negative scale means that values are floats; where its sign lies depends on the processor.
    floats = header[{_INTEL: 15, _DEC: 13, _MIPS: 12}[processor]] >= 0x80
    frame_bytes = (4 * points + analogs) * (4 if floats else 2)
    if path.stat().st_size < (start - 1) * _BLOCK_BYTES + (last - first + 1) * frame_bytes:
        raise InputError(f"{path} is a C3D file that was cut short. Copy or export it again.")


def _words(group: Any, name: str) -> list[str]:
    """A list of more than 255 goes on in NAME2, NAME3 and so on."""
    keys = (name, *(f"{name}{number}" for number in range(2, 20)))
    words = (str(word) for key in keys if key in group for word in group[key]["value"])
    # ezc3d passes on bytes that are not UTF-8, such as Windows' µ, as surrogates.
    return [
        word.encode("utf-8", "surrogateescape").decode("latin-1").strip()
        if any("\udc80" <= letter <= "\udcff" for letter in word)
        else word.strip()
        for word in words
    ]
