"""A session thinned for the chart of its movement."""

from dataclasses import dataclass

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.session.folder import StoredSession

_ANGLES = "joint_deg", "reference_deg"
_BINS = 900
_COLUMNS = {"time_s", "state", "reference_deg", "joint_deg", "estimate", "command_nm"}


@dataclass(frozen=True)
class Traces:
    """Times count from the first tick."""

    time_s: Series  # at which each bin begins
    bands: dict[str, Series]  # each bin's lowest and highest value, so that no peak is hidden
    pauses_s: Series  # a row for each stretch that was not active: its start and end


def traces(session: StoredSession, count: int) -> Traces:
    """Of the first `count` ticks, which must be one or more."""
    starts = np.unique(np.linspace(0, count - 1, _BINS).astype(int))
    bands: dict[str, Series] = {}
    time_s, edges_s, first, paused = [], [], 0, False
    for block in session.blocks("ticks", _COLUMNS):
        ticks = {name: values[: count - first] for name, values in block.items()}
        if not len(active := ticks["state"] == "active"):
            break
        rows = first + np.arange(len(active))
        bins = np.searchsorted(starts, rows, "right") - 1
        cuts = np.flatnonzero(np.diff(bins, prepend=-1))
        series = {name: values for name, values in ticks.items() if name in _ANGLES}
        series["own_nm"] = np.where(active, ticks["estimate"], np.nan)
        series["help_nm"] = np.where(active, -ticks["command_nm"], 0)
        for name, values in series.items():
            band = bands.setdefault(name, np.full((2, len(starts)), np.nan))
            for side, extreme in zip(band, (np.fmin, np.fmax), strict=True):
                extreme.at(side, bins[cuts], extreme.reduceat(values, cuts))
        time_s += ticks["time_s"][starts[bins] == rows].tolist()
        edges_s += ticks["time_s"][np.diff(~active, prepend=paused)].tolist()
        first, paused = first + len(active), not active[-1]
    edges_s += time_s[-1:] if paused else []
    start_s = time_s[0]
    return Traces(np.subtract(time_s, start_s), bands, np.subtract(edges_s, start_s).reshape(-1, 2))
