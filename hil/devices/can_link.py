"""CAN adapters of three kinds, and the bus behind them."""

import struct
from abc import ABC, abstractmethod
from collections import deque
from typing import Protocol

from myoexo.drivers.links.can_link import CanSettings, Frame
from myoexo.hil.devices.harness import Harness, Wire
from myoexo.hil.devices.usb import Endpoints

_USB_BAUD = 2_000_000  # about what a small adapter sustains
_EMPTY_BITS, _BYTE_BITS = 50, 9.4  # with stuffing and the gap between frames
_MAILBOXES = 3
_SLCAN_BITRATES = {b"S5": 250_000, b"S6": 500_000, b"S8": 1_000_000}
_GS_CLOCK_HZ = 48_000_000


class CanDevice(Protocol):
    bitrate: int

    def hear(self, frame: Frame, now_ns: int) -> list[Frame] | None:
        """Its replies, or None if it is not there to acknowledge."""


class Adapter(ABC):
    """A frame that nobody acknowledges is retried without end, and so can arrive stale.

    Frames take their time on the bus, and a device whose mailboxes are full drops its reply.
    """

    def __init__(self, wire: Wire, device: CanDevice) -> None:
        self._wire, self._device = wire, device
        self.bitrate, self.open = 0, False
        self._waiting: list[Frame] = []
        self.connected = True
        self.busy_ns = self.dropped = self._free_ns = 0
        self._mailboxes_ns = deque([0] * _MAILBOXES, _MAILBOXES)  # when each is free again
        self.log: list[tuple[int, Frame]] | None = None  # set it to a list to listen in

    @abstractmethod
    def _take(self, data: bytes, now_ns: int) -> None: ...
    @abstractmethod
    def _encode(self, frame: Frame) -> bytes: ...

    def step(self, now_ns: int) -> None:
        if self._waiting:
            self._transmit(now_ns)
        for arrival_ns, data in self._wire.to_device.arrivals(now_ns):
            self._take(data, arrival_ns)

    def deliver(self, frame: Frame, now_ns: int) -> None:
        if self._mailboxes_ns[0] > now_ns:
            self.dropped += 1
        elif self._on_bus:
            self._mailboxes_ns.append(end_ns := self._occupy(frame, now_ns))
            self._wire.to_host.send(self._encode(frame), end_ns)

    def _occupy(self, frame: Frame, now_ns: int) -> int:
        """Returns when the frame ends."""
        frame_ns = round((_EMPTY_BITS + _BYTE_BITS * len(frame.data)) * 1e9 / self.bitrate)
        self.busy_ns += frame_ns
        self._free_ns = max(self._free_ns, now_ns) + frame_ns
        return self._free_ns

    @property
    def _on_bus(self) -> bool:
        return self.open and self.connected and self.bitrate == self._device.bitrate

    def _accept(self, frame: Frame) -> bool:
        if room := self.open and len(self._waiting) < _MAILBOXES:
            self._waiting.append(frame)
        return room

    def _transmit(self, now_ns: int) -> None:
        while self._waiting and self._on_bus:
            if (replies := self._device.hear(self._waiting[0], now_ns)) is None:
                return
            end_ns = self._occupy(frame := self._waiting.pop(0), now_ns)
            if self.log is not None:
                self.log.append((end_ns, frame))
            for reply in replies:
                self.deliver(reply, now_ns)


class Slcan(Adapter):
    _rest = b""

    def _take(self, data: bytes, now_ns: int) -> None:
        *lines, self._rest = (self._rest + data)[-4096:].split(b"\r")
        for line in lines:
            self._wire.to_host.send(self._obey(line), now_ns)
            self._transmit(now_ns)

    def _encode(self, frame: Frame) -> bytes:
        return f"t{frame.id:03X}{len(frame.data)}{frame.data.hex().upper()}\r".encode()

    def _obey(self, line: bytes) -> bytes:
        if line in _SLCAN_BITRATES and not self.open:
            self.bitrate = _SLCAN_BITRATES[line]
        elif line in (b"O", b"C"):
            self.open, self._waiting = line == b"O", []
        elif line == b"V":
            return b"V1013\r"
        elif line[:1] in (b"t", b"r"):
            try:
                frame = Frame(int(line[1:4], 16), bytes.fromhex(line[5:].decode()), line < b"t")
            except ValueError:
                return b"\a"
            return b"z\r" if self._accept(frame) else b"\a"
        elif line:
            return b"\a"
        return b"\r"


class SocketCan(Adapter):
    """The kernel's end of an interface that is up."""

    endpoints = (0x02, 0x81)

    def attached(self, now_ns: int) -> bool:
        return True

    def control(self, data: bytes) -> bytes | None:
        return None

    def _take(self, data: bytes, now_ns: int) -> None:
        if len(data) == 16:
            identifier, length = struct.unpack_from("<IB", data)
            remote = bool(identifier & 1 << 30)
            self._accept(
                Frame(identifier & ~(1 << 30), b"" if remote else data[8:][:length], remote)
            )
            self._transmit(now_ns)

    def _encode(self, frame: Frame) -> bytes:
        return struct.pack("<II8s", frame.id, len(frame.data), frame.data)


class GsUsb(SocketCan):
    """candleLight firmware, which echoes what it is given to send."""

    def control(self, data: bytes) -> bytes | None:
        request, payload = data[:2], data[6:]
        if request == b"\xc1\x04":
            return struct.pack("<10I", 0, _GS_CLOCK_HZ, 1, 16, 1, 8, 4, 1, 1024, 1)
        if request == b"\x41\x01" and len(payload) == 20:
            *segments, _, prescaler = struct.unpack("<5I", payload)
            self.bitrate = _GS_CLOCK_HZ // max(1, prescaler * (1 + sum(segments)))
        elif request == b"\x41\x02" and len(payload) == 8:
            self.open, self._waiting = payload[0] == 1, []
        elif request != b"\x41\x00":
            return None
        return b""

    def _take(self, data: bytes, now_ns: int) -> None:
        if self.open:
            self._wire.to_host.send(data, now_ns)
            super()._take(data[4:], now_ns)

    def _encode(self, frame: Frame) -> bytes:
        return b"\xff" * 4 + super()._encode(frame)


def plug_in(harness: Harness, settings: CanSettings, device: CanDevice) -> Adapter:
    wire = harness.wire("drive", _USB_BAUD, usb=True)
    if settings.adapter == "slcan":
        return Slcan(wire, device)
    adapter = (GsUsb if settings.adapter == "gs_usb" else SocketCan)(wire, device)
    if settings.adapter == "socketcan":
        adapter.bitrate, adapter.open = settings.bitrate, True
    harness.bus(settings.port).chips.append(Endpoints(wire, adapter))
    return adapter
