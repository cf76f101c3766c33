"""EDF, EDF+ and BDF. The patient and recording fields, and annotations, are not read."""

import re
import warnings
from pathlib import Path

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.align import counted_stream, join
from myoexo.recordings.formats.extras import library
from myoexo.recordings.table import Column, Table

_HEADER = re.compile(rb"(0 {7}|\xffBIOSEMI)[^\n]{160}[ \d]\d\D[ \d]\d\D[^\n]{82}")


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_HEADER.match(file.read(256)))


def parse(path: Path) -> Table:
    edfio = library("edfio", path, "an EDF")
    with path.open("rb") as file:
        load = edfio.read_bdf if file.read(1) == b"\xff" else edfio.read_edf
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            edf = load(path, header_encoding="latin-1")
            broken = edf.reserved.endswith("+D") and not edf.is_continuous
            streams = [
                counted_stream(
                    [Column(s.label.strip(), np.array(s.data, np.float64), s.physical_dimension)],
                    float(s.sampling_frequency),
                )
                for s in edf.signals
                if s.sampling_frequency > 0
            ]
    except MemoryError:
        raise
    except Exception:
        # The library's own message may quote the patient's field.
        raise InputError(f"{path} is a damaged EDF file. Export it again.") from None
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
