"""A serial port that never makes the loop wait."""

import errno
import os
from contextlib import suppress
from typing import Self

import serial

from myoexo.errors import InputError

_REMEDIES = {
    errno.ENOENT: "there is no such port. Plug the device in, or correct {key}",
    errno.EACCES: "permission denied. Add your user to the dialout group and log in again",
    errno.EAGAIN: "another program is using it. Close that program",
    errno.EBUSY: "another program is using it. Close that program",
}


class SerialLink:
    def __init__(self, port: str, baud: int, section: str) -> None:
        try:
            self._port = serial.Serial(port, baud, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            remedy = _REMEDIES.get(
                getattr(error, "errno", 0),
                f"it is not a serial port that runs at {baud} baud. Correct {{key}}",
            )
            raise InputError(
                f"Cannot open {port}: {remedy.format(key=f'{section}.port')}. "
                "`myoexo hil serve RIG` emulates the devices."
            ) from error
        # Without this a USB adapter holds short replies back for 16 ms; other ports lack it.
        with suppress(OSError, ValueError, NotImplementedError):
            self._port.set_low_latency_mode(True)
        # pyserial's own read and write can wait, so the tick uses the descriptor itself.
        self._fd = self._port.fileno()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._port.close()

    def read(self) -> bytes:
        try:
            return os.read(self._fd, 4096)
        except OSError:
            return b""

    def write(self, data: bytes) -> None:
        try:
            os.write(self._fd, data)
        except OSError:
            return
