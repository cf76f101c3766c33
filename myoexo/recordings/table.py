"""What a format's parser hands to the reader: the file's own columns, not yet interpreted."""

from dataclasses import dataclass, field, replace
from typing import Literal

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
    unreadable: str = ""  # why its values cannot be trusted; it is left out, or refused if needed
    about: str = ""  # another description of it, from which a muscle or joint may be known
    kind: Literal["", "raw", "other"] = ""  # where the format tells raw EMG, or that it is no EMG
    aliases: tuple[str, ...] | None = None  # further names for it; by default the standard one

    @property
    def is_blank(self) -> bool:
        return self.auxiliary and bool(np.isnan(self.values).all())

    def cut(self, rows: int) -> "Column":
        return replace(self, values=self.values[:rows])


@dataclass
class Table:
    format: str
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    rate_hz: float | None = None  # where the format makes it certain
    lines: Lines = None
    left_out: list[str] = field(default_factory=list)  # columns of text
    lacks: list[str] = field(default_factory=list)  # options that the format needs
    gaps: int = 0  # in its time stamps, where it states the rate
    header_hz: float | None = None  # as free text states it; time stamps count for more
    clock: Column | None = None  # time stamps that go by no name of ours

    def state_rates(self, rates_hz: set[float]) -> None:
        if rates_hz and max(rates_hz) < 1.001 * min(rates_hz):
            self.header_hz = max(rates_hz)
        elif rates_hz:
            listing = ", ".join(f"{rate_hz:g}" for rate_hz in sorted(rates_hz))
            self.notes.append(f"It states several rates ({listing} Hz), so none was taken.")


def place(lines: Lines, row: int) -> str:
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
