"""One tick's inputs and decisions, as its kernels read and write them, and as they are recorded."""

import math
import struct

import numpy as np

from myoexo.controller.interfaces import NEVER_NS, Mode
from myoexo.controller.kernels import Record, flag, kernel, record, whole

_CODE = np.array(0, np.uint8)


def joint_record() -> Record:
    """With the fields of a `Joint`."""
    return record(
        angle_deg=math.nan,
        torque_nm=math.nan,
        stamp_ns=whole(NEVER_NS),
        enabled=flag(),
        error=whole(),
        speed_deg_s=0,
        temperature_c=0,
    )


def command_record() -> Record:
    """With the fields of a `Command`."""
    return record(mode=_CODE, power=flag(), angle_deg=0, speed_deg_s=0, torque_nm=0, damping=0)


def tick_record() -> Record:
    return record(
        time_s=0,
        state=_CODE,
        request=_CODE,
        recorder_ok=flag(),
        adjustment=record(assistance=0, min_deg=0, max_deg=0, hold_deg=0),
        samples=whole(),
        stop_pressed=flag(),
        powered=flag(),
        joint=joint_record(),
        estimate=0,
        trust=0,
        command=command_record(),
        fault=_CODE,
        fault_detail=whole(),
        obstacle=_CODE,
        obstacle_detail=whole(),
        sent_s=0,
        missed=whole(),
        lost_frames=whole(),
        reference_deg=math.nan,
    )


# What Python fills in: from the first field to `joint`, and from `sent_s` to `lost_frames`.
INPUTS, TIMING = struct.Struct("=dxB?4d8x??ddq?qdd"), struct.Struct("=dqq")
TIMING_AT = tick_record().dtype.fields["sent_s"][1]


@kernel
def set_position(command: Record, angle_deg: float, speed_deg_s: float) -> None:
    _set(command, Mode.POSITION.value, True, angle_deg, speed_deg_s, 0.0, 0.0)


@kernel
def set_torque(
    command: Record, angle_deg: float, speed_deg_s: float, torque_nm: float, damping: float
) -> None:
    _set(command, Mode.TORQUE.value, True, angle_deg, speed_deg_s, torque_nm, damping)


@kernel
def set_idle(command: Record, mode: Mode, power: bool) -> None:
    _set(command, mode.value, power, 0.0, 0.0, 0.0, 0.0)


@kernel
def _set(
    command: Record, mode: int, power: bool, deg: float, deg_s: float, nm: float, damping: float
) -> None:
    command.mode, command.power = mode, power
    command.angle_deg, command.speed_deg_s, command.torque_nm, command.damping = (
        deg,
        deg_s,
        nm,
        damping,
    )
