"""What a format's parser hands to the reader: the file's own columns, not yet interpreted."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Lines = NDArray[np.int64] | None  # each row's line in a text file


@dataclass
class Column:
    label: str  # as in the file; empty where it gives none
    values: NDArray[np.float64]
    unit: str = ""  # as the file declares it
    name: str = ""  # ours, where the format makes it certain
    auxiliary: bool = False  # a list of channel names may leave it out
    doubt: str = ""  # about its unit or sign, which only a scale settles
    about: str = ""  # another description of it, from which a muscle or joint may be known


@dataclass
class Table:
    format: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    rate_hz: float | None = None  # where the header states it
    lines: Lines = None
    left_out: list[str] = field(default_factory=list)  # columns of text
    lacks: list[str] = field(default_factory=list)  # options that the format needs
    gaps: int = 0  # in its time stamps, where it states the rate


def place(lines: Lines, row: int) -> str:
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
