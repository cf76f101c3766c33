"""A session's figures."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration import metrics
from myoexo.controller.interfaces import Mode
from myoexo.controller.safety.faults import Fault, Finding
from myoexo.rig.wiring import fault_message, refusal_message
from myoexo.session.folder import Session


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
    carried_share: float | None  # of the stated weight, that a torque drive needed
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    faults: list[str]
    refusals: list[str]

    @property
    def weight_doubt(self) -> str | None:
        if self.carried_share is None or 0.75 < self.carried_share < 1.25:  # friction is less
            return None
        return (
            f"The device needed {self.carried_share:.0%} of the limb's stated weight. Unless the "
            "wearer helped or resisted, check joint.limb_nm and the drive's torque scale."
        )


def summarise(session: Session) -> Summary:
    ticks, rig = session.ticks, session.rig
    time_s, active = ticks["time_s"], ticks["state"] == "active"
    seconds = float(np.ptp(time_s)) if len(time_s) else 0.0
    rmse_deg = own_deg = lag_ms = p50_ms = p99_ms = None
    if "reference_deg" in ticks and np.isfinite(ticks["reference_deg"][active]).sum() > 1:
        device, limb = ticks["joint_deg"][active], ticks["reference_deg"][active]
        rmse_deg = metrics.rmse(device, limb)
        if rig.therapy.forecast_ms is None:
            own_deg = metrics.rmse(ticks["estimate"][active], limb)
        if min(np.nanstd(device), np.nanstd(limb)) > 3:
            lag_ms = metrics.lag_ms(device, limb, 1000)
    if len(waits_s := sample_to_command_s(session)):
        p50_ms, p99_ms = (1000 * np.percentile(waits_s, (50, 99))).tolist()

    def findings(column: str, rows: NDArray[np.bool_]) -> list[Finding]:
        pairs = zip(ticks[column][rows], ticks[f"{column}_detail"][rows], strict=True)
        return [Finding(Fault[word.upper()], int(detail)) for word, detail in pairs]

    faulted = ticks["state"] == "fault"
    tripped = np.diff(faulted.astype(int), prepend=0) > 0
    refused = (ticks["request"] == "arm") & (ticks["obstacle"] != "none") & ~active
    return Summary(
        folder=str(session.folder),
        simulated=session.plant is not None,
        seconds=seconds,
        active_s=float(np.diff(time_s)[active[:-1]].sum()),
        rate_hz=(len(time_s) - 1) / seconds if seconds else None,
        missed_ticks=int(ticks["missed"].max(initial=0)),
        lost_frames=int(ticks["lost_frames"].max(initial=0)),
        tracking_rmse_deg=rmse_deg,
        estimate_rmse_deg=own_deg,
        lag_ms=lag_ms,
        carried_share=_carried_share(session),
        latency_p50_ms=p50_ms,
        latency_p99_ms=p99_ms,
        faults=[fault_message(each, rig) for each in findings("fault", tripped)],
        refusals=[refusal_message(f, rig) for f in dict.fromkeys(findings("obstacle", refused))],
    )


def _carried_share(session: Session) -> float | None:
    ticks, limits = session.ticks, session.rig.bounds
    if not (session.rig.mirrors and session.rig.drive.mode is Mode.TORQUE):
        return None
    stated_nm = limits.limb_nm * np.sin(np.radians(ticks["joint_deg"] - limits.hanging_deg))
    raised = (ticks["state"] == "active") & (np.abs(stated_nm) > limits.limb_nm / 2)
    if not raised.any():
        return None
    return float(np.median(ticks["command_nm"][raised] / stated_nm[raised]))


def sample_to_command_s(session: Session) -> NDArray[np.float64]:
    """For each sample while assisting: from its taking to the first set-point that it went into."""
    ticks = session.ticks
    active = ticks["state"] == "active"
    sent = np.flatnonzero(active & np.isfinite(ticks["sent_s"]))
    count = ticks["samples"].max(initial=0)
    read_at = np.searchsorted(ticks["samples"], np.arange(count), "right")
    following = np.searchsorted(sent, read_at)
    samples = np.flatnonzero(active[read_at] & (following < len(sent)))
    read_at, sent_at = read_at[samples], sent[following[samples]]
    stretch = np.cumsum(~active)
    waits_s = ticks["sent_s"][sent_at] - session.samples["time_s"][samples]
    return np.asarray(waits_s[stretch[read_at] == stretch[sent_at]])
