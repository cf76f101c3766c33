"""EDF, EDF+ and BDF. The patient and recording fields, and annotations, are not read."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import counted_stream, join
from myoexo.recordings.formats.extras import library, refusing
from myoexo.recordings.table import Column, Table

_HEADER = re.compile(rb"(0 {7}|\xffBIOSEMI)[^\n]{160}[ \d]\d\D[ \d]\d\D[^\n]{82}")


def recognises(path: Path, start: bytes) -> bool:
    return bool(_HEADER.match(start))


def parse(path: Path, part: str) -> Table:
    edfio = library("edfio", path, "an EDF")
    with path.open("rb") as file:
        load = edfio.read_bdf if file.read(1) == b"\xff" else edfio.read_edf
    with refusing(path, "an EDF"), warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        edf = load(_with_decimal_points(path), header_encoding="latin-1")
        broken = edf.reserved.endswith("+D") and not edf.is_continuous
        streams = [
            counted_stream([_column(signal)], float(signal.sampling_frequency))
            for signal in edf.signals
            if signal.sampling_frequency > 0
        ]
    if broken:
        raise InputError(
            f"{path} is an interrupted recording (EDF+D). Export each stretch as a file of its own."
        )
    table = join(str(path), "EDF", streams)
    if complaints:
        table.notes.append(
            "The header disagrees with the samples: the file was cut short, or a channel lacks "
            "its range. Whole records were kept."
        )
    return table


def _with_decimal_points(path: Path) -> Path | bytearray:
    """Some writers follow their locale in the record's duration and the signals' ranges."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        file.seek(0)
        header = file.read(256 * (1 + count))
    fields = slice(244, 252), slice(256 + 104 * count, 256 + 136 * count)
    if not any(b"," in header[field] for field in fields):
        return path
    content = bytearray(path.read_bytes())
    for field in fields:
        content[field] = content[field].replace(b",", b".")
    return content


def _column(signal: Any) -> Column:
    """Without a usable range, the library gives the counts."""
    try:
        scaled = signal.physical_min != signal.physical_max
        scaled &= signal.digital_min != signal.digital_max
    except ValueError:
        scaled = False
        warnings.warn("no range", stacklevel=1)
    unit = signal.physical_dimension if scaled else "counts"
    return Column(signal.label.strip(), np.array(signal.data, np.float64), unit)
