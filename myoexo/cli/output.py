"""Results go to standard output; progress and notes go to standard error."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from myoexo.commissioning.results import Result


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
            if bar.disable and time.monotonic() - said_s > 5:
                say(f"{label}: {share:.0%}")
                said_s = time.monotonic()

        yield show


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
