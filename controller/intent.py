"""The wearer's intent: the estimate, and how far the signals behind it can be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from myoexo.controller.interfaces import SECOND, TICK_NS, Rows
from myoexo.controller.kernels import Record, flag, kernel, record, whole
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.signal_guard import (
    SignalGuard,
    inspect,
    signal_guard,
    trust_in,
    unready,
)
from myoexo.controller.safety.signal_levels import FOR_ANGLES, EmgChannel
from myoexo.controller.stream import Block, Stream, levelling_of

JOINT = None
# Where an input of the estimator comes from: a channel's place, a fixed value, or the drive.
Source = int | float | None
ABSENT, HELD, ESTIMATED, PRESCRIBED = range(4)
_HELD_SETTLING_TICKS = 750


class Intent(NamedTuple):
    state: Record
    guard: SignalGuard
    sources: (
        Record  # for each input, its column of the samples, or else its value; and its levelling
    )
    stream: Stream | None


def estimated(stream: Stream, sources: Sequence[Source], output: str, guard: SignalGuard) -> Intent:
    inputs, outputs = stream.inputs, stream.outputs
    state = _state(ESTIMATED, 0.0)
    state["measured"] = output not in outputs
    state["output"] = (outputs if output in outputs else inputs).index(output)
    state["confidence"] = "confidence" in outputs and outputs.index("confidence")
    each = _sources(sources)
    each["zero"], each["gain"] = levelling_of(stream) or (0.0, 1.0)
    return Intent(state, guard, each, stream)


def unestimated(kind: int) -> Intent:
    """With none, a session only records. If it is held, the operator names the angle, and a
    prescribed movement needs none."""
    unused = signal_guard([EmgChannel("env_", 0, 0, 1, 0, 1)], None, SECOND / TICK_NS, FOR_ANGLES)
    return Intent(_state(kind, 90.0 if kind == HELD else math.nan), unused, _sources([0]), None)


def _state(kind: int, estimate: float) -> Record:
    return record(
        kind=whole(kind),
        measured=flag(),
        output=whole(),
        confidence=whole(),
        joint_deg=90.0,  # until an unpowered drive first reports
        estimate=estimate,
        trust=kind != ABSENT,
        signal_trust=1.0,
        borne_out=1.0,
        danger=whole(),
        unready=whole(Fault.NO_PROFILE),
        ticks=whole(),
    )


def _sources(sources: Sequence[Source]) -> Record:
    each = [
        record(
            column=whole(1 + source if isinstance(source, int) else 0),
            value=source if isinstance(source, float) else math.nan,
            zero=0.0,
            gain=1.0,
        )
        for source in sources
    ]
    return np.concatenate(each, dtype=each[0].dtype)


@kernel
def listen(
    it: Record, guard: SignalGuard, sources: Record, rows: Rows, joint_deg: float, block: Block
) -> None:
    """Judges the signals, and fills the estimator's block."""
    it.ticks += 1
    if it.kind in (HELD, PRESCRIBED):  # so that a key typed ahead does not arm it
        it.unready = NOTHING if it.ticks > _HELD_SETTLING_TICKS else Fault.SETTLING.value
    if it.kind != ESTIMATED:
        return
    if len(rows):
        it.signal_trust, it.borne_out, it.danger = inspect(guard, rows)
        it.joint_deg = joint_deg if math.isfinite(joint_deg) else it.joint_deg
    it.unready = unready(guard, it.signal_trust)
    for n in range(len(sources)):
        column, value = sources[n].column, sources[n].value
        for i in range(len(rows)):
            sample = rows[i, column] if column else it.joint_deg if math.isnan(value) else value
            block[i, n] = (sample - sources[n].zero) * sources[n].gain


@kernel
def conclude(it: Record, block: Block, estimates: Block) -> int:
    """Takes what the estimator made of the block, and returns a finding."""
    if it.kind != ESTIMATED:
        return NOTHING
    if len(block):
        it.estimate = block[-1, it.output] if it.measured else estimates[-1, it.output]
        for value in estimates.flat:
            it.estimate = it.estimate if math.isfinite(value) else math.nan
        it.trust = it.signal_trust
        if it.confidence:
            it.trust *= trust_in(estimates[-1, it.confidence])
    return int(it.danger) if math.isfinite(it.estimate) else Fault.NOT_FINITE.value
