"""This computer's own ports, and the way to buses that `hil serve` emulates."""

import socket
import struct
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from myoexo.controller.device_settings import Bus, BusKind
from myoexo.controller.interfaces import Clock, Link
from myoexo.drivers.inputs.gpio import open_gpio
from myoexo.drivers.links.i2c import open_i2c
from myoexo.drivers.links.lsl import open_lsl
from myoexo.drivers.links.serial_link import SerialLink
from myoexo.drivers.links.socketcan import open_socketcan
from myoexo.drivers.links.spi import open_spi
from myoexo.drivers.links.usb import open_usb
from myoexo.errors import InputError

EMULATED = "emulated:"  # then the path of a socket
# Both ways: a number that pairs them; then address and reply length, or whether it worked.
REQUEST, REPLY = struct.Struct("<IHH"), struct.Struct("<I?")
_BUSES = {
    "i2c": open_i2c,
    "spi": open_spi,
    "usb": open_usb,
    "can": open_socketcan,
    "gpio": open_gpio,
    "lsl": open_lsl,
}


class RealPorts:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock

    def serial(self, port: str, baud: int, section: str) -> AbstractContextManager[Link]:
        return SerialLink(port, baud, section)

    def bus(self, kind: BusKind, port: str, section: str) -> AbstractContextManager[Bus]:
        return (_open_emulated if port.startswith(EMULATED) else _BUSES[kind])(port, section)


@contextmanager
def _open_emulated(port: str, section: str) -> Iterator[Bus]:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
        connection.settimeout(0.02)
        try:
            connection.connect(port.removeprefix(EMULATED))
        except OSError as error:
            raise InputError(
                f"Nothing emulates {section}.port any more. Start `myoexo hil serve RIG`, and use "
                "the rig file that it names."
            ) from error
        yield _EmulatedBus(connection)


class _EmulatedBus:
    def __init__(self, connection: socket.socket) -> None:
        self._connection, self._number = connection, 0

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        self._number = (self._number + 1) & 0xFFFF_FFFF
        try:
            self._connection.send(REQUEST.pack(self._number, address, reply_length) + data)
            while reply := self._connection.recv(4096):
                number, worked = REPLY.unpack_from(reply)
                if number == self._number:
                    return reply[REPLY.size :] if worked else None
        except OSError:
            pass
        return None
