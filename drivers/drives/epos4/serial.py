"""An EPOS4 on RS232, in profile position mode: the cyclic mode would take each set-point as a step.

An exchange takes 2.1 ms at 115200 baud and gets three ticks, and a cycle has six. Each tells the
drive how fast to go, and where to stop if no further cycle comes.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Literal

from pydantic import Field

from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import SECOND, Link, Mode, Motor
from myoexo.controller.safety.limits import Limits
from myoexo.drivers.drives.epos4 import objects, serial_frames
from myoexo.drivers.drives.epos4.cia402 import Control
from myoexo.drivers.drives.epos4.driver import Epos4
from myoexo.drivers.drives.epos4.exchanges import Dialogue
from myoexo.drivers.drives.epos4.objects import CONTROLWORD, Entry, Request
from myoexo.drivers.drives.epos4.settings import Epos4Base

_RAMP_S = 0.05  # to the speed limit; a retreat from a spasm needs that
_LEAD_EXCHANGES = 8  # with that trail, the drive's way until the next start, if one is lost
_TRAILS_S = 0.009  # half a cycle; making up for that would shake the limb
_CATCH_UP_S = 0.06  # over three cycles, so that the correction does not ring
_CATCH_UP_SHARE = 0.8  # of the speed limit, since a servo that starts in haste overshoots
_CREEP_DEG_S = 3.0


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
        with self.access(ports) as access, Profiled(access, ports.clock, self, limits) as motor:
            yield motor

    @property
    def if_silent(self) -> str:
        return (
            f"at {self.baud} baud. Check its logic supply and cable, drive.port, and that "
            "drive.baud is the baud rate set in the drive"
        )


class SerialAccess:
    """Nothing watches a serial link, and no fault concerns one."""

    slot_ms = 3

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


def profile_settings(settings: Epos4Base, speed_deg_s: float) -> dict[Entry, int]:
    ramp = settings.rpm(speed_deg_s / _RAMP_S)
    return {
        objects.MAX_PROFILE_RPM: settings.rpm(speed_deg_s),
        objects.MAX_ACCELERATION_RPM_S: 2 * ramp,  # which also bounds a quick stop
        objects.ACCELERATION_RPM_S: ramp,
        objects.DECELERATION_RPM_S: ramp,
    }


class Profiled(Epos4):
    operating_mode = objects.PROFILE_POSITION

    def _mode_settings(self) -> dict[Entry, int]:
        return profile_settings(self._settings, self._limits.speed_deg_s)

    def _follow(self) -> Dialogue:
        self._path_deg = self._demand_deg = self._target_deg = self._joint.angle_deg
        self._profile_deg_s = 0.0
        for torques_turn in cycle((True, False)):
            yield self._speed
            yield self._target
            yield Request(CONTROLWORD, Control.START_MOVE)
            yield from self._read_position()
            yield Request(CONTROLWORD, Control.ENABLE_OPERATION)
            yield from self._read_torque() if torques_turn else self._read_status(ready=True)
            while not (torques_turn or self._joint.enabled):  # so that it is soon confirmed
                yield from self._read_position()
                yield from self._read_status(ready=True)
            if (needed_nm := self._needed_nm()) != self._ceiling_nm:
                yield from self._limit_torque(needed_nm)

    def _take_command(self) -> None:
        command, most_deg_s = self._command, self._limits.speed_deg_s
        self._deg_s = 0.0
        if command.mode is Mode.POSITION:
            self._path_deg = command.angle_deg
            self._deg_s = min(max(command.speed_deg_s, -most_deg_s), most_deg_s)

    def _speed(self) -> Request:
        """It goes by where the drive's own profile must have got to. Going by the measured angle
        would add to the servo's effort whenever the gear sticks."""
        self._take_command()
        most_deg = self._profile_deg_s * (self._now_ns - self._aimed_ns) / SECOND
        self._demand_deg += min(max(self._target_deg - self._demand_deg, -most_deg), most_deg)
        self._note_set_point(2 * self._settings.period_ms)
        behind_deg = self._path_deg - self._demand_deg - self._deg_s * _TRAILS_S
        deg_s = abs(self._deg_s + behind_deg / _CATCH_UP_S)
        most_deg_s = max(abs(self._deg_s), _CATCH_UP_SHARE * self._limits.speed_deg_s)
        self._profile_deg_s = min(max(deg_s, _CREEP_DEG_S), most_deg_s)
        return Request(objects.PROFILE_RPM, self._settings.rpm(self._profile_deg_s))

    def _target(self) -> Request:
        self._take_command()
        limits, exchanges, deg_s = self._limits, self._exchanges, self._deg_s
        exchange_s = max(exchanges.access.slot_ms / 1000, exchanges.quickest_ns / SECOND)
        braking_s = _RAMP_S * math.fabs(deg_s) / limits.speed_deg_s / 2
        angle_deg = self._path_deg + deg_s * (_LEAD_EXCHANGES * exchange_s + braking_s)
        low_deg, high_deg = min(limits.min_deg, self._path_deg), max(limits.max_deg, self._path_deg)
        self._target_deg = min(max(angle_deg, low_deg), high_deg)
        return Request(objects.TARGET, self._settings.counts(self._target_deg))
