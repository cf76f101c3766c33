"""Keys, orders and signals, as the loop sees them."""

import math
import os
import re
import select
import signal
import struct
from contextlib import suppress

from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment, Limits
from myoexo.runtime.child_process import ENDING_SIGNALS

ARM_KEY, STOP_KEY, QUIT_KEY = b"a", b" ", b"q"
_ADJUST = re.compile(rb"<([0-9a-f]{64})>")
_ADJUSTMENT = struct.Struct("4d")
_MEANINGS = {
    **dict.fromkeys(b"aA", Request.ARM),
    **dict.fromkeys(b"qQ\x04", Request.QUIT),
    **dict.fromkeys(b"\r\n", Request.NONE),
}


def adjust_order(adjustment: Adjustment) -> bytes:
    return b"<%b>" % _ADJUSTMENT.pack(*adjustment).hex().encode()


def meaning(keys: bytes) -> Request:
    """Any key that means nothing else stops, since a hurried hand may miss."""
    return max((_MEANINGS.get(key, Request.STOP) for key in keys), default=Request.NONE)


class Keys:
    """The loop reads the keyboard itself, so a stop does not wait for the recorder's process."""

    def __init__(self, orders: int, keyboard: int | None, limits: Limits) -> None:
        self._orders, self._limits = orders, limits
        self.adjustment = Adjustment().within(limits)
        self._terminal = keyboard is not None and os.isatty(keyboard)
        self._signalled = False
        if keyboard is not None:
            # Opened anew, so that reads never wait and yet the shell's copy stays as it is.
            with suppress(OSError):
                flags = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY
                keyboard = os.open(f"/proc/self/fd/{keyboard}", flags)
        self._poll = select.poll()
        for fd in (orders, keyboard):
            if fd is not None:
                self._poll.register(fd, select.POLLIN)
        for number in ENDING_SIGNALS:
            signal.signal(number, self._on_signal)
        # A background job that reads its terminal must get an error, and not be frozen.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, ENDING_SIGNALS)

    def _on_signal(self, *_: object) -> None:
        self._signalled = True

    def _adjust(self, orders: bytes) -> bytes:
        """Takes the last adjustment, and returns the keys among the orders."""
        for text in _ADJUST.findall(orders)[-1:]:
            values = _ADJUSTMENT.unpack(bytes.fromhex(text.decode()))
            if not any(map(math.isnan, values)):
                self.adjustment = Adjustment(*values).within(self._limits)
        return _ADJUST.sub(b"", orders)

    def read(self, now_ns: int) -> Request:
        request = Request.QUIT if self._signalled else Request.NONE
        for fd, _ in self._poll.poll(0):
            try:
                keys = os.read(fd, 65_536)  # all that a pipe holds, so that no order is cut
            except BlockingIOError:
                keys = STOP_KEY  # another reader took a key, which may have been a stop
            except OSError:
                keys = b""
            if keys:
                request = max(request, meaning(self._adjust(keys) if fd == self._orders else keys))
            elif fd == self._orders or self._terminal:
                request = Request.QUIT  # the recorder or the terminal has gone
            else:
                self._poll.unregister(fd)
        return request
