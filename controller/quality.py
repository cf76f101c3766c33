"""Whether each EMG channel can be believed, and whether its muscle is relaxed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.activation import amplitude, cleaning_filter, is_raw, muscle_record
from myoexo.controller.faults import FINE, Fault, Finding
from myoexo.controller.filters import Sections
from myoexo.controller.jit import kernel
from myoexo.controller.records import Record, record

_SETTLING_S = 0.75
_LEVEL_S = 0.15
_RELAXED_SHARE = 0.25
_SUSPECT, _RAILED, _FLAT = 1, 2, 3


class EmgChannel(NamedTuple):
    """Everything is in the channel's own units."""

    name: str
    place: int  # among the rig's channels
    bottom: float  # the ends of the ADC's scale
    top: float
    rest: float  # as calibrated
    peak: float


class Quality:
    def __init__(
        self, channels: Sequence[EmgChannel], mains_hz: float | None, rate_hz: float
    ) -> None:
        self._channels = channels
        self._states = np.concatenate([_state(channel, rate_hz) for channel in channels])
        self._muscles = np.concatenate([muscle_record(0, 1, 0) for _ in channels])
        cleanings = [cleaning_filter(channel.name, mains_hz, rate_hz) for channel in channels]
        self._cleanings = np.stack([max(cleanings, key=len)] * len(channels))
        self.trust = 1.0
        self.danger = FINE
        self.push(np.empty((0, 1)))

    def push(self, rows: NDArray[np.float64]) -> None:
        worst, place = _inspect(self._states, self._muscles, self._cleanings, rows)
        self.trust = 0.0 if worst else 1.0
        self.danger = FINE
        if worst > _SUSPECT:
            self.danger = Finding(Fault.RAILED if worst == _RAILED else Fault.FLAT, place)

    def unready(self) -> Finding:
        """What rule S1 holds against these signals."""
        for channel, seen_s, level in zip(
            self._channels,
            self._states["seen_s"].tolist(),
            self._states["level"].tolist(),
            strict=True,
        ):
            if seen_s < _SETTLING_S or not self.trust:
                return Finding(Fault.SETTLING)
            # A muscle that stayed idle in the calibration has no range to take a share of.
            leeway = max(_RELAXED_SHARE * (channel.peak - channel.rest), abs(channel.rest) / 2)
            if not level <= channel.rest + leeway:
                return Finding(Fault.NOT_RELAXED, channel.place)
            if is_raw(channel.name) and level < channel.rest / 4:
                return Finding(Fault.TOO_QUIET, channel.place)
        return FINE


def _state(channel: EmgChannel, rate_hz: float) -> Record:
    raw, span = is_raw(channel.name), channel.top - channel.bottom
    return record(
        place=channel.place,
        raw=raw,
        # An envelope rests at the bottom of the scale, and MyoWare's saturates near 90 %.
        low_rail=channel.bottom + 0.02 * span if raw else -math.inf,
        high_rail=channel.top - (0.02 if raw else 0.12) * span,
        period_s=1 / rate_hz,
        smoothing=-math.expm1(-1 / (rate_hz * _LEVEL_S)),
        level=0.0,
        last=math.nan,
        seen_s=0.0,
        railed_s=0.0,
        flat_s=0.0,
    )


@kernel
def _inspect(
    states: Record, muscles: Record, cleanings: Sections, rows: NDArray[np.float64]
) -> tuple[int, int]:
    worst, place = 0, 0
    for c in range(len(states)):
        state = states[c]
        cleaning = cleanings[c, : cleanings.shape[1] if state.raw > 0 else 0]
        for i in range(len(rows)):
            sample = rows[i, 1 + int(state.place)]
            rectified = amplitude(muscles[c], cleaning, sample)
            if math.isfinite(rectified):
                state.level += state.smoothing * (rectified - state.level)
            railed = sample <= state.low_rail or sample >= state.high_rail
            state.railed_s = state.railed_s + state.period_s if railed else 0.0
            flat = state.raw > 0 and sample == state.last
            state.flat_s = state.flat_s + state.period_s if flat else 0.0
            state.last = sample
            state.seen_s += state.period_s
        verdict = 0
        if state.railed_s >= 0.2:
            verdict = _RAILED
        elif state.flat_s >= 0.24:
            verdict = _FLAT
        elif state.railed_s >= 0.015 or state.flat_s >= 0.1:
            verdict = _SUSPECT
        if verdict > worst:
            worst, place = verdict, int(state.place)
    return worst, place
