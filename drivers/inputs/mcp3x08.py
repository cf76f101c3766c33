"""Microchip's MCP3008 and MCP3208 on SPI. They convert within the transfer's 24 clocks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

from myoexo.controller.device_settings import Bus, Input, Ports, SourceSettings
from myoexo.controller.interfaces import MS, Clock, Samples
from myoexo.drivers.inputs.adc_scan import Scanner, check_pace
from myoexo.drivers.links.spi import CLOCK_HZ
from myoexo.errors import InputError

_START_SINGLE_ENDED = 0b11000
_PROBES = 10


class McpSettings(SourceSettings):
    inputs = 8

    kind: Literal["mcp3008", "mcp3208"]

    def check(self, channels: int) -> None:
        check_pace(self.rate_hz, 1, f"an {self.kind.upper()}, read once a tick,")

    def link_ms(self, channels: int) -> float:
        return 1000 * channels * 24 / CLOCK_HZ

    @contextmanager
    def open(self, ports: Ports, inputs: Sequence[Input]) -> Iterator["Mcp"]:
        with ports.bus("spi", self.port, "source") as bus:
            mcp = Mcp(bus, self, inputs)
            mcp.identify(ports.clock)
            mcp.measure(ports.clock, "Close other programs, use fewer channels")
            yield mcp


class Mcp(Scanner):
    def __init__(self, bus: Bus, settings: McpSettings, inputs: Sequence[Input]) -> None:
        super().__init__(settings.rate_hz, inputs)
        self._bus, self._settings = bus, settings
        self._bits = 10 if settings.kind == "mcp3008" else 12
        self._count_v = settings.full_scale_v / (1 << self._bits)
        self._requests = [self._request(each.pin) for each in inputs]

    def read(self, now_ns: int) -> Samples:
        if not self._scan_is_due(now_ns):
            return self._nothing
        volts, null_bit = [], 1 << self._bits
        for request in self._requests:
            # The chip drives a null bit and then the result; before that the line floats.
            reply = self._bus.transfer(0, request, 3)
            if reply is None or (word := int.from_bytes(reply)) & null_bit:
                self.lost_frames += 1
                return self._nothing
            volts.append((word & null_bit - 1) * self._count_v)
        return self._row(now_ns, volts)

    def identify(self, clock: Clock) -> None:
        """SPI has no acknowledgement, but clocked on, the chip repeats its result backwards."""
        bits, name, port = self._bits, self._settings.kind.upper(), self._settings.port
        replies = []
        for _ in range(_PROBES):
            for pin in range(McpSettings.inputs):
                reply = self._bus.transfer(0, self._request(pin) + bytes(2), 5) or bytes(5)
                replies.append(f"{int.from_bytes(reply):040b}"[23 - bits :])
            clock.sleep_until(clock.now_ns() + MS)
        if len(set("".join(replies))) == 1:
            raise InputError(
                f"Nothing answers on {port}, or every input is at 0 V. Check the {name}'s power, "
                "VREF, CLK, DIN, DOUT and CS, and that the sensors are on."
            )
        for reply_bits in replies:
            result = reply_bits[1 : 1 + bits]
            if reply_bits != f"0{result}{result[-2::-1]}".ljust(len(reply_bits), "0"):
                raise InputError(
                    f"The chip on {port} does not answer like an {name}. Check source.kind, and "
                    "keep the SPI wires short."
                )

    def _request(self, pin: int) -> bytes:
        """Placed so that the result's last bit is the transfer's last."""
        return ((_START_SINGLE_ENDED | pin) << self._bits + 2).to_bytes(3)
