"""How drivers reach the outside. The simulator gives its own `Ports`."""

from contextlib import AbstractContextManager
from typing import Protocol

from myoexo.controller.interfaces import Clock, Link
from myoexo.drivers.serial_link import SerialLink


class Ports(Protocol):
    """`section` is the part of the rig that a message should blame."""

    clock: Clock

    def serial(self, port: str, baud: int, section: str) -> AbstractContextManager[Link]: ...


class RealPorts:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock

    def serial(self, port: str, baud: int, section: str) -> AbstractContextManager[Link]:
        return SerialLink(port, baud, section)
