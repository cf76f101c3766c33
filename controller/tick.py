"""One tick's decisions, as a function of that tick's inputs alone, so that a session replays.

All state is in one record. Python crosses into it twice, and the estimator stands between.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from myoexo.controller import joint as joints
from myoexo.controller import tick_record, wishing
from myoexo.controller.estimator import Block
from myoexo.controller.intent import Input, Intent, IntentState, conclude, listen
from myoexo.controller.interfaces import (
    NEVER_NS,
    SECOND,
    TICK_NS,
    Command,
    Joint,
    Mode,
    Request,
    Rows,
    Samples,
)
from myoexo.controller.joint import JointState
from myoexo.controller.kernels import Struct, array_of, kernel, settled
from myoexo.controller.limb.observer import MEASURED
from myoexo.controller.limits import Adjustment, Limits
from myoexo.controller.motion.machine import is_at_limit
from myoexo.controller.motion.state import OFF
from myoexo.controller.safety.faults import CHANNEL, NOTHING, Fault
from myoexo.controller.safety.signal_guard import SignalGuard
from myoexo.controller.safety.supervisor import (
    ACTIVE,
    ARMING,
    FAULTED,
    MEASURING,
    Findings,
    Supervisor,
    supervise,
    trip,
)
from myoexo.controller.safety.timing_guard import (
    TimingGuard,
    check_timing,
    timing_guard,
    true_cause,
)
from myoexo.controller.shaping import debounce
from myoexo.controller.stream import unchecked_step
from myoexo.controller.therapies.effort_gate import judge_electrode
from myoexo.controller.therapies.own_law import (
    Answered,
    Law,
    OwnLawState,
    Sight,
    answer_layout,
    refusal,
    watch_channels,
)
from myoexo.controller.tick_record import TICK_BYTES, Tick, set_idle

LONGEST_STEP_NS = 5 * TICK_NS  # after a stall, commands go on from where they were
UNTOLD_S = 1.5  # for so long, a device may fail to follow without saying why (S16)
_USUAL_ROWS = 16  # more come only after a stall
_MODES, _PACK = tuple(Mode), tick_record.INPUTS.pack_into
_new = tuple.__new__  # a named tuple's own is written in Python
Fields = tuple[int, bool, float, float, float, float]  # of a command


class State(Struct):
    """The first two are recorded."""

    tick: Tick = Tick()
    answer: Answered = Answered()
    own_law: OwnLawState = OwnLawState()
    intent: IntentState
    timing_guard: TimingGuard
    found: Findings = Findings()
    supervisor: Supervisor = Supervisor()
    joint: JointState
    veto: int  # a lasting reason never to arm
    reference: int  # the column of the limb that is mirrored, or 0
    timing: int = NOTHING
    now_ns: int = NEVER_NS
    dt_s: float = 0.0
    samples: int = 0
    untrusted_s: float = 0.0


States = Sequence[State]


class Controller:
    """`row` is the last tick's record, and `state` may be read between ticks.

    With a lab's own `law`, the row goes on with its answer. `uncalibrated` guards the EMG channels
    that such a law or a mirror's effort gate can read, and the intent does not.
    """

    def __init__(
        self,
        intent: Intent,
        joint: JointState,
        limits: Limits,
        rate_hz: float,
        veto: Fault = Fault.NONE,
        reference: int | None = None,
        law: Law | None = None,
        uncalibrated: SignalGuard | None = None,
    ) -> None:
        self.states = states = array_of(
            State(
                intent=intent.state,
                timing_guard=timing_guard(rate_hz),
                joint=joint,
                veto=veto,
                reference=reference or 0,
            )
        )
        self.state: State = states[0]
        self.limits, self._law = limits, law
        length = TICK_BYTES + (answer_layout(law).size if law else 0)
        self.row = memoryview(states.view(np.uint8))[:length]
        stream, fresh = intent.stream, states.copy()
        self._estimate = unchecked_step(stream) if stream else None
        self._widths = (len(stream.inputs), len(stream.outputs)) if stream else (1, 1)
        blocks = self._blocks(_USUAL_ROWS)
        self._usual = [(blocks[0][:count], blocks[1][:count]) for count in range(_USUAL_ROWS)]
        block, estimates = self._usual[0]
        sense = partial(_sense, states, intent.guard, intent.sources)
        if uncalibrated:
            sense = partial(_sense_more, uncalibrated, *sense.args)
        self._sense = settled(sense, np.empty((0, 1)), block)
        self._act = settled(partial(_look if law else _act, states), block, estimates)
        if law:
            self._note = partial(answer_layout(law).pack_into, self.row, TICK_BYTES)
            self._obey = settled(partial(_obey, states))
        states[:] = fresh
        self._adjustment, self._allowed = Adjustment(), Adjustment().within(limits)

    def step(
        self,
        now_ns: int,
        samples: Samples,
        joint: Joint,
        request: Request,
        recorder_ok: bool,
        adjustment: Adjustment,
    ) -> Command:
        if adjustment is not self._adjustment:
            self._adjustment, self._allowed = adjustment, adjustment.within(self.limits)
        rows, stop, powered = samples
        time_s = now_ns / SECOND
        _PACK(self.row, 0, time_s, request, recorder_ok, *self._allowed, stop, powered, *joint)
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


@kernel
def _sense(
    states: States, guard: SignalGuard, sources: Sequence[Input], rows: Rows, block: Block
) -> None:
    it = states[0]
    tick, now_ns = it.tick, round(it.tick.time_s * SECOND)
    elapsed_ns = TICK_NS if it.now_ns == NEVER_NS else now_ns - it.now_ns
    it.now_ns, it.dt_s = now_ns, min(max(elapsed_ns, 1), LONGEST_STEP_NS) / SECOND
    it.timing = check_timing(it.timing_guard, rows, tick.stop_pressed, now_ns, elapsed_ns)
    joints.sense(it.joint, tick, rows, it.supervisor.state == ACTIVE, now_ns, it.dt_s)
    listen(it.intent, guard, sources, rows, it.joint.drive_guard.joint.angle_deg, block)
    it.samples += len(rows)
    if it.reference and len(rows):
        tick.reference_deg = rows[-1, it.reference]


@kernel
def _sense_more(
    uncalibrated: SignalGuard,
    states: States,
    guard: SignalGuard,
    sources: Sequence[Input],
    rows: Rows,
    block: Block,
) -> None:
    _sense(states, guard, sources, rows, block)
    gate, gross = states[0].joint.therapy.gate, states[0].own_law
    watch_channels(gross, uncalibrated, rows)
    if gate.column and len(rows):
        gross.trust = judge_electrode(gate, gross.trust, uncalibrated.states[0].cancelled_level)


@kernel
def _act(states: States, block: Block, estimates: Block) -> Fields:
    it = states[0]
    if _decide(it, block, estimates):
        wishing.wish_of_therapy(it.joint, it.tick.adjustment, _trust(it), it.dt_s)
    return _command(it)


@kernel
def _look(states: States, block: Block, estimates: Block) -> Sight:
    it = states[0]
    active, law, time_s = _decide(it, block, estimates), it.own_law, it.tick.time_s
    law.armed_s = (time_s if math.isnan(law.armed_s) else law.armed_s) if active else math.nan
    joint, limb = it.joint.drive_guard.joint, it.joint.limb
    deg_s = joint.speed_deg_s if it.joint.limits.takes_torque else limb.speed_deg_s
    powered, active_s = it.joint.last.power, time_s - law.armed_s
    return active, powered, time_s, active_s, it.dt_s, joint.angle_deg, deg_s, it.joint.aim


@kernel
def _obey(states: States) -> Fields:
    it = states[0]
    if it.supervisor.state == ACTIVE:
        fault = refusal(it.answer, it.joint.limits) or it.answer.reads_emg * it.own_law.danger
        if fault:
            trip(it.supervisor, fault)
        else:
            wishing.wish_of_law(it.joint, it.tick.adjustment, it.answer, _trust(it))
    return _command(it)


@kernel
def _decide(it: State, block: Block, estimates: Block) -> bool:
    """The checks report, and the supervisor decides. Returns whether there is therapy."""
    intent, joint, found, tick, was = it.intent, it.joint, it.found, it.tick, it.supervisor.state
    signals, unready = conclude(intent, block, estimates), intent.unready
    if it.answer.reads_emg:
        signals, unready = signals or it.own_law.danger, unready or it.own_law.unready
    doubted, busy = joints.assess(joint, intent.estimate, intent.borne_out, was == ACTIVE, it.dt_s)
    signals = signals if tick.recorder_ok else Fault.RECORDER_STALLED.value
    found.danger = true_cause(it.timing_guard, it.timing, it.now_ns) or signals or doubted
    found.device_fault = true_cause(it.timing_guard, joint.device_fault, it.now_ns)
    trapped = Fault.STRAINED.value if joints.is_trapped(joint) else NOTHING
    found.unready = trapped or it.veto or busy or unready
    if trapped and was == ARMING and not found.device_fault:  # it can give way, so it must not wait
        found.danger = found.danger or Fault.RESISTED.value
    found.measured = joint.limb.stage == MEASURED

    # The stop button, or a device that cannot be believed, cuts the power at once (S4).
    if tick.stop_pressed or joints.must_cut(joint, it.timing == Fault.STALE_EMG):
        if joint.motion.state != OFF:
            # This cause matters more than one that had ended the therapy under power.
            it.supervisor.state = FAULTED
            it.supervisor.cause = found.danger if it.timing else found.device_fault
        joints.cut(joint)
    found.driven = joint.motion.state != OFF
    supervise(it.supervisor, tick.request, found, it.now_ns)
    state = it.supervisor.state
    if state != was and state in (MEASURING, ACTIVE):
        joints.begin(joint, tick.adjustment, state == MEASURING)
    elif was == ARMING != state and not (it.timing or found.device_fault):
        joints.hold(joint)
    if state == MEASURING:
        failure = wishing.wish_to_measure(joint, tick.adjustment, it.dt_s)
        if failure:
            trip(it.supervisor, failure)
    return state == ACTIVE


@kernel
def _trust(it: State) -> float:
    relies = it.answer.reads_emg or it.joint.therapy.gate.column > 0
    return it.intent.trust * (it.own_law.trust if relies else 1.0)


@kernel
def _command(it: State) -> Fields:
    tick, joint, supervisor, sent = it.tick, it.joint, it.supervisor, it.tick.command
    if supervisor.state == ARMING:
        set_idle(sent, Mode.PREPARE, True)
    else:
        wished, ending = supervisor.state in (MEASURING, ACTIVE), tick.request == Request.QUIT
        # A motor that is hot or at its limit must not go on holding a limb up.
        spent = supervisor.cause in (Fault.HOT, Fault.STALLED, Fault.OUT_OF_REACH)
        spent |= not wished and is_at_limit(joint.limits, joint.limb)
        ending |= spent and not joint.limits.self_locking
        verdict = joints.drive(joint, tick, wished, ending, it.now_ns, it.dt_s)
        if verdict:
            trip(supervisor, verdict)
    joint.last = sent

    cause, obstacle = supervisor.cause, _obstacle(it)
    if tick.fault != cause % CHANNEL:
        tick.fault_detail = tick.joint.error if cause == Fault.DRIVE_ERROR else cause // CHANNEL
    tick.state, tick.fault, tick.samples = supervisor.state, cause % CHANNEL, it.samples
    tick.obstacle, tick.obstacle_detail = obstacle % CHANNEL, obstacle // CHANNEL
    tick.estimate, tick.trust, tick.motion = it.intent.estimate, _trust(it), joint.motion.state
    tick.weight_nm = joint.limb.measured_nm if joint.limb.stage == MEASURED else math.nan
    tick.reach_min_deg, tick.reach_max_deg = joint.limb.reach_min_deg, joint.limb.reach_max_deg
    return sent.mode, sent.power, sent.angle_deg, sent.speed_deg_s, sent.torque_nm, sent.damping


@kernel
def _obstacle(it: State) -> int:
    """What would refuse arming, or else what keeps the therapy from following the wearer (S16)."""
    found, leader, active = it.found, it.joint.leader_guard, it.supervisor.state == ACTIVE
    followed = _trust(it) * (1.0 if leader.column else it.intent.borne_out)
    it.untrusted_s = min(debounce(it.untrusted_s, active and followed < 0.5, it.dt_s, 1.0), 2.0)
    if found.unready == Fault.STRAINED:
        return found.unready
    if not active:
        return found.danger or found.unready or found.driven * found.device_fault
    if it.untrusted_s > UNTOLD_S:
        return Fault.UNTRUSTED.value
    return Fault.DISAGREES.value if leader.disagreed_s > UNTOLD_S else NOTHING
