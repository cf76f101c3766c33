"""An EPOS4 on RS232. Nothing watches an idle link, and a request that comes while it is still
answering is lost."""

import struct

from myoexo.controller.interfaces import SECOND
from myoexo.drivers.drives.epos4 import serial_frames
from myoexo.drivers.drives.epos4.serial import Epos4Settings
from myoexo.hil.devices.epos4.drive import Epos4Emulator
from myoexo.hil.devices.harness import Harness

_PROCESSING_NS = 200_000
_WRONG_NODE = 0x0F00_FFB9


class SerialEpos4(Epos4Emulator):
    def __init__(self, harness: Harness, settings: Epos4Settings) -> None:
        super().__init__(settings, harness.encoder)
        self.wire, self._node = harness.wire("drive", settings.baud), settings.node
        self._decoder = serial_frames.Decoder()

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        for arrival_ns, data in self.wire.to_device.arrivals(now_ns):
            began_ns = arrival_ns - len(data) * 10 * SECOND // self.wire.baud
            for opcode, request in self._decoder.feed(data):
                if began_ns >= self.wire.to_host.free_ns:
                    reply = serial_frames.encode(serial_frames.REPLY, self._answer(opcode, request))
                    self.wire.to_host.send(reply, arrival_ns + _PROCESSING_NS)
        return super().step(now_ns, dt_s, powered)

    def _answer(self, opcode: int, request: bytes) -> bytes:
        node, index, sub = serial_frames.ADDRESS.unpack_from(request.ljust(4, b"\0"))
        mine = node in (0, self._node)
        if opcode != serial_frames.WRITE or len(request) != 8:
            return struct.pack("<II", *(self._read((index, sub)) if mine else (_WRONG_NODE, 0)))
        return struct.pack("<I", self._write((index, sub), request[4:]) if mine else _WRONG_NODE)
