"""PhysioNet's WFDB: a text header, and one file of 16-bit samples beside it."""

import re
from pathlib import Path

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.table import Column, Table

_RECORD = re.compile(r"[\w-]+(?:/\d+)?\s+(\d+)(?:\s+(\d+\.?\d*)\S*(?:\s+(\d+))?.*)?", re.A)
_SIGNAL = re.compile(
    r"(?P<file>[^\s/\\]+)\s+16(?:\s+(?P<gain>-?\d*\.?\d+(?:e[-+]?\d+)?)(?:\((?P<base>-?\d+)\))?"
    r"(?:/(?P<unit>\S+))?(?:\s+\d+(?:\s+(?P<zero>-?\d+)(?:\s+-?\d+){0,3}(?:\s+(?P<label>.+))?)?)?)?",
    re.I | re.A,
)
_DEFAULT_HZ = 250.0
_NO_SAMPLE = -32768


def recognises(path: Path, start: bytes) -> bool:
    """The header, or the samples' file where the header is beside it."""
    header = path.with_suffix(".hea")
    if path.suffix.lower() not in (".hea", ".dat") or not header.is_file():
        return False
    return bool(_RECORD.fullmatch(_lines(header)[0]))


def parse(path: Path, part: str) -> Table:
    first, *lines = _lines(path.with_suffix(".hea"))
    count, rate, length = next(_RECORD.finditer(first)).groups()
    signals = [match for line in lines[: int(count)] if (match := _SIGNAL.fullmatch(line))]
    if len(signals) != int(count) or len({signal["file"] for signal in signals}) != 1:
        raise InputError(
            f"{path} is a WFDB record in segments, in several files or not in format 16. "
            "Export it with rdsamp -c -pd -v, or wfdb.rdrecord(name).to_dataframe().to_csv()."
        )
    counts = np.fromfile(path.with_name(signals[0]["file"]), "<i2")
    rows = min(len(counts) // len(signals), int(length or 0) or len(counts))
    if not rows:
        raise InputError(f"{path} is a WFDB record without samples. Copy it again.")
    table = Table("WFDB", [], rate_hz=float(rate or 0) or _DEFAULT_HZ)
    if rows < int(length or 0):
        table.notes.append(f"The header announces {length} rows, but there are {rows}.")
    for signal, own in zip(signals, counts[: rows * len(signals)].reshape(rows, -1).T, strict=True):
        values = np.where(own == _NO_SAMPLE, np.nan, own) - int(
            signal["base"] or signal["zero"] or 0
        )
        gain = float(signal["gain"] or 0)
        unit = (signal["unit"] or "mV") if gain else "counts"
        table.columns.append(Column(signal["label"] or "", values / (gain or 1), unit))
    return table


def _lines(header: Path) -> list[str]:
    with header.open(encoding="utf-8-sig", errors="replace") as file:
        lines = map(str.strip, file.read(1 << 20).splitlines())
    return [line for line in lines if line and not line.startswith("#")] or [""]
