"""Time stamps written as text: a time of day, an elapsed time, or a date with a time."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from myoexo.recordings.formats.delimited import split
from myoexo.recordings.text import Text

_DAY_S = 86_400
_STAMP = re.compile(
    r"['\[]?(?:(?P<iso>\d{4}-\d\d-\d\d)[T _]|\d{1,4}[-/. ]\w{1,3}[-/. ]\d{1,4},?[T _]+|"
    r"(?P<days>\d+) days?,? )?"
    r"(?:(?P<h>\d{1,3}):)?(?P<m>\d{1,3}):(?P<s>\d\d?)(?:[.,](?P<fraction>\d+)|:(?P<ms>\d{1,3}))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?\]?",
    re.I | re.A,
)
_DURATION = re.compile(r"(-?\d+(?:\.\d+)?(?:e-\d+)?) secs?")  # as MATLAB writes a timetable


def are_stamps(cells: Sequence[str]) -> bool:
    stamps = sum(bool(_STAMP.fullmatch(cell) or _DURATION.fullmatch(cell)) for cell in cells)
    return stamps > 0.9 * len(cells)


def read_stamps(
    text: Text, separator: str, index: int, lines: NDArray[np.int64]
) -> NDArray[np.float64]:
    """Seconds since the first stamp, in column `index` of these `lines`. NaN where unreadable."""
    whole, fraction = np.full((2, lines[-1] - lines[0] + 1), np.nan)
    dated = False
    for row, line in enumerate(islice(text.lines(), lines[0] - 1, lines[-1])):
        cell = "".join(split(line, separator)[index : index + 1])
        if match := _STAMP.fullmatch(cell):
            whole[row], dated = _whole_seconds(match), bool(match["iso"] or match["days"])
            fraction[row] = float(f"0.{match['fraction'] or 0}") + int(match["ms"] or 0) / 1e3
        elif match := _DURATION.fullmatch(cell):
            whole[row], fraction[row] = 0, float(match[1])
    whole, fraction = whole[lines - lines[0]], fraction[lines - lines[0]]
    known = np.flatnonzero(~np.isnan(whole))
    if not dated:
        # 01/02/2024 may be either month, so only the time of day is read, and midnight added.
        whole[known[1:]] += _DAY_S * np.cumsum(np.diff(whole[known]) < -0.9 * _DAY_S)
    first = known[0] if known.size else 0
    return np.asarray(np.round((whole - whole[first]) + (fraction - fraction[first]), 9))


def _whole_seconds(match: re.Match[str]) -> float:
    try:
        days = date.fromisoformat(match["iso"]).toordinal() if match["iso"] else 0
    except ValueError:
        return np.nan
    hours = int(match["h"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "PM")
    zone_min = 60 * int(match["zone_h"] or 0) + int(match["zone_m"] or 0)
    minutes = 60 * hours + int(match["m"]) + (zone_min if match["sign"] == "-" else -zone_min)
    return _DAY_S * (days + int(match["days"] or 0)) + 60 * minutes + int(match["s"])
