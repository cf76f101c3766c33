"""Input drivers against their emulators, on buses whose transactions take time."""

from contextlib import contextmanager, nullcontext

import numpy as np
import pytest

from myoexo.controller.interfaces import MS, SECOND
from myoexo.errors import InputError
from myoexo.hil.devices.harness import SharedBus
from myoexo.hil.virtual_time import VirtualLink


class Bench:
    """The ports, their clock and their one bus."""

    def __init__(self, *chips, bus_hz=400_000, sketch=None):
        self.shared, self.bus_hz, self.sketch = SharedBus(), bus_hz, sketch
        self.shared.chips += chips
        self.clock, self.time_ns, self.log = self, 0, []

    def now_ns(self):
        return self.time_ns

    def sleep_until(self, time_ns):
        self.time_ns = max(self.time_ns, time_ns)
        if self.sketch:
            self.sketch.step(self.time_ns)

    def bus(self, kind, port, section):
        return nullcontext(self)

    def serial(self, port, baud, section):
        return nullcontext(VirtualLink(self.sketch.wire, self, baud))

    def transfer(self, address, data, reply_length):
        clocks = sum(9 * (1 + length) + 1 for length in (len(data), reply_length) if length)
        self.time_ns += clocks * SECOND // self.bus_hz
        self.log.append(bytes(data))
        return self.shared.transfer(address, bytes(data), reply_length, self.time_ns)

    def ticks(self, count, jitter_ns=0):
        """As the loop's: on absolute deadlines, skipping those that have passed."""
        rng = np.random.default_rng(count)
        for _ in range(count):
            self.sleep_until((self.time_ns // MS + 1) * MS + int(rng.integers(jitter_ns + 1)))
            yield self.time_ns

    def rows(self, source, count, jitter_ns=0):
        return np.concatenate([source.read(now).rows for now in self.ticks(count, jitter_ns)])

    @contextmanager
    def refusing(self, match):
        began_ns = self.time_ns
        with pytest.raises(InputError, match=match):
            yield
        assert self.time_ns - began_ns < 3 * SECOND


class Blinka:
    """The bench as CircuitPython's I2C and SPI, for Adafruit's drivers."""

    value = True

    def __init__(self, bench):
        self.bench = bench

    def try_lock(self, **_):
        return True

    unlock = configure = switch_to_output = try_lock

    def writeto(self, address, data, start=0, end=None):
        self.writeto_then_readfrom(address, data, bytearray(), start, end)

    def readfrom_into(self, address, into, start=0, end=None):
        self.writeto_then_readfrom(address, b"", into, in_start=start, in_end=end)

    def write_readinto(self, data, into):
        self.writeto_then_readfrom(0, data, into)

    def writeto_then_readfrom(
        self, address, data, into, out_start=0, out_end=None, in_start=0, in_end=None
    ):
        reply = self.bench.transfer(address, data[out_start:out_end], len(into[in_start:in_end]))
        if reply is None:
            raise OSError
        into[in_start:in_end] = reply


class Answers:
    """A chip that answers anything with `reply(length)`."""

    def __init__(self, reply):
        self.reply = reply

    def transfer(self, address, data, reply_length, now_ns):
        return self.reply(reply_length)


def babbler(seed=0):
    return Answers(np.random.default_rng(seed).bytes)


def stuck(byte):
    return Answers(lambda length: bytes([byte]) * length)
