"""What a device's table in a rig file must offer, and how its driver reaches the outside."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import ClassVar, Literal, NamedTuple, Protocol

from pydantic import Field

from myoexo.controller.interfaces import Clock, EmgSource, Link, Mode, Motor
from myoexo.controller.limits import Limits
from myoexo.settings import Section

BusKind = Literal["i2c", "spi", "usb", "can", "gpio", "lsl"]


class Bus(Protocol):
    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        """One transaction, or None if it failed. It takes the bus's own time and no more.

        The address is a chip on I2C, an endpoint on USB and a pin on GPIO; SPI ignores it.
        """


class Ports(Protocol):
    """The simulator gives its own. `section` is the part of the rig that a message should blame."""

    @property
    def clock(self) -> Clock: ...

    def serial(self, port: str, baud: int, section: str) -> AbstractContextManager[Link]: ...
    def bus(self, kind: BusKind, port: str, section: str) -> AbstractContextManager[Bus]: ...


class DriveSettings(Section):
    mode: ClassVar[Mode]  # the commands that it takes
    safe_state: ClassVar[Literal["hold", "release"]]
    period_ms: ClassVar[int]  # between set-points
    link_ms: ClassVar[float]  # for a set-point to reach it
    boot_ms: ClassVar[int] = 300  # once it has motor power
    mute_while_off: ClassVar[bool] = False  # it may answer only once it is enabled
    torque_key: ClassVar[str | None] = None  # the setting that scales every torque
    errors: ClassVar[dict[int, str]]

    port: str = Field(min_length=1)
    direction: Literal[1, -1]
    torque_checked: bool = False  # its torque has been weighed against a known weight

    @abstractmethod
    def open(self, ports: Ports, limits: Limits) -> AbstractContextManager[Motor]:
        """Sets the drive up without moving it, and leaves it safe however the block ends."""

    @property
    def turn_deg(self) -> float:
        """After power-on it knows the joint's angle only within this much."""
        return 360.0

    def describe(self, error: int) -> str:
        return f"{self.errors.get(error, 'an error')} (code 0x{error:X})"


class Input(NamedTuple):
    """An analog input, read as (volts − zero_v) × per_volt."""

    pin: int
    zero_v: float
    per_volt: float


UNO_FLUSH_MS = 4.096  # of its USB chip's timer (Arduino-usbserial.c)


class SourceSettings(Section):
    inputs: ClassVar[int]
    flush_ms: ClassVar[float] = 0.0  # the longest that its USB chip holds a sample back

    port: str = Field(min_length=1)
    rate_hz: float = Field(ge=10, le=2000)
    full_scale_v: float = Field(ge=1, le=5.5)  # the sensors' supply, which their outputs can reach

    @abstractmethod
    def check(self, channels: int) -> None:
        """Raises ValueError, naming the key, if so many channels cannot be had at this rate."""

    @abstractmethod
    def link_ms(self, channels: int) -> float:
        """From taking a sample to its being readable here, if it is not held back."""

    @abstractmethod
    def open(self, ports: Ports, inputs: Sequence[Input]) -> AbstractContextManager[EmgSource]: ...


class AngleSensor(Protocol):
    def read(self, now_ns: int) -> float:
        """The latest angle in degrees, or NaN once that is stale or the sensor doubts it."""


class SensorSettings(Section):
    name: Literal["elbow_deg", "knee_deg", "hip_deg", "joint_deg"]
    port: str = Field(min_length=1)
    direction: Literal[1, -1]
    zero_deg: float = Field(ge=-360, le=360)  # the sensor's own angle with the joint straight

    @abstractmethod
    def open(self, ports: Ports) -> AbstractContextManager[AngleSensor]: ...
