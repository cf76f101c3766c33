"""The sources and angle sensors that a rig can name."""

from collections.abc import Sequence

from myoexo.drivers.inputs.ads1x15 import AdsSettings
from myoexo.drivers.inputs.as5600 import As5600Settings
from myoexo.drivers.inputs.lsl import LslSettings
from myoexo.drivers.inputs.mcp3x08 import McpSettings
from myoexo.drivers.inputs.mpu6050 import Mpu6050Settings
from myoexo.drivers.inputs.sketch import SketchSettings
from myoexo.firmware_bridge.settings import BridgeSettings

AnySource = BridgeSettings | AdsSettings | McpSettings | SketchSettings | LslSettings
AnySensor = As5600Settings | Mpu6050Settings


def check_addresses(sensors: Sequence[AnySensor]) -> None:
    """Two tables that name one chip would both read it, and agree whatever happened."""
    names: dict[tuple[str, int], str] = {}
    for sensor in sensors:
        if (first := names.setdefault((sensor.port, sensor.address), sensor.name)) != sensor.name:
            raise ValueError(
                f"sensors: {first} and {sensor.name} are both at 0x{sensor.address:02X} on "
                f"{sensor.port}; give one another address or I2C port"
            )
