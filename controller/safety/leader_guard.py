"""Where the leading limb's angle is measured, it bounds what its EMG may ask for (rule S12).

Either witness may fail, so neither lifts the limb on its own word. Heights here count in degrees
from where the limb hangs, and are positive upwards.
"""

import math

import numpy as np

from myoexo.controller.interfaces import Rows
from myoexo.controller.kernels import Record, kernel, record, whole
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.signal_checks import Floats
from myoexo.controller.safety.signal_levels import AngleChannel

SPAN_S, PARTS = 0.9, 18  # of the rule's second, the rest is for the device's own lag
MARGIN_DEG = 3.0  # from one side to the other, and with a spring's overshoot, within the rule's 10°
LEAD_S, MOST_LEAD_DEG = 0.08, 4.0  # the device trails its command, so that may lead a moving limb
LIFTING_DEG = 10.0  # an estimate at rest wanders by less
DISAGREE_DEG, DISAGREE_S = (
    25.0,
    8.0,
)  # a usable profile is rarely out by so much, and never for long
LOST_S, FOUND_S = 0.04, 0.2  # several readings of the slowest sensor; then one may start afresh
LEAP_DEG, FASTEST_DEG_S = 15.0, 400.0  # a quick kick, seen across a stall of the loop


def leader_guard(
    sensor: AngleChannel | None, hanging_deg: float, falling_way: int, rate_hz: float
) -> Record:
    place, lowest_deg, highest_deg = sensor or (-1, 0, 0)
    return record(
        column=whole(1 + place),
        lowest_deg=lowest_deg,
        highest_deg=highest_deg,
        hanging_deg=hanging_deg,
        up=-falling_way,
        period_s=1 / rate_hz,
        **dict.fromkeys(("last", "before", "height"), math.nan),
        **dict.fromkeys(("part_s", "part", "rise_deg_s", "lost_s", "disagreed_s"), 0.0),
        **dict.fromkeys(("allowed", "new_s"), 0.0),
    )


def no_spans() -> Floats:
    """The lowest and the highest that the limb was in each part of the last second."""
    return np.full((PARTS, 2), math.nan)


@kernel
def watch_leader(state: Record, spans: Floats, rows: Rows) -> None:
    for i in range(len(rows)):
        _take(state, spans, rows[i, state.column])
    state.new_s = len(rows) * state.period_s


@kernel
def bound_by_leader(
    state: Record, spans: Floats, estimate_deg: float, active: bool, may_lift: bool
) -> tuple[float, int]:
    """The nearest to the estimate that the limb bears out, and a finding."""
    low, high = _span(state, spans)
    claimed = state.up * (estimate_deg - state.hanging_deg)

    apart = max(low - claimed, claimed - high) > DISAGREE_DEG
    change_s = state.new_s * (1 if apart else -1)
    state.disagreed_s = max(0.0, state.disagreed_s + change_s) if active else 0.0

    # The sensor alone may lower the limb to where it hangs, and keep it from sinking. It lifts the
    # limb only as far again as the EMG says.
    allowed = min(claimed, max(high + MARGIN_DEG, 0.0))
    kept = state.allowed if active and not math.isnan(state.allowed) else 0.0
    allowed = max(allowed, min(low - MARGIN_DEG, max(0.0, kept, 2 * claimed - LIFTING_DEG)))
    if not may_lift:
        allowed = min(allowed, max(kept, MARGIN_DEG))
    state.allowed = allowed if not math.isnan(state.height) else 0.0
    finding = Fault.DISAGREES.value if state.disagreed_s > DISAGREE_S else NOTHING
    if state.lost_s > LOST_S:
        finding = Fault.ANGLE_SENSOR + CHANNEL * (state.column - 1)
    return state.hanging_deg + state.up * state.allowed, finding


@kernel
def led_span_deg(state: Record, spans: Floats) -> tuple[float, float]:
    """The least and the greatest angle that the limb bears out, if it is measured."""
    if not state.column:
        return -math.inf, math.inf
    low, high = (0.0, 0.0) if math.isnan(state.height) else _span(state, spans)
    one_deg = state.hanging_deg + state.up * low  # a soft wall needs the margin on this side
    other_deg = state.hanging_deg + state.up * max(high + MARGIN_DEG, 0.0)
    return min(one_deg, other_deg), max(one_deg, other_deg)


@kernel
def _span(state: Record, spans: Floats) -> tuple[float, float]:
    lead_deg = min(max(LEAD_S * state.rise_deg_s, -MOST_LEAD_DEG), MOST_LEAD_DEG)
    low = high = state.height + lead_deg
    for part in range(PARTS):
        if not math.isnan(spans[part, 0]):
            low, high = min(low, spans[part, 0]), max(high, spans[part, 1])
    return low, high


@kernel
def _take(state: Record, spans: Floats, angle_deg: float) -> None:
    dt_s = state.period_s
    new = state.up * (angle_deg - state.hanging_deg)
    leapt = abs(new - state.last) > LEAP_DEG + FASTEST_DEG_S * (dt_s + state.lost_s)
    if not state.lowest_deg < angle_deg < state.highest_deg or (leapt and state.lost_s < FOUND_S):
        state.lost_s += dt_s
        return
    state.lost_s = 0.0
    if math.isnan(state.height):
        state.height = state.last = state.before = new
    # The middle one of three, so that one bad reading widens nothing.
    height = max(min(new, state.last), min(max(new, state.last), state.before))
    state.rise_deg_s += ((height - state.height) / dt_s - state.rise_deg_s) * min(
        1.0, dt_s / LEAD_S
    )
    state.height, state.last, state.before = height, new, state.last
    state.part_s += dt_s
    if state.part_s >= SPAN_S / PARTS:
        state.part_s, state.part = state.part_s - SPAN_S / PARTS, (state.part + 1) % PARTS
        spans[int(state.part)] = math.nan
    span = spans[int(state.part)]
    fresh = math.isnan(span[0])
    span[0], span[1] = (height, height) if fresh else (min(span[0], height), max(span[1], height))
