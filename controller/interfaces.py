"""What the controller asks of devices, and the values that pass between them.

Angles and torques here are the joint's: straight is 0°, and both are positive towards flexion.
Times count from the start of the session.
"""

import math
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

MS = 1_000_000
SECOND = 1_000 * MS
TICK_NS = MS
NEVER_NS = -(1 << 62)

Rows = NDArray[np.float64]  # time_s, then one column per channel; there may be no row


class Samples(NamedTuple):
    """What the sampler delivered since the last tick, and its latest word on its two lines."""

    rows: Rows
    stop_pressed: bool
    powered: bool


class Joint(NamedTuple):
    """A drive's latest report. `stamp_ns` is when its angle was asked for."""

    angle_deg: float = math.nan
    torque_nm: float = math.nan
    stamp_ns: int = NEVER_NS
    enabled: bool = False
    error: int = 0  # the drive's own code
    speed_deg_s: float = 0.0  # from drives that take torque
    temperature_c: float = 0.0  # from drives that tell it


class Mode(IntEnum):
    SAFE = 0  # the rig's safe state
    PREPARE = 1  # enable the drive where it stands
    POSITION = 2
    TORQUE = 3


class Command(NamedTuple):
    """In TORQUE mode a drive gives torque_nm + damping × (speed_deg_s − its speed).

    In POSITION mode `torque_nm` is the load that it may expect, for its own limits on current.
    """

    mode: Mode
    power: bool
    angle_deg: float = 0.0
    speed_deg_s: float = 0.0
    torque_nm: float = 0.0
    damping: float = 0.0


SAFE = Command(Mode.SAFE, power=False)


class Request(IntEnum):
    """What the operator asks for. Where two coincide, the higher wins."""

    NONE = 0
    ARM = 1
    STOP = 2
    QUIT = 3


class Clock(Protocol):
    def now_ns(self) -> int: ...
    def sleep_until(self, time_ns: int) -> None: ...


class Link(Protocol):
    """Bytes to and from a device. Neither call waits or raises: a dead link is a silent one."""

    def read(self) -> bytes: ...
    def write(self, data: bytes) -> None: ...


class EmgSource(Protocol):
    lost_frames: int

    def read(self, now_ns: int) -> Samples: ...


class PowerLine(Protocol):
    def feed(self, power: bool, now_ns: int) -> None:
        """Ask for motor power, or for none. The line drops by itself when the calls stop."""


class Motor(Protocol):
    def read(self, now_ns: int) -> Joint: ...

    def write(self, command: Command, now_ns: int) -> bool:
        """Whether the command went to the link; a drive may take only some ticks' commands."""
