"""Appending to a session's files and syncing them, without making the recorder wait."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from queue import Queue
from threading import Event, Thread
from typing import Self

from myoexo.files import sync_folder

SYNC_S = 0.4  # with the 0.25 s before a write, this leaves the card 0.35 s of the second
BACKLOG = 300  # writes, so a minute and a few MB; a disk that is further behind has failed


class Disk:
    """One thread writes and another syncs, since an SD card can take seconds over either.

    What either of them met is raised by `check`.
    """

    def __init__(self, folder: Path, names: Iterable[str]) -> None:
        self._folder, self._names = folder, list(names)
        self._queue: Queue[dict[str, bytes] | None] = Queue(BACKLOG)
        self._written = Event()
        self._error: OSError | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._fds = {
                name: stack.enter_context((self._folder / name).open("xb", 0)).fileno()
                for name in self._names
            }
            self._files = stack.pop_all()
        self._threads = [Thread(target=job, daemon=True) for job in (self._write, self._sync)]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Waits until everything is on the disk."""
        with self._files:
            self._queue.put(None)
            for thread in self._threads:
                thread.join()

    def append(self, contents: dict[str, bytes]) -> None:
        """By file, in this order. It waits only beyond the backlog, and the loop then faults."""
        self._queue.put(contents)

    def wait(self) -> None:
        """Until other programs can read what was appended."""
        self._queue.join()

    def check(self) -> None:
        if self._error:
            raise self._error

    def _write(self) -> None:
        while (contents := self._queue.get()) is not None:
            try:
                for name, content in contents.items():
                    while content and not self._error:
                        content = content[os.write(self._fds[name], content) :]
            except OSError as error:
                self._error = error
            self._queue.task_done()
        self._written.set()

    def _sync(self) -> None:
        # A file's name is in its folder, and a visit's folders are new too.
        for folder in (self._folder, *self._folder.absolute().parents[:3]):
            sync_folder(folder)
        last = False
        while not last:
            last = self._written.wait(SYNC_S)
            for fd in self._fds.values():
                try:
                    os.fdatasync(fd)
                except OSError as error:
                    self._error = self._error or error
