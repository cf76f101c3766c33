"""How each kind of estimator reads its signals, which the signal guard must know."""

import math
from typing import NamedTuple


class Reading(NamedTuple):
    memory_s: float  # It remembers a bad signal for about this long.
    response_s: float  # It answers a change no sooner than this.
    support_s: float  # Muscles take turns, so one that worked this recently supports another.
    loudest: float = math.inf  # Beyond this many spans, its estimate means nothing.
    scales: bool = False  # Its estimate is in proportion to the signals, so it can be scaled down.
    bounded: bool = False  # The leading limb or the cuff checks it better than other muscles can.
    reads_angle: bool = False  # It reads the leading limb, so only the muscles can bear it out.


SATURATED = 6.0  # An estimate of angle or effort saturates at this many spans of a muscle.
FOR_TORQUE = Reading(memory_s=0.03, response_s=0.015, support_s=0.15, scales=True)
FOR_ANGLES = Reading(memory_s=0.4, response_s=0.08, support_s=0.5, loudest=SATURATED)
FOR_EFFORT = FOR_ANGLES._replace(memory_s=0.2, bounded=True)
UNCALIBRATED = FOR_TORQUE._replace(scales=False, bounded=True)
