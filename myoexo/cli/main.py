"""The command's entry point. Each command imports what it needs when it runs."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Annotated

import typer

from myoexo.cli.commands import (
    assess,
    bench,
    calibrate,
    check,
    demo,
    hil,
    inspect,
    models,
    reports,
    serve,
    sessions,
)
from myoexo.errors import InputError, MyoexoError
from myoexo.runtime.realtime import require_linux

app = typer.Typer(
    add_completion=False,
    context_settings={"max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
simulator = typer.Typer(help="Scenarios and emulated devices.", no_args_is_help=True)
app.add_typer(simulator, name="hil")
# Every other command needs Linux.
_ANYWHERE = {"init", "inspect", "fit", "predict", "evaluate", "replay", "report", "export"}


def _on_linux(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def checked(**arguments: object) -> None:
        require_linux("This command")
        command(**arguments)

    return checked


def _add(group: typer.Typer, *commands: Callable[..., None]) -> None:
    """Each is listed with its whole first sentence, which typer would cut to one line."""
    for command in commands:
        sentence = (command.__doc__ or "").partition("\n")[0].partition(". ")[0].removesuffix(".")
        add = group.command(name := command.__name__.removesuffix("_"), short_help=f"{sentence}.")
        add(command if name in _ANYWHERE else _on_linux(command))


_add(app, demo.demo, sessions.init, check.home, check.check, calibrate.calibrate, sessions.run)
_add(app, assess.assess, serve.serve, serve.pair)
_add(app, inspect.inspect, models.fit, models.predict, models.evaluate)
_add(app, sessions.replay, reports.report, reports.export, bench.bench)
_add(simulator, hil.list_, hil.run, hil.serve)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("myoexo"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """EMG-driven control of rehabilitation exoskeletons. Start with `myoexo demo`.

    Research software, not a medical device. Exit codes: 0 done, 1 failed or faulted, 2 bad input.
    """


def main(arguments: list[str] | None = None) -> None:
    # Collections would take a quarter of the imports' time, and most of the exit's.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="myoexo")
    except (MyoexoError, OSError) as error:
        with suppress(OSError):  # the terminal may be what failed
            print(f"myoexo: {error}", file=sys.stderr)
        if isinstance(error, OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(2 if isinstance(error, InputError) else 1)
