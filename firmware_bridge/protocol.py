"""The bytes between the Pi and the microcontroller; see docs/developer/bridge-protocol.md."""

import struct
from binascii import crc_hqx
from enum import IntEnum, IntFlag
from typing import NamedTuple

VERSION = 1
INPUTS = 6
POWER_TIMEOUT_MS = 50  # leaves 10 ms of rule S8's 60 for the relay
READY_MS = 20  # between the announcements of a bridge that is not sampling

HEAD = struct.Struct("<BH")  # kind, sequence number
HELLO = struct.Struct("<BBH")  # version, mask of analog inputs, sample period in µs
INFO = struct.Struct("<BBHBB")  # the same as taken up, then ADC bits and power time-out in ms
SAMPLE_HEAD = "<IB"  # sampler's clock in µs, flags; then a u16 for each input in the mask
LONGEST = 64  # bytes of a frame


class Kind(IntEnum):
    HELLO = 0x01
    ARM = 0x02
    HEARTBEAT = 0x03
    DISARM = 0x04
    INFO = 0x81
    SAMPLE = 0x82
    READY = 0x83


class Flag(IntFlag):
    STOP_PRESSED = 1
    POWERED = 2


class Frame(NamedTuple):
    kind: int
    sequence: int
    payload: bytes


def sample_layout(inputs: int) -> struct.Struct:
    return struct.Struct(SAMPLE_HEAD + "H" * inputs)


def sample_wire_bits(inputs: int) -> int:
    """Header, payload, CRC, COBS byte and delimiter, at ten bits a byte."""
    return 10 * (HEAD.size + sample_layout(inputs).size + 4)


def encode(kind: Kind, sequence: int, payload: bytes = b"") -> bytes:
    body = HEAD.pack(kind, sequence & 0xFFFF) + payload
    # Most significant byte first, so that the CRC of a whole frame is zero.
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "big")
    # COBS, for frames of under 254 bytes: each zero gives way to the distance to the next.
    return b"".join([bytes((len(run) + 1,)) + run for run in body.split(b"\0")]) + b"\0"
