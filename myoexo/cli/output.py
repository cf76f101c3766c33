"""Results go to standard output; progress and notes go to standard error."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from myoexo.commissioning.results import Result

_LINE_EVERY_S = 5.0


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal; elsewhere a line now and then, once the wait has grown long."""
    from rich.console import Console
    from rich.progress import Progress

    console, said_s = Console(stderr=True), time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=1)

        def show(share: float) -> None:
            nonlocal said_s
            bar.update(task, completed=share)
            if bar.disable and time.monotonic() - said_s > _LINE_EVERY_S:
                say(f"{label}: {share:.0%}")
                said_s = time.monotonic()

        yield show


@contextmanager
def compiling() -> Iterator[None]:
    """Counts kernels as they compile: beside a spinner on a terminal, and elsewhere in a line now
    and then."""
    from numba.core import event
    from rich.console import Console

    console, began_s = Console(stderr=True, highlight=False), time.monotonic()
    count, said_s = 0, -math.inf

    def compiled(_: object) -> None:
        nonlocal count, said_s
        count, waited_s = count + 1, time.monotonic() - began_s
        text = f"Compiling kernels, which only a first run needs: {count} in {waited_s:.0f} s"
        status.update(text)
        if not console.is_terminal and waited_s - said_s > _LINE_EVERY_S:
            say(text)
            said_s = waited_s

    methods = {"on_start": lambda *_: None, "on_end": staticmethod(compiled)}
    listener = type("Counter", (event.Listener,), methods)()
    with console.status("") as status, event.install_listener("numba:compile", listener):
        yield


def print_json(result: object) -> None:
    print(json.dumps(_finite(result), indent=2))


def print_table(rows: Iterable[Sequence[object]]) -> None:
    """Never cut to the terminal's width, so that a path or a figure can always be copied."""
    cells = [[cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def print_result(result: Result) -> None:
    remedy = f"\n{'':9}-> {result.remedy}" if result.remedy else ""
    print(f"{result.level:<8} {result.name}: {result.text}{remedy}", flush=True)


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if math.isfinite(value) else "–"
    return "–" if value is None else str(value)


def _finite(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
