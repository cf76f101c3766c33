"""Signals onto one time base. A row only ever holds a sample from its own time or before."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings import timing
from myoexo.recordings.anatomy import is_emg
from myoexo.recordings.channels import TIME_NAMES, standard_name
from myoexo.recordings.table import Column, Lines, Table

Series = NDArray[np.float64]

SAME_INSTANT_S = 1e-6  # stamps are printed to six or more decimals
STALE_PERIODS = 3
# A grid is chosen from this many first rows, so that the file's length does not move it.
_OPENING_ROWS = 200
_FEWEST_STACKED = 20  # fewer values at the top of a column are more likely results or settings


@dataclass
class Stream:
    """Columns that were sampled together."""

    time_s: Series
    rate_hz: float
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    lines: Lines = None
    gaps: int = 0


def counted_stream(columns: list[Column], rate_hz: float, start_s: float = 0.0) -> Stream:
    return Stream(start_s + np.arange(len(columns[0].values)) / rate_hz, rate_hz, columns)


def stamped_stream(
    source: str,
    columns: list[Column],
    time_s: Series,
    lines: Lines,
    stated_hz: float | None,
) -> Stream:
    measured = timing.measure(source, lines, time_s)
    if measured is None:
        if not stated_hz:
            raise InputError(f"{source}: {columns[0].label} spans no time. Export it again.")
        return Stream(time_s, stated_hz, columns, lines=lines)
    stream = Stream(time_s, measured.rate_hz, columns, measured.notes, lines, measured.gaps.sum())
    if stated_hz and abs(stated_hz / measured.rate_hz - 1) <= 0.01:
        stream.rate_hz = stated_hz
    elif stated_hz:
        stream.notes.append(
            f"The header gives {columns[0].label} {stated_hz:g} Hz, but its time stamps give "
            f"{measured.rate_hz:g} Hz. Used the stamps."
        )
    if measured.bursts:
        stream.time_s = spread(time_s, measured.gaps, measured.rate_hz)
    return stream


def join(source: str, format_name: str, streams: Sequence[Stream]) -> Table:
    """On the rows of the fastest EMG, or of the fastest signal where none is known as EMG."""
    if not (streams := [stream for stream in streams if len(stream.time_s) and stream.columns]):
        raise InputError(f"{source} holds no samples. Record or export it again.")
    base = max(
        streams, key=lambda s: (any(map(is_emg, s.columns)), round(s.rate_hz, 1), len(s.time_s))
    )
    table = Table(format_name, [Column("time", base.time_s, "s")], rate_hz=base.rate_hz)
    table.gaps = int(base.gaps)
    held: Counter[float] = Counter()
    for stream in streams:
        table.notes += [note for note in stream.notes if note not in table.notes]
        if not np.array_equal(stream.time_s, base.time_s):
            rows, stale = latest(stream.time_s, base.time_s, STALE_PERIODS / stream.rate_hz)
            stale |= base.time_s >= stream.time_s[-1] + 1 / stream.rate_hz - SAME_INSTANT_S
            for column in stream.columns:
                column.values = np.where(stale, np.nan, column.values[rows])
            held[stream.rate_hz] += len(stream.columns)
        table.columns += stream.columns
    if held:
        rates = ", ".join(f"{count} at {rate_hz:g} Hz" for rate_hz, count in held.items())
        table.notes.append(
            f"Aligned channels ({rates}) to the rows at {base.rate_hz:g} Hz. "
            "Each row holds their latest sample."
        )
    elif len(streams) == 1:
        table.lines = base.lines
    seen: Counter[str] = Counter()
    for column in table.columns:
        seen[column.label] += 1
        if seen[column.label] > 1:
            column.label += f" #{seen[column.label]}"
    return table


def latest(
    time_s: Series, at_s: Series, oldest_s: float
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """For each of `at_s`, the latest row of `time_s`, and whether that is missing or too old."""
    rows = np.searchsorted(time_s, at_s + SAME_INSTANT_S, "right") - 1
    return rows, (rows < 0) | (at_s - time_s[rows] > oldest_s)


def spread(time_s: Series, gaps: NDArray[np.bool_], rate_hz: float) -> Series:
    """Even stamps for rows that arrived in bursts. Gaps keep their length."""
    lost_s = np.where(gaps, np.diff(time_s) - 1 / rate_hz, 0)
    even_s: Series = time_s[0] + np.arange(len(time_s)) / rate_hz
    even_s[1:] += np.cumsum(lost_s)
    return even_s


def on_grid(
    source: str, columns: dict[str, Series], given_hz: float | None
) -> tuple[dict[str, Series], float, str]:
    """Unevenly spaced rows at an even rate; with that rate and a note."""
    time_s = columns["time_s"]
    steps_s = np.diff(time_s[: _OPENING_ROWS + 1])
    steps_s = steps_s if steps_s.any() else np.diff(time_s)
    gap_s = 5 * float(np.quantile(steps_s[steps_s > 0], 0.9))
    steps_s = steps_s[steps_s <= gap_s]
    digits = 6 if np.std(steps_s) < 0.01 * np.mean(steps_s) else 2
    rate_hz = given_hz or float(f"{1 / np.mean(steps_s):.{digits}g}")
    rows = (time_s[-1] - time_s[0] + SAME_INSTANT_S) * rate_hz + 1
    if rows > 20 * len(time_s) + 1e5:
        raise InputError(
            f"{source}: its {len(time_s)} rows span {time_s[-1] - time_s[0]:g} s, so at "
            f"{rate_hz:g} Hz they would be mostly gaps. Split it at the gaps, or lower --rate."
        )
    grid_s = time_s[0] + np.arange(int(rows)) / rate_hz
    taken, stale = latest(time_s, grid_s, gap_s)
    even = {name: np.where(stale, np.nan, values[taken]) for name, values in columns.items()}
    note = (
        f"Aligned {len(time_s)} rows to {len(grid_s)} at {rate_hz:g} Hz. Each holds the latest "
        f"sample, or NaN if that is over {1e3 * gap_s:.3g} ms old."
    )
    return even | {"time_s": grid_s}, rate_hz, note


def hold_slow_columns(columns: Sequence[Column]) -> list[str]:
    """A slower sensor that shares the rows of a faster one fills only every nth of them."""
    notes = []
    for column in columns:
        opening = np.flatnonzero(~np.isnan(column.values[: 50 * _OPENING_ROWS]))[:20]
        if len(opening) < 4 or standard_name(column) in TIME_NAMES:
            continue
        steps = np.diff(opening)
        stride = float(np.median(steps))
        if stride < 2 or opening[0] > 2 * stride or np.mean(abs(steps - stride) <= 1) < 0.8:
            continue
        filled = np.flatnonzero(~np.isnan(column.values))
        every = np.arange(len(column.values), dtype=np.float64)
        rows, stale = latest(every[filled], every, STALE_PERIODS * stride)
        column.values = np.where(stale, np.nan, column.values[filled[rows]])
        notes.append(
            f"{column.label or 'A column'} has a value in one row of {stride:g}, so it was taken "
            "for a slower signal. Each row holds its latest sample."
        )
    return notes


def spread_stacked_columns(columns: Sequence[Column]) -> list[str]:
    """A slower sensor's samples may instead fill the first rows. Only a count that goes evenly
    into the rows tells that from a sensor that failed."""
    notes = []
    for number, column in enumerate(columns, 1):
        rows, count = len(column.values), int(np.isfinite(column.values).sum())
        if not _FEWEST_STACKED <= count <= (rows + 1) / 2 or np.isnan(column.values[:count]).any():
            continue
        stride = round(rows / count)
        # Among many samples, one more or less is still no coincidence.
        if abs(rows - stride * count) < (stride if count >= 100 * stride else 1):
            column.values = column.values[np.minimum(np.arange(rows) // stride, count - 1)]
            notes.append(
                f"{column.label or f'column_{number}'} fills only the first {count} rows, one in "
                f"{stride}, so it was taken for a slower signal that lasts as long as the others. "
                "Each row holds its latest sample. If its sensor failed instead, do not use it."
            )
    return notes
