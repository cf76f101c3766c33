"""An emulator for each kind of drive."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from myoexo.hil.cubemars import CubeMarsEmulator
from myoexo.hil.dynamixel import DynamixelEmulator
from myoexo.hil.epos4 import CanopenEpos4, SerialEpos4
from myoexo.hil.odrive import CanOdrive, UsbOdrive

if TYPE_CHECKING:
    from myoexo.hil.world import World


class DriveEmulator(Protocol):
    temperature_c: float

    @property
    def driving(self) -> bool:
        """Whether it follows a command, as against being off, damping or holding still."""

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        """The motor's torque, as it would reach the joint through a perfect gear."""

    def fail(self, error: int) -> None: ...
    def reboot(self) -> None: ...


# Each knows the joint only through `world.encoder`, and talks through the wire "drive".
DRIVES: dict[str, Callable[["World", Any], DriveEmulator]] = {
    "epos4-serial": SerialEpos4,
    "epos4-canopen": CanopenEpos4,
    "cubemars-ak": CubeMarsEmulator,
    "odrive-can": CanOdrive,
    "odrive-usb": UsbOdrive,
    "dynamixel-x": DynamixelEmulator,
}
