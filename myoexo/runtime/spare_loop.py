"""A loop's process that is started ahead of its session, so that nobody waits for its imports."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from myoexo.runtime.loop_process import LoopProcess


class SpareLoop:
    def __init__(self, keyboard: int | None) -> None:
        self._keyboard, self._stack = keyboard, ExitStack()
        self._loop: LoopProcess | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self) -> LoopProcess:
        """Unless one waits already."""
        if not self._loop or self._loop.process.poll() is not None:
            self._stack.close()
            self._loop = self._stack.enter_context(LoopProcess(self._keyboard))
        return self._loop

    @contextmanager
    def taken(self) -> Iterator[LoopProcess]:
        loop, self._loop = self.start(), None
        with self._stack.pop_all():
            yield loop
