"""Plots, drawn without a screen."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from myoexo.files import write_whole

if TYPE_CHECKING:  # they bring numba and scipy, which `inspect --plot` has no use for
    from myoexo.calibration.evaluation import Score
    from myoexo.calibration.forecast_baselines import LearningCurve
    from myoexo.session.folder import Session

MEASURED, ESTIMATED, DEVICE = "#0b63b0", "#66737f", "#c25400"  # as on the live page


def session_figure(session: "Session") -> Figure:
    ticks, samples = session.ticks, session.samples
    rig, time_s = session.rig, ticks["time_s"]
    heights = [2, 1, 1] if rig.effort_led else [2, 1] if rig.carries else [1, 2, 1]
    figure, (angles, *helps, emg) = stacked(heights, True)
    if "reference_deg" in ticks:
        angles.plot(time_s, ticks["reference_deg"], MEASURED, label="healthy limb")
    if rig.mirrors:
        angles.plot(time_s, ticks["estimate"], ESTIMATED, label="estimate")
    angles.plot(time_s, ticks["joint_deg"], DEVICE, label="device")
    for axes in helps:
        if rig.effort_led:
            axes.plot(time_s, ticks["estimate"], MEASURED, label="wearer", linewidth=0.8)
            axes.set(ylabel="effort to flex", ylim=(-1.05, 1.05))
            continue
        axes.plot(time_s, ticks["estimate"], MEASURED, label="wearer, estimated", linewidth=0.8)
        axes.plot(time_s, -ticks["command_nm"], DEVICE, label="device", linewidth=0.8)
        axes.set(ylabel="extension torque (N·m)")
    for channel in rig.muscles:
        emg.plot(samples["time_s"], samples[channel.name], label=channel.name, linewidth=0.4)
    therapy = f"{rig.therapy.mode.capitalize()} therapy" if rig.carries else "Torque assistance"
    where = " on emulated devices" if session.plant is not None else ""
    angles.set(title=therapy + where, ylabel=f"{rig.joint.name} angle (°)")
    emg.set(xlabel="time (s)", ylabel="EMG")
    for axes in figure.axes:
        _legend(axes)
    return figure


def scores_figure(
    scores: Sequence[tuple[str, "Score"]], curve: "LearningCurve | None" = None
) -> Figure:
    figure, rows = stacked([1] * (len(scores) + bool(curve)), shared_time=False)
    if curve:
        axes = rows.pop()
        for output, errors in curve.rmse.items():
            axes.plot(curve.seconds, errors, "o-", label=output)
        axes.set(xlabel="training data (s)", ylabel="RMSE (°)", ylim=0)
        _legend(axes)
    for axes, (source, score) in zip(rows, scores, strict=True):
        axes.plot(score.time_s, score.truth, MEASURED, label="measured", linewidth=1.2)
        axes.plot(score.time_s, score.estimate, DEVICE, label="estimate", linewidth=1.2)
        axes.set_title(f"{source}: RMSE {score.rmse:.1f}", parse_math=False)
        axes.set(xlabel="time (s)", ylabel=score.output)
        _legend(axes)
    return figure


def save_png(figure: Figure, path: Path) -> None:
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_whole(path, picture.getvalue())


def stacked(heights: list[int], shared_time: bool) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 1 + 1.8 * sum(heights)), layout="constrained")
    grid = figure.subplots(len(heights), sharex=shared_time, height_ratios=heights, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, list(grid.flat)


def _legend(axes: Axes) -> None:
    if axes.lines:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
