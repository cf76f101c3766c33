"""One tick's decisions, as a function of that tick's inputs alone, so that a session replays.

All state is in one record. Python crosses into it twice, and the estimator stands between.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from myoexo.controller import tick_record
from myoexo.controller.intent import ABSENT, HELD, Intent, conclude, listen
from myoexo.controller.interfaces import SECOND, Command, Joint, Mode, Request, Rows, Samples
from myoexo.controller.kernels import Record, kernel, record, settled, whole
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.leader_guard import no_spans
from myoexo.controller.safety.limits import Adjustment, Limits
from myoexo.controller.safety.permit import abandon, bound, decide, inspect, permit
from myoexo.controller.safety.signal_guard import SignalGuard
from myoexo.controller.safety.supervisor import ACTIVE
from myoexo.controller.stream import Block, unchecked_step
from myoexo.controller.therapies.effort_gate import watch_effort
from myoexo.controller.therapies.own_law import (
    Law,
    Sight,
    answer_layout,
    answer_record,
    obey,
    own_law,
    refusal,
    sight_of,
    watch_channels,
)
from myoexo.controller.therapies.therapy import adjust_therapy, start_therapy, treat

_USUAL_ROWS = 16  # more come only after a stall
_MODES, _PACK = tuple(Mode), tick_record.INPUTS.pack_into
_new = tuple.__new__  # a named tuple's own is written in Python
Fields = tuple[int, bool, float, float, float, float]  # of a command


class Controller:
    """`row` is the last tick's record, and `state` may be read between ticks.

    With a lab's own `law`, the row goes on with its answer. `uncalibrated` guards the EMG channels
    that such a law can read, and the intent does not.
    """

    def __init__(
        self,
        intent: Intent,
        therapy: Record,
        safety: Record,
        limits: Limits,
        reference: int | None = None,
        law: Law | None = None,
        uncalibrated: SignalGuard | None = None,
    ) -> None:
        states = record(
            tick=tick_record.tick_record(),
            answer=answer_record(),
            own_law=own_law(),
            intent=intent.state,
            therapy=therapy,
            safety=safety,
            aim=math.nan,
            samples=whole(),
            reference=whole(reference or 0),  # the column of the limb that is mirrored
        )
        self.limits, self.state, self._law, spans = limits, states[0], law, no_spans()
        self.states = states
        length = self.state.tick.nbytes + (answer_layout(law).size if law else 0)
        self.row = memoryview(states.view(np.uint8))[:length]
        stream, fresh = intent.stream, states.copy()
        self._estimate = unchecked_step(stream) if stream else None
        self._widths = (len(stream.inputs), len(stream.outputs)) if stream else (1, 1)
        blocks = self._blocks(_USUAL_ROWS)
        self._usual = [(blocks[0][:count], blocks[1][:count]) for count in range(_USUAL_ROWS)]
        block, estimates = self._usual[0]
        sense = partial(_sense, states, spans, intent.guard, intent.sources)
        if uncalibrated:
            sense = partial(_sense_more, uncalibrated, *sense.args)
        self._sense = settled(sense, np.empty((0, 1)), block)
        self._act = settled(partial(_look if law else _act, states, spans), block, estimates)
        if law:
            self._note = partial(answer_layout(law).pack_into, self.row, self.state.tick.nbytes)
            self._obey = settled(partial(_obey, states, spans))
        states[:] = fresh
        self._adjust(Adjustment())

    def step(
        self,
        now_ns: int,
        samples: Samples,
        joint: Joint,
        request: Request,
        recorder_ok: bool,
        adjustment: Adjustment,
    ) -> Command:
        if adjustment is not self._adjustment and adjustment != self._adjustment:
            self._adjust(adjustment)
        rows, stop, powered = samples
        _PACK(
            self.row, 0, now_ns / SECOND, request, recorder_ok, *adjustment, stop, powered, *joint
        )
        count = len(rows)
        block, estimates = self._usual[count] if count < _USUAL_ROWS else self._blocks(count)
        self._sense(rows, block)
        if count and self._estimate:
            self._estimate(block, estimates)
        outcome: Any = self._act(block, estimates)
        if self._law:
            self._note(*self._law.answer(outcome, rows))
            outcome = self._obey()
        mode, power, angle_deg, speed_deg_s, torque_nm, damping = outcome
        return _new(Command, (_MODES[mode], power, angle_deg, speed_deg_s, torque_nm, damping))

    def _blocks(self, count: int) -> tuple[Block, Block]:
        return np.zeros((count, self._widths[0])), np.zeros((count, self._widths[1]))

    def _adjust(self, adjustment: Adjustment) -> None:
        self._adjustment, allowed, state = adjustment, adjustment.within(self.limits), self.state
        adjust_therapy(state.therapy, allowed)
        state.safety.limiter.asked_min_deg, state.safety.limiter.asked_max_deg = allowed[1:3]
        state.own_law.min_deg, state.own_law.max_deg = allowed[1:3]
        if state.intent.kind == HELD:
            state.intent.estimate = allowed.hold_deg


@kernel
def _sense(
    states: Record, spans: Block, guard: SignalGuard, sources: Record, rows: Rows, block: Block
) -> None:
    state = states[0]
    inspect(state.safety, spans, state.tick, rows)
    listen(state.intent, guard, sources, rows, state.safety.drive_guard.joint.angle_deg, block)
    if state.therapy.gate.column:
        watch_effort(state.therapy.gate, rows, state.safety.supervisor.state == ACTIVE)
    state.samples += len(rows)
    if state.reference and len(rows):
        state.tick.reference_deg = rows[-1, state.reference]


@kernel
def _sense_more(
    uncalibrated: SignalGuard,
    states: Record,
    spans: Block,
    guard: SignalGuard,
    sources: Record,
    rows: Rows,
    block: Block,
) -> None:
    _sense(states, spans, guard, sources, rows, block)
    watch_channels(states[0].own_law, uncalibrated, rows)


@kernel
def _act(states: Record, spans: Block, block: Block, estimates: Block) -> Fields:
    state = states[0]
    if _judge(states, spans, block, estimates):
        safety, cuff_nm = state.safety, state.safety.cuff_guard.torque_nm
        treat(state.therapy, state.aim, state.intent.trust, safety.limiter, cuff_nm, safety.dt_s)
    return _permit(states)


@kernel
def _look(states: Record, spans: Block, block: Block, estimates: Block) -> Sight:
    state, active = states[0], _judge(states, spans, block, estimates)
    return sight_of(state.own_law, state.safety, active, state.tick.time_s, state.aim)


@kernel
def _obey(states: Record, spans: Block) -> Fields:
    state = states[0]
    answer, safety, law = state.answer, state.safety, state.own_law
    if safety.supervisor.state == ACTIVE:
        fault = refusal(answer, safety.limiter) or answer.reads_emg * law.danger
        if fault:
            abandon(safety, fault)
        else:
            obey(law, answer, state.therapy, safety, spans, state.aim, _trust(state))
    return _permit(states)


@kernel
def _judge(states: Record, spans: Block, block: Block, estimates: Block) -> bool:
    """Whether a law is to be asked."""
    state = states[0]
    intent, safety = state.intent, state.safety
    was_active = safety.supervisor.state == ACTIVE
    signals, unready = conclude(intent, block, estimates), intent.unready
    if state.answer.reads_emg:
        signals, unready = signals or state.own_law.danger, unready or state.own_law.unready
    if intent.kind != ABSENT:
        state.aim = bound(safety, spans, intent.estimate, intent.borne_out)
    decide(safety, state.tick, signals, NOTHING if was_active else unready)
    active = safety.supervisor.state == ACTIVE
    if active and not was_active:
        start_therapy(state.therapy)
    return bool(active)


@kernel
def _trust(state: Record) -> float:
    return float(state.intent.trust * (state.own_law.trust if state.answer.reads_emg else 1.0))


@kernel
def _permit(states: Record) -> Fields:
    state = states[0]
    tick, safety = state.tick, state.safety
    permit(safety, tick, state.therapy.wanted)
    cause = safety.supervisor.cause
    if tick.fault != cause % CHANNEL:
        tick.fault_detail = tick.joint.error if cause == Fault.DRIVE_ERROR else cause // CHANNEL
    tick.state, tick.fault, tick.samples = safety.supervisor.state, cause % CHANNEL, state.samples
    tick.obstacle, tick.obstacle_detail = safety.obstacle % CHANNEL, safety.obstacle // CHANNEL
    tick.estimate, tick.trust, sent = state.intent.estimate, _trust(state), tick.command
    return sent.mode, sent.power, sent.angle_deg, sent.speed_deg_s, sent.torque_nm, sent.damping
