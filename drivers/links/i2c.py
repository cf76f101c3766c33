"""I2C through Linux's i2c-dev."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from myoexo.controller.device_settings import Bus
from myoexo.drivers.links.device_file import claim, refusal

FASTER_BUS = (
    "Set dtparam=i2c_arm_baudrate=400000 in config.txt, and on a Pi 4 core_freq_min=500 too, "
    "and reboot"
)
# Requests to i2c-dev. The time-out is in units of 10 ms, and would be a second.
_RETRIES, _TIMEOUT = 0x0701, 0x0702


def insist(bus: Bus, address: int, data: bytes, reply_length: int) -> bytes | None:
    """For opening, where one failed transaction is no reason to refuse a chip."""
    for _ in range(3):
        if (reply := bus.transfer(address, data, reply_length)) is not None:
            break
    return reply


@contextmanager
def open_i2c(port: str, section: str) -> Iterator[Bus]:
    import fcntl  # a stored session's rig is read on Windows too

    import smbus2

    with closing(smbus2.SMBus()) as device:
        try:
            device.open(port)
            claim(fd := device.fd or 0)
            fcntl.ioctl(fd, _RETRIES, 0)
            fcntl.ioctl(fd, _TIMEOUT, 1)
        except OSError as error:
            raise refusal(error, "I2C", port, section) from error
        yield _I2c(device, smbus2.i2c_msg)


class _I2c:
    """Plain messages, since SMBus words would swap the bytes of every chip here."""

    def __init__(self, device: Any, message: Any) -> None:
        self._device, self._message = device, message

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        messages = [self._message.write(address, data)] if data or not reply_length else []
        if reply_length:
            messages.append(self._message.read(address, reply_length))
        try:
            self._device.i2c_rdwr(*messages)
        except OSError:
            return None
        return bytes(messages[-1]) if reply_length else b""
