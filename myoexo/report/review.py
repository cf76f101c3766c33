"""What a report says about one session, as numbers."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.report.muscles import Muscle, muscles
from myoexo.report.repetitions import RepetitionCounter
from myoexo.session.folder import Columns, Session
from myoexo.session.summary import Summary, summarise

_SETTINGS = ("assistance", "min_deg", "max_deg")
_ONE_CHANGE_S = 1.0  # a dragged slider sends many


@dataclass(frozen=True)
class Setting:
    time_s: float
    assistance: float
    min_deg: float
    max_deg: float


@dataclass(frozen=True)
class Timing:
    """Of the time from one tick to the next."""

    p50_ms: float
    p99_ms: float
    longest_ms: float


@dataclass(frozen=True)
class Review:
    """Times count from the first tick. A figure that the session cannot give is None."""

    summary: Summary
    wearer: str | None
    started: datetime
    joint: str
    mode: str
    holding: bool
    cut_short: bool
    repetitions: int
    lowest_deg: float | None
    highest_deg: float | None
    mean_help_nm: float | None
    peak_help_nm: float | None
    mean_assistance: float | None
    muscles: list[Muscle]
    fault_times_s: list[float]  # of summary.faults
    settings: list[Setting]
    period: Timing | None

    @property
    def is_therapy(self) -> bool:
        return self.summary.active_s > 0 and not self.holding

    @property
    def range_deg(self) -> float | None:
        if self.lowest_deg is None or self.highest_deg is None:
            return None
        return self.highest_deg - self.lowest_deg


def review(session: Session) -> Review:
    # First, since each needs several arrays as long as the session, and keeps none.
    summary, efforts = summarise(session), muscles(session)
    if not math.isfinite(summary.tracking_rmse_deg or 0):
        summary = replace(summary, tracking_rmse_deg=None, estimate_rmse_deg=None)
    ticks, rig, info = session.ticks, session.rig, session.info
    time_s = ticks["time_s"] - ticks["time_s"][:1]
    assisting = (ticks["state"] == "active") & (not info.holding)

    def while_assisting(column: str) -> Series:
        return np.asarray(ticks[column][assisting & np.isfinite(ticks[column])])

    angles_deg, assistance = while_assisting("joint_deg"), while_assisting("assistance")
    help_nm = np.abs(while_assisting("command_nm"))
    helped = len(help_nm) > 0 and not rig.mirrors
    counter = RepetitionCounter(rig.limits)
    counter.push(angles_deg)
    tripped = np.diff((ticks["state"] == "fault").astype(int), prepend=0) > 0
    steps_ms = 1000 * np.diff(time_s)
    return Review(
        summary=summary,
        wearer=info.wearer,
        started=info.started,
        joint=rig.joint.name,
        mode=rig.therapy.mode,
        holding=info.holding,
        cut_short="quit" not in ticks["request"],
        repetitions=counter.count,
        lowest_deg=float(angles_deg.min()) if len(angles_deg) else None,
        highest_deg=float(angles_deg.max()) if len(angles_deg) else None,
        mean_help_nm=float(help_nm.mean()) if helped else None,
        peak_help_nm=float(help_nm.max()) if helped else None,
        mean_assistance=float(assistance.mean()) if len(assistance) else None,
        muscles=efforts,
        fault_times_s=time_s[tripped].tolist(),
        settings=_settings({**ticks, "time_s": time_s}),
        period=Timing(*np.percentile(steps_ms, (50, 99, 100)).tolist()) if len(steps_ms) else None,
    )


def _settings(ticks: Columns) -> list[Setting]:
    """Those at the start, then each change."""
    if not len(ticks["time_s"]):
        return []
    changed = 1 + np.flatnonzero(np.any([np.diff(ticks[name]) != 0 for name in _SETTINGS], axis=0))
    lasted = np.diff(ticks["time_s"][changed], append=np.inf) >= _ONE_CHANGE_S
    return [
        Setting(*(float(ticks[name][row]) for name in ("time_s", *_SETTINGS)))
        for row in (0, *changed[lasted])
    ]
