"""What the angle sensors on I2C share: polling, going stale, and the joint's own zero."""

import math
from abc import ABC, abstractmethod

from myoexo.controller.device_settings import Bus, SensorSettings
from myoexo.controller.interfaces import MS, NEVER_NS, TICK_NS, Clock
from myoexo.drivers.links.i2c import FASTER_BUS, insist
from myoexo.errors import InputError

POLL_NS, STALE_NS = 5 * MS, 25 * MS
_LONGEST_READ_NS = 800_000
_MIDDLE_DEG = 70.0  # of a joint's range, so that the wrap lies opposite


def wrapped(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180


class PolledAngle(ABC):
    chip: str

    def __init__(self, bus: Bus, settings: SensorSettings, address: int) -> None:
        self._bus, self._settings, self._address = bus, settings, address
        self._own_deg = math.nan
        self._polled_ns = self._good_ns = NEVER_NS

    def read(self, now_ns: int) -> float:
        if now_ns - self._polled_ns > POLL_NS - TICK_NS // 2:
            self._polled_ns = now_ns
            if now_ns - self._good_ns >= STALE_NS:
                self._own_deg = math.nan
            if (own_deg := self._poll(now_ns)) is not None:
                self._own_deg, self._good_ns = own_deg, now_ns
        if now_ns - self._good_ns >= STALE_NS:
            return math.nan
        joint_deg = self._settings.direction * (self._own_deg - self._settings.zero_deg)
        return wrapped(joint_deg - _MIDDLE_DEG) + _MIDDLE_DEG

    @abstractmethod
    def _poll(self, now_ns: int) -> float | None:
        """The sensor's own angle; NaN if it is in doubt, and None if the read failed."""

    def _ask(self, data: bytes, reply_length: int = 0) -> bytes:
        if (reply := insist(self._bus, self._address, data, reply_length)) is None:
            raise self._refusal("does not answer. Check its power, SDA, SCL and address")
        return reply

    def _survey(self, clock: Clock, register: bytes, length: int) -> list[bytes]:
        """A tenth of a second's readings, from a bus that is fast enough for the tick."""
        replies, quickest_ns = [], STALE_NS
        for _ in range(20):
            asked_ns = clock.now_ns()
            replies.append(self._ask(register, length))
            quickest_ns = min(quickest_ns, clock.now_ns() - asked_ns)
            clock.sleep_until(asked_ns + POLL_NS)
        if quickest_ns > _LONGEST_READ_NS:
            raise self._refusal(
                f"takes {quickest_ns / MS:.1f} ms to read, too long for a tick. {FASTER_BUS}"
            )
        return replies

    def _refusal(self, what: str) -> InputError:
        settings = self._settings
        return InputError(
            f"The {self.chip} for {settings.name}, at 0x{self._address:02X} on {settings.port}, "
            f"{what}."
        )
