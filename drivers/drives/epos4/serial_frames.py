"""maxon's serial protocol V2 (EPOS4 Communication Guide, 2019)."""

import struct
from binascii import crc_hqx
from functools import lru_cache

from myoexo.drivers.drives.epos4.objects import Request

SYNC = b"\x90\x02"
REPLY, READ, WRITE = 0x00, 0x60, 0x68
ADDRESS = struct.Struct("<BHB")  # node, index, subindex
_DLE, _STX = SYNC


def _crc(body: bytes) -> bytes:
    """CRC-16/XMODEM over little-endian words."""
    swapped = bytearray(len(body))
    swapped[0::2], swapped[1::2] = body[1::2], body[0::2]
    return crc_hqx(swapped, 0).to_bytes(2, "little")


def encode(opcode: int, data: bytes) -> bytes:
    body = bytes((opcode, len(data) // 2)) + data
    return SYNC + (body + _crc(body)).replace(b"\x90", b"\x90\x90")


@lru_cache(64)  # most requests are the same in every cycle
def request(node: int, asked: Request) -> bytes:
    entry, value = asked
    address = ADDRESS.pack(node, entry.number, entry.sub)
    return encode(READ, address) if value is None else encode(WRITE, address + entry.pack(value))


_WRITTEN = encode(REPLY, bytes(4))


def _is_whole(frame: bytes) -> bool:
    fits = len(frame) > 3 and len(frame) == 6 + 2 * frame[3]
    return fits and frame.startswith(SYNC) and _crc(frame[2:-2]) == frame[-2:]


class Decoder:
    """Turns a byte stream into (opcode, data) pairs, and drops whatever is damaged."""

    def __init__(self) -> None:
        self._body: bytearray | None = None
        self._escaped = False

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        if data == _WRITTEN and self._body is None and not self._escaped:
            return [(REPLY, data[4:-2])]
        if data.rfind(_DLE) == 0 and self._body is None and _is_whole(data):
            self._escaped = False
            return [(data[2], data[4:-2])]  # as nearly always: one frame, with nothing stuffed
        frames = []
        for byte in data:
            if self._escaped:
                # Between frames, a stray 0x90 must not swallow the first sync byte.
                self._escaped = byte == _DLE and self._body is None
                if byte != _DLE:
                    self._body = bytearray() if byte == _STX else None
                    continue
            elif byte == _DLE:
                self._escaped = True
                continue
            if (body := self._body) is not None:
                body.append(byte)
                if len(body) > 1 and len(body) == 4 + 2 * body[1]:
                    if _crc(bytes(body[:-2])) == body[-2:]:
                        frames.append((body[0], bytes(body[2:-2])))
                    self._body = None
        return frames
