"""Timing on this computer."""

from typing import Annotated

import typer

from myoexo.cli.options import Json, check_seconds
from myoexo.cli.output import print_json, print_table, say


def bench(
    seconds: Annotated[float, typer.Option(help="How long to run the loop.")] = 10.0,
    as_json: Json = False,
) -> None:
    """Time the models against scipy, and the loop against emulated devices."""
    from myoexo.cli.bench_loop import loop_figures
    from myoexo.cli.bench_model import calibration_times, model_steps

    check_seconds(seconds, 7200)
    say("Timing the models...")
    models, fits = model_steps(), calibration_times()
    if not as_json:
        header = ("model", *next(iter(models.values())))
        print_table([header, *((name, *figures.values()) for name, figures in models.items())])
        print()
        print_table([("calibration", "seconds"), *fits.items()])
        print(flush=True)
    say(f"Running the loop for {seconds:g} s...")
    loop = loop_figures(seconds)
    if as_json:
        print_json({"models": models, "calibration_s": fits, "loop": loop})
    else:
        print_table(loop.items())
