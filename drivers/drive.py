"""What every drive's table in a rig file has in common."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from typing import ClassVar, Literal

from pydantic import Field

from myoexo.controller.interfaces import Limits, Mode, Motor
from myoexo.drivers.ports import Ports
from myoexo.settings import Section


class DriveSettings(Section):
    mode: ClassVar[Mode]  # the commands that it takes
    safe_state: ClassVar[Literal["hold", "release"]]
    period_ms: ClassVar[int]  # between set-points
    link_ms: ClassVar[float]  # for a set-point to reach it
    errors: ClassVar[dict[int, str]]

    port: str = Field(min_length=1)
    direction: Literal[1, -1]

    @abstractmethod
    def open(self, ports: Ports, limits: Limits) -> AbstractContextManager[Motor]:
        """Sets the drive up without moving it, and leaves it safe however the block ends."""

    def describe(self, error: int) -> str:
        return f"{self.errors.get(error, 'an error')} (code 0x{error:X})"
