"""How each EMG channel looks. This is for the eye alone: the loop's own guards decide."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.safety.faults import Fault, Finding
from myoexo.rig.channel import Channel
from myoexo.rig.electrode_checks import MAINS_HZ, of_scale, pinned, stuck, swamped
from myoexo.rig.rig_file import Rig

WINDOW_S = 0.4
SOUND, UNTRIED, ABSENT = "Good", "Untested", "No signal"
_LASTS = 6  # batches, which is longer than a knock stays in the window
_RISE, _HALF_A_COUNT = 1.6, 0.0005  # of an Uno's scale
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


class Answer:
    """Whether a sound-looking channel has risen out of its rest, which noise alone does not."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_LASTS)
        self._low, self._high = math.inf, 0.0

    @property
    def given(self) -> bool:
        return self._high > _RISE * self._low + _HALF_A_COUNT

    @property
    def effort(self) -> float:
        """From 0 at the lowest level so far to 1 at the highest."""
        if not self.given:
            return 0.0
        return min(max((self._recent[-1] - self._low) / (self._high - self._low), 0.0), 1.0)

    def push(self, level: float) -> None:
        self._recent.append(level)
        if len(self._recent) == _LASTS:
            self._low = min(self._low, max(self._recent))
            self._high = max(self._high, min(self._recent))


def quality(rig: Rig, channel: Channel, recent: NDArray[np.void], obstacle: Finding) -> str:
    """`recent` holds the last WINDOW_S of samples. What the loop holds against it comes first."""
    if obstacle.fault in _WORDS and rig.names[obstacle.detail] == channel.name:
        return _WORDS[obstacle.fault]
    share, rate_hz = of_scale(rig, channel, recent[channel.name]), rig.source.rate_hz
    if len(share := share[np.isfinite(share)]) < max(2, WINDOW_S * rate_hz / 2 + 1):
        return ABSENT
    raw = channel.output == "raw"
    if pinned(share, raw).mean() > 0.1:
        return _WORDS[Fault.RAILED]
    if np.ptp(share) == 0 and (raw or share[0] <= 0):
        return _WORDS[Fault.FLAT]
    if not raw and stuck(share):
        return _WORDS[Fault.STUCK]
    if raw and any(swamped(share, rate_hz, hz).all() for hz in MAINS_HZ):
        return _WORDS[Fault.HUM]
    return SOUND
