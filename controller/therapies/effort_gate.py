"""A mirror that asks for the impaired limb's effort: it lifts only while that muscle works.

The gate can only hold the device back, so its channel needs no guard.
"""

import math

from myoexo.controller.interfaces import Rows
from myoexo.controller.kernels import Record, flag, kernel, record, whole

MEAN_S, LEVEL_S, REST_S = 0.02, 0.1, 0.5
OPEN_S = 0.5  # after the last effort, since a weak muscle's signal comes and goes


def effort_gate(
    column: int = 0, raw: bool = False, times: float = 0, noise: float = 0, rate_hz: float = 1
) -> Record:
    """The muscle must reach `times` its resting level, or times `noise` if that is more."""
    settings = {"times": times, "noise": noise, "period_s": 1 / rate_hz}
    state = dict.fromkeys(("mean", "level", "slow", "rest", "open_s"), 0.0)
    return record(column=whole(column), raw=flag(raw), **settings, **state)


@kernel
def watch_effort(gate: Record, rows: Rows, active: bool) -> None:
    """Rest is the level before arming, or any lower one since."""
    dt_s = gate.period_s
    for i in range(len(rows)):
        size = rows[i, gate.column]
        gate.open_s -= dt_s
        if not math.isfinite(size):
            continue
        if gate.raw:
            gate.mean += (size - gate.mean) * dt_s / MEAN_S
            size = abs(size - gate.mean)
        gate.level += (size - gate.level) * min(1.0, dt_s / LEVEL_S)
        gate.slow += (size - gate.slow) * min(1.0, dt_s / REST_S)
        gate.rest = min(gate.rest, gate.slow) if active else gate.slow
        if active and gate.level > gate.times * max(gate.rest, gate.noise):
            gate.open_s = OPEN_S
