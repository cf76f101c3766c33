"""A recording's channels, one above the other, with their flaws marked."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from myoexo.recordings.channels import TIME_NAMES, plain_unit
from myoexo.recordings.flaws import SignalGuard, clipped
from myoexo.recordings.reader import Survey
from myoexo.report.plots import DEVICE, ESTIMATED, MEASURED, stacked

_MOST_CHANNELS = 16
_SPANS = 2000  # about two for each pixel


def channels_figure(found: Survey, qualities: Mapping[str, SignalGuard]) -> Figure:
    names = [name for name in found.columns if name not in TIME_NAMES]
    # Where not all fit: mapped channels first, then other EMG, and constant ones last.
    ranked = sorted(
        names,
        key=lambda name: (
            not (name.startswith(("emg_", "env_")) or name.endswith(("_deg", "_nm"))),
            qualities[name].flat_share == 1,
            "emg" not in name.lower(),
        ),
    )
    shown = [name for name in names if name in ranked[:_MOST_CHANNELS]]
    figure, rows = stacked([1] * len(shown), shared_time=True)
    figure.set_figheight(1 + 1.3 * len(shown))
    count = len(found.columns[names[0]])
    time = found.columns.get("time_s", np.arange(count) / (found.rate_hz or 1))
    starts = np.arange(0, count, max(count // _SPANS, 1))
    for axes, name in zip(rows, shown, strict=True):
        values, unit = found.columns[name], found.units[name]
        values = np.where(np.abs(values) < 1e100, values, np.nan)
        # Each span's extremes, so that an hour draws quickly and no spike is lost.
        extremes = np.column_stack([f.reduceat(values, starts) for f in (np.fmin, np.fmax)])
        colour = MEASURED if name.endswith(("_deg", "_nm")) else DEVICE
        axes.plot(np.repeat(time[starts], 2), extremes.ravel(), colour, linewidth=0.6)
        rails = clipped(name, unit, values)
        rails = rails[:: 1 + len(rails) // _SPANS]
        axes.plot(time[rails], values[rails], ".", color=ESTIMATED, markersize=4)
        missing = time[starts[np.logical_or.reduceat(np.isnan(values), starts)]]
        axes.vlines(missing, 0, 1, "0.8", transform=axes.get_xaxis_transform(), zorder=0)
        axes.set_title(f"{name}: {qualities[name]}", loc="left", size=10, parse_math=False)
        ours = {"deg": "°", "_nm": "N·m"}.get(name[-3:]) if plain_unit(unit) != "counts" else None
        axes.set_ylabel(ours or unit, parse_math=False)
    rows[-1].set_xlabel("time (s)" if found.rate_hz else "row")
    part = f": {len(shown)} of {len(names)} channels" if shown != names else ""
    figure.suptitle(found.format + part)
    return figure
