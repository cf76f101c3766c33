"""Whether each EMG channel can be believed (rules S6 and S12), and its muscle is relaxed (S1).

A channel is checked against its own signal, its calibration, and the other muscles. One that fails
any check is not followed from that moment. Only doubt that lasts latches a fault.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import Floats, array_of, kernel
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.signal_checks import (
    DOUBTED_IMPURITY,
    FAULTS,
    HUM,
    HUM_IMPURITY,
    HUM_STRIDE,
    HUM_WINDOW_S,
    MAINS_PERIOD_S,
    SOUND,
    STUCK,
    TOO_LOUD,
    Channel,
    history_length,
    hums,
    suspicion,
)
from myoexo.controller.safety.signal_levels import (
    ACTIVE,
    RELAXED,
    AngleChannel,
    EmgChannel,
    Levels,
    emg_levels,
)
from myoexo.controller.shaping import clip, debounce, smooth
from myoexo.controller.signals.activation import cleaning_filter, is_raw
from myoexo.controller.signals.filters import Sections, advance, settle
from myoexo.controller.signals.mains import STANDS_OUT, cancel, cancellers
from myoexo.controller.signals.reading import SATURATED, Reading

QUICK_S = MAINS_PERIOD_S  # This is the least smoothing that gives hum a steady level.
SPECTRUM_S = 0.03  # A mean frequency needs a little longer, or real EMG passes for noise.
SLOW_S = 0.15  # Smoothing over this evens out a contraction's own ripple.
SETTLING_S = 5 * SLOW_S  # By then, the slow level is within 1 % of the truth.
LATCH_S = 0.17  # After the slowest check, this still latches within the rule's 250 ms.
FORGETTING = 0.5  # Doubt runs back at half speed, so a fault that comes and goes adds up.
HELD_S = 10.0  # No exercise holds a strong contraction for this long.
RESTLESS_S = 90.0  # No exercise goes without rest for this long.
RINGING = 0.4  # Below this share of the slow level, a signal may be the canceller ringing out.

# Crosstalk and co-contraction stir the other muscles whenever one really works.
SUPPORT_RATIO = 5.0  # A muscle's effort is at most this multiple of the busiest other muscle's.
UNSUPPORTED = 0.1  # An effort this small may leave the others in their noise.
ALONE = 0.25  # A muscle works alone if the others bear out less than this share of its effort.
# When even the weaker of two opposing groups makes these efforts, help starts to fade and is gone.
OPPOSED_EFFORT, FULLY_OPPOSED_EFFORT = 0.7, 1.2


class SignalGuard(NamedTuple):
    """The muscles' states come first, and then the angles'."""

    states: Sequence[Channel]
    mains: NDArray[np.void]
    cleanings: Sections
    history: Floats


def signal_guard(
    channels: Sequence[EmgChannel],
    mains_hz: float | None,
    rate_hz: float,
    reading: Reading,
    angles: Sequence[AngleChannel] = (),
) -> SignalGuard:
    channel_with = partial(
        Channel,
        period_s=1 / rate_hz,
        memory_s=reading.memory_s,
        response_s=reading.response_s,
        support_s=reading.support_s,
    )
    states = [
        channel_with(
            levels=emg_levels(channel, channels, rate_hz, reading),
            place=channel.place,
            pulls=channel.pulls,
            raw=is_raw(channel.name),
            gives_support=channel.worked,
            needs_support=any(each.worked for each in channels if each is not channel),
            scaled_by_support=reading.scales,
            distrusted_alone=not (reading.scales or reading.bounded),
            vouches_for_angle=reading.reads_angle,
        )
        for channel in channels
    ]
    states += [
        channel_with(
            levels=Levels(low_rail=angle.lowest_deg, high_rail=angle.highest_deg),
            place=angle.place,
            seen_s=math.inf,  # Only its rails count, so it has no level to settle.
            is_angle=True,
        )
        for angle in angles
    ]
    names = [channel.name for channel in channels]
    cleanings = [cleaning_filter(name, mains_hz, rate_hz) for name in names]
    return SignalGuard(
        array_of(*states),
        cancellers(names + [""] * (len(states) - len(names)), rate_hz),
        np.stack([max(cleanings, key=len)] * len(states)),
        np.zeros((len(states), history_length(rate_hz))),
    )


@kernel
def unready(guard: SignalGuard, trust: float) -> int:
    """What rule S1 holds against these signals."""
    for c in range(len(guard.states)):
        state = guard.states[c]
        if state.seen_s < SETTLING_S:
            return Fault.SETTLING.value
        if not state.slow_level <= state.levels.relaxed:
            return Fault.NOT_RELAXED + CHANNEL * state.place
        if state.slow_level < state.levels.too_quiet:
            return Fault.TOO_QUIET + CHANNEL * state.place
    return NOTHING if trust else Fault.SETTLING.value


@kernel
def inspect(guard: SignalGuard, rows: Floats) -> tuple[float, float, int]:
    """Trust, which is 0 while a channel is suspect and until the estimator has forgotten it; the
    share of the estimate that the other muscles bear out; and a finding."""
    states, mains, cleanings, history = guard
    for i in range(len(rows)):
        for c in range(len(states)):
            state = states[c]
            size = rows[i, 1 + state.place]
            state.clean = cancel(mains[c], size)
            if math.isfinite(size):
                if state.raw:
                    size = _without_hum(state, size)
                    size = _rectified(state, cleanings[c], history[c], size)
                _measure(state, size)
        _compare(states)
        for c in range(len(states)):
            sample = rows[i, 1 + states[c].place]
            if math.isfinite(sample):
                _judge(states[c], history[c], sample)
    trust, borne_out, finding = 1.0, 0.0 if states[0].vouches_for_angle else 1.0, NOTHING
    for c in range(len(states)):
        state = states[c]
        stirs = state.slow_level > state.levels.stirring
        if state.vouches_for_angle and (stirs or SUPPORT_RATIO * state.support > UNSUPPORTED):
            borne_out = 1.0
        if state.scaled_by_support:  # It is squared, so that a louder lone channel gets less.
            borne_out = min(borne_out, state.borne_out**2)
        if state.taint > RELAXED or state.quick_level > state.levels.loud:
            trust = 0.0
        fault = _latched(state)
        if fault != NOTHING:
            finding = fault + CHANNEL * state.place
    return trust, borne_out * _unopposed(states), finding


@kernel
def _latched(state: Channel) -> int:
    if state.doubt_s >= LATCH_S:
        return Fault.ANGLE_SENSOR.value if state.is_angle else FAULTS[state.reason].value
    if state.strong_s >= HELD_S:
        return Fault.HELD.value
    return Fault.RESTLESS.value if state.active_s >= RESTLESS_S else NOTHING


@kernel
def _without_hum(state: Channel, sample: float) -> float:
    """The sample as the estimator gets it. Swamping hum is left in, for the hum test to find."""
    cancelled = abs(sample - state.clean)
    state.cancelled_level = smooth(state.cancelled_level, cancelled, QUICK_S, state.period_s)
    return sample if state.cancelled_level > state.levels.swamping_hum else state.clean


@kernel
def _rectified(state: Channel, cleaning: Sections, history: Floats, sample: float) -> float:
    if state.count == 0:
        settle(cleaning, sample)
    clean, mask = advance(cleaning, sample), len(history) - 1
    step = clean - history[state.count & mask]
    state.count += 1
    history[state.count & mask] = clean
    state.power = smooth(state.power, clean * clean, SPECTRUM_S, state.period_s)
    state.step_power = smooth(state.step_power, step * step, SPECTRUM_S, state.period_s)
    return abs(clean)


@kernel
def _measure(state: Channel, size: float) -> None:
    levels, dt_s = state.levels, state.period_s
    state.slow_level = smooth(state.slow_level, size, SLOW_S, dt_s)
    state.quick_level = smooth(state.quick_level, size, QUICK_S, dt_s)
    state.response_level = smooth(state.response_level, size, state.response_s, dt_s)
    rise = max(0.0, state.response_level - levels.noise_ceiling)
    state.effort = rise / levels.effort_span
    fading = smooth(state.support, 0.0, state.support_s, dt_s)
    state.support = max(fading, rise / levels.support_span)
    state.seen_s += dt_s


@kernel
def _compare(states: Sequence[Channel]) -> None:
    """No muscle works hard alone, so only as much effort counts as the others support."""
    for c in range(len(states)):
        state, support = states[c], 0.0
        for other in range(len(states)):
            if other != c and states[other].gives_support:
                support = max(support, states[other].support)
        allowed = SUPPORT_RATIO * support + UNSUPPORTED
        unsupported = state.needs_support and state.effort > allowed
        state.borne_out = allowed / state.effort if unsupported else 1.0


@kernel
def _unopposed(states: Sequence[Channel]) -> float:
    """A loose reference electrode stirs every channel. Muscles that all strain at once, against
    each other, ask for no movement either."""
    weaker = math.inf
    for pulls in -1, 1:
        total, count = 0.0, 0
        for c in range(len(states)):
            if states[c].pulls == pulls:
                total, count = total + states[c].effort, count + 1
        weaker = min(weaker, total / max(count, 1))
    return clip((FULLY_OPPOSED_EFFORT - weaker) / (FULLY_OPPOSED_EFFORT - OPPOSED_EFFORT), 0.0, 1.0)


@kernel
def _judge(state: Channel, history: Floats, sample: float) -> None:
    levels, dt_s, alone = state.levels, state.period_s, state.borne_out < ALONE
    reason = suspicion(state, history, sample)
    if reason == SOUND and alone and state.quick_level > levels.far_too_loud:
        reason = TOO_LOUD
    if reason != SOUND and (state.doubt_s == 0 or reason < state.reason):
        state.reason = reason
    # A check that looks back over a window has already waited for that long.
    if reason == STUCK:
        state.doubt_s = max(state.doubt_s, state.in_band_s - QUICK_S)
    if state.raw and _has_hummed(state, history, alone):
        reason = state.reason = HUM
        state.doubt_s = HUM_WINDOW_S
    # Doubt reaches back no further than any check does, so a mended channel is soon clear.
    state.doubt_s = min(debounce(state.doubt_s, reason != SOUND, dt_s, FORGETTING), HUM_WINDOW_S)
    state.strong_s = debounce(state.strong_s, state.slow_level > levels.strong, dt_s, math.inf)
    state.active_s = debounce(state.active_s, state.slow_level > levels.active, dt_s, math.inf)

    # A bad signal counts as an active muscle at least, and fades as the estimator forgets it.
    state.taint *= math.exp(-dt_s / state.memory_s)
    if reason != SOUND or state.quick_level > levels.loud or (alone and state.distrusted_alone):
        spans = (state.slow_level - levels.rest) / levels.span
        state.taint = max(state.taint, clip(spans, ACTIVE, SATURATED))


@kernel
def _has_hummed(state: Channel, history: Floats, alone: bool) -> bool:
    """The hum test over its long window. The more else is wrong, the less pure the hum need be."""
    levels = state.levels
    raised = state.quick_level > max(levels.active, RINGING * state.slow_level)
    state.raised_s = debounce(state.raised_s, raised, state.period_s, math.inf)
    if state.count % HUM_STRIDE:
        return False
    if state.cancelled_level > levels.swamping_hum:
        impurity = 1 - STANDS_OUT[0]  # The canceller subtracts no hum that is less pure.
    elif state.raised_s < HUM_WINDOW_S:
        return False
    elif state.doubt_s > 0 or (alone and state.slow_level > levels.strong):
        impurity = DOUBTED_IMPURITY
    else:
        impurity = HUM_IMPURITY
    return hums(state, history, HUM_WINDOW_S, impurity)
