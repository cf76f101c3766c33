"""Two ways to an EPOS4's object dictionary: maxon's serial protocol, and CANopen (CiA 301)."""

import struct
from typing import NamedTuple, Protocol

from myoexo.controller.interfaces import MS, NEVER_NS, Link
from myoexo.drivers.drives import epos4_serial
from myoexo.drivers.drives.epos4_serial import Entry
from myoexo.drivers.links.can_link import CanLink, Frame

HOST_NODE = 127
_SDO = struct.Struct("<BHB4s")
_UPLOAD, _DOWNLOAD, _DOWNLOADED, _ABORT = 0x40, 0x23, 0x60, 0x80
_HEARTBEAT_NS, _CONSUMER_MS = 10 * MS, 50
_CONSUMER, _ON_LOST_CONNECTION = Entry(0x1016, 1, "I"), Entry(0x6007, 0, "h")
_DISABLE_VOLTAGE = 2  # the only other choice is a ramp, which servos on the encoder


class Request(NamedTuple):
    entry: Entry
    value: int | None = None  # None reads


class Access(Protocol):
    watchdog_on: tuple[Request, ...]
    watchdog_off: tuple[Request, ...]

    def send(self, request: Request) -> None: ...

    def replies(self) -> list[tuple[int, bytes]]:
        """Each is an abort code or 0, then four bytes unless it answers a write."""

    def feed(self, now_ns: int) -> None: ...

    def recover(self) -> None:
        """Does what the link needs before a fault can be reset."""


class SerialAccess:
    watchdog_on: tuple[Request, ...] = ()
    watchdog_off: tuple[Request, ...] = ()

    def __init__(self, link: Link, node: int) -> None:
        self._link, self._node, self._decoder = link, node, epos4_serial.Decoder()

    def send(self, request: Request) -> None:
        if request.value is None:
            self._link.write(epos4_serial.read_request(self._node, request.entry))
        else:
            self._link.write(epos4_serial.write_request(self._node, request.entry, request.value))

    def replies(self) -> list[tuple[int, bytes]]:
        return [
            (int.from_bytes(data[:4], "little"), data[4:])
            for opcode, data in self._decoder.feed(self._link.read())
            if opcode == epos4_serial.REPLY and len(data) >= 4
        ]

    def feed(self, now_ns: int) -> None:
        """Nothing watches a serial link."""

    def recover(self) -> None:
        """No fault concerns a serial link."""


def sdo(request: Request) -> bytes:
    entry, value = request
    if value is None:
        return _SDO.pack(_UPLOAD, entry.number, entry.sub, b"")
    unused = 4 - struct.calcsize("<" + entry.layout)
    return _SDO.pack(_DOWNLOAD | unused << 2, entry.number, entry.sub, entry.pack(value))


class CanopenAccess:
    """Expedited SDOs, which need no PDO mapping and leave the drive's own alone."""

    watchdog_on: tuple[Request, ...] = (
        Request(_ON_LOST_CONNECTION, _DISABLE_VOLTAGE),
        Request(_CONSUMER, HOST_NODE << 16 | _CONSUMER_MS),
    )
    watchdog_off: tuple[Request, ...] = (Request(_CONSUMER, 0),)

    def __init__(self, link: CanLink, node: int) -> None:
        self._link, self._node = link, node
        self._address, self._fed_ns = b"", NEVER_NS

    def send(self, request: Request) -> None:
        self._link.send(Frame(0x600 + self._node, data := sdo(request)))
        self._address = data[1:4]

    def replies(self) -> list[tuple[int, bytes]]:
        replies = []
        for identifier, data, _ in self._link.receive():
            if identifier == 0x580 + self._node and len(data) == 8 and data[1:4] == self._address:
                if data[0] == _ABORT and any(data[4:]):
                    replies.append((int.from_bytes(data[4:], "little"), bytes(4)))
                elif data[0] == _DOWNLOADED:
                    replies.append((0, b""))
                elif data[0] & 0xF2 == _UPLOAD | 2:
                    replies.append((0, data[4:]))
        return replies

    def feed(self, now_ns: int) -> None:
        if now_ns - self._fed_ns >= _HEARTBEAT_NS:
            self._fed_ns = now_ns
            self._link.send(Frame(0x700 + HOST_NODE, b"\x05"))

    def recover(self) -> None:
        # A lost heartbeat needs NMT's reset of communication, and a later fault may hide it.
        self._link.send(Frame(0, bytes((0x82, self._node))))
