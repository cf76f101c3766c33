"""Where the leading limb's angle is measured, it bounds what its EMG may ask for (rule S12).

Either witness may fail, so neither lifts the limb on its own word. Heights here count in degrees
from where the limb hangs, and are positive upwards.
"""

import math
from typing import Annotated

import numpy as np

from myoexo.controller.interfaces import Rows
from myoexo.controller.kernels import Floats, Struct, kernel
from myoexo.controller.rules import LEADING_S, RANGE_TOLERANCE_DEG, UNASKED_DEG
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.signal_levels import AngleChannel
from myoexo.controller.safety.tolerances import GLITCH_S, SWING_S
from myoexo.controller.shaping import clip, debounce, median, smooth

PARTS = 20  # of the time over which the limb's span is kept
LEAD_S = 0.08  # the device trails its command, so that may lead a moving limb
SPAN_S = LEADING_S - LEAD_S
# A usable profile is rarely out by so much, and never for so long.
DISAGREE_DEG, DISAGREE_S = 25.0, 8.0
AFLOAT_S = 0.5  # a limb whose muscles rest has fallen by then, unless its sensor has slipped
LEAP_DEG, FASTEST_DEG_S = 15.0, 400.0  # a quick kick, seen across a stall of the loop


class LeaderGuard(Struct):
    column: int  # of the samples, or 0 with no sensor
    lowest_deg: float
    highest_deg: float
    hanging_deg: float
    up: float
    period_s: float
    followed: bool  # the estimate is a forecast of this sensor, and no second opinion
    # The lowest and the highest that the limb was in each part of the last second.
    spans_deg: Annotated[Floats, (PARTS, 2)] = np.full((), math.nan)
    part: int = 0
    part_s: float = 0.0
    last_deg: float = math.nan
    before_deg: float = math.nan
    height_deg: float = math.nan
    rise_deg_s: float = 0.0
    resting_deg: float = 0.0  # the lowest that it has been since the therapy began
    raised_at_rest: bool = False  # so it may be strapped on wrongly
    allowed_deg: float = 0.0
    new_s: float = 0.0  # what this tick's samples span
    lost_s: float = 0.0
    disagreed_s: float = 0.0
    afloat_s: float = 0.0


def leader_guard(
    sensor: AngleChannel | None,
    hanging_deg: float,
    falling_way: int,
    rate_hz: float,
    followed: bool = False,
) -> LeaderGuard:
    place, lowest_deg, highest_deg = sensor or (-1, 0, 0)
    return LeaderGuard(
        column=1 + place,
        lowest_deg=lowest_deg,
        highest_deg=highest_deg,
        hanging_deg=hanging_deg,
        up=-falling_way,
        period_s=1 / rate_hz,
        followed=followed,
    )


@kernel
def watch_leader(guard: LeaderGuard, rows: Rows) -> None:
    for i in range(len(rows)):
        _take(guard, rows[i, guard.column])
    guard.new_s = len(rows) * guard.period_s


@kernel
def bound_by_leader(
    guard: LeaderGuard, estimate_deg: float, device_deg: float, active: bool, may_lift: bool
) -> tuple[float, int]:
    """The nearest to the estimate that the limb bears out, and a finding."""
    low, high = _span(guard)
    claimed = guard.up * (estimate_deg - guard.hanging_deg)
    if active:
        apart = max(low - claimed, claimed - high) > DISAGREE_DEG
        guard.disagreed_s = debounce(guard.disagreed_s, apart, guard.new_s, 1.0)
        guard.resting_deg = clip(high, 0.0, guard.resting_deg)
        idle = claimed < min(guard.resting_deg, UNASKED_DEG) + UNASKED_DEG / 2 or not may_lift
        guard.raised_at_rest &= not (idle and high < DISAGREE_DEG)
        raised = low > guard.resting_deg + UNASKED_DEG and guard.rise_deg_s > -UNASKED_DEG
        guard.afloat_s = debounce(guard.afloat_s, idle and raised, guard.new_s, 1.0)
    else:
        guard.disagreed_s = guard.afloat_s = 0.0
        guard.resting_deg, guard.raised_at_rest = max(0.0, high), guard.height_deg > DISAGREE_DEG

    # The sensor alone may lower the limb to where it hangs, and keep it from sinking. It lifts the
    # limb only as far again as the EMG says.
    allowed = min(claimed, max(high + RANGE_TOLERANCE_DEG, 0.0))
    kept = guard.allowed_deg if active and not math.isnan(guard.allowed_deg) else 0.0
    kept = max(kept, guard.up * (device_deg - guard.hanging_deg) * active)
    if not guard.raised_at_rest:
        lowest = max(low - RANGE_TOLERANCE_DEG, min(low, 0.0))
        allowed = max(allowed, min(lowest, max(0.0, kept, 2 * claimed - UNASKED_DEG)))
    if not may_lift:
        allowed = min(allowed, max(kept, RANGE_TOLERANCE_DEG))
    guard.allowed_deg = allowed if not math.isnan(guard.height_deg) else 0.0
    # A forecast has no other check, and rests are short. So it does not wait on a high reading.
    far = guard.followed and low > guard.resting_deg + 2 * UNASKED_DEG
    finding = NOTHING
    if guard.lost_s > GLITCH_S:
        finding = Fault.ANGLE_SENSOR + CHANNEL * (guard.column - 1)
    elif guard.afloat_s > (SWING_S if far else AFLOAT_S):
        finding = Fault.SLIPPED.value
    elif guard.disagreed_s > DISAGREE_S:
        finding = Fault.DISAGREES.value
    return guard.hanging_deg + guard.up * guard.allowed_deg, finding


@kernel
def leading_deg(guard: LeaderGuard) -> float:
    """The leading limb's angle, or where it hangs if it is behind that."""
    return guard.hanging_deg + guard.up * max(guard.height_deg, 0.0)


@kernel
def misplaced(guard: LeaderGuard) -> int:
    """A forecast would follow a sensor that is strapped on wrongly. So it arms only with the
    leading limb hanging, since its muscles must be at rest."""
    return Fault.SLIPPED.value if guard.followed and guard.raised_at_rest else NOTHING


@kernel
def led_span_deg(guard: LeaderGuard) -> tuple[float, float]:
    """The least and the greatest angle that the limb bears out, if it is measured."""
    if not guard.column:
        return -math.inf, math.inf
    low, high = (0.0, 0.0) if math.isnan(guard.height_deg) else _span(guard)
    one_deg = guard.hanging_deg + guard.up * low  # a soft wall needs the margin on this side
    other_deg = guard.hanging_deg + guard.up * max(high + RANGE_TOLERANCE_DEG, 0.0)
    return min(one_deg, other_deg), max(one_deg, other_deg)


@kernel
def _span(guard: LeaderGuard) -> tuple[float, float]:
    lead_deg = clip(LEAD_S * guard.rise_deg_s, -RANGE_TOLERANCE_DEG, RANGE_TOLERANCE_DEG)
    low = high = guard.height_deg + lead_deg
    for part in range(PARTS):
        if not math.isnan(guard.spans_deg[part, 0]):
            low, high = min(low, guard.spans_deg[part, 0]), max(high, guard.spans_deg[part, 1])
    return low, high


@kernel
def _take(guard: LeaderGuard, angle_deg: float) -> None:
    dt_s, spans_deg = guard.period_s, guard.spans_deg
    new = guard.up * (angle_deg - guard.hanging_deg)
    leapt = abs(new - guard.last_deg) > LEAP_DEG + FASTEST_DEG_S * (dt_s + guard.lost_s)
    lost = not guard.lowest_deg < angle_deg < guard.highest_deg or leapt
    guard.lost_s = debounce(guard.lost_s, lost, dt_s, math.inf)
    if lost:
        return
    if math.isnan(guard.height_deg):
        guard.height_deg = guard.last_deg = guard.before_deg = new
    height = median(new, guard.last_deg, guard.before_deg)
    guard.rise_deg_s = smooth(guard.rise_deg_s, (height - guard.height_deg) / dt_s, LEAD_S, dt_s)
    guard.height_deg, guard.last_deg, guard.before_deg = height, new, guard.last_deg
    guard.part_s += dt_s
    if guard.part_s >= SPAN_S / PARTS:
        guard.part_s, guard.part = guard.part_s - SPAN_S / PARTS, (guard.part + 1) % PARTS
        spans_deg[guard.part, 0] = math.nan
    if math.isnan(spans_deg[guard.part, 0]):
        spans_deg[guard.part, 0] = spans_deg[guard.part, 1] = height
    spans_deg[guard.part, 0] = min(spans_deg[guard.part, 0], height)
    spans_deg[guard.part, 1] = max(spans_deg[guard.part, 1], height)
