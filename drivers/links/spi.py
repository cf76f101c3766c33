"""SPI through Linux's spidev."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from myoexo.controller.device_settings import Bus
from myoexo.drivers.links.device_file import claim, refusal
from myoexo.errors import InputError

CLOCK_HZ = 1_000_000  # what an MCP3208 manages on 2.7 V


@contextmanager
def open_spi(port: str, section: str) -> Iterator[Bus]:
    try:
        import spidev
    except ImportError:
        raise InputError(
            "SPI needs spidev, from the extra `pi`. Install it: pip install spidev."
        ) from None
    with closing(spidev.SpiDev()) as device:
        try:
            device.open_path(port)
            claim(device.fileno())
            device.mode, device.max_speed_hz = 0, CLOCK_HZ
        except OSError as error:
            raise refusal(error, "SPI", port, section) from error
        yield _Spi(device)


class _Spi:
    """The reply comes while the data goes, and chip select rises after each transfer."""

    def __init__(self, device: Any) -> None:
        self._device = device

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        try:
            return bytes(self._device.xfer2(list(data.ljust(reply_length, b"\0")))[:reply_length])
        except OSError:
            return None
