"""A mirror that asks for the impaired limb's effort: it lifts only while that muscle works.

That channel has no calibration, so it is guarded against gross faults alone.
"""

import math

from myoexo.controller.interfaces import Rows
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.shaping import smooth

MEAN_S, LEVEL_S, REST_S = 0.02, 0.1, 0.5
OPEN_S = 0.5  # after the last effort, since a weak muscle's signal comes and goes


class EffortGate(Struct):
    """The muscle must reach `times` its resting level, or times `noise` if that is more."""

    column: int = 0  # of the samples, or 0 for a mirror that asks for no effort
    raw: bool = False
    times: float = 0.0
    noise: float = 0.0
    period_s: float = 1.0
    offset: float = 0.0
    level: float = 0.0
    slow: float = 0.0
    rest: float = 0.0
    open_s: float = 0.0
    doubted: bool = False  # a loose electrode shows neither effort nor rest


@kernel
def watch_effort(gate: EffortGate, rows: Rows, active: bool) -> None:
    """Rest is the level before arming, or any lower one since."""
    dt_s = gate.period_s
    for i in range(len(rows)):
        size = rows[i, gate.column]
        gate.open_s -= dt_s
        if gate.doubted or not math.isfinite(size):
            continue
        if gate.raw:
            gate.offset = smooth(gate.offset, size, MEAN_S, dt_s)
            size = abs(size - gate.offset)
        gate.level = smooth(gate.level, size, LEVEL_S, dt_s)
        gate.slow = smooth(gate.slow, size, REST_S, dt_s)
        gate.rest = min(gate.rest, gate.slow) if active else gate.slow
        if active and gate.level > gate.times * max(gate.rest, gate.noise):
            gate.open_s = OPEN_S


@kernel
def judge_electrode(gate: EffortGate, trust: float, hum_level: float) -> float:
    """The guard's trust, or none if the mains hum alone would open the gate."""
    gate.doubted = trust == 0 or hum_level > gate.times * max(gate.rest, gate.noise)
    if gate.doubted:
        gate.open_s = 0.0
    return 0.0 if gate.doubted else trust
