"""A recording's time base, from its stamps, its header and the caller's rate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings import align, timing
from myoexo.recordings.channels import TICKS, is_ours, plain_unit, slug, standard_name
from myoexo.recordings.stated_rate import LOWEST_LIKELY_RATE_HZ
from myoexo.recordings.table import Column, Lines, Table, counted, place

Series = NDArray[np.float64]

# A sampler's clock and a host's differ by less than this.
_RATE_TOLERANCE = 0.01
# A host that stamps whole packets misjudges a short recording's rate by up to this.
_BURST_TOLERANCE = 0.1
# Stamps coarser than the rows tell the rate to 1 % only after this many ticks.
_FEWEST_TICKS = 10
_UNIX_YEARS_S = 1e9, 4e9  # 2001 to 2096
_SLOWEST_DATED_HZ = 0.1  # a board's microseconds pass through the same numbers
_FASTEST_HZ = 1e6  # stamps that seem faster count days, as a spreadsheet's and MATLAB's do
_TIME_WORD = re.compile(
    r"\w*time(stamp)?s?|timestamp\w+|stamps?|ts|t|elapsed|clock|epoch|zeit\w*|tiempo|temp[os]|tijd"
)
_NOT_TIME = re.compile(r"%|percent|cycle|phase|gait|norm|freq", re.I)
_MEASURAND = re.compile(r"angle|force|torque|load|volt|pos|dist|length", re.I)


@dataclass
class TimeBase:
    rate_hz: float | None = None
    time_s: Series | None = None  # None where rows are simply counted
    uneven: bool = False  # the rows must be put on a grid
    gaps: int = 0
    notes: list[str] = field(default_factory=list)
    lack: str = ""


def find_clock(columns: Sequence[Column]) -> Column | None:
    """A rising column whose label speaks of time, or else a first one that rises evenly."""
    free = [c for c in columns if not is_ours(c.name or standard_name(c))]
    for column in free:
        if speaks_of_time(column) and _rises(column.values):
            return column
    for column in columns[:2]:
        if column.unit or _NOT_TIME.search(column.label) or _MEASURAND.search(column.label):
            break
        if not any(column is other for other in free) or not _rises(column.values):
            break
        steps = np.diff(column.values)
        step = float(np.median(steps))
        if np.mean(np.abs(steps - step) < 0.5 * step) < 0.98:
            break
        # A count of rows is no clock, but one may follow it.
        if step != 1:
            return column
    unnamed = (column for column in free if not column.label and _rises(column.values))
    return next((c for c in unnamed if _UNIX_YEARS_S[0] < c.values[0] < _UNIX_YEARS_S[1]), None)


def _unit_words(label: str) -> list[str]:
    """The last first. Camel case is not split, or milliSec would be seconds."""
    return [re.sub("^time(stamp)?", "", word) for word in reversed(slug(label).split("_"))]


def speaks_of_time(column: Column) -> bool:
    words = slug(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.label)).split("_")
    if column.unit:
        return plain_unit(column.unit) in TICKS
    timed = any(map(_TIME_WORD.fullmatch, words)) or plain_unit(column.label) in TICKS
    return timed and not _NOT_TIME.search(column.label)


def _rises(values: Series) -> bool:
    """It may start again now and then, as in a file of several blocks."""
    with np.errstate(all="ignore"):
        steps = np.diff(values[:200_000])
        return bool(len(steps) > 1 and np.mean(steps >= 0) >= 0.98 and np.sum(steps > 0) > 1)


def ticks_per_second(column: Column, per_tick: float, known_hz: float | None) -> float | None:
    """Of a time column with `per_tick` rows to a tick, where only one unit is credible."""
    for unit in column.unit, *_unit_words(column.label):
        if plain_unit(unit) in TICKS:
            return TICKS[plain_unit(unit)]
    for ticks in TICKS.values():
        dated = ticks >= 1 and _UNIX_YEARS_S[0] < column.values[0] / ticks < _UNIX_YEARS_S[1]
        dated = dated and per_tick * ticks > _SLOWEST_DATED_HZ
        if dated or (known_hz and abs(known_hz / (per_tick * ticks) - 1) <= _RATE_TOLERANCE):
            return ticks
    if per_tick > _FASTEST_HZ and column.values[0] > 0.01:
        return TICKS["days"]
    return 1.0 if per_tick > LOWEST_LIKELY_RATE_HZ else None


def other_clocks(columns: dict[str, Series], time_s: Series) -> list[str]:
    """A note for each further time column that no unit makes agree with `time_s`."""
    notes = []
    for name, values in columns.items():
        if not is_ours(name) and speaks_of_time(Column(name, values)) and _rises(values):
            with np.errstate(all="ignore"):
                ratio = (values[-1] - values[0]) / (time_s[-1] - time_s[0])
            if all(abs(ratio / ticks - 1) > _BURST_TOLERANCE for ticks in TICKS.values()):
                notes.append(
                    f"{name} keeps another pace than the recording's time. If some columns follow "
                    "it, they are out of step: export those to a file of their own."
                )
    return notes


def own_stream(
    source: str, columns: list[Column], lines: Lines, stated_hz: float | None
) -> align.Stream | None:
    """Columns of one length on their own clock or rate; None if they have neither."""
    clock = find_clock(columns)
    if clock and (measured := timing.measure(source, lines, clock.values)):
        signals = [column for column in columns if column is not clock]
        if signals and (ticks := ticks_per_second(clock, measured.rate_hz, stated_hz)):
            return align.stamped_stream(source, signals, clock.values / ticks, lines, stated_hz)
    return align.counted_stream(columns, stated_hz) if stated_hz else None


def time_base(source: str, table: Table, named: Column | None, given_hz: float | None) -> TimeBase:
    """`named` is the column that the file or the caller calls time. Any other clock, and a rate
    in free text, were inferred, so they give way to `given_hz`."""
    base, certain = TimeBase(table.rate_hz, gaps=table.gaps), True
    if table.rate_hz is None:
        clock = named or table.clock
        known_hz = table.header_hz if named else given_hz or table.header_hz
        base = _stamped(source, table.lines, clock, named is not None, known_hz, given_hz)
        certain = named is not None and base.time_s is not None
        if base.rate_hz is None and table.header_hz:
            base.rate_hz, base.lack = table.header_hz, ""
        if base.time_s is not None and clock and not named:
            base.notes.insert(0, f"Took {clock.label or 'the stamps'} as the time.")
    if given_hz is None or (base.lack and named):
        if base.rate_hz is None and not base.lack:
            base.lack = "It does not tell its sample rate: give --rate HZ (rate_hz=)."
        return base
    if base.rate_hz is not None and base.rate_hz != given_hz and not base.uneven:
        if abs(given_hz / base.rate_hz - 1) > _RATE_TOLERANCE:
            if certain:
                raise InputError(
                    f"{source} was sampled at {base.rate_hz:g} Hz by its own account, but --rate "
                    f"(rate_hz=) says {given_hz:g} Hz. Leave the option out, or correct the file."
                )
            base = TimeBase(base.rate_hz)
        base.notes.append(f"Used the given {given_hz:g} Hz; the file has {base.rate_hz:g} Hz.")
    base.rate_hz, base.lack = float(given_hz), ""
    return base


def _stamped(
    source: str,
    lines: Lines,
    clock: Column | None,
    named: bool,
    known_hz: float | None,
    given_hz: float | None,
) -> TimeBase:
    if clock is None:
        return TimeBase()
    stamps = clock.values
    with np.errstate(all="ignore"):
        broken = np.flatnonzero(~(np.diff(stamps) >= 0))
    if known_hz and broken.size and (not named or _rises(stamps)):
        return TimeBase(
            notes=[
                f"The time stamps start again or fail {counted(broken.size, 'time')}, first in "
                f"{place(lines, int(broken[0]) + 1)}. The rows are taken as one unbroken recording."
            ]
        )
    if not named and np.isfinite(stamps[0]):
        # Dates are too large for a float to hold their fractions through a division.
        stamps = stamps - stamps[0]
    ticks = TICKS.get(plain_unit(clock.unit))
    try:
        measured = timing.measure(source, lines, stamps / (ticks or 1))
    except InputError as error:
        if named:
            raise
        return TimeBase(lack=f"{error} Or count the rows instead: give --rate HZ (rate_hz=).")
    if measured is None:
        return TimeBase(time_s=stamps / (ticks or 1) if named and not known_hz else None)
    coarse = measured.bursts and np.count_nonzero(np.diff(stamps)) < _FEWEST_TICKS
    if coarse and (not named or (ticks is None and stamps[0] > _UNIX_YEARS_S[0])):
        return TimeBase()
    base, label = TimeBase(), clock.label or "column_1"
    if ticks is None:
        if (ticks := ticks_per_second(clock, measured.rate_hz, given_hz or known_hz)) is None:
            base.lack = (
                f"Column {label} has no unit and rises by {1 / measured.rate_hz:g} a row: give the "
                f"--rate (rate_hz=) that it stands for, or name it, as in --channels "
                f"{label}=time_ms (time_s, time_ms or time_us)."
            )
            return base
        unit = next(unit for unit in TICKS if TICKS[unit] == ticks)
        if unit not in map(plain_unit, (label, *_unit_words(label))):
            base.notes.append(f"Column {label} has no unit; took it as time_{unit}.")
        measured = timing.measure(source, lines, stamps / ticks) or measured
    base.time_s, base.rate_hz = stamps / ticks, measured.rate_hz
    base.notes += measured.notes
    base.gaps, base.uneven = int(measured.gaps.sum()), measured.wanders
    tolerance = _BURST_TOLERANCE if measured.bursts else _RATE_TOLERANCE
    if known_hz and abs(known_hz / measured.rate_hz - 1) <= tolerance:
        base.uneven = False
        if not named or measured.bursts or measured.wanders:
            base.rate_hz = known_hz
        if not named and not base.gaps:
            base.time_s = np.arange(len(stamps)) / known_hz
    elif known_hz and (named or not given_hz):
        base.notes.append(
            f"The header gives {known_hz:g} Hz, but the time stamps give {measured.rate_hz:g} Hz. "
            "Used the stamps."
        )
    elif known_hz:
        base.uneven = False
    if measured.bursts:
        base.time_s = align.spread(base.time_s, measured.gaps, base.rate_hz)
    return base
