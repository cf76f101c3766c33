"""The wearer's intent: the estimate, and how far the signals behind it can be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from myoexo.controller.estimator import Block
from myoexo.controller.interfaces import SECOND, TICK_NS, Rows
from myoexo.controller.kernels import Struct, array_of, kernel
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.signal_guard import (
    SignalGuard,
    inspect,
    signal_guard,
    unready,
)
from myoexo.controller.safety.signal_levels import EmgChannel
from myoexo.controller.signals.reading import FOR_ANGLES
from myoexo.controller.stream import Stream, levelling_of

JOINT = None
# Where an input of the estimator comes from: a channel's place, a fixed value, or the drive.
Source = int | float | None
ABSENT, ESTIMATED, PRESCRIBED = range(3)
# An estimator is guessing at the first confidence and sure at the second. Help fades between them.
NO_CONFIDENCE, FULL_CONFIDENCE = 0.2, 0.5
_SETTLING_TICKS = 750


class IntentState(Struct):
    kind: int
    estimate: float
    trust: float
    measured: bool = False  # `output` is a column of the estimator's inputs
    output: int = 0
    confidence: int = 0  # its column of the outputs, or 0
    joint_deg: float = 90.0  # until an unpowered drive first reports
    signal_trust: float = 1.0
    borne_out: float = 1.0
    danger: int = NOTHING
    unready: int = Fault.NO_PROFILE
    ticks: int = 0


class Input(Struct):
    """Of the estimator: a column of the samples, or else a value; and its levelling."""

    column: int
    value: float
    guarded: int = -1  # its place in the guard, which cancels its hum
    zero: float = 0.0
    gain: float = 1.0


class Intent(NamedTuple):
    state: IntentState
    guard: SignalGuard
    sources: Sequence[Input]
    stream: Stream | None


def estimated(stream: Stream, sources: Sequence[Source], output: str, guard: SignalGuard) -> Intent:
    inputs, outputs = stream.inputs, stream.outputs
    state = IntentState(kind=ESTIMATED, estimate=0.0, trust=1.0, measured=output not in outputs)
    state.output = (outputs if output in outputs else inputs).index(output)
    state.confidence = "confidence" in outputs and outputs.index("confidence")
    each = array_of(*map(_input, sources))
    each["zero"], each["gain"] = levelling_of(stream) or (0.0, 1.0)
    places = {1 + channel.place: n for n, channel in enumerate(guard.states)}
    each["guarded"] = [places.get(column, -1) for column in each["column"]]
    return Intent(state, guard, each, stream)


def unestimated(kind: int) -> Intent:
    """With none, a session only records. A prescribed movement needs none."""
    unused = signal_guard([EmgChannel("env_", 0, 0, 1, 0, 1)], None, SECOND / TICK_NS, FOR_ANGLES)
    state = IntentState(kind=kind, estimate=math.nan, trust=kind != ABSENT)
    return Intent(state, unused, array_of(_input(0)), None)


def _input(source: Source) -> Input:
    return Input(
        column=1 + source if isinstance(source, int) else 0,
        value=source if isinstance(source, float) else math.nan,
    )


@kernel
def listen(
    it: IntentState,
    guard: SignalGuard,
    sources: Sequence[Input],
    rows: Rows,
    joint_deg: float,
    block: Block,
) -> None:
    """Judges the signals, and fills the estimator's block."""
    it.ticks += 1
    if it.kind == PRESCRIBED:  # so that a key typed ahead does not arm it
        it.unready = NOTHING if it.ticks > _SETTLING_TICKS else Fault.SETTLING.value
    if it.kind != ESTIMATED:
        return
    if len(rows) and math.isfinite(joint_deg):
        it.joint_deg = joint_deg
    for i in range(len(rows)):
        it.signal_trust, it.borne_out, it.danger = inspect(guard, rows[i : i + 1])
        for n in range(len(sources)):
            source = sources[n]
            if source.guarded >= 0:
                sample = guard.states[source.guarded].clean
            elif source.column:
                sample = rows[i, source.column]
            else:
                sample = it.joint_deg if math.isnan(source.value) else source.value
            block[i, n] = (sample - source.zero) * source.gain
    it.unready = unready(guard, it.signal_trust)


@kernel
def trust_in(confidence: float) -> float:
    share = (confidence - NO_CONFIDENCE) / (FULL_CONFIDENCE - NO_CONFIDENCE)
    return min(share, 1.0) if share > 0 else 0.0


@kernel
def conclude(it: IntentState, block: Block, estimates: Block) -> int:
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
