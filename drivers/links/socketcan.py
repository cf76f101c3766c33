"""A Linux CAN interface as a bus whose packets are `struct can_frame`."""

import errno
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from myoexo.controller.device_settings import Bus
from myoexo.errors import InputError

_REMEDIES = {
    errno.ENODEV: "there is no such interface. Plug the adapter in, or correct {section}.port; "
    "`ip link` lists them",
    errno.ENETDOWN: "it is down. Run `sudo ip link set {port} up type can bitrate N`, with the "
    "value of {section}.bitrate",
}
_OTHERWISE = "this system offers no SocketCAN. Run `sudo modprobe can_raw`, or use another adapter"


@contextmanager
def open_socketcan(port: str, section: str) -> Iterator[Bus]:
    with ExitStack() as stack:
        try:
            raw = stack.enter_context(socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW))
            raw.bind((port,))
            # Binding to an interface that is down succeeds, and leaves the error here.
            if pending := raw.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(pending, "")
        except OSError as error:
            remedy = _REMEDIES.get(error.errno or 0, _OTHERWISE).format(port=port, section=section)
            raise InputError(f"Cannot open the CAN interface {port}: {remedy}.") from error
        raw.setblocking(False)
        yield _Socket(raw)


class _Socket:
    def __init__(self, raw: socket.socket) -> None:
        self._raw = raw

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        try:
            if reply_length:
                return self._raw.recv(reply_length)
            self._raw.send(data)
        except BlockingIOError:
            return b"" if reply_length else None
        except OSError:
            return None
        return b""
