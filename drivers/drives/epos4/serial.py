"""An EPOS4 on RS232. An exchange of 2.1 ms gets three ticks, and a cycle has six.

None is spare. So the temperature is read in the cycles that need no new speed, and the drive is
told to switch itself off a little above the temperature at which a therapy ends.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Literal

from pydantic import Field

from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, SECOND, Link, Motor
from myoexo.controller.limits import Limits
from myoexo.drivers.drives.epos4 import objects, serial_frames
from myoexo.drivers.drives.epos4.cia402 import Control
from myoexo.drivers.drives.epos4.driver import Epos4
from myoexo.drivers.drives.epos4.exchanges import Dialogue
from myoexo.drivers.drives.epos4.objects import CONTROLWORD, Request
from myoexo.drivers.drives.epos4.settings import Epos4Base

_LEAD_EXCHANGES = 8  # the drive's way until the next start, if one exchange is lost
_HOTTEST_DECI_C = 850
# Once the temperature is this old, so small a change of speed waits a cycle, which costs 0.04°.
_OVERDUE_NS, _SLACK_DEG_S = 250 * MS, 2.0


class Epos4Settings(Epos4Base):
    period_ms = 18
    link_ms = 7.2
    oldest_firmware = 0x0150  # before, RS232 blocks at high rates

    kind: Literal["epos4-serial"]
    baud: int = Field(default=115_200, ge=115_200, le=1_000_000)
    node: int = Field(default=1, ge=1, le=127)

    @contextmanager
    def access(self, ports: Ports) -> Iterator["SerialAccess"]:
        with ports.serial(self.port, self.baud, "drive") as link:
            yield SerialAccess(link, self.node)

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with self.access(ports) as access, OnSerial(access, ports.clock, self, limits) as motor:
            yield motor

    @property
    def if_silent(self) -> str:
        return (
            f"at {self.baud} baud. Check its logic supply and cable, drive.port, and that "
            "drive.baud is the baud rate set in the drive"
        )


class SerialAccess:
    """Nothing watches a serial link, and no fault concerns one."""

    slot_ms, quiet_ns = 3, 5 * MS // 2

    def __init__(self, link: Link, node: int) -> None:
        self._link, self._node, self._decoder = link, node, serial_frames.Decoder()

    def send(self, request: Request) -> None:
        self._link.write(serial_frames.request(self._node, request))

    def replies(self) -> list[tuple[int, bytes]]:
        if not (data := self._link.read()):
            return []
        return [
            (int.from_bytes(body[:4], "little"), body[4:])
            for opcode, body in self._decoder.feed(data)
            if opcode == serial_frames.REPLY and len(body) >= 4
        ]

    def feed(self, now_ns: int) -> None:
        pass

    def recover(self) -> Dialogue:
        yield from ()

    def farewell(self) -> tuple[Request, ...]:
        return ()


class OnSerial(Epos4):
    _rpm = _temperature_ns = 0
    _drives_rpm: int | None = None  # what it has acknowledged

    def _apply_own_limits(self) -> Dialogue:
        if (yield Request(objects.HOTTEST_DECI_C)) > _HOTTEST_DECI_C:
            yield Request(objects.HOTTEST_DECI_C, _HOTTEST_DECI_C)

    def _follow(self) -> Dialogue:
        self._drives_rpm, self._temperature_ns = None, self._now_ns
        for torques_turn in cycle((True, False)):
            yield self._speed_or_target
            if self._rpm == self._drives_rpm:
                # After a write, so that a repeated reply cannot pass for a temperature.
                yield from self._read_temperature()
                self._temperature_ns = self._now_ns
            else:
                self._drives_rpm = self._rpm
                yield lambda: self._target(_LEAD_EXCHANGES)
            yield Request(CONTROLWORD, Control.START_MOVE)
            yield from self._read_position()
            yield Request(CONTROLWORD, Control.ENABLE_OPERATION)
            yield from self._read_torque() if torques_turn else self._read_status(ready=True)
            while not (torques_turn or self._joint.enabled):  # so that it is soon confirmed
                yield from self._read_position()
                yield from self._read_status(ready=True)
            if (needed_nm := self._needed_nm()) != self._ceiling_nm:
                yield from self._limit_torque(needed_nm)

    def _speed_or_target(self) -> Request:
        overdue = self._now_ns - self._temperature_ns > _OVERDUE_NS
        self._rpm = self._next_rpm(_SLACK_DEG_S if overdue else 0.0)
        if self._rpm == self._drives_rpm:
            return self._target(_LEAD_EXCHANGES + 1)
        self._drives_rpm = None
        return Request(objects.PROFILE_RPM, self._rpm)

    def _target(self, exchanges: int) -> Request:
        exchange_ns = max(SerialAccess.slot_ms * MS, self._exchanges.quickest_ns)
        return Request(objects.TARGET, self._next_target(exchanges * exchange_ns / SECOND))
