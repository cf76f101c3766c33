"""From what a lab's own law answers to a wish, and what such a law may not ask for.

The law itself runs outside the controller, so a session replays from its answers.
"""

import math
import struct
from enum import IntEnum
from typing import Annotated, Protocol

from myoexo.controller.interfaces import Rows
from myoexo.controller.kernels import ZEROS, Byte, Floats, Struct, kernel
from myoexo.controller.limits import FrozenLimits
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.safety.signal_guard import SignalGuard, inspect, unready

MOST_COLUMNS = 16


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


class Answered(Struct):
    """What `Law.answer` returned."""

    kind: Byte = 0
    value: float = 0.0
    reads_emg: bool = False
    columns: Annotated[Floats, (MOST_COLUMNS,)] = ZEROS


def answer_layout(law: Law) -> struct.Struct:
    """As much of that record as this law fills in."""
    return struct.Struct(f"=Bd?{len(law.columns)}d")


class OwnLawState(Struct):
    armed_s: float = math.nan
    # Of the EMG channels that have no calibration.
    trust: float = 1.0
    danger: int = NOTHING
    unready: int = NOTHING


@kernel
def watch_channels(law: OwnLawState, guard: SignalGuard, rows: Rows) -> None:
    """Those with no calibration. What is found counts only once the law has read one (S10)."""
    if len(rows):
        law.trust, _, law.danger = inspect(guard, rows)
    law.unready = unready(guard, law.trust)


@kernel
def refusal(answer: Answered, limits: FrozenLimits) -> int:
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
        return NOTHING if limits.takes_torque or limits.cuff_sensor else Fault.LAW_NO_TORQUE.value
    return NOTHING if limits.carries_limb else Fault.LAW_NO_POSITION.value
