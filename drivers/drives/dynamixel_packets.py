"""ROBOTIS's Protocol 2.0."""

import struct
from typing import NamedTuple

from myoexo.drivers.links.crc import Crc16

HEADER = b"\xff\xff\xfd\x00"
PING, READ, WRITE, REBOOT, STATUS, SYNC_WRITE = 0x01, 0x02, 0x03, 0x08, 0x55, 0x83
BROADCAST = 254
crc = Crc16(0x8005)
_PLAIN, _STUFFED = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"
_LONGEST = 256


class Packet(NamedTuple):
    id: int
    instruction: int
    parameters: bytes = b""

    def encode(self) -> bytes:
        body = (bytes([self.instruction]) + self.parameters).replace(_PLAIN, _STUFFED)
        packet = HEADER + struct.pack("<BH", self.id, len(body) + 2) + body
        return packet + struct.pack("<H", crc(packet, 0))


class Decoder:
    """Turns a byte stream into packets, and drops whatever is damaged."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Packet]:
        packets = []
        # Stuffing keeps the header out of every packet, so a damaged length cannot hide the next.
        junk, *pieces = (self._rest + data).split(HEADER)
        self._rest = junk[-3:]
        for piece in pieces:
            end = 3 + int.from_bytes(piece[1:3], "little")
            self._rest = HEADER + piece if len(piece) < min(end, _LONGEST) else piece[-3:]
            if 6 <= end <= len(piece) and piece[end - 2 : end] == struct.pack(
                "<H", crc(HEADER + piece[: end - 2], 0)
            ):
                body = piece[3 : end - 2].replace(_STUFFED, _PLAIN)
                packets.append(Packet(piece[0], body[0], body[1:]))
        return packets
