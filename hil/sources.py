"""An emulator for each kind of source and angle sensor."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from myoexo.hil.bridge import BridgeEmulator

if TYPE_CHECKING:
    from myoexo.hil.world import World


class SourceEmulator(Protocol):
    def step(self, now_ns: int) -> None:
        """It must call `world.analog(period_s)` at a steady pace, which moves the wearer on."""


SOURCES: dict[str, Callable[["World", Any], SourceEmulator]] = {
    "bridge": lambda world, source: BridgeEmulator(world.wire("source", source.baud), world.analog),
}
# Each attaches itself to `world.bus(sensor.port)`, and reads `world.true_deg(sensor.name)`.
SENSORS: dict[str, Callable[["World", Any], Any]] = {}
