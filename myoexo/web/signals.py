"""How each EMG channel looks. This is for the eye alone: the loop's own guards decide."""

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.safety.faults import Fault, Finding
from myoexo.rig.electrode_checks import MAINS_HZ, of_scale, pinned, stuck, swamped
from myoexo.rig.rig_file import Channel, Rig

WINDOW_S = 0.4
_WORDS = {
    Fault.RAILED: "Off scale",
    Fault.FLAT: "Flat",
    Fault.STUCK: "Stuck",
    Fault.HUM: "Mains hum",
    Fault.ARTEFACT: "Cable moving",
    Fault.HELD: "Too high",
    Fault.RESTLESS: "Never rests",
    Fault.TOO_QUIET: "Too quiet",
}


def quality(rig: Rig, channel: Channel, recent: NDArray[np.void], obstacle: Finding) -> str:
    """`recent` holds the last WINDOW_S of samples. What the loop holds against it comes first."""
    if obstacle.fault in _WORDS and rig.names[obstacle.detail] == channel.name:
        return _WORDS[obstacle.fault]
    share, rate_hz = of_scale(rig, channel, recent[channel.name]), rig.source.rate_hz
    if len(share := share[np.isfinite(share)]) < max(2, WINDOW_S * rate_hz / 2 + 1):
        return "No signal"
    raw = channel.output == "raw"
    if pinned(share, raw).mean() > 0.1:
        return _WORDS[Fault.RAILED]
    if np.ptp(share) == 0 and (raw or share[0] <= 0):
        return _WORDS[Fault.FLAT]
    if not raw and stuck(share):
        return _WORDS[Fault.STUCK]
    if raw and any(swamped(share, rate_hz, hz).all() for hz in MAINS_HZ):
        return _WORDS[Fault.HUM]
    return "Good"
