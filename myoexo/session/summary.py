"""A session's figures."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.safety.faults import Fault, Finding
from myoexo.rig.wiring import fault_message, refusal_message
from myoexo.session.folder import Columns, Piece, StoredSession
from myoexo.session.running import Moments, Percentiles
from myoexo.session.running_lag import Lag

SUMMARY_COLUMNS = {
    *("time_s", "sent_s", "missed", "lost_frames", "state", "request"),
    *("fault", "fault_detail", "obstacle", "obstacle_detail"),
    *("joint_deg", "reference_deg", "estimate", "command_nm"),
}
_MOVING_DEG = 3  # a standard deviation; a limb that moved less shows no lag


@dataclass(frozen=True)
class Summary:
    """A figure that the session cannot give is None."""

    folder: str
    simulated: bool
    seconds: float
    active_s: float
    rate_hz: float | None
    missed_ticks: int
    lost_frames: int
    tracking_rmse_deg: float | None
    estimate_rmse_deg: float | None  # of the EMG alone, before the measured limb bounds it
    lag_ms: float | None
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    faults: list[str]
    refusals: list[str]


def summarise(session: StoredSession) -> Summary:
    tally = SummaryTally(session)
    for piece in session.pieces(SUMMARY_COLUMNS):
        tally.add(piece)
    return tally.summary()


class SummaryTally:
    """Give it each piece of the session in turn."""

    def __init__(self, session: StoredSession) -> None:
        self._session, self._rig = session, session.rig
        self._time_s, self._active_s = Moments(), 0.0
        self._missed = self._lost_frames = 0
        self._device, self._limb, self._lag = Moments(), Moments(), Lag()
        self._error, self._own_error = Moments(), Moments()
        self._waits, self._waits_s = _Waits(), Percentiles()
        self.faults: list[Finding] = []
        self._refusals: dict[Finding, None] = {}

    def add(self, piece: Piece) -> None:
        ticks, active = piece.ticks, piece.ticks["state"] == "active"
        self._time_s.add(ticks["time_s"])
        lasted_s = np.diff(piece.with_before("time_s"))
        self._active_s += float(lasted_s[piece.with_before("state")[:-1] == "active"].sum())
        self._missed = max(self._missed, int(ticks["missed"].max()))
        self._lost_frames = max(self._lost_frames, int(ticks["lost_frames"].max()))
        if "reference_deg" in ticks:
            device, limb = ticks["joint_deg"][active], ticks["reference_deg"][active]
            self._device.add(device)
            self._limb.add(limb)
            self._lag.add(device, limb)
            self._error.add(device - limb)
            self._own_error.add(ticks["estimate"][active] - limb)
        self._waits_s.add(self._waits.of(piece))
        refused = (ticks["request"] == "arm") & (ticks["obstacle"] != "none")
        refused &= ~active & (ticks["state"] != "measuring")
        self.faults += _findings(ticks, "fault", piece.new_faults)
        self._refusals |= dict.fromkeys(_findings(ticks, "obstacle", refused))

    def summary(self) -> Summary:
        rig, time_s = self._rig, self._time_s
        seconds = time_s.highest - time_s.lowest if time_s.count else 0.0
        rmse_deg = own_deg = lag_ms = p50_ms = p99_ms = None
        if self._limb.count > 1:
            rmse_deg = self._error.rms
            if rig.therapy.forecast_ms is None:
                own_deg = self._own_error.rms
            if self._device.deviation > _MOVING_DEG and self._limb.deviation > _MOVING_DEG:
                lag_ms = self._lag.ms()
        if self._waits_s.count:
            p50_ms, p99_ms = (1000 * self._waits_s.at((50, 99))).tolist()
        return Summary(
            folder=str(self._session.folder),
            simulated=self._session.simulated or self._session.info.simulated,
            seconds=seconds,
            active_s=self._active_s,
            rate_hz=(time_s.count - 1) / seconds if seconds else None,
            missed_ticks=self._missed,
            lost_frames=self._lost_frames,
            tracking_rmse_deg=rmse_deg,
            estimate_rmse_deg=own_deg,
            lag_ms=lag_ms,
            latency_p50_ms=p50_ms,
            latency_p99_ms=p99_ms,
            faults=[fault_message(each, rig, self._session.law) for each in self.faults],
            refusals=[refusal_message(each, rig) for each in self._refusals],
        )


def _findings(ticks: Columns, column: str, rows: NDArray[np.bool_]) -> list[Finding]:
    pairs = zip(ticks[column][rows], ticks[f"{column}_detail"][rows], strict=True)
    return [Finding(Fault[word.upper()], int(detail)) for word, detail in pairs]


def sample_to_command_s(session: StoredSession) -> NDArray[np.float64]:
    """For each sample while assisting: from its taking to the first set-point that it went into."""
    return np.concatenate([[], *map(_Waits().of, session.pieces(SUMMARY_COLUMNS))])


class _Waits:
    def __init__(self) -> None:
        self._unsent_s = np.empty(0)  # when those samples were taken that await a set-point

    def of(self, piece: Piece) -> NDArray[np.float64]:
        """The waits that end in this piece."""
        ticks, counts = piece.ticks, piece.sample_counts
        counts[0] += len(self._unsent_s)
        taken_s = np.concatenate([self._unsent_s, piece.samples["time_s"]])
        active = ticks["state"] == "active"
        # A wait ends at a set-point, or counts for nothing if the assistance ends first.
        ends = np.flatnonzero(~active | np.isfinite(ticks["sent_s"]))
        following = np.repeat(np.searchsorted(ends, np.arange(len(active))), counts)
        ended = following < len(ends)
        self._unsent_s, ended_at = taken_s[~ended], ends[following[ended]]
        return np.asarray((ticks["sent_s"][ended_at] - taken_s[ended])[active[ended_at]])
