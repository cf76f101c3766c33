"""A USB CAN adapter that speaks slcan, and the bus behind it."""

from typing import Protocol

from myoexo.drivers.can_link import Frame
from myoexo.hil.wire import Wire

_BITRATES = {b"S5": 250_000, b"S6": 500_000, b"S8": 1_000_000}
_FRAME_BITS = 125  # eight bytes, with stuffing
_MAILBOXES = 3


class CanDevice(Protocol):
    bitrate: int

    def hear(self, frame: Frame, now_ns: int) -> list[Frame] | None:
        """Its replies, or None if it is not there to acknowledge."""


class SlcanAdapter:
    """A frame that nobody acknowledges is retried without end, and so can arrive stale."""

    def __init__(self, wire: Wire, device: CanDevice) -> None:
        self._wire, self._device = wire, device
        self._rest, self._bitrate, self._open = b"", 0, False
        self._waiting: list[Frame] = []
        self.connected = True
        self.log: list[tuple[int, Frame]] | None = None  # set it to a list to listen in

    def step(self, now_ns: int) -> None:
        self._transmit(now_ns)
        for arrival_ns, data in self._wire.to_device.arrivals(now_ns):
            *lines, self._rest = (self._rest + data)[-4096:].split(b"\r")
            for line in lines:
                self._wire.to_host.send(self._obey(line), arrival_ns)
                self._transmit(arrival_ns)

    def _obey(self, line: bytes) -> bytes:
        if line in _BITRATES and not self._open:
            self._bitrate = _BITRATES[line]
        elif line in (b"O", b"C"):
            self._open, self._waiting = line == b"O", []
        elif line == b"V":
            return b"V1013\r"
        elif line[:1] == b"t" and self._open and len(self._waiting) < _MAILBOXES:
            try:
                frame = Frame(int(line[1:4], 16), bytes.fromhex(line[5:].decode()))
            except ValueError:
                return b"\a"
            self._waiting.append(frame)
            return b"z\r"
        elif line:
            return b"\a"
        return b"\r"

    def _transmit(self, now_ns: int) -> None:
        while self._waiting and self.connected and self._bitrate == self._device.bitrate:
            frame_ns = _FRAME_BITS * 10**9 // self._bitrate
            if (replies := self._device.hear(self._waiting[0], now_ns + frame_ns)) is None:
                return
            frame = self._waiting.pop(0)
            if self.log is not None:
                self.log.append((now_ns + frame_ns, frame))
            for reply in replies:
                line = f"t{reply.id:03X}{len(reply.data)}{reply.data.hex().upper()}\r"
                self._wire.to_host.send(line.encode(), now_ns + 2 * frame_ns)
