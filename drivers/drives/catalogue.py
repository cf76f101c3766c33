"""The drives that a rig can name."""

from myoexo.drivers.drives.cubemars import CubeMarsSettings
from myoexo.drivers.drives.dynamixel import DynamixelSettings
from myoexo.drivers.drives.epos4.canopen import Epos4CanopenSettings
from myoexo.drivers.drives.epos4.serial import Epos4Settings
from myoexo.drivers.drives.odrive.can import OdriveCanSettings
from myoexo.drivers.drives.odrive.usb import OdriveUsbSettings

AnyDrive = (
    Epos4Settings
    | Epos4CanopenSettings
    | CubeMarsSettings
    | OdriveCanSettings
    | OdriveUsbSettings
    | DynamixelSettings
)
