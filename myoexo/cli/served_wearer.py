"""The way from another command to the simulated wearer of `hil serve`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from myoexo.rig.rig_file import Rig


def cues_path(rig_file: Path) -> Path:
    return rig_file.with_suffix(".cues")


@contextmanager
def served_wearer(rig_file: Path, rig: Rig) -> Iterator[Callable[[str], None] | None]:
    """What cues the simulated wearer, if this is a rig file that `hil serve` wrote."""
    fd = None
    with suppress(OSError):
        if (path := cues_path(rig_file)).is_fifo():
            fd = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    if fd is None:
        yield None
        return
    from myoexo.hil.cues import Director

    try:
        yield Director(rig, fd).cue
    finally:
        os.close(fd)
