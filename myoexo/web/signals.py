"""How each EMG channel looks. This is for the eye alone: the loop's own guards decide."""

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.faults import Fault, Finding
from myoexo.session.rig import Channel, Rig
from myoexo.session.step_checks import MAINS_HZ, hum_share

Series = NDArray[np.float64]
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


def of_scale(rig: Rig, channel: Channel, samples: NDArray[np.void]) -> Series:
    bottom, top = channel.value(0), channel.value(rig.source.full_scale_v)
    return np.asarray((samples[channel.name] - bottom) / (top - bottom))


def quality(rig: Rig, channel: Channel, recent: NDArray[np.void], obstacle: Finding) -> str:
    """`recent` holds the last WINDOW_S of samples. What the loop holds against it comes first."""
    if obstacle.fault in _WORDS and rig.names[obstacle.detail] == channel.name:
        return _WORDS[obstacle.fault]
    share, rate_hz = of_scale(rig, channel, recent), rig.source.rate_hz
    if len(share := share[np.isfinite(share)]) < max(2, WINDOW_S * rate_hz / 2 + 1):
        return "No signal"
    raw, span = channel.output == "raw", np.ptp(share)
    if (np.abs(share - 0.5) >= 0.48 if raw else share >= 0.88).mean() > 0.1:
        return _WORDS[Fault.RAILED]
    if span == 0 and (raw or share[0] <= 0):
        return _WORDS[Fault.FLAT]
    if not raw and share.mean() > 0.1 and span < 0.012 * share.mean():
        return _WORDS[Fault.STUCK]
    if raw and span > 0.03 and any(hum_share(share, rate_hz, hz).min() > 0.8 for hz in MAINS_HZ):
        return _WORDS[Fault.HUM]
    return "Good"
