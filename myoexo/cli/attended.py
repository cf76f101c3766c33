"""Running the motor from a command's own process, with an operator at the empty device."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from myoexo.cli.output import say
from myoexo.commissioning.operator_words import FINISHED, Ask, Tell
from myoexo.errors import InputError, MyoexoError

if TYPE_CHECKING:
    from myoexo.rig.rig_file import Rig

_WORD = "empty"


def confirm_empty(declared: bool, why: str = "The motor will move.") -> None:
    question = f"{why} If nobody is in the device, type {_WORD}: "
    if not declared and _ask(question).strip().lower() != _WORD:
        raise InputError(
            "Nothing was moved. With nobody in the device, type "
            f"{_WORD} on a terminal when asked, or add --empty in a script."
        )


@contextmanager
def operator(rig_file: Path, rig: "Rig") -> Iterator[tuple[Tell, Ask]]:
    """In a rehearsal, the simulated one."""
    from myoexo.cli.served_wearer import served_people

    with served_people(rig_file, rig) as people:
        if not people:
            yield say, _ask
            return

        def tell(text: str) -> None:
            say(text)
            people.tell(text)

        def ask(question: str) -> str:
            say(question + (answer := people.ask(question)))
            return answer

        say("This is a rehearsal: a simulated operator empties the brace, and does as asked.")
        try:
            yield tell, ask
        finally:
            people.tell(FINISHED)


def _ask(question: str) -> str:
    import termios  # Windows has none, and `--help` imports this module

    if not os.isatty(0):
        return ""
    termios.tcflush(0, termios.TCIFLUSH)  # what was typed ahead answers nothing
    print(question, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline()


@contextmanager
def real_time() -> Iterator[list[str]]:
    """As the loop runs, but not for the imports and compiling that follow."""
    from myoexo.runtime import realtime

    cores = os.sched_getaffinity(0)
    try:
        yield realtime.claim()
    finally:
        gc.enable()
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            os.sched_setaffinity(0, cores)


@contextmanager
def interruptible() -> Iterator[None]:
    """The first signal unwinds to the safe state, and no second one can cut that short."""
    from myoexo.runtime.child_process import ENDING_SIGNALS, on_ending_signals

    def interrupt() -> None:
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    with on_ending_signals(interrupt):
        try:
            yield
        except KeyboardInterrupt:
            raise MyoexoError(
                "That was interrupted, and the device is in its safe state."
            ) from None
