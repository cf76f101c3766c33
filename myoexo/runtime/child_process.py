"""A helper process that is handed a job, says when it is ready, and ends with its parent."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, Self

from myoexo.errors import MyoexoError

_ENDING = "SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP"  # Windows has only the first two
ENDING_SIGNALS = tuple(signal.Signals[name] for name in _ENDING if hasattr(signal, name))
_GRACE_S = 16.0  # the loop may first have a limb to lower


@contextmanager
def on_ending_signals(handler: Callable[[], None]) -> Iterator[None]:
    with ExitStack() as stack:
        for number in ENDING_SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: handler()))
        yield


@contextmanager
def ending_signals_blocked() -> Iterator[None]:
    """A thread or process that is started meanwhile has them blocked too."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class Child:
    """Runs `python -m module`, whose main calls `serve`. Closing `orders` tells it to end.

    With None for a `job`, it does its imports and waits to be handed one.
    """

    def __init__(self, module: str, job: object, fds: Sequence[int]) -> None:
        self._module, self._job, self._fds = module, job, fds

    def __enter__(self) -> Self:
        ours, theirs = socket.socketpair()
        their_orders, self._orders = os.pipe()
        os.set_blocking(self._orders, False)
        self._reports = Connection(ours.detach())
        own_fds = theirs.fileno(), their_orders
        # The child unblocks the signals once it can handle them.
        with theirs, os.fdopen(their_orders, "rb"), ending_signals_blocked():
            # -P: a lab's own modules in the current folder must not be imported.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", self._module, *map(str, own_fds)],
                pass_fds=(*own_fds, *self._fds),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            )
        if self._job is not None:
            self.hand(self._job)
        return self

    def __exit__(self, *_: object) -> None:
        self.end()
        self._reports.close()

    def hand(self, job: object) -> None:
        self._job = job
        with suppress(OSError):  # `ready` tells why
            self._reports.send_bytes(pickle.dumps(job))

    def order(self, text: bytes) -> None:
        with suppress(OSError):
            os.write(self._orders, text)

    def ready(self) -> Any:
        """Waits for the child's first report."""
        try:
            report = self._reports.recv()
        except (EOFError, OSError):
            self.process.wait()
            raise self._death() from None
        if isinstance(report, MyoexoError):
            raise report
        return report

    def end(self) -> None:
        if self._orders >= 0:
            os.close(self._orders)
            self._orders = -1
        if not self.ends_within(0 if self._job is None else _GRACE_S):
            self.process.kill()
            self.process.wait()

    def ends_within(self, seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        return self.process.returncode is not None

    def raise_if_failed(self) -> None:
        if self.process.poll():
            self.ready()

    def _death(self) -> MyoexoError:
        return MyoexoError(
            f"The process {self._module} was killed (status {self.process.returncode}). The "
            "motor-power line drops by itself, and what was recorded is kept. Check free memory."
        )


def serve(work: Callable[[Any, int, Callable[[object], None]], None]) -> None:
    """The child's side. `work` gets the job, the descriptor of its orders, and `ready`."""
    reports, orders = Connection(int(sys.argv[1])), int(sys.argv[2])
    try:
        work(reports.recv(), orders, reports.send)
    except (BrokenPipeError, ConnectionResetError, EOFError):
        sys.exit(1)  # the parent has gone
    except Exception as error:
        if not isinstance(error, MyoexoError):
            traceback.print_exc()
            error = MyoexoError(
                f"An internal error ended the session in the safe state: {error!r}. "
                "Please report it."
            )
        with suppress(OSError):
            reports.send(error)
        sys.exit(1)
