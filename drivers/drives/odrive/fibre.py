"""ODrive's native protocol. Endpoint numbers belong to the firmware build, which lists them."""

import json
import struct
from typing import Any, NamedTuple

from myoexo.drivers.links.crc import Crc16

TABLE_TRAILER = 1
crc = Crc16(0x3D65)
_LAYOUTS = {"float": "f", "bool": "?", "function": ""} | {
    f"{sign}int{bits}": code.upper() if sign else code
    for sign in ("", "u")
    for bits, code in ((8, "b"), (16, "h"), (32, "i"), (64, "q"))
}
_LARGEST_TABLE = 1 << 18
_WINDOW = 12


class Endpoint(NamedTuple):
    number: int
    layout: struct.Struct


def request(
    sequence: int, endpoint: int, payload: bytes, reply_size: int | None, trailer: int
) -> bytes:
    """With no `reply_size` there is no reply."""
    wanted = endpoint if reply_size is None else endpoint | 0x8000
    head = struct.pack("<HHH", sequence, wanted, reply_size or 0)
    return head + payload + struct.pack("<H", trailer)


def endpoints(members: Any, prefix: str = "") -> dict[str, Endpoint]:
    found: dict[str, Endpoint] = {}
    for member in members:
        name = prefix + member["name"]
        if "members" in member:
            found |= endpoints(member["members"], name + ".")
        elif member.get("type") in _LAYOUTS and member.get("id") in range(1, 0x8000):
            found[name] = Endpoint(int(member["id"]), struct.Struct("<" + _LAYOUTS[member["type"]]))
    return found


class Download:
    """The table, several pieces at a time: it has hundreds, and arming cannot wait for each."""

    def __init__(self) -> None:
        self._text, self._piece = bytearray(), 0
        self.crc = TABLE_TRAILER
        self.table: dict[str, Endpoint] | None = None  # empty if it is none

    def wanted(self) -> list[int]:
        return [len(self._text) + n * self._piece for n in range(_WINDOW if self._piece else 1)]

    def take(self, offset: int, piece: bytes) -> None:
        if offset != len(self._text) or self.table is not None:
            return
        if piece and offset < _LARGEST_TABLE:
            self._text += piece
            self._piece, self.crc = len(piece), crc(piece, self.crc)
            return
        try:
            self.table = endpoints(json.loads(self._text))
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            self.table = {}
