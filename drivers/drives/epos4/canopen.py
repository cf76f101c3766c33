"""An EPOS4 on CANopen (CiA 301).

Each period brings a PDO with the next profile, one that starts it, and a SYNC, which the drive
answers with a PDO of its state. That carries no number, so SDOs run beside it, and date it.
Every second one reads the temperature.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from pydantic import Field

from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, NEVER_NS, Clock, Command, Joint, Mode, Motor
from myoexo.controller.limits import Limits
from myoexo.drivers.drives.common import is_due
from myoexo.drivers.drives.epos4 import cia402, objects
from myoexo.drivers.drives.epos4.cia402 import Control
from myoexo.drivers.drives.epos4.driver import Epos4
from myoexo.drivers.drives.epos4.exchanges import Dialogue
from myoexo.drivers.drives.epos4.objects import Entry, Request
from myoexo.drivers.drives.epos4.settings import Epos4Base
from myoexo.drivers.links.can_link import CanLink, CanSettings, Frame

HOST_NODE, PERIOD_MS = 127, 6
_LEAD_S = 0.02  # the drive's way until the next start, if two are lost
_AT_ONCE, _EVERY_SYNC = 255, 1
# By the index of its parameters: its identifier less the node's, when it acts, and what it holds.
PDOS = {
    0x1400: (0x200, _AT_ONCE, (objects.TARGET, objects.PROFILE_RPM)),
    0x1401: (0x300, _AT_ONCE, (objects.CONTROLWORD,)),
    0x1800: (0x180, _EVERY_SYNC, (objects.STATUSWORD, objects.POSITION, objects.TORQUE)),
}
_PROFILE, _WORD, _STATE = (
    struct.Struct("<" + "".join(entry.layout for entry in entries)) for *_, entries in PDOS.values()
)
_SDO = struct.Struct("<BHB4s")
_UPLOAD, _DOWNLOAD, _DOWNLOADED, _ABORT = 0x40, 0x23, 0x60, 0x80
_START_NODE, _RESET_COMMUNICATION = 0x01, 0x82
_SYNC, _HEARTBEAT = Frame(0x80, b""), Frame(0x700 + HOST_NODE, b"\x05")
_SLOT_MS, _HEARTBEAT_NS, _CONSUMER_MS = 2, 10 * MS, 50
_CONSUMER, _ON_LOST_CONNECTION = Entry(0x1016, 1, "I"), Entry(0x6007, 0, "h")
_DISABLE_VOLTAGE = 2  # the only other choice is a ramp, which servos on the encoder
_INVALID = 1 << 31
_ENABLED_MASK, _ENABLED = cia402.DriveState.OPERATION_ENABLED.value


class Epos4CanopenSettings(Epos4Base, CanSettings):
    period_ms = PERIOD_MS
    link_ms = 0.4
    oldest_firmware = 0x0160  # before, repeated resets of its communication end in a fault

    kind: Literal["epos4-canopen"]
    node: int = Field(default=1, ge=1, lt=HOST_NODE)

    @contextmanager
    def access(self, ports: Ports) -> Iterator["CanopenAccess"]:
        with self.bus(ports) as link:
            yield CanopenAccess(link, self.node)

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with self.access(ports) as access, OnCanopen(access, ports.clock, self, limits) as motor:
            yield motor

    @property
    def if_silent(self) -> str:
        return (
            f"as node {self.node}. Check its logic supply, the cable and its two terminators, and "
            "that drive.node and drive.bitrate are as set in the drive"
        )


def sdo(request: Request) -> bytes:
    entry, value = request
    if value is None:
        return _SDO.pack(_UPLOAD, entry.number, entry.sub, b"")
    unused = 4 - struct.calcsize("<" + entry.layout)
    return _SDO.pack(_DOWNLOAD | unused << 2, entry.number, entry.sub, entry.pack(value))


def mapping(node: int) -> Iterator[Request]:
    """The drive's other PDOs would only load the bus."""
    for index, (identifier, when, entries) in PDOS.items():
        yield Request(Entry(index, 1, "I"), _INVALID | identifier + node)
        yield Request(Entry(index, 2, "B"), when)
        yield Request(Entry(index + 0x200, 0, "B"), 0)
        for sub, entry in enumerate(entries, 1):
            word = entry.number << 16 | entry.sub << 8 | 8 * struct.calcsize("<" + entry.layout)
            yield Request(Entry(index + 0x200, sub, "I"), word)
        yield Request(Entry(index + 0x200, 0, "B"), len(entries))
        yield Request(Entry(index, 1, "I"), identifier + node)
    for n in 1, 2, 3:
        yield Request(Entry(0x1800 + n, 1, "I"), _INVALID | 0x180 + 0x100 * n + node)


class CanopenAccess:
    """Nothing is saved in the drive. `state` is its last PDO, until that is taken."""

    slot_ms, quiet_ns = _SLOT_MS, 0

    def __init__(self, link: CanLink, node: int) -> None:
        self._link, self._node = link, node
        self._address, self._fed_ns, self.state = b"", NEVER_NS, b""

    def send(self, request: Request) -> None:
        self._link.send(Frame(0x600 + self._node, data := sdo(request)))
        self._address = data[1:4]

    def replies(self) -> list[tuple[int, bytes]]:
        replies = []
        for identifier, data, _ in self._link.receive():
            if len(data) != 8:
                continue
            if identifier == 0x180 + self._node:
                self.state = data
            elif identifier == 0x580 + self._node and data[1:4] == self._address:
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
            self._link.send(_HEARTBEAT)

    def recover(self) -> Dialogue:
        # A lost heartbeat needs this reset, and a later fault may hide it. Nothing answers NMT, but
        # the reset clears the consumer's time.
        self.slot_ms, watched = _SLOT_MS, HOST_NODE << 16 | _CONSUMER_MS
        yield Request(_CONSUMER, watched)
        while (yield Request(_CONSUMER)) == watched:
            self.command(_RESET_COMMUNICATION)
        for request in mapping(self._node):
            _ = yield request
        yield Request(_ON_LOST_CONNECTION, _DISABLE_VOLTAGE)
        yield Request(_CONSUMER, watched)

    def farewell(self) -> tuple[Request, ...]:
        return (Request(_CONSUMER, 0),)

    def command(self, nmt: int) -> None:
        self._link.send(Frame(0, bytes((nmt, self._node))))

    def move(self, target: int, rpm: int) -> None:
        self._link.send(Frame(0x200 + self._node, _PROFILE.pack(target, rpm)))
        self.control(Control.START_MOVE)
        self._link.send(_SYNC)

    def control(self, word: Control) -> None:
        self._link.send(Frame(0x300 + self._node, _WORD.pack(word)))


class OnCanopen(Epos4):
    def __init__(
        self, access: CanopenAccess, clock: Clock, settings: Epos4Base, limits: Limits
    ) -> None:
        super().__init__(access, clock, settings, limits)
        self._access, self._dated_ns = access, NEVER_NS
        self._cycling = self._heard = self._started = False

    def read(self, now_ns: int) -> Joint:
        joint = super().read(now_ns)
        if self._cycling and self._access.state and not self._exchanges.refused:
            word, counts, units = _STATE.unpack(self._access.state)
            self._access.state, self._heard = b"", True
            enabled = word & _ENABLED_MASK == _ENABLED and bool(word & objects.REFERENCED)
            stamp_ns = max(joint.stamp_ns, min(self._aimed_ns, self._dated_ns + PERIOD_MS * MS))
            torque_nm = self._torque_nm(units, stamp_ns)
            angle_deg, temperature_c = self._angle_deg(counts), joint.temperature_c
            joint = Joint(angle_deg, torque_nm, stamp_ns, enabled, temperature_c=temperature_c)
            self._joint = joint
            if not enabled:
                self._cycling = False
                self._exchanges.begin(self._keep_safe())
        return joint

    def write(self, command: Command, now_ns: int) -> bool:
        self._cycling &= command.mode is not Mode.SAFE
        if not self._cycling:
            self._started = False
        elif self._started:
            if is_due(now_ns - self._aimed_ns, PERIOD_MS // 2):  # for the next start's rising edge
                self._access.control(Control.ENABLE_OPERATION)
                self._started = False
        elif is_due(now_ns - self._aimed_ns, PERIOD_MS):
            self._command, self._now_ns, self._started = command, now_ns, True
            rpm = self._next_rpm()
            self._access.move(self._next_target(_LEAD_S), rpm)
        return super().write(command, now_ns)

    def _follow(self) -> Dialogue:
        self._access.state, self._heard, self._cycling = b"", False, True
        self._access.slot_ms = PERIOD_MS  # which leaves the bus room at 250 kbit/s
        while True:
            for temperatures_turn in True, False:  # two objects in turn, to tell replies apart
                if not self._heard:
                    self._access.command(_START_NODE)
                if (needed_nm := self._needed_nm()) != self._ceiling_nm:
                    yield from self._limit_torque(needed_nm)
                    self._dated_ns = self._exchanges.sent_ns
                if temperatures_turn:
                    yield from self._read_temperature()
                else:
                    yield Request(objects.MODE_SHOWN)
                self._dated_ns = self._exchanges.sent_ns
