"""What emulated devices are plugged into. On a serial wire, bytes take as long as the baud rate
says; I2C, SPI, USB and GPIO work at the level of single transactions."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from myoexo.controller.interfaces import MS, SECOND
from myoexo.hil.devices.encoder import Encoder
from myoexo.rig.rig_file import Rig

_BUFFER_BYTES = 4096
_UNO_FLUSH_NS, _UNO_NEARLY_FULL = 4_096_000, 96


class Lane:
    """One direction. A `cut` lane loses what is sent."""

    def __init__(self, baud: int) -> None:
        self._byte_ns = 10 * SECOND / baud
        self._flying: deque[tuple[int, bytes]] = deque()
        self.free_ns = 0
        self.cut = False
        # Turns each piece, given the time, into the pieces that go out and their delays.
        self.meddler: Callable[[bytes, int], list[tuple[bytes, int]]] | None = None

    def send(self, data: bytes, now_ns: int) -> None:
        for piece, delay_ns in self.meddler(data, now_ns) if self.meddler else [(data, 0)]:
            if not self.cut and self.free_ns - now_ns < _BUFFER_BYTES * self._byte_ns + 50 * MS:
                start_ns = max(self.free_ns, now_ns + delay_ns)
                self.free_ns = start_ns + round(len(piece) * self._byte_ns)
                self._fly(piece)

    def _fly(self, piece: bytes) -> None:
        self._flying.append((self.free_ns, piece))

    def arrivals(self, now_ns: int) -> list[tuple[int, bytes]]:
        """Each piece whose last byte has arrived, with the time at which it did."""
        arrived = []
        while self._flying and self._flying[0][0] <= now_ns:
            arrived.append(self._flying.popleft())
        return arrived

    def receive(self, now_ns: int) -> bytes:
        data = b""
        while self._flying and self._flying[0][0] <= now_ns:
            data += self._flying.popleft()[1]
        return data

    def next_arrival_ns(self) -> int | None:
        return self._flying[0][0] if self._flying else None


class UnoLane(Lane):
    """Through an Uno's USB chip, which passes bytes on when its timer overflows, or when more than
    96 are waiting (Arduino-usbserial.c)."""

    _flush_ns = _held_pieces = _held_bytes = 0

    def _fly(self, piece: bytes) -> None:
        if self.free_ns > self._flush_ns:
            self._flush_ns = self.free_ns + -self.free_ns % _UNO_FLUSH_NS
            self._held_pieces = self._held_bytes = 0
        self._flying.append((self._flush_ns, piece))
        self._held_pieces, self._held_bytes = self._held_pieces + 1, self._held_bytes + len(piece)
        if self._held_bytes > _UNO_NEARLY_FULL:
            for n in range(-min(self._held_pieces, len(self._flying)), 0):
                self._flying[n] = self.free_ns, self._flying[n][1]
            self._held_pieces = self._held_bytes = 0


class Wire:
    """A `usb` device has no UART behind its port, so any baud rate suits it."""

    def __init__(self, baud: int, usb: bool = False) -> None:
        self.baud, self.usb = baud, usb
        self.to_device, self.to_host = Lane(baud), Lane(baud)

    def unplug(self) -> None:
        self.to_device.cut = self.to_host.cut = True


class Chip(Protocol):
    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        """None if the address is not its own, or it does not acknowledge."""


class SharedBus:
    """A `cut` bus fails at once. On a `stuck` one a line is held low, so a transfer times out."""

    def __init__(self) -> None:
        self.chips: list[Chip] = []
        self.cut = self.stuck = False

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        for chip in () if self.cut or self.stuck else self.chips:
            if (reply := chip.transfer(address, data, reply_length, now_ns)) is not None:
                return reply
        return None


class Harness(Protocol):
    """All that an emulator knows of the world."""

    rig: Rig
    encoder: Encoder

    def wire(self, section: str, baud: int, usb: bool = False) -> Wire: ...
    def bus(self, port: str) -> SharedBus: ...
    def analog(self, period_s: float) -> list[int]: ...
    def true_deg(self, name: str) -> float: ...


def garble(data: bytes) -> bytes:
    """What a receiver at another baud rate makes of it."""
    return bytes((byte * 37 | 0x80) & 0xF8 for byte in data[::2])
