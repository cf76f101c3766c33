"""An emulator for each kind of source, angle sensor and drive."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from myoexo.controller.device_settings import SensorSettings
from myoexo.controller.interfaces import MS, SECOND
from myoexo.drivers.inputs.ads1x15 import AdsSettings
from myoexo.drivers.inputs.as5600 import As5600Settings
from myoexo.drivers.inputs.lsl import LslSettings
from myoexo.drivers.inputs.mcp3x08 import McpSettings
from myoexo.drivers.inputs.mpu6050 import Mpu6050Settings
from myoexo.drivers.inputs.sketch import SketchSettings
from myoexo.hil.devices.ads1x15 import AdsEmulator
from myoexo.hil.devices.as5600 import As5600Emulator
from myoexo.hil.devices.bridge import BridgeEmulator
from myoexo.hil.devices.cubemars import CubeMarsEmulator
from myoexo.hil.devices.dynamixel import DynamixelEmulator
from myoexo.hil.devices.epos4.canopen import CanopenEpos4
from myoexo.hil.devices.epos4.serial import SerialEpos4
from myoexo.hil.devices.harness import Harness, UnoLane, Wire
from myoexo.hil.devices.lsl import LslEmulator
from myoexo.hil.devices.mcp3x08 import McpEmulator
from myoexo.hil.devices.mpu6050 import Mpu6050Emulator
from myoexo.hil.devices.odrive import CanOdrive, UsbOdrive
from myoexo.hil.devices.sketch import SketchEmulator
from myoexo.hil.wearers.playback import FULL_SCALE


class SourceEmulator(Protocol):
    def step(self, now_ns: int) -> None:
        """It must call `harness.analog(period_s)` at a steady pace, which moves the wearer on."""


class Board:
    """Analog inputs that follow the wearer each millisecond, whenever its `chip` may read them."""

    chip: Any

    def __init__(self, harness: Harness) -> None:
        self._world, self._wired = harness, {channel.input for channel in harness.rig.channels}
        self._counts = [0] * harness.rig.source.inputs

    def step(self, now_ns: int) -> None:
        if now_ns % MS == 0:
            self._counts = self._world.analog(MS / SECOND)
        self.chip.step(now_ns)

    def share(self, pin: int) -> float:
        """Of full scale. An open input floats."""
        return self._counts[pin] / FULL_SCALE if pin in self._wired else 0.17

    def volts(self, pin: int) -> float:
        return self.share(pin) * self._world.rig.source.full_scale_v


def _ads(harness: Harness, source: AdsSettings) -> Board:
    board = Board(harness)
    board.chip = AdsEmulator(source.kind, source.address, board.volts)
    harness.bus(source.port).chips.append(board.chip)
    return board


def _mcp(harness: Harness, source: McpSettings) -> Board:
    board = Board(harness)
    board.chip = McpEmulator(source.kind, source.full_scale_v, board.volts)
    harness.bus(source.port).chips.append(board.chip)
    return board


def _lsl(harness: Harness, source: LslSettings) -> Board:
    board = Board(harness)
    board.chip = LslEmulator(harness, source, board.share)
    harness.bus(source.port).chips.append(board.chip)
    return board


def _uno(harness: Harness, baud: int) -> Wire:
    wire = harness.wire("source", baud)
    wire.to_host = UnoLane(baud)
    return wire


def _sketch(harness: Harness, source: SketchSettings) -> Board:
    board = Board(harness)
    period_s = 1.02 / source.rate_hz  # the loop's own work comes on top of its delay
    readings = partial(_readings, board, source)
    board.chip = SketchEmulator(_uno(harness, source.baud), readings, period_s)
    return board


def _readings(board: Board, source: SketchSettings) -> list[float]:
    """Counts, or volts with the two decimals that Serial.print gives."""
    top = source.full_scale_reading
    return [round(board.share(n) * top, 0 if top > 100 else 2) for n in range(source.columns)]


def _own_deg(harness: Harness, sensor: SensorSettings) -> float:
    return sensor.zero_deg + sensor.direction * harness.true_deg(sensor.name)


def _as5600(harness: Harness, sensor: As5600Settings) -> As5600Emulator:
    chip = As5600Emulator(partial(_own_deg, harness, sensor))
    harness.bus(sensor.port).chips.append(chip)
    return chip


def _mpu6050(harness: Harness, sensor: Mpu6050Settings) -> Mpu6050Emulator:
    chip = Mpu6050Emulator(sensor.address, sensor.axis, partial(_own_deg, harness, sensor))
    harness.bus(sensor.port).chips.append(chip)
    return chip


SOURCES: dict[str, Callable[[Harness, Any], SourceEmulator]] = {
    "bridge": lambda harness, source: BridgeEmulator(_uno(harness, source.baud), harness.analog),
    "ads1015": _ads,
    "ads1115": _ads,
    "lsl": _lsl,
    "mcp3008": _mcp,
    "mcp3208": _mcp,
    "sketch": _sketch,
}
# Each attaches itself to `harness.bus(sensor.port)`, and reads `harness.true_deg(sensor.name)`.
SENSORS: dict[str, Callable[[Harness, Any], Any]] = {"as5600": _as5600, "mpu6050": _mpu6050}


class DriveEmulator(Protocol):
    temperature_c: float

    @property
    def driving(self) -> bool:
        """Whether it follows a command, as against being off, damping or holding still."""

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        """The motor's torque, as it would reach the joint through a perfect gear."""

    def fail(self, error: int) -> None: ...
    def reboot(self) -> None: ...


# Each knows the joint only through `harness.encoder`, and talks through the wire "drive".
DRIVES: dict[str, Callable[[Harness, Any], DriveEmulator]] = {
    "epos4-serial": SerialEpos4,
    "epos4-canopen": CanopenEpos4,
    "cubemars-ak": CubeMarsEmulator,
    "odrive-can": CanOdrive,
    "odrive-usb": UsbOdrive,
    "dynamixel-x": DynamixelEmulator,
}
