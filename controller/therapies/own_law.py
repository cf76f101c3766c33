"""From what a lab's own law answers to what is wanted of the limiter.

The built-in laws keep rules S1, S6, S11, S12 and S14 by their design. For any other law they are
kept here. The law itself runs outside the controller, so a session replays from its answers.
"""

import math
import struct
from enum import IntEnum
from typing import Protocol

import numpy as np

from myoexo.controller.interfaces import Rows
from myoexo.controller.kernels import Record, flag, kernel, record, whole
from myoexo.controller.safety.carrying import bearable
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.leader_guard import led_span_deg
from myoexo.controller.safety.limiter import firmest_nm
from myoexo.controller.safety.limits import TO_FULL_SPEED_S
from myoexo.controller.safety.rig_rules import LARGEST_BEARING_SHARE
from myoexo.controller.safety.signal_checks import Floats
from myoexo.controller.safety.signal_guard import SignalGuard, inspect, unready
from myoexo.controller.safety.yielding import damper_nm
from myoexo.controller.therapies.mirror import follow
from myoexo.controller.therapies.torque_share import add_share
from myoexo.controller.tick_record import set_position, set_torque

MOST_COLUMNS = 16
PACE_SHARE = 0.6  # of the speed limit, since a limb on a spring overshoots
PACING_NM_DEG = 0.6  # about 2 Hz with a lower leg on it
HELD_BACK_NM = 3.0  # by which that spring has all its damping
SPEED_S = 0.03  # smooths a servo's angle, which comes in steps, over three of its cycles


class Answer(IntEnum):
    NONE = 0  # it was not asked
    TORQUE = 1
    POSITION = 2
    RAISED = 3
    SLOW = 4
    NONSENSE = 5
    NO_ESTIMATE = 6


# Whether the law is to be asked, and the motor has power; the times, the joint and the estimate.
Sight = tuple[bool, bool, float, float, float, float, float, float]


class Law(Protocol):
    @property
    def columns(self) -> tuple[str, ...]: ...

    def answer(self, sight: Sight, rows: Rows) -> tuple[float, ...]:
        """Each tick: an `Answer`, its value, whether it has ever read an EMG channel that has no
        calibration, and its columns."""


def answer_record() -> Record:
    columns = {f"column_{n}": 0 for n in range(MOST_COLUMNS)}
    return record(kind=np.array(0, np.uint8), value=0, reads_emg=flag(), **columns)


def answer_layout(law: Law) -> struct.Struct:
    """As much of that record as this law fills in."""
    return struct.Struct(f"=Bd?{len(law.columns)}d")


def own_law() -> Record:
    """`min_deg` and `max_deg` are the operator's."""
    channels = {"trust": 1.0, "danger": whole(), "unready": whole()}
    return record(min_deg=0, max_deg=0, armed_s=math.nan, smooth_deg=0, last_nm=0, **channels)


@kernel
def watch_channels(law: Record, guard: SignalGuard, rows: Rows) -> None:
    """Those with no calibration. What is found counts only once the law has read one (S10)."""
    if len(rows):
        law.trust, _, law.danger = inspect(guard, rows)
    law.unready = unready(guard, law.trust)


@kernel
def sight_of(law: Record, safety: Record, active: bool, time_s: float, estimate: float) -> Sight:
    joint, dt_s = safety.drive_guard.joint, safety.dt_s
    if not active:
        law.armed_s = math.nan
    elif math.isnan(law.armed_s):
        law.armed_s, law.smooth_deg, law.last_nm = time_s, joint.angle_deg, 0.0
    speed_deg_s = (joint.angle_deg - law.smooth_deg) / SPEED_S
    law.smooth_deg += speed_deg_s * dt_s
    if safety.limiter.takes_torque:
        speed_deg_s = joint.speed_deg_s
    active_s = time_s - law.armed_s
    return active, safety.last.power, time_s, active_s, dt_s, joint.angle_deg, speed_deg_s, estimate


@kernel
def refusal(answer: Record, limits: Record) -> int:
    """Why an answer cannot be followed on this rig, if there is a reason."""
    if answer.kind == Answer.RAISED:
        return Fault.LAW_RAISED.value
    if answer.kind == Answer.SLOW:
        return Fault.LAW_SLOW.value
    if answer.kind == Answer.NO_ESTIMATE:
        return Fault.LAW_NO_PROFILE.value
    if answer.kind != Answer.TORQUE and answer.kind != Answer.POSITION:
        return Fault.LAW_NONSENSE.value
    if not math.isfinite(answer.value):
        return Fault.LAW_NOT_FINITE.value
    if answer.kind == Answer.TORQUE:
        return NOTHING if limits.takes_torque else Fault.LAW_NO_TORQUE.value
    return NOTHING if limits.carries_limb else Fault.LAW_NO_POSITION.value


@kernel
def obey(
    law: Record,
    answer: Record,
    therapy: Record,
    safety: Record,
    spans: Floats,
    estimate: float,
    trust: float,
) -> None:
    """Fills in what is wanted, through the built-in laws' own fades and strength of help."""
    limits, dt_s = safety.limiter, safety.dt_s
    low_deg, high_deg = led_span_deg(safety.leader_guard, spans)
    if answer.kind == Answer.POSITION:
        limits.asked_min_deg, limits.asked_max_deg = law.min_deg, law.max_deg
        if limits.takes_torque:
            _keep_to(therapy.mirror, _pace_deg_s(limits))
        # The leading limb may hold the device back, but never moves it.
        at_deg = limits.path_deg
        goal_deg = min(max(answer.value, min(low_deg, at_deg)), max(high_deg, at_deg))
        angle_deg, deg_s = follow(therapy.mirror, goal_deg, trust, at_deg, limits.last_deg_s, dt_s)
        set_position(therapy.wanted, angle_deg, deg_s)
        law.last_nm = limits.last_nm
        return
    therapy.mirror.fade = 0.0
    limits.asked_min_deg = min(max(low_deg, law.min_deg), law.max_deg)
    limits.asked_max_deg = min(max(high_deg, law.min_deg), law.max_deg)
    joint, size_nm = safety.drive_guard.joint, firmest_nm(limits)
    if limits.bears_weight:
        size_nm = min(size_nm, LARGEST_BEARING_SHARE * abs(estimate))
    least_nm, most_nm = bearable(limits, joint.angle_deg)
    # The damper's torque reaches the limb too.
    braked_nm = min(max(damper_nm(limits, joint.speed_deg_s), -size_nm), size_nm)
    least_nm = max(least_nm, max(braked_nm, 0.0) - size_nm)
    most_nm = min(most_nm, min(braked_nm, 0.0) + size_nm)
    asked_nm, _ = add_share(therapy.share, -min(max(answer.value, least_nm), most_nm), trust, dt_s)
    paced_nm = _paced_nm(limits, asked_nm, law.last_nm, joint.speed_deg_s, dt_s)
    law.last_nm = min(max(paced_nm, least_nm), most_nm)
    # While a signal is suspect the torque fades, and it may have been holding the limb up.
    held_back = min(abs(paced_nm - asked_nm) / HELD_BACK_NM, 1.0) if trust else 1.0
    set_torque(therapy.wanted, 0.0, 0.0, law.last_nm, held_back * therapy.share.catching)


@kernel
def _pace_deg_s(limits: Record) -> float:
    """Faster, the limiter could not take the torque back in time."""
    return float(min(PACE_SHARE * limits.speed_deg_s, limits.torque_rate_nm_s / PACING_NM_DEG / 2))


@kernel
def _keep_to(follower: Record, pace_deg_s: float) -> None:
    follower.top_speed_deg_s = pace_deg_s
    follower.acceleration_deg_s2 = min(follower.acceleration_deg_s2, pace_deg_s / TO_FULL_SPEED_S)


@kernel
def _paced_nm(limits: Record, asked_nm: float, last_nm: float, deg_s: float, dt_s: float) -> float:
    """The torque changes as if through a spring whose far end keeps to a pace, so that no law can
    fling the limb or let it fall. A wearer who stands is never braked (S11)."""
    pace_deg_s, deg_s = _pace_deg_s(limits), 0.0 if limits.bears_weight else deg_s
    step_nm = max(asked_nm - last_nm, PACING_NM_DEG * (-pace_deg_s - deg_s) * dt_s)
    return float(last_nm + min(step_nm, PACING_NM_DEG * (pace_deg_s - deg_s) * dt_s))
