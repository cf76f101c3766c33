"""The operator's keys, without waiting for Enter."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def keyboard() -> Iterator[int | None]:
    """Standard input, giving each key at once if it is a terminal."""
    import termios  # Windows has none, and `--help` imports this module

    try:
        fd = os.dup(0)
    except OSError:
        yield None
        return
    before, in_background = None, False
    with suppress(OSError):
        in_background = os.tcgetpgrp(fd) != os.getpgrp()
    if os.isatty(fd) and not in_background:
        before, mode = termios.tcgetattr(fd), termios.tcgetattr(fd)
        mode[0] &= ~termios.IXON  # Ctrl-S would block the recorder
        mode[3] &= ~(termios.ICANON | termios.ECHO)
        mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
        termios.tcsetattr(fd, termios.TCSAFLUSH, mode)
    try:
        yield fd
    finally:
        if before:
            with suppress(termios.error):
                termios.tcsetattr(fd, termios.TCSAFLUSH, before)
        os.close(fd)
