"""The ams AS5600 magnetic angle sensor. Its zero is kept in the rig: nothing is ever burnt."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import ClassVar, Literal

from myoexo.controller.device_settings import Ports, SensorSettings
from myoexo.controller.interfaces import SECOND, Clock
from myoexo.drivers.inputs.polled_angle import POLL_NS, PolledAngle, wrapped

_CONF, _STATUS = b"\x07", b"\x0b"  # RAW ANGLE follows STATUS
_POWER_SAVING = 0x2003  # its watchdog and low-power modes, which slow the sampling
_MAGNET_BITS, _PRESENT, _WEAK, _STRONG = 0x38, 0x20, 0x10, 0x08
_LEAP_DEG, _FASTEST_DEG_S = 2.0, 1500.0


class As5600Settings(SensorSettings):
    address: ClassVar[int] = 0x36

    kind: Literal["as5600"]

    @contextmanager
    def open(self, ports: Ports) -> Iterator["As5600"]:
        with ports.bus("i2c", self.port, "sensors") as bus:
            sensor = As5600(bus, self, self.address)
            sensor.start(ports.clock)
            yield sensor


class As5600(PolledAngle):
    """A DIR pin that floats mirrors the angle now and then. There is none until it is back."""

    chip = "AS5600"
    _mirrored, _seen_deg, _seen_ns = False, math.nan, 0

    def start(self, clock: Clock) -> None:
        replies = self._survey(clock, _STATUS, 3)
        statuses = {reply[0] & _MAGNET_BITS for reply in replies}
        if any(status & _WEAK and status & _STRONG for status in statuses):
            raise self._refusal("answers like another chip. Check what is wired there")
        if statuses != {_PRESENT}:
            strong = any(status & _STRONG for status in statuses)
            raise self._refusal(
                "finds the magnet too strong. Move it further away"
                if strong
                else "finds no magnet, or too weak a one. Centre a diametric magnet 0.5 to 3 mm "
                "above the chip"
            )
        angles_deg = [_own_deg(reply) for reply in replies]
        if any(_flipped(*pair, _reach_deg(POLL_NS)) for pair in pairwise(angles_deg)):
            raise self._refusal("changes its direction by itself. Tie its DIR pin to GND or VCC")
        # The other bits may hold the factory's settings.
        if (conf := int.from_bytes(self._ask(_CONF, 2))) & _POWER_SAVING:
            self._ask(_CONF + (conf & ~_POWER_SAVING).to_bytes(2))

    def _poll(self, now_ns: int) -> float | None:
        reply = self._bus.transfer(self._address, _STATUS, 3)
        if reply is None or reply[0] == 0xFF:  # a chip that lets go of the bus reads as ones
            return None
        if reply[0] & _MAGNET_BITS != _PRESENT:
            return math.nan
        own_deg, since_ns = _own_deg(reply), now_ns - self._seen_ns
        self._mirrored ^= _flipped(own_deg, self._seen_deg, _reach_deg(since_ns))
        self._seen_deg, self._seen_ns = own_deg, now_ns
        # I2C has no checksum, so a leap that no limb can make counts as a failed read.
        leapt = abs(wrapped(own_deg - self._own_deg)) > _reach_deg(now_ns - self._good_ns)
        return None if leapt or self._mirrored else own_deg


def _own_deg(reply: bytes) -> float:
    return (int.from_bytes(reply[1:]) & 0xFFF) * 360 / 4096


def _reach_deg(since_ns: int) -> float:
    return _LEAP_DEG + _FASTEST_DEG_S * since_ns / SECOND


def _flipped(own_deg: float, last_deg: float, reach_deg: float) -> bool:
    return abs(wrapped(own_deg + last_deg)) < reach_deg < abs(wrapped(own_deg - last_deg))
