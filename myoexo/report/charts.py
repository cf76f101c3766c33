"""The report's charts. No text of a user's goes into them."""

from base64 import b64encode
from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from myoexo.calibration.common.grid import Series
from myoexo.report.plots import DEVICE, MEASURED
from myoexo.report.review import Review
from myoexo.report.traces import Traces
from myoexo.rig.rig_file import Rig, spoken

_FAULT, _IDLE = "#b3261e", "#e8e8e8"
_LONGEST_IN_SECONDS = 300


def movement(traces: Traces, rig: Rig, review: Review) -> str:
    unit, unit_s = _time_unit(review)
    time, bands = traces.time_s / unit_s, traces.bands
    helps = review.mean_help_nm is not None
    figure = _figure(2.9 if helps else 2.2)
    angles, *torques = figure.subplots(1 + helps, sharex=True, squeeze=False).flat
    if "reference_deg" in bands:
        _trace(angles, time, bands["reference_deg"], MEASURED, "healthy limb")
    _trace(angles, time, bands["joint_deg"], DEVICE, "device")
    # The whole range, so that a still limb's noise does not look like movement.
    angles.update_datalim([(0, rig.limits.min_deg), (0, rig.limits.max_deg)])
    angles.set(ylabel="flexion (°)", xlim=(0, time[-1]))
    for axes in torques:
        _trace(axes, time, bands["own_nm"], MEASURED, "wearer's own")
        _trace(axes, time, bands["help_nm"], DEVICE, "help")
        axes.set(ylabel="torque (N·m)")
    for number, (start, stop) in enumerate(traces.pauses_s / unit_s):
        angles.axvspan(start, stop, color=_IDLE, zorder=0, label=None if number else "paused")
    for number, fault_s in enumerate(review.fault_times_s):
        angles.axvline(fault_s / unit_s, color=_FAULT, ls="--", label=None if number else "fault")
    figure.axes[-1].set(xlabel=f"time ({unit})")
    return _picture(figure)


def fatigue(review: Review) -> str | None:
    trends = {muscle.channel: muscle.fatigue for muscle in review.muscles if muscle.fatigue}
    if not trends:
        return None
    unit, unit_s = _time_unit(review)
    figure = _figure(1.9)
    axes = figure.subplots()
    for (channel, trend), marker in zip(trends.items(), "os^vDPX*", strict=False):
        time = np.divide(trend.time_s, unit_s)
        (dots,) = axes.plot(time, trend.median_hz, marker, ms=4, label=spoken(channel))
        axes.plot(time[[0, -1]], [trend.start_hz, trend.end_hz], color=dots.get_color(), lw=1)
    # On a tight scale, chance would look like a trend.
    low_hz, high_hz = axes.get_ylim()
    axes.set(xlabel=f"time ({unit})", ylabel="median (Hz)", ylim=(0.85 * low_hz, 1.1 * high_hz))
    return _picture(figure)


def progress(numbered: Sequence[tuple[int, Review]]) -> str:
    numbers, reviews = zip(*numbered, strict=True)
    panels = {
        "Repetitions": [each.repetitions for each in reviews],
        "Range of motion (°)": [each.range_deg for each in reviews],
        "Own work (%)": [each.share_of_work and 100 * each.share_of_work for each in reviews],
        "Tracking error (°)": [each.summary.tracking_rmse_deg for each in reviews],
        "Mean help (N·m)": [each.mean_help_nm for each in reviews],
    }
    known = {title: row for title, row in panels.items() if any(v is not None for v in row)}
    figure = _figure(2.0)
    grid = figure.subplots(1, len(known), squeeze=False)
    for axes, (title, row) in zip(grid.flat, known.items(), strict=True):
        values = np.array(row, np.float64)
        axes.plot(numbers, values, "o-", color=DEVICE, clip_on=False)
        axes.set(xlabel="session", ylim=(0, 1.15 * np.nanmax(values) or 1))
        axes.set_title(title, fontsize="medium")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    grid[0, 0].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _picture(figure)


def _time_unit(review: Review) -> tuple[str, int]:
    return ("min", 60) if review.summary.seconds > _LONGEST_IN_SECONDS else ("s", 1)


def _trace(axes: Axes, time: Series, band: Series, colour: str, label: str) -> None:
    axes.fill_between(time, band[0], band[1], color=colour, lw=0.9, label=label)


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(8.5, height_in), layout="constrained")


def _picture(figure: Figure) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    picture = BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{b64encode(picture.getvalue()).decode()}"
