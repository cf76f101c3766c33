"""What the loop records of each tick; docs/researcher/sessions.md describes the columns."""

import os
from collections.abc import Sequence
from enum import Enum

import numpy as np

from myoexo.controller.interfaces import Mode, Request, Rows
from myoexo.controller.motion.state import Moving
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.supervisor import State
from myoexo.controller.therapies.own_law import Answer
from myoexo.rig.rig_file import Rig
from myoexo.runtime.ring import Ring

# The controller's record of a tick, field for field.
_COLUMNS = {
    "time_s": "d",
    "state": "B",
    "request": "B",
    "recorder_ok": "?",
    "assistance": "d",
    "min_deg": "d",
    "max_deg": "d",
    "hold_deg": "d",
    "samples": "q",
    "stop_pressed": "?",
    "powered": "?",
    "joint_deg": "d",
    "joint_nm": "d",
    "joint_stamp_ns": "q",
    "drive_enabled": "?",
    "drive_error": "q",
    "joint_deg_s": "d",
    "drive_c": "d",
    "estimate": "d",
    "trust": "d",
    "mode": "B",
    "power": "?",
    "command_deg": "d",
    "command_deg_s": "d",
    "command_nm": "d",
    "command_damping": "d",
    "fault": "B",
    "fault_detail": "q",
    "obstacle": "B",
    "obstacle_detail": "q",
    "sent_s": "d",
    "missed": "q",
    "lost_frames": "q",
    "reference_deg": "d",
    "motion": "B",
    "weight_nm": "d",
    "reach_min_deg": "d",
    "reach_max_deg": "d",
}
TICK = np.dtype(list(_COLUMNS.items()))
# Only a mirror with a goniometer has the first, and sessions from before 0.3.0 lack the others.
OPTIONAL_COLUMNS = {"reference_deg", "motion", "weight_nm", "reach_min_deg", "reach_max_deg"}
# With a lab's own law these follow, and then its own.
LAW_COLUMNS = {"law_answer": "B", "law_value": "d", "law_reads_emg": "?"}
_STALLED_TICKS, _LOOK_TICKS = 2000, 25  # a look at the reader costs as much as a tick
_EXITING = 0x4  # set before a killed process frees its memory, and so before its pipes close

STATES, FAULTS = list(State), list(Fault)
# Codes exist only in the ring. On disk they are words, so a release may add or reorder them.
_ENUMS: dict[str, type[Enum]] = {
    "state": State,
    "request": Request,
    "mode": Mode,
    "motion": Moving,
    "fault": Fault,
    "obstacle": Fault,
    "law_answer": Answer,
}
WORDS = {column: [member.name.lower() for member in kind] for column, kind in _ENUMS.items()}


def floats(names: Sequence[str]) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64) for name in ("time_s", *names)])


def law_column(name: str) -> str:
    return f"law_{name}"


def _tick_type(law_columns: Sequence[str] | None) -> np.dtype[np.void]:
    if law_columns is None:
        return TICK
    own = {law_column(name): "d" for name in law_columns}
    return np.dtype(list((_COLUMNS | LAW_COLUMNS | own).items()))


def _runs(stat_fd: int) -> bool:
    try:
        fields = os.pread(stat_fd, 160, 0).rpartition(b") ")[2].split(None, 7)
    except OSError:
        return False
    return fields[0] not in b"Tt" and not int(fields[6]) & _EXITING


class RingRecords:
    """The loop's end of the two rings. `reader` is the process that takes from them.

    `law_columns` is None unless a lab's own law runs.
    """

    def __init__(
        self,
        rig: Rig,
        fds: Sequence[int | None] = (None, None),
        reader: int | None = None,
        law_columns: Sequence[str] | None = None,
    ) -> None:
        self.samples = Ring(floats(rig.names), fds[0])
        self.ticks = Ring(_tick_type(law_columns), fds[1])
        # Of its main thread, which is quicker to read than the sum over all of them.
        stat = f"/proc/{reader}/task/{reader}/stat"
        self._reader_stat = os.open(stat, os.O_RDONLY) if reader else None
        self._reader_runs = True

    def keeping_up(self) -> bool:
        # A slow reader gets two seconds; one that was frozen or killed is seen at once.
        if self._reader_stat is not None and self.ticks.written % _LOOK_TICKS == 0:
            self._reader_runs = _runs(self._reader_stat)
        return self._reader_runs and self.ticks.backlog() < _STALLED_TICKS

    def publish(self) -> None:
        self.samples.publish()
        self.ticks.publish()

    def put(self, rows: Rows, tick: memoryview) -> None:
        self.samples.publish()
        self.ticks.publish()
        if len(rows):
            self.samples.put(rows.tobytes())
        self.ticks.put(tick)
