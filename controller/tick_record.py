"""One tick's inputs and decisions, as its kernels read and write them, and as they are recorded."""

import math
import struct

from myoexo.controller.interfaces import NEVER_NS, Mode
from myoexo.controller.kernels import Byte, Struct, array_of, kernel
from myoexo.controller.limits import Allowed


class Report(Struct):
    """A `Joint`, as kernels read it."""

    angle_deg: float = math.nan
    torque_nm: float = math.nan
    stamp_ns: int = NEVER_NS
    enabled: bool = False
    error: int = 0
    speed_deg_s: float = 0.0
    temperature_c: float = 0.0


class Setpoint(Struct):
    """A `Command`, as kernels write it."""

    mode: Byte = 0
    power: bool = False
    angle_deg: float = 0.0
    speed_deg_s: float = 0.0
    torque_nm: float = 0.0
    damping: float = 0.0


class Tick(Struct):
    time_s: float = 0.0
    state: Byte = 0
    request: Byte = 0
    recorder_ok: bool = False
    adjustment: Allowed = Allowed()
    samples: int = 0
    stop_pressed: bool = False
    powered: bool = False
    joint: Report = Report()
    estimate: float = 0.0
    trust: float = 0.0
    command: Setpoint = Setpoint()
    fault: Byte = 0
    fault_detail: int = 0
    obstacle: Byte = 0
    obstacle_detail: int = 0
    sent_s: float = 0.0
    missed: int = 0
    lost_frames: int = 0
    reference_deg: float = math.nan
    motion: Byte = 0
    weight_nm: float = math.nan
    reach_min_deg: float = -math.inf
    reach_max_deg: float = math.inf


# What Python fills in: from the first field to `joint`, and from `sent_s` to `lost_frames`.
INPUTS, TIMING = struct.Struct("=dxB?4d8x??ddq?qdd"), struct.Struct("=dqq")
_LAYOUT = array_of(Tick()).dtype
TICK_BYTES: int = _LAYOUT.itemsize
TIMING_AT: int = _LAYOUT.fields["sent_s"][1]


@kernel
def set_idle(command: Setpoint, mode: Mode, power: bool) -> None:
    command.mode, command.power = mode.value, power
    command.angle_deg = command.speed_deg_s = command.torque_nm = command.damping = 0.0
