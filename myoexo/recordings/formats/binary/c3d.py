"""C3D: its analog channels and a model's joint angles. Subjects' names are cut from the labels."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import counted_stream, join
from myoexo.recordings.channels import standard_name
from myoexo.recordings.formats.extras import library, refusing
from myoexo.recordings.muscle_names import meaning
from myoexo.recordings.table import Column, Table, counted

_BLOCK_BYTES = 512
_INTEL, _DEC, _MIPS = 84, 85, 86
_MOST_HEADER_FRAMES = 65535


def recognises(path: Path, start: bytes) -> bool:
    if (
        len(start) < _BLOCK_BYTES
        or start[1] != 0x50
        or not start[0]
        or 0 not in start[:_BLOCK_BYTES]
    ):
        return False
    with path.open("rb") as file:
        file.seek((start[0] - 1) * _BLOCK_BYTES + 3)
        return file.read(1) in (bytes([_INTEL]), bytes([_DEC]), bytes([_MIPS]))


def parse(path: Path, part: str) -> Table:
    reader_type = _lenient(library("c3d", path, "a C3D").Reader)
    with refusing(path, "a C3D"), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        reader = reader_type(file)
        labels = _words(reader, "POINT:LABELS")[: reader.point_used]
        named = _words(reader, "POINT:ANGLES")
        angles = [index for index, label in enumerate(labels) if label in named]
        # Frames of no bytes would never reach the end of the file.
        frames = reader.read_frames(copy=False) if reader.point_used + reader.analog_used else ()
        kept = [(points[angles], analog) for _, points, analog in frames]
        count, header = reader.frame_count, reader.header
        if len(kept) < count and header.last_frame < _MOST_HEADER_FRAMES:
            # An editor that crops a trial may leave its old length among the parameters.
            count = header.last_frame - header.first_frame + 1
        if not 0 < count <= len(kept := kept[:count]):
            raise InputError(f"{path} is a C3D file that was cut short. Copy or export it again.")
        point_hz, streams = float(reader.point_rate), []
        if reader.analog_used and (analog_hz := point_hz * reader.analog_per_frame) > 0:
            columns = _analogs(reader, np.hstack([analog for _, analog in kept]))
            streams.append(counted_stream(columns, float(np.float32(analog_hz))))
        unit = next(iter(_words(reader, "POINT:ANGLE_UNITS")), "deg")

    points = np.array([points for points, _ in kept], np.float64)
    points[points[..., 3] < 0] = np.nan  # a negative residual marks a lost point
    columns = [
        Column(f"{labels[index].rpartition(':')[2]}: {axis}", points[:, at, row], unit)
        for at, index in enumerate(angles)
        for row, axis in enumerate("XYZ")
    ]
    streams += [counted_stream(columns, point_hz)] if columns and point_hz > 0 else []
    if not streams:
        raise InputError(f"{path} has no analog channels or joint angles. Export it with its EMG.")
    table = join(str(path), "C3D", streams)
    if markers := int(reader.point_used) - len(angles):
        table.notes.append(f"Left out {counted(markers, 'marker')}.")
    return table


def _lenient(reader_type: type) -> Any:
    """The library wants rates whose ratio is exactly whole, which 59.94 Hz in 32 bits is not,
    and fails on one channel's scale, or on over 255. The header's counts lay out a frame."""

    def check(reader: Any) -> None:
        header, used = reader.header, int(reader.analog_used)
        if header.point_count != reader.point_used or (used and header.analog_count % used):
            raise ValueError
        for key in "ANALOG:OFFSET", "ANALOG:SCALE":
            if (first := reader.get(key)) is not None:
                first.bytes = b"".join(part.bytes for part in _parts(reader, key))
                first.dimensions = [len(first.bytes) // first.bytes_per_element]

    def per_frame(reader: Any) -> int:
        return int(reader.header.analog_count) // max(int(reader.analog_used), 1)

    changes = {"_check_metadata": check, "analog_per_frame": property(per_frame)}
    return type("Reader", (reader_type,), changes)


def _analogs(reader: Any, samples: Any) -> list[Column]:
    labels, units = (
        (_words(reader, key) + [""] * len(samples))[: len(samples)]
        for key in ("ANALOG:LABELS", "ANALOG:UNITS")
    )
    subjects = {*_words(reader, "SUBJECTS:NAMES")}
    subjects |= {
        label.partition(":")[0] for label in _words(reader, "POINT:LABELS") if ":" in label
    }
    # A prefix that the file does not explain is a subject's if it is the only one, and no muscle.
    owners = {label.partition(":")[0] for label in labels if ":" in label} - subjects
    unexplained = {owner for owner in owners if len(owners) == 1 and not meaning(owner).muscle}
    columns = []
    for index, (label, unit, values) in enumerate(zip(labels, units, samples, strict=True)):
        owner, _, rest = label.partition(":")
        if rest and (owner in subjects or (owner in unexplained and " " not in rest)):
            label = rest
        # Nexus writes output.component, and either may be the muscle.
        about = label.removeprefix("Voltage.")
        column = Column(label or f"analog {index + 1}", values, unit, about=about)
        column.aliases = (standard_name(column), rest.strip())
        columns.append(column)
    return columns


def _words(reader: Any, key: str) -> list[str]:
    texts = (part for part in _parts(reader, key) if part.bytes_per_element == -1)
    return [str(word).strip(" \0") for part in texts for word in np.ravel(part.string_array)]


def _parts(reader: Any, key: str) -> list[Any]:
    """A list of more than 255 goes on in KEY2, KEY3 and so on."""
    parts = (reader.get(f"{key}{number}") for number in ("", *range(2, 20)))
    return [part for part in parts if part is not None]
