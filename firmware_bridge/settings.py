"""What a rig says of its bridge."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

from pydantic import Field

from myoexo.controller.device_settings import UNO_FLUSH_MS, Input, Ports, SourceSettings
from myoexo.controller.interfaces import EmgSource
from myoexo.firmware_bridge import protocol

_CONVERSION_MS = 0.07


class BridgeSettings(SourceSettings):
    inputs = protocol.INPUTS
    flush_ms = UNO_FLUSH_MS

    kind: Literal["bridge"]
    baud: int = Field(default=500_000, ge=9600, le=2_000_000)
    rate_hz: float = Field(default=1000, ge=16, le=2000)
    full_scale_v: float = Field(default=5.0, ge=1, le=5.5)
    power_line: bool

    @property
    def period_us(self) -> int:
        return round(1e6 / self.rate_hz)

    def check(self, channels: int) -> None:
        if protocol.sample_wire_bits(channels) * self.rate_hz > 0.8 * self.baud:
            raise ValueError(
                f"source.baud: this baud rate is too low for {channels} channels at "
                f"{self.rate_hz:g} Hz; the bridge's is 500000"
            )

    def link_ms(self, channels: int) -> float:
        return _CONVERSION_MS * channels + 1000 * protocol.sample_wire_bits(channels) / self.baud

    @contextmanager
    def open(self, ports: Ports, inputs: Sequence[Input]) -> Iterator[EmgSource]:
        with ports.serial(self.port, self.baud, "source") as link:
            # Only now, so that a missing port is reported without waiting for numba.
            from myoexo.firmware_bridge.host import Bridge

            with Bridge(link, ports.clock, self, inputs) as bridge:
                yield bridge
