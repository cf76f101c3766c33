"""An emulator for each kind of source and angle sensor."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from myoexo.controller.devices import SensorSettings
from myoexo.controller.interfaces import MS, SECOND
from myoexo.drivers.ads1x15 import AdsSettings
from myoexo.drivers.as5600 import As5600Settings
from myoexo.drivers.mcp3x08 import McpSettings
from myoexo.drivers.mpu6050 import Mpu6050Settings
from myoexo.drivers.sketch import SketchSettings
from myoexo.hil.ads1x15 import AdsEmulator
from myoexo.hil.as5600 import As5600Emulator
from myoexo.hil.bridge import BridgeEmulator
from myoexo.hil.mcp3x08 import McpEmulator
from myoexo.hil.mpu6050 import Mpu6050Emulator
from myoexo.hil.playback import FULL_SCALE
from myoexo.hil.sketch import SketchEmulator

if TYPE_CHECKING:
    from myoexo.hil.world import World


class SourceEmulator(Protocol):
    def step(self, now_ns: int) -> None:
        """It must call `world.analog(period_s)` at a steady pace, which moves the wearer on."""


class Board:
    """Analog inputs that follow the wearer each millisecond, whenever its `chip` may read them."""

    chip: Any

    def __init__(self, world: "World") -> None:
        self._world, self._wired = world, {channel.input for channel in world.rig.channels}
        self._counts = [0] * world.rig.source.inputs

    def step(self, now_ns: int) -> None:
        if now_ns % MS == 0:
            self._counts = self._world.analog(MS / SECOND)
        self.chip.step(now_ns)

    def share(self, pin: int) -> float:
        """Of full scale. An open input floats."""
        return self._counts[pin] / FULL_SCALE if pin in self._wired else 0.17

    def volts(self, pin: int) -> float:
        return self.share(pin) * self._world.rig.source.full_scale_v


def _ads(world: "World", source: AdsSettings) -> Board:
    board = Board(world)
    board.chip = AdsEmulator(source.kind, source.address, board.volts)
    world.bus(source.port).chips.append(board.chip)
    return board


def _mcp(world: "World", source: McpSettings) -> Board:
    board = Board(world)
    board.chip = McpEmulator(source.kind, source.full_scale_v, board.volts)
    world.bus(source.port).chips.append(board.chip)
    return board


def _sketch(world: "World", source: SketchSettings) -> Board:
    board = Board(world)
    period_s = 1.02 / source.rate_hz  # the loop's own work comes on top of its delay
    readings = partial(_readings, board, source)
    board.chip = SketchEmulator(world.wire("source", source.baud), readings, period_s)
    return board


def _readings(board: Board, source: SketchSettings) -> list[float]:
    """Counts, or volts with the two decimals that Serial.print gives."""
    top = source.full_scale_reading
    return [round(board.share(n) * top, 0 if top > 100 else 2) for n in range(source.columns)]


def _own_deg(world: "World", sensor: SensorSettings) -> float:
    return sensor.zero_deg + sensor.direction * world.true_deg(sensor.name)


def _as5600(world: "World", sensor: As5600Settings) -> As5600Emulator:
    chip = As5600Emulator(partial(_own_deg, world, sensor))
    world.bus(sensor.port).chips.append(chip)
    return chip


def _mpu6050(world: "World", sensor: Mpu6050Settings) -> Mpu6050Emulator:
    chip = Mpu6050Emulator(sensor.address, sensor.axis, partial(_own_deg, world, sensor))
    world.bus(sensor.port).chips.append(chip)
    return chip


SOURCES: dict[str, Callable[["World", Any], SourceEmulator]] = {
    "bridge": lambda world, source: BridgeEmulator(world.wire("source", source.baud), world.analog),
    "ads1015": _ads,
    "ads1115": _ads,
    "mcp3008": _mcp,
    "mcp3208": _mcp,
    "sketch": _sketch,
}
# Each attaches itself to `world.bus(sensor.port)`, and reads `world.true_deg(sensor.name)`.
SENSORS: dict[str, Callable[["World", Any], Any]] = {"as5600": _as5600, "mpu6050": _mpu6050}
