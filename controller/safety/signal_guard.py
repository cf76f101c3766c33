"""Whether each EMG channel can be believed (rules S6 and S12), and its muscle is relaxed (S1).

A channel has three witnesses: its own signal, its calibration, and the other muscles. One that any
of them doubts is not followed from that moment. Only doubt that lasts latches a fault.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.estimator import Signature
from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.signal_checks import (
    FAULTS,
    HELD,
    HISTORY,
    HUM,
    LINES_WINDOW_S,
    RESTLESS,
    SOUND,
    STUCK,
    TOO_LOUD,
    Floats,
    mains_share,
    suspicion,
)
from myoexo.controller.signals.activation import cleaning_filter, is_raw
from myoexo.controller.signals.filters import Sections, advance, settle
from myoexo.controller.signals.mains import cancel, cancellers

REACH_DEG = {"elbow_deg": (-15.0, 170.0), "knee_deg": (-15.0, 165.0), "hip_deg": (-45.0, 150.0)}
NO_CONFIDENCE, FULL_CONFIDENCE = 0.2, 0.5  # of an estimator; help fades between the two
SETTLING_S = 0.75  # five times LEVEL_S
LEVEL_S, QUICK_S, SPECTRUM_S = 0.15, 0.02, 0.03  # each a few times what it must smooth over
RELAXED_SHARE = 0.25  # of the calibrated range
QUIETER = 0.25  # than the calibration ever was: the sensor is off, or the scale another
QUIETEST_DIP = 1.4  # a relaxed level over its lowest 0.2 s
LATCH_S = 0.17  # with the slowest suspicion, inside the rule's 250 ms
HELD_S, RESTLESS_S = 10.0, 90.0  # longer than any exercise holds, or goes without rest
RAIL, ENVELOPE_RAIL = 0.02, 0.12  # of the scale; MyoWare's envelope saturates near 90 %
TAINTED = 0.15  # of a strong contraction: less moves the joint by a few degrees at most

# Against the calibration. A profile without a signature gets a lenient one.
USUAL_RIPPLE, STUCK_SHARE = 0.35, 0.14  # real envelopes never keep within twice this of their own
USUAL_HZ, ROUGHER = 120.0, 2.0  # real EMG's mean frequency never stays at twice its own
NOISE_HZ = (170.0, 215.0)  # bounds that threshold at 1 kHz, where white noise gives 250 Hz
AUDIBLE = 3.0  # times the resting level; below it, a converter's own white noise shows

# Against the other muscles, which crosstalk and co-contraction alone would stir.
OUTSHOUTS, UNWITNESSED = 5.0, 0.1  # times their share of their range; and a share that needs none
NOISE_MARGIN = 0.7  # of the resting level, by which a quick reading of it wanders
STIRRING = 0.3  # of the resting level, by which a slow reading of it never wanders
ALONE = 0.25  # of its signal that the others bear out
OPPOSED = (0.7, 1.2)  # of their range; the weaker group, from which help fades, and is gone
ALONE_HUM, ANY_HUM = 0.55, 0.8  # shares of the power at the mains lines that real EMG stays under
FADING = 0.4  # of the slow level; below it, what is left may be the canceller ringing out
SWAMPING = 3.5  # times the strongest peak: such hum means a loose electrode, cancelled or not
FAR_TOO_LOUD = 25.0  # times the strongest muscle's calibrated peak, and alone


class Reading(NamedTuple):
    """How an estimator reads its signals."""

    memory_s: float  # it remembers a bad signal for about this long
    loudest: float  # times the calibrated peak; beyond it, the estimate means nothing
    witness_s: float  # it answers a change no sooner
    testimony_s: float  # muscles take turns, so one that has just worked still counts
    scales: bool  # its estimate is in proportion to the signals, so a share of it means something
    bounded: bool = False  # by the leading limb, which is the better witness of a lone muscle
    reads_angle: bool = False  # that limb's own, so that only the muscles can bear it out


FOR_TORQUE = Reading(0.03, 1e6, 0.015, 0.15, scales=True)
FOR_ANGLES = Reading(0.4, 6.0, 0.08, 0.5, scales=False)


class EmgChannel(NamedTuple):
    """Everything is in the channel's own units."""

    name: str
    place: int  # among the rig's channels
    bottom: float  # the ends of the ADC's scale
    top: float
    rest: float  # as calibrated
    peak: float
    signature: Signature = Signature()
    pulls: int = 0  # 1 or -1 for the two groups of a torque estimate

    @property
    def floor(self) -> float:
        """A relaxed muscle's level. `rest` is higher if the wearer never let go for long."""
        quietest, zero = self.signature.quietest, 0.0 if is_raw(self.name) else self.bottom
        return (
            self.rest
            if quietest is None
            else min(self.rest, zero + QUIETEST_DIP * (quietest - zero))
        )

    @property
    def hiss(self) -> float:
        """As much of the resting level as is noise. An envelope may rest on an offset too."""
        if is_raw(self.name):
            return abs(self.rest)
        quietest = self.bottom if self.signature.quietest is None else self.signature.quietest
        wander = (self.rest - quietest) * QUIETEST_DIP / (QUIETEST_DIP - 1)
        return min(self.rest - self.bottom, max(2 * wander, RAIL / 2 * (self.top - self.bottom)))


class AngleChannel(NamedTuple):
    """A measured angle that the estimator rests on, and the readings that cannot be true."""

    place: int
    lowest_deg: float
    highest_deg: float


class SignalGuard:
    """`trust` is 0 while a channel is suspect, and until the estimator has forgotten it.
    `borne_out` is the share of the estimate that the other muscles support."""

    def __init__(
        self,
        channels: Sequence[EmgChannel],
        mains_hz: float | None,
        rate_hz: float,
        reading: Reading,
        angles: Sequence[AngleChannel] = (),
        cancels_mains: bool = False,
    ) -> None:
        self._channels = channels
        states = [_state(channel, channels, rate_hz, reading) for channel in channels]
        self._states = np.concatenate([*states, *(_angle_state(a, states[0]) for a in angles)])
        self._angle_places = {angle.place for angle in angles}
        cleanings = [cleaning_filter(channel.name, mains_hz, rate_hz) for channel in channels]
        self._cleanings = np.stack([max(cleanings, key=len)] * len(self._states))
        # It must judge what the estimator sees.
        self._mains = cancellers([each.name * cancels_mains for each in channels], rate_hz)
        self._history = np.zeros((len(self._states), HISTORY))
        self.push(np.empty((0, 1)))

    def push(self, rows: Floats) -> None:
        found = _inspect(self._states, self._mains, self._cleanings, self._history, rows)
        self.trust, self.borne_out, fault, place = found
        self.danger = FINE
        if fault:
            angle = place in self._angle_places
            self.danger = Finding(Fault.ANGLE_SENSOR if angle else FAULTS[fault], place)

    def unready(self) -> Finding:
        """What rule S1 holds against these signals."""
        states = self._states[["seen_s", "level"]].tolist()
        for channel, (seen_s, level) in zip(self._channels, states, strict=False):
            if seen_s < SETTLING_S:
                return Finding(Fault.SETTLING)
            if not level <= _above_rest(channel, RELAXED_SHARE, 0.5):
                return Finding(Fault.NOT_RELAXED, channel.place)
            if is_raw(channel.name) and level < QUIETER * channel.floor:
                return Finding(Fault.TOO_QUIET, channel.place)
        return FINE if self.trust else Finding(Fault.SETTLING)


def trust_in(confidence: float) -> float:
    return min(1.0, max(0.0, (confidence - NO_CONFIDENCE) / (FULL_CONFIDENCE - NO_CONFIDENCE)))


def _above_rest(channel: EmgChannel, of_range: float, of_rest: float) -> float:
    """A muscle that stayed idle in the calibration has no range to take a share of."""
    return channel.rest + max(of_range * (channel.peak - channel.rest), of_rest * channel.hiss)


def _testifies(channel: EmgChannel) -> bool:
    """A muscle that never rose out of its own noise cannot."""
    return channel.peak - channel.rest > channel.hiss


def _state(
    channel: EmgChannel, every: Sequence[EmgChannel], rate_hz: float, reading: Reading
) -> Record:
    raw, scale = is_raw(channel.name), channel.top - channel.bottom
    alive = channel.floor - channel.bottom > 0.005 * scale  # or a dead envelope looks like rest
    others = [each for each in every if each is not channel and _testifies(each)]
    active, span = _above_rest(channel, 0.35, 1.0), channel.peak - channel.rest
    noise_hz = np.clip(ROUGHER * (channel.signature.mean_hz or USUAL_HZ), *NOISE_HZ)
    ripple = USUAL_RIPPLE if channel.signature.ripple is None else channel.signature.ripple
    # Channels in other units are compared by their share of the converter's scale.
    strongest = max((each.peak - each.rest) / (each.top - each.bottom) for each in every) * scale
    counters = "seen_s railed_s flat_s steady_s doubt_s held_s restless_s raised_s"
    signals = (
        "level quick recent claim testimony power change smooth lowest highest taint reason count"
    )
    return record(
        place=channel.place,
        raw=raw,
        pulls=channel.pulls,
        period_s=1 / rate_hz,
        **reading._asdict(),
        # An envelope rests at the bottom of the scale.
        low_rail=channel.bottom + RAIL * scale if raw else -math.inf,
        high_rail=channel.top - (RAIL if raw else ENVELOPE_RAIL) * scale,
        dead=channel.bottom + QUIETER * (channel.floor - channel.bottom)
        if alive and not raw
        else -math.inf,
        rest=channel.rest,
        span=max(span, channel.hiss),
        fair_span=max(span, channel.hiss, strongest / 2),  # for a muscle that hardly worked
        noise=channel.floor
        + NOISE_MARGIN * (abs(channel.floor) if raw else min(channel.hiss, span / 2)),
        stirring=channel.floor + STIRRING * channel.hiss,
        active=active,
        audible=max(active, AUDIBLE * channel.rest if raw else channel.bottom + RAIL * scale),
        strong=_above_rest(channel, 1.5, 3.0),
        loud=_above_rest(channel, reading.loudest, 4 * reading.loudest),
        deafening=channel.rest + FAR_TOO_LOUD * strongest,
        swamping=SWAMPING * (channel.rest + strongest),
        roughest=(2 * math.sin(math.pi * min(noise_hz / rate_hz, 0.5))) ** 2,
        band=STUCK_SHARE * min(ripple, USUAL_RIPPLE),
        testifies=_testifies(channel),
        witnessed=bool(others),
        shunned=not (reading.scales or reading.bounded),
        borne_out=1.0,
        last=math.nan,
        **dict.fromkeys(f"{counters} {signals}".split(), 0.0),
    )


def _angle_state(angle: AngleChannel, like: Record) -> Record:
    """As an envelope for which only the rails count."""
    state = like.copy()
    state["place"], state["low_rail"], state["high_rail"] = angle
    state["raw"] = state["pulls"] = state["testifies"] = state["witnessed"] = 0
    state["dead"], state["reads_angle"] = -math.inf, 0
    for name in "active", "audible", "strong", "loud", "deafening":
        state[name] = math.inf
    return state


@kernel
def _inspect(
    states: Record, mains: NDArray[np.void], cleanings: Sections, history: Floats, rows: Floats
) -> tuple[float, float, int, int]:
    for i in range(len(rows)):
        for c in range(len(states)):
            state = states[c]
            size = rows[i, 1 + int(state.place)]
            if math.isfinite(size):
                if state.raw > 0:
                    size = _rectified(state, cleanings[c], history[c], cancel(mains[c], size))
                _measure(state, size)
        _compare(states)
        for c in range(len(states)):
            sample = rows[i, 1 + int(states[c].place)]
            if math.isfinite(sample):
                _judge(states[c], mains[min(c, len(mains) - 1)], history[c], sample)
    trust, borne_out, fault, place = 1.0, 1.0 - states[0].reads_angle, SOUND, 0
    for c in range(len(states)):
        state = states[c]
        if state.reads_angle and (
            state.level > state.stirring or state.testimony > UNWITNESSED / OUTSHOUTS
        ):
            borne_out = 1.0
        if state.scales:  # squared, so that the louder a lone channel, the less it gets
            borne_out = min(borne_out, state.borne_out**2)
        if state.taint > TAINTED or state.quick > state.loud:
            trust = 0.0
        if state.doubt_s >= LATCH_S:
            fault, place = int(state.reason), int(state.place)
        elif state.held_s >= HELD_S:
            fault, place = HELD, int(state.place)
        elif state.restless_s >= RESTLESS_S:
            fault, place = RESTLESS, int(state.place)
    return trust, borne_out * _unopposed(states), fault, place


@kernel
def _rectified(state: Record, cleaning: Sections, history: Floats, sample: float) -> float:
    if state.seen_s == 0:
        settle(cleaning, sample)
    clean = advance(cleaning, sample)
    step = clean - history[int(state.count) % HISTORY]
    state.count += 1
    history[int(state.count) % HISTORY] = clean
    state.power += (clean * clean - state.power) * state.period_s / SPECTRUM_S
    state.change += (step * step - state.change) * state.period_s / SPECTRUM_S
    return abs(clean)


@kernel
def _measure(state: Record, size: float) -> None:
    dt_s = state.period_s
    state.level += (size - state.level) * min(1.0, dt_s / LEVEL_S)
    state.quick += (size - state.quick) * min(1.0, dt_s / QUICK_S)
    state.recent += (size - state.recent) * min(1.0, dt_s / state.witness_s)
    state.claim = max(0.0, state.recent - state.noise) / state.fair_span
    state.testimony *= 1 - min(1.0, dt_s / state.testimony_s)
    state.testimony = max(state.testimony, (state.recent - state.noise) / state.span)
    state.seen_s += dt_s


@kernel
def _compare(states: Record) -> None:
    """No muscle works hard alone."""
    for c in range(len(states)):
        state, loudest = states[c], 0.0
        for other in range(len(states)):
            if other != c and states[other].testifies:
                loudest = max(loudest, states[other].testimony)
        allowed = OUTSHOUTS * loudest + UNWITNESSED
        outshouts = state.witnessed > 0 and state.claim > allowed
        state.borne_out = allowed / state.claim if outshouts else 1.0


@kernel
def _unopposed(states: Record) -> float:
    """A loose reference electrode stirs every channel. Muscles that all strain at once, against
    each other, ask for no movement either."""
    weaker = math.inf
    for pulls in -1, 1:
        total = count = 0.0
        for c in range(len(states)):
            if states[c].pulls == pulls:
                total, count = total + states[c].claim, count + 1
        weaker = min(weaker, total / max(count, 1.0))
    return min(max((OPPOSED[1] - weaker) / (OPPOSED[1] - OPPOSED[0]), 0.0), 1.0)


@kernel
def _hum_power(mains: np.void) -> float:
    """That which is being cancelled."""
    share, power = mains["share"], mains["hum_power"]
    return float(share[0] * power[0] + share[1] * power[1])


@kernel
def _judge(state: Record, mains: np.void, history: Floats, sample: float) -> None:
    dt_s, alone = state.period_s, state.borne_out < ALONE
    reason = suspicion(state, history, sample)
    if reason == SOUND and alone and state.quick > state.deafening:
        reason = TOO_LOUD
    if reason != SOUND and (state.doubt_s == 0 or reason < state.reason):
        state.reason = reason
    change_s = dt_s if reason != SOUND else -dt_s / 2
    state.doubt_s = min(max(state.doubt_s + change_s, 0.0), 2 * LATCH_S)
    if reason == STUCK:  # it has been so since before it could be told
        state.doubt_s = max(state.doubt_s, min(state.steady_s - QUICK_S, 2 * LATCH_S))
    # Impure hum shows only over a longer window, which has then been its wait.
    raised = state.quick > max(state.active, FADING * state.level)
    state.raised_s = state.raised_s + dt_s if raised else 0.0
    if state.raw > 0 and state.raised_s >= LINES_WINDOW_S and state.count % 8 == 0:
        doubted = (alone and state.level > state.strong) or state.doubt_s > 0
        if mains_share(history, int(state.count), dt_s) > (ALONE_HUM if doubted else ANY_HUM):
            reason = state.reason = HUM
            state.doubt_s = max(state.doubt_s, LATCH_S + QUICK_S)
    if state.raw > 0 and _hum_power(mains) > state.swamping**2:
        reason = state.reason = HUM
        state.doubt_s = max(state.doubt_s, LATCH_S + QUICK_S)
    state.held_s = state.held_s + dt_s if state.level > state.strong else 0.0
    state.restless_s = state.restless_s + dt_s if state.level > state.active else 0.0

    # How much of the bad signal the estimator may still hold, in units of a strong contraction.
    state.taint *= math.exp(-dt_s / state.memory_s)
    if reason != SOUND or state.quick > state.loud or (alone and state.shunned > 0):
        dose = min((state.level - state.rest) / (state.strong - state.rest), 4.0)
        state.taint = max(state.taint, 4 / 3 * TAINTED, dose)
