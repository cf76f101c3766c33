"""What is wrong with a recorded channel. Nothing here changes a value."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from myoexo.recordings.channels import plain_unit
from myoexo.recordings.table import counted

Series = NDArray[np.float64]

# No live electrode repeats one value for this long.
_FLAT_S = 0.25
_HUM_SHARE = 0.05
# A saturated amplifier keeps the converter's noise, such as 923 to 925 counts of 1023.
_PINNED_BAND = 0.004
_FULL_SCALES = (3.3, 5.0, 255, 1023, 3300, 4095, 5000, 16383, 32767, 65535)  # V, counts or mV
_NEAR_FULL_SCALE = 0.85  # MyoWare's envelope saturates near 90 %
_PINNED_ELSEWHERE_S = 2.0  # no muscle holds its envelope so still for this long


@dataclass(frozen=True)
class SignalGuard:
    bad_cells: int
    gaps: int  # runs of bad cells, and jumps in the time stamps
    clipped: int
    flat_share: float
    pinned_share: float
    hum_hz: float | None
    hum_share: float  # of the power above 20 Hz

    def __str__(self) -> str:
        flaws = {
            f"{counted(self.clipped, 'sample')} clipped": self.clipped,
            counted(self.gaps, "gap"): self.gaps,
            counted(self.bad_cells, "bad cell"): self.bad_cells,
            f"flat {100 * self.flat_share:.3g} % of the time": self.flat_share,
            f"pinned {100 * self.pinned_share:.3g} % of the time": self.pinned_share,
            f"{self.hum_hz or 0:g} Hz hum, {100 * self.hum_share:.0f} % of the power": self.hum_hz,
        }
        return "; ".join(words for words, present in flaws.items() if present) or "no flaw found"


def assess(
    name: str, unit: str, values: Series, rate_hz: float | None, time_gaps: int
) -> SignalGuard:
    bad = ~np.isfinite(values)
    known = values[~bad]
    flat_share = float(len(known) > 1 and known.min() == known.max())
    hum_hz, hum_share = None, 0.0
    if rate_hz and not flat_share and _is_electrical(name, unit):
        runs = _runs(values[1:] == values[:-1]) + 1
        flat_share = float(runs[runs >= max(_FLAT_S * rate_hz, 10)].sum() / len(values))
        hum_hz, hum_share = _hum(values, rate_hz)
    gaps = len(_runs(bad)) + time_gaps
    clips = len(clipped(name, unit, values))
    pinned_share = _pinned_share(name, unit, known, rate_hz or 1000.0)
    return SignalGuard(int(bad.sum()), gaps, clips, flat_share, pinned_share, hum_hz, hum_share)


def _pinned_share(name: str, unit: str, values: Series, rate_hz: float) -> float:
    """The time that a channel spends within a converter's noise of its own top."""
    if len(values) < 10 or name.endswith(("_deg", "_nm")) or (values[1:] >= values[:-1]).all():
        return 0.0
    if (unit and not _is_electrical(name, unit)) or np.abs(values).max() > 1e100:
        return 0.0
    top = float(np.quantile(values, 0.999))
    railed = any(_NEAR_FULL_SCALE <= top / full <= 1 for full in _FULL_SCALES)
    at_top = np.abs(values - top) <= _PINNED_BAND * top
    # One value throughout is a flat stretch, a switch or a marker.
    if not (railed or name.startswith("env_")) or len(np.unique(values[at_top])) < 2:
        return 0.0
    runs = _runs(at_top)
    shortest = max((_FLAT_S if railed else _PINNED_ELSEWHERE_S) * rate_hz, 10)
    return float(runs[runs >= min(shortest, len(values))].sum() / len(values))


def clipped(name: str, unit: str, values: Series) -> NDArray[np.intp]:
    """The rows at a rail: an extreme on which more samples pile up than lie just inside it."""
    rows = np.empty(0, np.intp)
    if not len(values) or not _is_electrical(name, unit):
        return rows
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if not 0 < high - low < np.inf:
        return rows
    # An envelope rests on its floor.
    for rail in (high,) if name.startswith("env_") else (low, high):
        at = np.flatnonzero(values == rail)
        if len(at) < 5:
            continue
        inside = np.abs(values - rail) / (high - low)
        inside = inside[inside > 0]
        # A switch, or noise of a few counts, has no values close to its extremes.
        if inside.min() < 0.05 and len(at) > np.sum(inside <= max(0.02, 1.5 * inside.min())):
            rows = np.union1d(rows, at)
    return rows


def _is_electrical(name: str, unit: str) -> bool:
    if name.endswith(("_deg", "_nm")):
        return False
    named = name.startswith("env_") or "emg" in name.rpartition(":")[2].lower()
    return named or plain_unit(unit) in ("v", "mv", "uv", "counts")


def _runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def _hum(values: Series, rate_hz: float) -> tuple[float | None, float]:
    """A line at 50 or 60 Hz that stands above its neighbours, in spectra of one second each."""
    size = round(rate_hz)
    if size < 150 or len(values) < size:
        return None, 0.0
    seconds = values[: len(values) // size * size].reshape(-1, size)
    seconds = seconds[:: 1 + len(seconds) // 600]
    seconds = seconds[(np.abs(seconds) < 1e100).all(axis=1)]
    centred = (seconds - seconds.mean(axis=1, keepdims=True)) * np.hanning(size)
    power = np.sum(np.abs(np.fft.rfft(centred)) ** 2, axis=0)
    found: tuple[float | None, float] = None, 0.0
    for mains_hz in 50, 60:
        line = power[mains_hz - 1 : mains_hz + 2].sum()
        beside = 3 * np.median(power[mains_hz - 8 : mains_hz + 9])
        # With few spectra to average, EMG alone has peaks of several times its median.
        if line > (3 + 8 / max(len(seconds), 1)) * beside:
            share = float((line - beside) / power[20:].sum())
            found = (float(mains_hz), share) if share > max(_HUM_SHARE, found[1]) else found
    return found
