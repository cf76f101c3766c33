"""The way from another command to the simulated people of `hil serve`."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from myoexo.rig.rig_file import Rig
from myoexo.visit.hookup import pipes as pipes

if TYPE_CHECKING:
    from myoexo.hil.cues import Director


@contextmanager
def served_people(rig_file: Path, rig: Rig) -> Iterator["Director | None"]:
    """What directs them, if this is a rig file that `hil serve` wrote."""
    with ExitStack() as stack:
        fds = []
        with suppress(OSError):
            for path, flags in zip(pipes(rig_file), (os.O_WRONLY, os.O_RDONLY), strict=True):
                if path.is_fifo():
                    fds.append(os.open(path, flags | os.O_NONBLOCK))
                    stack.callback(os.close, fds[-1])
        if len(fds) < 2:
            yield None
            return
        from myoexo.hil.cues import Director

        yield Director(rig, *fds)
