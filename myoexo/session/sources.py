"""The sources and angle sensors that a rig can name."""

from typing import Literal

from myoexo.controller.devices import SensorSettings
from myoexo.firmware_bridge.host import BridgeSettings


class _A(SensorSettings):
    kind: Literal["as5600"]


AnySource = BridgeSettings
AnySensor = _A
