"""Whether each EMG channel can be believed (rule S6), and whether its muscle is relaxed (S1).

A channel that looks wrong is suspect at once, which stops the command from following it. Only
suspicion that lasts latches a fault.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.signals.activation import cleaning_filter, is_raw
from myoexo.controller.signals.filters import Sections, advance, settle

# An estimator's memory in seconds, and the loudest multiple of the calibration that it can read.
# An angle estimate is slow, and means nothing far above the calibration. Torque is neither.
FOR_ANGLES, FOR_TORQUE = (0.4, 6.0), (0.03, 1e6)
REACH_DEG = {"knee_deg": (-15.0, 165.0), "hip_deg": (-45.0, 150.0)}  # no joint goes further
NO_CONFIDENCE, FULL_CONFIDENCE = 0.2, 0.5  # of an estimator; help fades between the two
_SETTLING_S = 0.75  # five time constants of `level`
_RELAXED_SHARE = 0.25  # of the calibrated range
_LATCH_S = 0.17  # with the slowest suspicion, inside the rule's 250 ms
_HELD_S, _RESTLESS_S = 10.0, 90.0  # longer than any exercise holds, or goes without rest
_RAIL, _ENVELOPE_RAIL = 0.02, 0.12  # of the scale; MyoWare's envelope saturates near 90 %
_RAILED_S = 0.005  # a strong contraction's peaks clip for less
_FLAT_S = 0.075  # a converter's own noise changes the count sooner
_RIPPLE, _STUCK_S = 0.012, 0.06  # a working muscle's envelope ripples by more, and sooner
_HUM_WINDOW_S, _HUM_MISMATCH = 0.034, 0.04  # two periods, in which EMG never repeats so closely
_SLOWEST_EMG_HZ = 25.0  # a tugged cable swings more slowly
_TAINTED = 0.15  # of a strong contraction: less moves the joint by a few degrees at most
_HISTORY = 128  # samples; a mains period and the window, at 2 kHz
_FAULTS = (
    *(Fault.NONE, Fault.RAILED, Fault.FLAT, Fault.STUCK, Fault.HUM, Fault.ARTEFACT),
    *(Fault.HELD, Fault.RESTLESS),
)
_SOUND, _RAILED, _FLAT, _STUCK, _HUM, _ARTEFACT, _HELD, _RESTLESS = range(len(_FAULTS))


class EmgChannel(NamedTuple):
    """Everything is in the channel's own units."""

    name: str
    place: int  # among the rig's channels
    bottom: float  # the ends of the ADC's scale
    top: float
    rest: float  # as calibrated
    peak: float


class AngleChannel(NamedTuple):
    """A measured angle that the estimator rests on, and the readings that cannot be true."""

    place: int
    lowest_deg: float
    highest_deg: float


class SignalGuard:
    """An estimator remembers a bad signal for about `memory_s`, and is distrusted until it has
    forgotten. A channel over `loudest` times its calibrated peak is distrusted, but is no fault."""

    def __init__(
        self,
        channels: Sequence[EmgChannel],
        mains_hz: float | None,
        rate_hz: float,
        memory_s: float,
        loudest: float,
        angles: Sequence[AngleChannel] = (),
    ) -> None:
        self._channels = channels
        states = [_state(channel, rate_hz, memory_s, loudest) for channel in channels]
        self._states = np.concatenate([*states, *(_angle_state(a, states[0]) for a in angles)])
        self._angle_places = {angle.place for angle in angles}
        cleanings = [cleaning_filter(channel.name, mains_hz, rate_hz) for channel in channels]
        self._cleanings = np.stack([max(cleanings, key=len)] * len(self._states))
        self._history = np.zeros((len(self._states), _HISTORY))
        self.push(np.empty((0, 1)))

    def push(self, rows: NDArray[np.float64]) -> None:
        self.trust, fault, place = _inspect(self._states, self._cleanings, self._history, rows)
        self.danger = FINE
        if fault:
            angle = place in self._angle_places
            self.danger = Finding(Fault.ANGLE_SENSOR if angle else _FAULTS[fault], place)

    def unready(self) -> Finding:
        """What rule S1 holds against these signals."""
        states = self._states[["seen_s", "level"]].tolist()
        for channel, (seen_s, level) in zip(self._channels, states, strict=False):
            if seen_s < _SETTLING_S:
                return Finding(Fault.SETTLING)
            if not level <= _above_rest(channel, _RELAXED_SHARE, 0.5):
                return Finding(Fault.NOT_RELAXED, channel.place)
            if is_raw(channel.name) and level < channel.rest / 4:
                return Finding(Fault.TOO_QUIET, channel.place)
        return FINE if self.trust else Finding(Fault.SETTLING)


def trust_in(confidence: float) -> float:
    return min(1.0, max(0.0, (confidence - NO_CONFIDENCE) / (FULL_CONFIDENCE - NO_CONFIDENCE)))


def _above_rest(channel: EmgChannel, of_range: float, of_rest: float) -> float:
    """A muscle that stayed idle in the calibration has no range to take a share of."""
    return channel.rest + max(of_range * (channel.peak - channel.rest), of_rest * abs(channel.rest))


def _state(channel: EmgChannel, rate_hz: float, memory_s: float, loudest: float) -> Record:
    raw, scale = is_raw(channel.name), channel.top - channel.bottom
    audible = channel.rest - channel.bottom > 0.005 * scale
    counters = "seen_s railed_s flat_s steady_s doubt_s held_s restless_s"
    signals = "level quick power change anchor taint reason count"
    return record(
        place=channel.place,
        raw=raw,
        period_s=1 / rate_hz,
        memory_s=memory_s,
        # An envelope rests at the bottom of the scale.
        low_rail=channel.bottom + _RAIL * scale if raw else -math.inf,
        high_rail=channel.top - (_RAIL if raw else _ENVELOPE_RAIL) * scale,
        dead=(3 * channel.bottom + channel.rest) / 4 if audible and not raw else -math.inf,
        bottom=channel.bottom,
        steadiest=channel.bottom + 0.1 * scale,  # below it, a live envelope may span few counts
        rest=channel.rest,
        active=_above_rest(channel, 0.35, 1.0),
        strong=_above_rest(channel, 1.5, 3.0),
        loud=_above_rest(channel, loudest, 4 * loudest),
        last=math.nan,
        **dict.fromkeys(f"{counters} {signals}".split(), 0.0),
    )


def _angle_state(angle: AngleChannel, like: Record) -> Record:
    """As an envelope for which only the rails count."""
    state = like.copy()
    state["place"], state["low_rail"], state["high_rail"] = angle
    state["raw"], state["dead"] = 0, -math.inf
    for name in "active", "strong", "loud":
        state[name] = math.inf
    return state


@kernel
def _inspect(
    states: Record, cleanings: Sections, history: NDArray[np.float64], rows: NDArray[np.float64]
) -> tuple[float, int, int]:
    trust, fault, place = 1.0, _SOUND, 0
    for c in range(len(states)):
        state = states[c]
        for i in range(len(rows)):
            sample = rows[i, 1 + int(state.place)]
            if math.isfinite(sample):
                _take(state, cleanings[c], history[c], sample)
        if state.taint > _TAINTED or state.quick > state.loud:
            trust = 0.0
        if state.doubt_s >= _LATCH_S:
            fault, place = int(state.reason), int(state.place)
        elif state.held_s >= _HELD_S:
            fault, place = _HELD, int(state.place)
        elif state.restless_s >= _RESTLESS_S:
            fault, place = _RESTLESS, int(state.place)
    return trust, fault, place


@kernel
def _take(state: Record, cleaning: Sections, history: NDArray[np.float64], sample: float) -> None:
    dt_s, size = state.period_s, sample
    if state.raw > 0:
        if state.seen_s == 0:
            settle(cleaning, sample)
        clean = advance(cleaning, sample)
        step = clean - history[int(state.count) % _HISTORY]
        state.count += 1
        history[int(state.count) % _HISTORY] = clean
        state.power += (clean * clean - state.power) * dt_s / 0.03
        state.change += (step * step - state.change) * dt_s / 0.03
        size = abs(clean)
    state.level += (size - state.level) * min(1.0, dt_s / 0.15)
    state.quick += (size - state.quick) * min(1.0, dt_s / 0.02)
    state.seen_s += dt_s

    reason = _suspicion(state, history, sample)
    if reason != _SOUND and (state.doubt_s == 0 or reason < state.reason):
        state.reason = reason
    change_s = dt_s if reason != _SOUND else -dt_s / 2
    state.doubt_s = min(max(state.doubt_s + change_s, 0.0), 2 * _LATCH_S)
    state.held_s = state.held_s + dt_s if state.level > state.strong else 0.0
    state.restless_s = state.restless_s + dt_s if state.level > state.active else 0.0

    # How much of the bad signal the estimator may still hold, in units of a strong contraction.
    state.taint *= math.exp(-dt_s / state.memory_s)
    if reason != _SOUND or state.quick > state.loud:
        dose = min((state.level - state.rest) / (state.strong - state.rest), 4.0)
        state.taint = max(state.taint, 0.2, dose)


@kernel
def _suspicion(state: Record, history: NDArray[np.float64], sample: float) -> int:
    dt_s = state.period_s
    railed = sample <= state.low_rail or sample >= state.high_rail
    state.railed_s = min(max(state.railed_s + (dt_s if railed else -dt_s / 3), 0.0), 0.02)
    flat = sample == state.last if state.raw > 0 else sample < state.dead
    state.flat_s = state.flat_s + dt_s if flat else 0.0
    state.last = sample
    if state.railed_s >= _RAILED_S:
        return _RAILED
    if state.flat_s >= _FLAT_S:
        return _FLAT
    if state.raw == 0:
        if abs(sample - state.anchor) > _RIPPLE * (sample - state.bottom):
            state.anchor, state.steady_s = sample, 0.0
        state.steady_s += dt_s
        high = sample > max(state.active, state.steadiest)
        return _STUCK if high and state.steady_s >= _STUCK_S else _SOUND
    if state.quick > state.active:
        for mains_hz in 50.0, 60.0:
            if _repeats(history, int(state.count), 1 / (mains_hz * dt_s), dt_s):
                return _HUM
    slow = state.change < state.power * (2 * math.pi * _SLOWEST_EMG_HZ * dt_s) ** 2
    return _ARTEFACT if slow and state.quick > state.strong else _SOUND


@kernel
def _repeats(history: NDArray[np.float64], newest: int, period: float, dt_s: float) -> bool:
    """Whether the signal is nearly what it was a period ago, as hum of any shape is."""
    whole, part = int(period), period % 1
    difference = total = 0.0
    for n in range(newest - round(_HUM_WINDOW_S / dt_s) + 1, newest + 1):
        now = history[n % _HISTORY]
        then = (1 - part) * history[(n - whole) % _HISTORY]
        then += part * history[(n - whole - 1) % _HISTORY]
        difference += (now - then) ** 2
        total += now * now + then * then
    return difference < _HUM_MISMATCH * total
