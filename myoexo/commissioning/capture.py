"""A drive's raw traffic, kept so that it can be played to its driver again.

Times are those that the driver itself went by: each tick's, and each reading of the clock.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from myoexo.controller.device_settings import Bus, BusKind, DriveSettings, Ports
from myoexo.controller.interfaces import SECOND, Clock, Command, Joint, Link, Mode, Motor
from myoexo.controller.limits import Limits

KEPT_NS = 6 * SECOND  # of each opening: the slowest drive has then been armed, and cut off
Event = list[Any]  # a time, a word, and what goes with that word


class Capture:
    def __init__(self) -> None:
        self.openings: list[dict[str, Any]] = []

    @contextmanager
    def drive(self, settings: DriveSettings, ports: Ports, limits: Limits) -> Iterator[Motor]:
        tap = _Tap(ports)
        # JSON has no infinity, which is the default of each limit that may have it.
        stored = {key: value for key, value in asdict(limits).items() if math.isfinite(value)}
        self.openings.append({"limits": stored, "events": tap.events})
        with settings.open(tap, limits) as tap.motor:
            try:
                yield _TappedMotor(tap)
            finally:
                tap.until_ns = -1


class _Tap:
    """The driver's ports and its clock."""

    motor: Motor

    def __init__(self, ports: Ports) -> None:
        self._ports, self.events = ports, list[Event]()
        self.time_ns = ports.clock.now_ns()
        self.until_ns = self.time_ns + KEPT_NS

    def note(self, *event: object) -> None:
        if self.time_ns <= self.until_ns:
            self.events.append([self.time_ns, *event])

    @property
    def clock(self) -> Clock:
        return self

    def now_ns(self) -> int:
        self.time_ns = self._ports.clock.now_ns()
        self.note("clock")
        return self.time_ns

    def sleep_until(self, time_ns: int) -> None:
        self._ports.clock.sleep_until(time_ns)

    @contextmanager
    def serial(self, port: str, baud: int, section: str) -> Iterator[Link]:
        with self._ports.serial(port, baud, section) as self._link:
            yield self

    @contextmanager
    def bus(self, kind: BusKind, port: str, section: str) -> Iterator[Bus]:
        with self._ports.bus(kind, port, section) as self._bus:
            yield self

    def read(self) -> bytes:
        if data := self._link.read():
            self.note("in", 0, data.hex())
        return data

    def write(self, data: bytes) -> None:
        self._link.write(data)
        self.note("out", 0, data.hex())

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        reply = self._bus.transfer(address, data, reply_length)
        if data:
            self.note("out", address, data.hex())
        if reply != b"":
            self.note("in", address, None if reply is None else reply.hex())
        return reply


class _TappedMotor:
    def __init__(self, tap: _Tap) -> None:
        self._tap = tap

    def read(self, now_ns: int) -> Joint:
        self._tap.time_ns = now_ns
        joint = self._tap.motor.read(now_ns)
        self._tap.note("read", *_stored(joint))
        return joint

    def write(self, command: Command, now_ns: int) -> bool:
        self._tap.time_ns = now_ns
        self._tap.note("write", *command)
        return self._tap.motor.write(command, now_ns)


def _stored(joint: Joint) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in joint]


def play(settings: DriveSettings, opening: dict[str, Any]) -> Iterator[tuple[Event, Event]]:
    """Gives today's driver what the drive said, and yields each report: as it was, and is now."""
    events = opening["events"]
    player = _Player(events)
    with settings.open(player, Limits(**opening["limits"])) as motor:
        for time_ns, word, *values in events:
            if word == "read":
                player.time_ns = time_ns
                yield values, _stored(motor.read(time_ns))
            elif word == "write":
                player.time_ns = time_ns
                motor.write(Command(Mode(values[0]), *values[1:]), time_ns)


class _Player:
    """Ports on which what was heard is heard again, whatever is said."""

    def __init__(self, events: list[Event]) -> None:
        self._times_ns = deque(event[0] for event in events if event[1] == "clock")
        self._heard: dict[int, deque[tuple[int, str | None]]] = {}
        for time_ns, _, address, data in (event for event in events if event[1] == "in"):
            self._heard.setdefault(address, deque()).append((time_ns, data))
        self.time_ns = events[0][0]

    @property
    def clock(self) -> Clock:
        return self

    def now_ns(self) -> int:
        if self._times_ns:
            self.time_ns = self._times_ns.popleft()
        return int(self.time_ns)

    def sleep_until(self, time_ns: int) -> None:
        if not self._times_ns:
            self.time_ns = max(self.time_ns, time_ns)

    @contextmanager
    def serial(self, port: str, baud: int, section: str) -> Iterator[Link]:
        yield self

    @contextmanager
    def bus(self, kind: BusKind, port: str, section: str) -> Iterator[Bus]:
        yield self

    def read(self) -> bytes:
        return self.transfer(0, b"", 1) or b""

    def write(self, data: bytes) -> None:
        pass

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        heard = self._heard.get(address)
        if not heard or heard[0][0] > self.time_ns or (heard[0][1] and not reply_length):
            return b""
        reply = heard.popleft()[1]
        return None if reply is None else bytes.fromhex(reply)
