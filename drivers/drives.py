"""The drives that a rig can name."""

from myoexo.drivers.cubemars import CubeMarsSettings
from myoexo.drivers.dynamixel import DynamixelSettings
from myoexo.drivers.epos4 import Epos4CanopenSettings, Epos4Settings
from myoexo.drivers.odrive_can import OdriveCanSettings
from myoexo.drivers.odrive_usb import OdriveUsbSettings

AnyDrive = (
    Epos4Settings
    | Epos4CanopenSettings
    | CubeMarsSettings
    | OdriveCanSettings
    | OdriveUsbSettings
    | DynamixelSettings
)
