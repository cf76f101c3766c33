"""An EPOS4 on CANopen (CiA 301), with expedited SDOs and PDOs.

Its saved PDOs are another program's, as in maxon's DCF. They can be remapped only while it is
pre-operational. A lost heartbeat can be reset only after an NMT reset of communication.
"""

import math
import struct

from myoexo.controller.interfaces import MS
from myoexo.drivers.drives.epos4.canopen import Epos4CanopenSettings
from myoexo.drivers.links.can_link import Frame
from myoexo.hil.devices.can_link import plug_in
from myoexo.hil.devices.epos4.drive import Epos4Emulator, Key
from myoexo.hil.devices.harness import Harness

_HEARTBEAT_LOST, _WRONG_LENGTH, _UNKNOWN_COMMAND = 0x8130, 0x0607_0010, 0x0504_0001
_WRONG_STATE = 0x0800_0022
_INVALID, _AT_ONCE = 1 << 31, 255
_RESET_NS = 15 * MS  # a guess
_RECEIVED, _SENT, _MAPPING = 0x1400, 0x1800, 0x200  # the last is added to the first two
_TWO_BYTES = (0x3201, 0x6007, 0x603F, 0x6040, 0x6041, 0x605A, 0x605E, 0x6077, 0x6086, 0x60B2)


def _size(index: int, sub: int) -> int:
    if _RECEIVED <= index < _SENT + 2 * _MAPPING:
        return (4 if sub else 1) if index & _MAPPING else {1: 4, 3: 2}.get(sub, 1)
    return 1 if index in (0x6060, 0x6061, 0x6098, 0x60C2) else 2 if index in _TWO_BYTES else 4


class CanopenEpos4(Epos4Emulator):
    def __init__(self, harness: Harness, settings: Epos4CanopenSettings) -> None:
        self._node, self._awake_ns = settings.node, 0
        super().__init__(settings, harness.encoder)
        self.bitrate: int = settings.bitrate
        self.adapter = plug_in(harness, settings, self)

    def reboot(self) -> None:
        super().reboot()
        self._reset_communication()

    def _reset_communication(self) -> None:
        self._due_ns, self._cut_off, self._operational = math.inf, False, False
        self._received: dict[int, bytes] = {}
        self.objects[0x1016, 1] = 0
        for n in range(4):
            for first, base, mapped in (
                (_RECEIVED, 0x200, 0x6040_0010),
                (_SENT, 0x180, 0x6041_0010),
            ):
                index = first + n
                self.objects |= {(index, 1): base + 0x100 * n + self._node, (index, 2): 1}
                self.objects |= {(index + _MAPPING, sub): 0 for sub in range(9)}
                self.objects |= {(index + _MAPPING, 0): 1, (index + _MAPPING, 1): mapped}
            self.objects[_SENT + n, 3] = 10

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        self.adapter.step(now_ns)
        self._cut_off |= now_ns > self._due_ns
        if self._cut_off:
            self._operational = False
            self._react(_HEARTBEAT_LOST, ramp=self.objects[0x6007, 0] == 3)
        return super().step(now_ns, dt_s, powered)

    def hear(self, frame: Frame, now_ns: int) -> list[Frame] | None:
        producer, patience_ms = divmod(self.objects[0x1016, 1], 1 << 16)
        if now_ns < self._awake_ns:
            pass
        elif patience_ms and frame.id == 0x700 + producer:
            self._due_ns = now_ns + patience_ms * MS
        elif frame.id == 0 and len(frame.data) == 2 and frame.data[1] in (0, self._node):
            self._operational = frame.data[0] == 0x01
            if frame.data[0] == 0x82:
                self._reset_communication()
                self._awake_ns = now_ns + _RESET_NS
                return [Frame(0x700 + self._node, b"\0")]
        elif frame.id == 0x600 + self._node and len(frame.data) == 8:
            command, data = self._serve(*struct.unpack("<BHB4s", frame.data))
            return [Frame(0x580 + self._node, struct.pack("<B3sI", command, frame.data[1:4], data))]
        elif self._operational and frame.id == 0x80:
            return self._synchronise()
        elif self._operational:
            self._received[frame.id] = frame.data
            self._apply(frame.data, self._pdos(_RECEIVED, _AT_ONCE).get(frame.id, []))
        return []

    def _pdos(self, first: int, when: int = 1) -> dict[int, list[tuple[Key, int]]]:
        """By identifier, the objects and sizes of each PDO that acts `when`; 1 is at a SYNC."""
        objects, pdos = self.objects, {}
        for index in range(first, first + 4):
            if not objects[index, 1] & _INVALID and objects[index, 2] & 0xFF == when:
                count = objects[index + _MAPPING, 0]
                words = [objects[index + _MAPPING, 1 + n] for n in range(count)]
                pdos[objects[index, 1] & 0x7FF] = [
                    ((word >> 16, word >> 8 & 0xFF), (word & 0xFF) // 8) for word in words
                ]
        return pdos

    def _apply(self, data: bytes, mapped: list[tuple[Key, int]]) -> None:
        for key, size in mapped if len(data) >= sum(size for _, size in mapped) else ():
            self._write(key, data[:size])
            data = data[size:]

    def _synchronise(self) -> list[Frame]:
        for identifier, mapped in self._pdos(_RECEIVED).items():
            self._apply(self._received.pop(identifier, b""), mapped)
        return [
            Frame(identifier, b"".join(self._bytes(*each) for each in mapped))
            for identifier, mapped in self._pdos(_SENT).items()
        ]

    def _bytes(self, key: Key, size: int) -> bytes:
        return self._read(key)[1].to_bytes(4, "little")[:size]

    def _write(self, key: Key, data: bytes) -> int:
        index, sub = key
        if _RECEIVED <= index < _SENT + 2 * _MAPPING and key in self.objects:
            in_use = index & _MAPPING and sub and self.objects[index, 0]
            if self._operational or in_use:
                return _WRONG_STATE
        return super()._write(key, data)

    def _serve(self, command: int, index: int, sub: int, data: bytes) -> tuple[int, int]:
        size, error = _size(index, sub), _UNKNOWN_COMMAND
        if command == 0x40:
            error, value = self._read((index, sub))
            if not error:
                return 0x43 | 4 - size << 2, value & (1 << 8 * size) - 1
        elif command & 0xF3 == 0x23:
            fits = 4 - (command >> 2 & 3) == size
            error = self._write((index, sub), data[:size]) if fits else _WRONG_LENGTH
            if index == 0x1016:
                self._due_ns = math.inf  # it watches from the first heartbeat on
        return 0x80 if error else 0x60, error
