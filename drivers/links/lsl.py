"""A Lab Streaming Layer stream, as a bus.

liblsl has threads, locks and sockets of its own, so it stays out of the loop's process. A relay
holds the inlet, and the loop only reads its pipe.
"""

import os
import select
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from myoexo.controller.device_settings import Bus
from myoexo.errors import InputError

# The addresses. SUBSCRIBE takes doubles: the rate, and the stream's channels that are wanted. CLOCK
# gives one, the time by which ROWS are stamped. ROWS gives whole rows: a stamp, and those channels.
SUBSCRIBE, CLOCK, ROWS = range(3)
DOUBLE = struct.Struct("=d")
PIECE_BYTES = 4000  # a pipe takes so much whole or not at all
CONNECTED = b"\n"  # the relay's first word, unless that is a complaint
_CONNECTING_S = 30


def binding() -> Any:
    """pylsl. Its wheels hold no liblsl for a Pi, and those of mne-lsl do."""
    with suppress(ImportError, RuntimeError):
        return import_module("pylsl")
    if (spec := find_spec("mne_lsl")) and spec.origin:
        for library in Path(spec.origin).parent.glob("lsl/lib/liblsl*"):
            os.environ["PYLSL_LIB"] = str(library)
    try:
        return import_module("pylsl")
    except (ImportError, RuntimeError):
        raise InputError(
            "Lab Streaming Layer needs pylsl and its liblsl, from the extra `lsl`. Install them: "
            "pip install pylsl mne-lsl."
        ) from None


@contextmanager
def open_lsl(port: str, section: str) -> Iterator[Bus]:
    with ExitStack() as stack:
        yield _Relay(port, stack)


class _Relay:
    def __init__(self, name: str, stack: ExitStack) -> None:
        self._name, self._stack = name, stack

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        if address == ROWS:
            return self._pipe.read(reply_length)
        if address == CLOCK:
            return DOUBLE.pack(time.monotonic())  # on Linux, liblsl's clock too
        self._start([repr(number) for (number,) in DOUBLE.iter_unpack(data)])
        return b""

    def _start(self, wanted: list[str]) -> None:
        ours, theirs = os.pipe()
        self._pipe = self._stack.enter_context(os.fdopen(ours, "rb", 0))
        with os.fdopen(theirs, "wb", 0):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__name__}_relay", self._name, *wanted],
                stdin=subprocess.DEVNULL,
                stdout=theirs,
                stderr=subprocess.DEVNULL,  # liblsl's log would garble the status line
                start_new_session=True,  # after Ctrl-C, the loop may still have a limb to lower
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        word = self._pipe.read(1) if select.select([ours], [], [], _CONNECTING_S)[0] else b""
        if not word:
            raise InputError(
                f"liblsl gave no answer about the stream {self._name!r}. Check the network, and "
                "any lsl_api.cfg."
            )
        if word != CONNECTED:
            raise InputError((word + self._pipe.read(PIECE_BYTES)).decode(errors="replace"))
        os.set_blocking(ours, False)
