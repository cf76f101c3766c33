"""The drives that a rig can name."""

from myoexo.drivers.cubemars import CubeMarsSettings
from myoexo.drivers.epos4 import Epos4Settings

AnyDrive = Epos4Settings | CubeMarsSettings
