"""Keeps a failing I2C bus from holding up the loop.

A transfer on a bus whose line is held low waits for the kernel's time-out. So a tick pays for one
at most, and a chip that goes on failing is sought only now and then. Its loss has ended any therapy
that needs it, but a gear may hold under power until the session ends, so the search goes on then.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from myoexo.controller.device_settings import Bus, BusKind, Ports
from myoexo.controller.interfaces import MS, NEVER_NS, Clock, Link

_TIMED_OUT_NS = 5 * MS  # no transfer that a chip merely refuses takes so long
_LOST_NS = 20 * MS  # two time-outs; by then its reading is all but stale
_RETRY_NS = 1000 * MS  # so that the time-outs of a lost chip leave the loop its rate
_POWERED_RETRY_NS = 2000 * MS  # by then the movement that the loss cut short has died down
_REST_NS = 100 * MS  # between time-outs of lost chips, since two running would drop the power line


class WaryPorts:
    """`end_tick` must be called once the tick's command has gone out."""

    def __init__(self, ports: Ports) -> None:
        self._ports = ports
        self.ticking = self.held_up = self.powered = False
        self.timed_out_ns = NEVER_NS

    @property
    def clock(self) -> Clock:
        return self._ports.clock

    def serial(self, port: str, baud: int, section: str) -> AbstractContextManager[Link]:
        return self._ports.serial(port, baud, section)

    @contextmanager
    def bus(self, kind: BusKind, port: str, section: str) -> Iterator[Bus]:
        with self._ports.bus(kind, port, section) as bus:
            yield _Chip(bus, self) if kind == "i2c" else bus

    def end_tick(self, powered: bool) -> None:
        self.ticking, self.held_up, self.powered = True, False, powered


class _Chip:
    def __init__(self, bus: Bus, ports: WaryPorts) -> None:
        self._bus, self._ports, self._now_ns = bus, ports, ports.clock.now_ns
        self._failing_ns: int | None = None  # since when
        self._tried_ns = 0

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        ports, now_ns = self._ports, self._now_ns()
        if not ports.ticking:  # opening may wait, and names what it finds
            return self._bus.transfer(address, data, reply_length)
        lost = self._failing_ns is not None and self._tried_ns - self._failing_ns >= _LOST_NS
        retry_ns = _POWERED_RETRY_NS if ports.powered else _RETRY_NS
        if lost and (now_ns - self._tried_ns < retry_ns or now_ns - ports.timed_out_ns < _REST_NS):
            return None
        reply = None if ports.held_up else self._bus.transfer(address, data, reply_length)
        if reply is not None:
            self._failing_ns = None
            return reply
        self._tried_ns = self._now_ns()
        if self._tried_ns - now_ns > _TIMED_OUT_NS:
            ports.held_up, ports.timed_out_ns = True, self._tried_ns
        if self._failing_ns is None:
            self._failing_ns = max(now_ns, self._tried_ns - _LOST_NS + MS)  # one is no loss
        return None
