"""The `demo` command."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from myoexo.cli.keyboard import keyboard
from myoexo.cli.options import (
    LOOPBACK,
    PORT,
    Channels,
    Host,
    Json,
    Port,
    Rate,
    Scale,
    SessionOut,
    Web,
    check_seconds,
    new_folder,
    read_aloud,
    reading,
)
from myoexo.cli.output import say
from myoexo.errors import InputError, MyoexoError

DEMO_S, LONGEST_DEMO_S = 20.0, 7200.0
STALL_TICKS = 20  # fewer cannot make a device look stale


class Demo(StrEnum):
    ELBOW = "elbow"
    KNEE = "knee"


def demo(
    joint: Annotated[Demo, typer.Argument(help="The therapy to show.")] = Demo.ELBOW,
    seconds: Annotated[
        float | None,
        typer.Option(
            help="How long to assist: 20, or the rest of the recording. No end with --web."
        ),
    ] = None,
    out: SessionOut = None,
    recording: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Calibrate on its first 60 %, and play the rest."),
    ] = None,
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    web: Web = False,
    host: Host = LOOPBACK,
    port: Port = PORT,
    as_json: Json = False,
) -> None:
    """Calibrate, then assist a simulated wearer in real time. Needs no hardware."""
    from myoexo.cli import session_display, visit_display
    from myoexo.hil import staging
    from myoexo.hil.demo import efforts, run_demo, simulated_visit
    from myoexo.hil.recorded_wearer import played
    from myoexo.report import plots
    from myoexo.rig.rig_file import template
    from myoexo.session.folder import open_session

    check_seconds(seconds, LONGEST_DEMO_S)
    if not recording and (channels or scale or rate):
        raise InputError("--channels, --scale and --rate describe a file. Add --recording FILE.")
    # A recorded leg cannot relax as it is helped, so it is mirrored.
    name = "knee-mirror" if recording and joint is Demo.KNEE else joint.value
    folder, rig = new_folder(out), template(name)
    real = read_aloud(recording, reading(channels, scale, rate)) if recording else None
    say("Calibrating on the virtual clock (a first run also compiles the kernels)...")
    if real is not None:
        world, profile, rest_s = played(rig, real)
        if seconds and seconds > rest_s and not web:
            say(f"Only {rest_s:.1f} s of the recording are left to play.")
        seconds = seconds if web else min(seconds or rest_s, rest_s)
    elif web:
        profile, world = staging.calibrated(rig), staging.guided(rig, [])
    else:
        seconds, profile = seconds or DEMO_S, staging.calibrated(rig)
        world = staging.stage(rig, seconds + 1)
    if profile.poor:
        raise MyoexoError(f"Arming refuses this calibration. {profile.verdict}")
    say(profile.verdict)
    extras: dict[str, float] = {}
    if web or not seconds:
        with (
            keyboard() as keys,
            simulated_visit(rig, folder, profile=profile, world=world, keyboard=keys) as (visit, _),
        ):
            visit_display.attend(visit, keys, (host, port), seconds)
        session = open_session(folder)
    else:
        say(f"Assisting for {seconds:.3g} s in real time, on emulated devices.")
        with session_display.Status() as status:
            session = run_demo(world, profile, folder, seconds, status.show)
        extras = {} if rig.mirrors else efforts(session, seconds + 1)
    plots.save_png(plots.session_figure(session), plot := folder / "plot.png")
    summary = session_display.print_summary(session, {**extras, "plot": str(plot)}, as_json)
    failed = bool(summary.faults) or not (summary.active_s or web)
    if failed and summary.missed_ticks > STALL_TICKS:
        say(
            f"This computer held the loop up for {summary.missed_ticks} ms in all, which may be "
            "why a guard stepped in. Close other programs, and try again."
        )
    raise typer.Exit(int(failed))
