"""A CAN bus through any of three kinds of adapter, made never to wait."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Literal, Protocol, Self

from pydantic import model_validator

from myoexo.controller.device_settings import DriveSettings, Ports
from myoexo.controller.interfaces import MS, Clock, Link
from myoexo.drivers.links import usb
from myoexo.drivers.links.can_packets import MOST_FRAMES_A_TICK, PacketLink, gs_usb
from myoexo.drivers.links.can_packets import Frame as Frame
from myoexo.errors import InputError

if TYPE_CHECKING:
    import can

SLCAN_BAUD = 1_000_000  # USB adapters ignore it
_LONGEST_LINE = 40


class CanLink(Protocol):
    """As with a serial link, a dead or full bus is a silent one."""

    def send(self, frame: Frame) -> None: ...
    def receive(self) -> list[Frame]: ...


class CanSettings(DriveSettings):
    adapter: Literal["slcan", "socketcan", "gs_usb"]
    bitrate: Literal[250_000, 500_000, 1_000_000] = 1_000_000

    @model_validator(mode="after")
    def _port_fits(self) -> Self:
        if self.adapter == "gs_usb":
            usb.check_port(self.port, "1d50:606f")
        if self.adapter == "socketcan" and not re.fullmatch(r"[\w.-]{1,15}|emulated:.+", self.port):
            raise ValueError('port must be a network interface such as "can0"')
        return self

    @contextmanager
    def bus(self, ports: Ports) -> Iterator[CanLink]:
        if self.adapter == "slcan":
            with ports.serial(self.port, SLCAN_BAUD, "drive") as link:
                _check_slcan(link, ports.clock, self.port)
                with _slcan(link, self.bitrate) as slcan:
                    yield slcan
            return
        with ports.bus("can" if self.adapter == "socketcan" else "usb", self.port, "drive") as bus:
            if self.adapter == "socketcan":
                yield PacketLink(bus)
            else:
                with gs_usb(bus, ports.clock, self.port, self.bitrate) as adapter:
                    yield adapter


@contextmanager
def _slcan(link: Link, bitrate: int) -> Iterator[CanLink]:
    from can.interfaces.slcan import slcanBus

    # python-can's own port drains after each write and reads byte by byte, so it is given a
    # placeholder, and then ours.
    with slcanBus("loop://", sleep_after_open=0) as bus:
        bus.serialPortOrig.close()
        bus.serialPortOrig = lines = _Lines(link)
        bus.set_bitrate(bitrate)
        yield _Slcan(bus, lines)


class _Slcan:
    def __init__(self, bus: "can.BusABC", lines: "_Lines") -> None:
        import can

        self._bus, self._lines, self._message, self._error = bus, lines, can.Message, can.CanError

    def send(self, frame: Frame) -> None:
        with suppress(self._error):
            message = self._message(
                arbitration_id=frame.id,
                is_extended_id=False,
                is_remote_frame=frame.remote,
                data=frame.data,
            )
            self._bus.send(message, 0)

    def receive(self) -> list[Frame]:
        frames = []
        for _ in range(self._lines.fetch()):
            with suppress(self._error, ValueError, IndexError):  # a damaged line
                message = self._bus.recv(0)
                if message and not (message.is_extended_id or message.is_remote_frame):
                    frames.append(Frame(message.arbitration_id, bytes(message.data)))
        return frames


class _Lines:
    """As much of a pyserial port as python-can's slcan uses. It shows whole frames only."""

    write_timeout = 0

    def __init__(self, link: Link) -> None:
        self._link, self.write = link, link.write
        self._rest, self._ready = b"", iter(b"")
        self.in_waiting = 0

    def fetch(self) -> int:
        """Returns how many frames wait; of a flood, only the newest are kept."""
        if not (data := self._link.read()):
            return 0
        *lines, rest = (self._rest + data).replace(b"\a", b"\r").split(b"\r")
        self._rest = rest[:_LONGEST_LINE]
        frames = [line for line in lines if line[:1] == b"t" and line.isalnum()]
        text = b"".join([line + b"\r" for line in frames[-MOST_FRAMES_A_TICK:]])
        self._ready, self.in_waiting = iter(text), len(text)
        return min(len(frames), MOST_FRAMES_A_TICK)

    def read(self, _: int) -> bytes:
        return bytes((next(self._ready, 0x0D),))

    def flush(self) -> None:
        pass

    close = flush


def _check_slcan(link: Link, clock: Clock, port: str) -> None:
    """A closed adapter says nothing until asked for its version."""

    def listen(request: bytes) -> bytes:
        link.write(request)
        clock.sleep_until(clock.now_ns() + 50 * MS)
        return link.read()

    listen(b"\r\rC\r")
    unasked, version = listen(b""), listen(b"V\r")
    if unasked or not (version.isascii() and version.endswith(b"\r")):
        what = "does not answer" if not unasked + version else "does not answer like one"
        raise InputError(
            f"The slcan adapter on {port} {what}. Check drive.port and drive.adapter, and that "
            "the adapter runs slcan firmware."
        )
