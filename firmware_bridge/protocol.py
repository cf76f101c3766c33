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
_LONGEST = 64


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


def ahead(sequence: int, last: int) -> int:
    """How many frames `sequence` is past `last`; 0 for a repeated or older one."""
    step = (sequence - last) & 0xFFFF
    return step if step < 0x8000 else 0


def encode(kind: Kind, sequence: int, payload: bytes = b"") -> bytes:
    body = HEAD.pack(kind, sequence & 0xFFFF) + payload
    # Most significant byte first, so that the CRC of a whole frame is zero.
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "big")
    # COBS, for frames of under 254 bytes: each zero gives way to the distance to the next.
    return b"".join([bytes((len(run) + 1,)) + run for run in body.split(b"\0")]) + b"\0"


def _unstuffed(piece: bytes) -> bytes:
    body, place = bytearray(piece), 0
    while place < len(body):
        body[place], place = 0, place + body[place]
    return bytes(body[1:]) if place == len(body) else b""


class Decoder:
    """Splits a byte stream into frames. After garbage it is in step again at the next zero."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Frame]:
        *pieces, rest = (self._rest + data).split(b"\0")
        self._rest = rest[: _LONGEST + 1]
        frames = []
        for piece in pieces:
            body = _unstuffed(piece)
            if HEAD.size + 2 <= len(body) < _LONGEST and crc_hqx(body, 0xFFFF) == 0:
                frames.append(Frame(body[0], body[1] | body[2] << 8, body[HEAD.size : -2]))
        return frames
