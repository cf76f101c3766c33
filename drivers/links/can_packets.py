"""CAN frames as packets: the kernel's `struct can_frame`, and the same behind gs_usb's echo ID."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from myoexo.controller.device_settings import Bus
from myoexo.controller.interfaces import MS, SECOND, Clock
from myoexo.drivers.links.usb import PACKET_BYTES, SETUP
from myoexo.errors import InputError

OUT, IN = 0x02, 0x81
MOST_FRAMES_A_TICK = 32
_FRAME = struct.Struct("<IB3x8s")
_REMOTE = 1 << 30
_SENT, _RECEIVED = bytes(4), b"\xff" * 4
_HOST_FORMAT, _BIT_TIMING, _MODE, _TIMING_LIMITS = 0, 1, 2, 4


class Frame(NamedTuple):
    """With an 11-bit identifier. A `remote` frame asks for data, and is only ever sent."""

    id: int
    data: bytes
    remote: bool = False


class PacketLink:
    """`sent` and `received` lead each packet; an adapter's echoes lack the latter."""

    def __init__(self, bus: Bus, sent: bytes = b"", received: bytes = b"") -> None:
        self._bus, self._sent, self._received = bus, sent, received

    def send(self, frame: Frame) -> None:
        packed = _FRAME.pack(frame.id | frame.remote * _REMOTE, len(frame.data), frame.data)
        self._bus.transfer(OUT, self._sent + packed, 0)

    def receive(self) -> list[Frame]:
        frames, start = [], len(self._received)
        for _ in range(MOST_FRAMES_A_TICK):
            if not (packet := self._bus.transfer(IN, b"", PACKET_BYTES)):
                break
            if packet.startswith(self._received) and len(packet) >= start + _FRAME.size:
                identifier, length, data = _FRAME.unpack_from(packet, start)
                if identifier < 0x800 and length <= 8:  # so neither extended, remote nor an error
                    frames.append(Frame(identifier, data[:length]))
        return frames


def bit_timing(clock_hz: int, bitrate: int, most_jump: int) -> bytes | None:
    """Samples as near to 87.5 % of the bit as the clock allows."""
    for quanta in range(16, 7, -1):
        prescaler, rest = divmod(clock_hz, bitrate * quanta)
        if prescaler and not rest:
            after = round(quanta / 8)
            return struct.pack(
                "<5I", 1, quanta - after - 2, after, min(after, most_jump), prescaler
            )
    return None


@contextmanager
def gs_usb(bus: Bus, clock: Clock, port: str, bitrate: int) -> Iterator[PacketLink]:
    deadline_ns = clock.now_ns() + SECOND  # for an adapter that has only just been plugged in

    def control(data: bytes, reply_length: int = 0) -> bytes | None:
        while (
            reply := bus.transfer(0, data, reply_length)
        ) is None and clock.now_ns() < deadline_ns:
            clock.sleep_until(clock.now_ns() + 20 * MS)
        return reply

    def tell(request: int, payload: bytes) -> bool:
        value = int(request == _HOST_FORMAT)
        return control(SETUP.pack(0x41, request, value, 0) + payload) is not None

    limits = control(SETUP.pack(0xC1, _TIMING_LIMITS, 0, 0), 40)
    timing = None
    if limits and len(limits) == 40:
        clock_hz, most_jump = struct.unpack("<4xI16xI12x", limits)
        timing = bit_timing(clock_hz, bitrate, most_jump)
    if not (
        timing
        and tell(_HOST_FORMAT, struct.pack("<I", 0xBEEF))
        and tell(_MODE, struct.pack("<II", 0, 0))
        and tell(_BIT_TIMING, timing)
        and tell(_MODE, struct.pack("<II", 1, 0))
    ):
        raise InputError(
            f"No gs_usb adapter answers at {port}. Plug it in, check drive.port against `lsusb`, "
            "and check that it runs candleLight firmware."
        )
    try:
        yield PacketLink(bus, _SENT, _RECEIVED)
    finally:
        tell(_MODE, struct.pack("<II", 0, 0))
