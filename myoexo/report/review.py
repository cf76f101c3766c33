"""What a report says about one session, as numbers."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.controller.limits import Adjustment
from myoexo.controller.therapies.travel import ends_of
from myoexo.report.muscles import MUSCLE_COLUMNS, Muscle, MusclesTally
from myoexo.report.range_watch import Passing, RangeWatch
from myoexo.report.repetitions import REACH, RepetitionCounter
from myoexo.report.work_share import WorkShare
from myoexo.rig.travel import travel
from myoexo.session.folder import Piece, StoredSession
from myoexo.session.running import Moments, Percentiles
from myoexo.session.summary import SUMMARY_COLUMNS, Summary, SummaryTally
from myoexo.visit.plain_words import plainly, short_reach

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
    share_of_work: float | None
    range_passed: list[Passing]
    plain_faults: list[str]  # summary.faults, for a therapist
    full_share: float | None  # of the wearer's torque, that an assistance of 1 adds
    target_deg: float | None  # to which the device carried the limb, at the last settings
    short_reach: str | None  # why that was short of the prescription

    @property
    def is_therapy(self) -> bool:
        return self.summary.active_s > 0 and not self.holding

    @property
    def range_deg(self) -> float | None:
        if self.lowest_deg is None or self.highest_deg is None:
            return None
        return self.highest_deg - self.lowest_deg


def review(session: StoredSession) -> Review:
    return ReviewTally(session).review()


class ReviewTally:
    """Goes through the session once, as it is made."""

    def __init__(self, session: StoredSession) -> None:
        self._session, self.ticks = session, 0
        self._summary, self._muscles = SummaryTally(session), MusclesTally(session)
        self.counter = RepetitionCounter(session.rig.limits)
        self._range, self._work = RangeWatch(), WorkShare(session.rig)
        self._angles_deg, self._help_nm, self._assistance = Moments(), Moments(), Moments()
        self._steps_ms, self._longest_ms = Percentiles(), -math.inf
        self._start_s, self._quit = math.nan, False
        self._fault_times_s: list[float] = []
        self._settings: list[Setting] = []
        self._last_travel: tuple[Adjustment, tuple[float, float]] | None = None
        columns = {*SUMMARY_COLUMNS, *MUSCLE_COLUMNS, *_SETTINGS, *REACH, "weight_nm"}
        for piece in session.pieces(columns):
            self._summary.add(piece)
            self._muscles.add(piece)
            self._work.add(piece)
            self._add(piece)

    def _add(self, piece: Piece) -> None:
        ticks = piece.ticks
        if not self.ticks:
            self._start_s = ticks["time_s"][0]
        self.ticks += len(ticks["time_s"])
        assisting = (ticks["state"] == "active") & (not self._session.info.holding)
        self.counter.follow(self._session.rig, ticks, assisting)
        if assisting.any() and REACH[0] in ticks:
            *allowed, low, high = (float(ticks[n][assisting][-1]) for n in (*_SETTINGS, *REACH))
            self._last_travel = Adjustment(*allowed), (low, high)
        ends = ticks["min_deg"], ticks["max_deg"]
        self._range.push(ticks["time_s"] - self._start_s, ticks["joint_deg"], *ends, assisting)
        self._angles_deg.add(ticks["joint_deg"][assisting])
        self._help_nm.add(np.abs(ticks["command_nm"][assisting]))
        self._assistance.add(ticks["assistance"][assisting])
        self._quit |= "quit" in ticks["request"]
        self._fault_times_s += (ticks["time_s"][piece.new_faults] - self._start_s).tolist()
        time_s = piece.with_before("time_s") - self._start_s
        self._steps_ms.add(steps_ms := 1000 * np.diff(time_s))
        self._longest_ms = float(steps_ms.max(initial=self._longest_ms))
        self._add_settings(np.array([time_s, *map(piece.with_before, _SETTINGS)]).T)

    def _add_settings(self, rows: Series) -> None:
        """Those at the start, then each change."""
        settings = self._settings
        if not settings:
            settings.append(Setting(*rows[0].tolist()))
        for row in rows[1:][(np.diff(rows[:, 1:], axis=0) != 0).any(axis=1)].tolist():
            if len(settings) > 1 and row[0] - settings[-1].time_s < _ONE_CHANGE_S:
                settings.pop()
            settings.append(Setting(*row))

    def review(self) -> Review:
        rig, info, summary = self._session.rig, self._session.info, self._summary.summary()
        if not math.isfinite(summary.tracking_rmse_deg or 0):
            summary = replace(summary, tracking_rmse_deg=None, estimate_rmse_deg=None)
        angles_deg, help_nm, period = self._angles_deg, self._help_nm, None
        helped = help_nm.count > 0 and not rig.carries
        if self._steps_ms.count:
            p50_ms, p99_ms = self._steps_ms.at((50, 99)).tolist()
            period = Timing(p50_ms, p99_ms, self._longest_ms)
        target_deg = short = None
        if self._last_travel and rig.carries:
            target_deg = ends_of(travel(rig, *self._last_travel), rig.way or -rig.falling_way)[1]
            short = short_reach(rig, *self._last_travel)
        return Review(
            summary=summary,
            wearer=info.wearer,
            started=info.started,
            joint=rig.joint.name,
            mode=rig.therapy.mode,
            holding=info.holding,
            cut_short=not self._quit,
            repetitions=self.counter.count,
            lowest_deg=angles_deg.lowest if angles_deg.count else None,
            highest_deg=angles_deg.highest if angles_deg.count else None,
            mean_help_nm=help_nm.mean if helped else None,
            peak_help_nm=help_nm.highest if helped else None,
            mean_assistance=self._assistance.mean if self._assistance.count else None,
            muscles=self._muscles.muscles(),
            fault_times_s=self._fault_times_s,
            settings=self._settings,
            period=period,
            share_of_work=None if info.holding else self._work.share,
            range_passed=self._range.passings,
            plain_faults=[plainly(each, rig) for each in self._summary.faults],
            full_share=rig.therapy.share,
            target_deg=target_deg,
            short_reach=short,
        )
