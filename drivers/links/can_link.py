"""A CAN bus through any of three kinds of adapter, made never to wait."""

import re
from binascii import hexlify, unhexlify
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, Protocol, Self

from pydantic import model_validator

from myoexo.controller.device_settings import DriveSettings, Ports
from myoexo.controller.interfaces import MS, Clock, Link
from myoexo.drivers.links import usb
from myoexo.drivers.links.can_packets import MOST_FRAMES_A_TICK, PacketLink, gs_usb
from myoexo.drivers.links.can_packets import Frame as Frame
from myoexo.errors import InputError

SLCAN_BAUD = 1_000_000  # USB adapters ignore it
_LONGEST_LINE = 40
_SLCAN_BITRATES = {250_000: b"S5", 500_000: b"S6", 1_000_000: b"S8"}
_SLCAN_FRAME = re.compile(rb"(?<![^\r\a])t([0-7][0-9A-Fa-f]{2})([0-8])([0-9A-Fa-f]*)\r")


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
    link.write(b"C\r%b\rO\r" % _SLCAN_BITRATES[bitrate])
    try:
        yield _Slcan(link)
    finally:
        link.write(b"C\r")


class _Slcan:
    """Lawicel's text protocol. Of a flood, only the newest frames are kept."""

    def __init__(self, link: Link) -> None:
        self._link, self._rest = link, b""

    def send(self, frame: Frame) -> None:
        identifier, data, remote = frame
        line = b"r%03X%d%b\r" if remote else b"t%03X%d%b\r"
        self._link.write(line % (identifier, len(data), hexlify(data).upper()))

    def receive(self) -> list[Frame]:
        if not (data := self._link.read()):
            return []
        whole, end, rest = (self._rest + data).rpartition(b"\r")
        self._rest = rest[-_LONGEST_LINE:]
        return [
            tuple.__new__(Frame, (int(identifier, 16), unhexlify(text[:size]), False))
            for identifier, count, text in _SLCAN_FRAME.findall(whole + end)[-MOST_FRAMES_A_TICK:]
            if len(text) - (size := 2 * int(count)) in (0, 4)  # some adapters add a time
        ]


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
