"""The drives that a rig can name."""

from myoexo.drivers.drives.cubemars import CubeMarsSettings
from myoexo.drivers.drives.dynamixel import DynamixelSettings
from myoexo.drivers.drives.epos4 import Epos4CanopenSettings, Epos4Settings
from myoexo.drivers.drives.odrive_can import OdriveCanSettings
from myoexo.drivers.drives.odrive_usb import OdriveUsbSettings

AnyDrive = (
    Epos4Settings
    | Epos4CanopenSettings
    | CubeMarsSettings
    | OdriveCanSettings
    | OdriveUsbSettings
    | DynamixelSettings
)
