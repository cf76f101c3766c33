"""Whether each EMG channel can be believed (rules S6 and S12), and its muscle is relaxed (S1).

A channel has three witnesses: its own signal, its calibration, and the other muscles. One that any
of them doubts is not followed from that moment. Only doubt that lasts latches a fault.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import Record, kernel
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.signal_checks import (
    FAULTS,
    HELD,
    HISTORY,
    HUM,
    LINES_WINDOW_S,
    LOST_ANGLE,
    RESTLESS,
    SOUND,
    STUCK,
    TOO_LOUD,
    Floats,
    mains_share,
    suspicion,
)
from myoexo.controller.safety.signal_levels import (
    AngleChannel,
    EmgChannel,
    Reading,
    angle_state,
    channel_state,
)
from myoexo.controller.signals.activation import cleaning_filter
from myoexo.controller.signals.filters import Sections, advance, settle
from myoexo.controller.signals.mains import cancel, cancellers

NO_CONFIDENCE, FULL_CONFIDENCE = 0.2, 0.5  # of an estimator; help fades between the two
SETTLING_S = 0.75  # five times LEVEL_S
LEVEL_S, QUICK_S, SPECTRUM_S = 0.15, 0.02, 0.03  # each a few times what it must smooth over
LATCH_S = 0.17  # with the slowest suspicion, inside the rule's 250 ms
HELD_S, RESTLESS_S = 10.0, 90.0  # longer than any exercise holds, or goes without rest
TAINTED = 0.15  # of a strong contraction: less moves the joint by a few degrees at most

# Against the other muscles, which crosstalk and co-contraction alone would stir.
OUTSHOUTS, UNWITNESSED = 5.0, 0.1  # times their share of their range; and a share that needs none
ALONE = 0.25  # of its signal that the others bear out
OPPOSED = (0.7, 1.2)  # of their range; the weaker group, from which help fades, and is gone
ALONE_HUM, ANY_HUM = 0.55, 0.8  # shares of the power at the mains lines that real EMG stays under
FADING = 0.4  # of the slow level; below it, what is left may be the canceller ringing out


class SignalGuard(NamedTuple):
    """The muscles' states come first, and then the angles'."""

    states: Record
    mains: NDArray[np.void]
    cleanings: Sections
    history: Floats


def signal_guard(
    channels: Sequence[EmgChannel],
    mains_hz: float | None,
    rate_hz: float,
    reading: Reading,
    angles: Sequence[AngleChannel] = (),
    cancels_mains: bool = False,
) -> SignalGuard:
    states = [channel_state(channel, channels, rate_hz, reading) for channel in channels]
    states += [angle_state(angle, states[0]) for angle in angles]
    cleanings = [cleaning_filter(channel.name, mains_hz, rate_hz) for channel in channels]
    return SignalGuard(
        np.concatenate(states, dtype=states[0].dtype),
        # It must judge what the estimator sees.
        cancellers([each.name * cancels_mains for each in channels], rate_hz),
        np.stack([max(cleanings, key=len)] * len(states)),
        np.zeros((len(states), HISTORY)),
    )


@kernel
def unready(guard: SignalGuard, trust: float) -> int:
    """What rule S1 holds against these signals."""
    for c in range(len(guard.states)):
        state = guard.states[c]
        if state.seen_s < SETTLING_S:
            return Fault.SETTLING.value
        if not state.level <= state.relaxed:
            return Fault.NOT_RELAXED + CHANNEL * int(state.place)
        if state.level < state.too_quiet:
            return Fault.TOO_QUIET + CHANNEL * int(state.place)
    return NOTHING if trust else Fault.SETTLING.value


@kernel
def trust_in(confidence: float) -> float:
    return min(1.0, max(0.0, (confidence - NO_CONFIDENCE) / (FULL_CONFIDENCE - NO_CONFIDENCE)))


@kernel
def inspect(guard: SignalGuard, rows: Floats) -> tuple[float, float, int]:
    """Trust, which is 0 while a channel is suspect and until the estimator has forgotten it; the
    share of the estimate that the other muscles bear out; and a finding."""
    states, mains, cleanings, history = guard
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
        if fault and c >= len(mains) and place == state.place:
            fault = LOST_ANGLE
    return trust, borne_out * _unopposed(states), FAULTS[fault] + CHANNEL * place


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
