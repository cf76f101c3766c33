"""The sample rate that time stamps imply, and where they depart from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings.table import Lines, counted, place

_LONGEST_PACKET_ROWS = 250  # longer runs between pauses are more likely trials
_SHORTEST_PERIOD_S = 5e-5  # closer stamps are a host's, as it unpacks a packet


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    notes: list[str]
    gaps: NDArray[np.bool_]  # for each step
    bursts: bool = False  # the rows are evenly spaced, but their stamps are not
    wanders: bool = False  # the rows themselves are unevenly spaced


def measure(source: str, lines: Lines, time_s: NDArray[np.float64]) -> Timing | None:
    """None where the stamps span no time."""
    if not (finite := np.isfinite(time_s)).all():
        raise InputError(
            f"{source}, {place(lines, int(finite.argmin()))}: the time stamp is missing or not a "
            "number. Mend or delete that row."
        )
    steps_s = np.diff(time_s)
    if (backwards := steps_s < 0).any():
        raise InputError(
            f"{source}, {place(lines, int(backwards.argmax()) + 1)}: time runs backwards. "
            "Sort the rows by time, or split the file there if it holds two recordings."
        )
    if not steps_s.any():
        return None

    typical_s = float(np.median(steps_s))
    gaps = steps_s > 1.5 * typical_s
    even = gaps.mean() <= 0.2 and (steps_s > 0.7 * typical_s).all()
    if even and gaps.sum() >= 10:
        # 960 Hz printed to the millisecond has long steps too, but keeps to one straight line.
        straight_s = np.linspace(time_s[0], time_s[-1], len(time_s))
        even = np.ptp(time_s - straight_s) > 1.6 * typical_s
    if not even:
        # Stamps that come in bursts, or were rounded, have long steps that lose nothing.
        gaps = steps_s > 5 * max(np.quantile(steps_s[steps_s > 0], 0.9), typical_s)
    if (not even or typical_s < _SHORTEST_PERIOD_S) and _are_packets(steps_s, gaps):
        even, gaps = False, steps_s > 5 * np.median(steps_s[gaps])
    kept_s = steps_s[~gaps] if gaps.any() else steps_s
    elapsed_s = np.cumsum(kept_s)
    rate_hz = len(elapsed_s) / elapsed_s[-1]
    bursts = not even and (np.mean(kept_s == 0) > 0.01 or np.mean(kept_s * rate_hz < 0.25) > 0.45)
    if bursts and len(kept_s) > 2:
        # The first and last stamps may each be a whole burst off; a fitted line is not.
        slope_s = float(np.polyfit(np.arange(len(elapsed_s)), elapsed_s, 1)[0])
        rate_hz = 1 / slope_s if slope_s * rate_hz > 0.5 else rate_hz
    off_s = elapsed_s - np.arange(len(elapsed_s)) / rate_hz
    # A steady sampler's stamps, however late some arrive, keep returning to one straight line.
    drift = np.ptp(np.quantile(off_s, [0.05, 0.95])) * rate_hz
    # A loop that waits a fixed time drifts a little, but a grid would only drop and repeat rows.
    paced = np.abs(kept_s * rate_hz - 1).max() < 0.5 and drift < 0.02 * len(kept_s)
    wanders = not (bursts or paced) and np.std(kept_s) * rate_hz > 0.05 and drift > 1.6
    rate_hz = _roundest(rate_hz, min(np.ptp(off_s) / elapsed_s[-1], 0.002))

    notes = gap_notes(lines, steps_s, gaps)
    if wanders or not even:
        spread = f"steps of {1e3 * kept_s.min():.3g} to {1e3 * kept_s.max():.3g} ms"
        taken = f" The rows are taken as evenly spaced, at their mean rate of {rate_hz:g} Hz."
        notes.append(f"The time stamps are irregular: {spread}.{'' if wanders else taken}")
    return Timing(rate_hz, notes, gaps, bool(bursts), bool(wanders))


def _are_packets(steps_s: NDArray[np.float64], pauses: NDArray[np.bool_]) -> bool:
    """Short runs of rows, with most of the time in the pauses between them."""
    if pauses.sum() < max(3, len(steps_s) / _LONGEST_PACKET_ROWS):
        return False
    return bool(pauses.sum() * np.median(steps_s[pauses]) > 4 * steps_s[~pauses].sum())


def gap_notes(lines: Lines, steps_s: NDArray[np.float64], gaps: NDArray[np.bool_]) -> list[str]:
    if not gaps.any():
        return []
    return [
        f"The time stamps have {counted(int(gaps.sum()), 'gap')}, first before "
        f"{place(lines, int(gaps.argmax()) + 1)}; the longest step is "
        f"{1e3 * steps_s[gaps].max():.6g} ms. Nothing was filled in."
    ]


def _roundest(rate_hz: float, uncertainty: float) -> float:
    """The fewest digits that the stamps allow. Six at most, so that length does not matter."""
    for digits in range(1, 7):
        rounded = float(f"{rate_hz:.{digits}g}")
        if abs(rounded - rate_hz) <= uncertainty * rate_hz:
            break
    return rounded
