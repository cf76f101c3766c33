"""The objects of an EPOS4's dictionary that myoexo uses, with their types from maxon's DCF."""

import struct
from typing import NamedTuple


class Entry(NamedTuple):
    """An object in the drive's dictionary; `layout` is its type as a struct format."""

    number: int
    sub: int
    layout: str

    def pack(self, value: int) -> bytes:
        return struct.pack("<" + self.layout, value).ljust(4, b"\0")

    def unpack(self, data: bytes) -> int:
        return int(struct.unpack_from("<" + self.layout, data)[0])


class Request(NamedTuple):
    entry: Entry
    value: int | None = None  # None reads


CONTROLWORD = Entry(0x6040, 0, "H")
STATUSWORD = Entry(0x6041, 0, "H")
ERROR_CODE = Entry(0x603F, 0, "H")
MODE = Entry(0x6060, 0, "b")
MODE_SHOWN = Entry(0x6061, 0, "b")
TARGET = Entry(0x607A, 0, "i")
POSITION = Entry(0x6064, 0, "i")
TORQUE = Entry(0x6077, 0, "h")  # thousandths of nominal current × torque constant
NOMINAL_MA = Entry(0x3001, 1, "I")
CURRENT_LIMIT_MA = Entry(0x3001, 2, "I")
TORQUE_CONSTANT_UNM_A = Entry(0x3001, 5, "I")
TEMPERATURE_DECI_C = Entry(0x3201, 1, "h")  # of the power stage; no PDO can carry it
HOTTEST_DECI_C = Entry(0x3201, 4, "H")  # above this the drive faults
MIN_POSITION = Entry(0x607D, 1, "i")
MAX_POSITION = Entry(0x607D, 2, "i")
FOLLOWING_WINDOW = Entry(0x6065, 0, "I")
MAX_RPM = Entry(0x6080, 0, "I")
QUICK_STOP_RPM_S = Entry(0x6085, 0, "I")
FAULT_REACTION = Entry(0x605E, 0, "h")
SENSORS = Entry(0x3000, 1, "I")  # a byte for each of three sockets
COUNTS_PER_TURN = Entry(0x3000, 5, "I")  # of the main sensor, or 0
REVISION = Entry(0x1018, 3, "I")  # the firmware's version is its upper half
VELOCITY_UNIT = Entry(0x60A9, 0, "I")
PROFILE_RPM = Entry(0x6081, 0, "I")
MAX_PROFILE_RPM = Entry(0x607F, 0, "I")
ACCELERATION_RPM_S = Entry(0x6083, 0, "I")
DECELERATION_RPM_S = Entry(0x6084, 0, "I")
MAX_ACCELERATION_RPM_S = Entry(0x60C5, 0, "I")
HOMING_METHOD = Entry(0x6098, 0, "b")
HOME_POSITION = Entry(0x30B0, 0, "i")
HOME_OFFSET = Entry(0x30B1, 0, "i")

PROFILE_POSITION, HOMING = 1, 6  # values of MODE
RPM = 0x00B4_4700  # of VELOCITY_UNIT
REFERENCED = 0x8000  # of STATUSWORD
