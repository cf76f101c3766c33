"""Timing on this computer."""

from pathlib import Path
from typing import Annotated, Any

import typer

from myoexo.cli.options import Json, check_seconds
from myoexo.cli.output import print_json, print_result, print_table, say


def bench(
    rig_file: Annotated[
        Path | None,
        typer.Argument(metavar="[RIG]", help="By default the elbow's, and every model as well."),
    ] = None,
    seconds: Annotated[float, typer.Option(help="How long to run the loop.")] = 10.0,
    as_json: Json = False,
) -> None:
    """Say whether this computer is fit for a rig.

    It runs a session on emulators of the rig's devices, and opens no real one.
    """
    from myoexo.bench import session, tick
    from myoexo.bench.verdict import verdict
    from myoexo.commissioning.results import judged
    from myoexo.hil import staging
    from myoexo.rig import latency_budget, wiring
    from myoexo.rig.rig_file import load_rig, template

    check_seconds(seconds, 7200)
    seconds = max(seconds, 1.0)  # Linux counts a process's time in hundredths
    rig = load_rig(rig_file) if rig_file else template("elbow")
    results: dict[str, Any] = {} if rig_file else _models(as_json)
    say("Calibrating the simulated wearer...")
    profile = staging.calibrate(rig)
    wiring.build_controller(rig, profile)  # compiles the kernels, which is no part of a start
    say(f"Running the loop for {seconds:g} s...")
    loop = session.measure_session(rig, profile, seconds).figures
    loop |= tick.measure_tick(rig, profile, min(seconds, 3.0)) | {"help_s": session.help_s()}
    findings = verdict(loop)
    if late := latency_budget.warning(rig, profile):
        findings.append(judged("latency", False, "over its budget", late))
    fit = all(finding.level != "failure" for finding in findings)
    if as_json:
        print_json(
            results | {"loop": loop, "findings": [f._asdict() for f in findings], "fit": fit}
        )
    else:
        print_table(loop.items())
        print()
        for finding in findings:
            print_result(finding)
        name = rig_file or "the elbow rig"
        print(f"\nOn emulated devices, this computer is {'' if fit else 'NOT '}fit for {name}.")
    raise typer.Exit(int(not fit))


def _models(as_json: bool) -> dict[str, Any]:
    from myoexo.bench.models import calibration_times, channel_ratio, model_steps

    say("Timing the models...")
    models, fits, channels = model_steps(), calibration_times(), channel_ratio()
    if not as_json:
        header = ("model", *next(iter(models.values())))
        for table in (
            [header, *((name, *figures.values()) for name, figures in models.items())],
            [("calibration", "seconds"), *fits.items()],
            [("step with 60 channels over that with 6", channels)],
        ):
            print_table(table)
            print(flush=True)
    return {"models": models, "calibration_s": fits, "60_over_6_channels": channels}
