"""An emulator for each kind of drive."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from myoexo.hil.cubemars import CubeMarsEmulator
from myoexo.hil.epos4 import Epos4Emulator

if TYPE_CHECKING:
    from myoexo.hil.world import World

_USB_BAUD = 2_000_000  # about what a small adapter sustains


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
    "epos4-serial": lambda world, drive: Epos4Emulator(
        world.wire("drive", drive.baud), drive, world.encoder
    ),
    "cubemars-ak": lambda world, drive: CubeMarsEmulator(
        world.wire("drive", _USB_BAUD, usb=True), drive, world.encoder
    ),
}
