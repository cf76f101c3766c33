"""The `demo` command."""

from dataclasses import replace
from enum import StrEnum
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from myoexo.cli.output import compiling, say
from myoexo.errors import InputError, MyoexoError

if TYPE_CHECKING:
    from myoexo.rig.rig_file import Rig

DEMO_S, LONGEST_DEMO_S = 20.0, 7200.0


class Demo(StrEnum):
    ELBOW = "elbow"
    KNEE = "knee"


class Therapy(StrEnum):
    FORECAST = "forecast"
    PASSIVE = "passive"
    TRIGGERED = "triggered"
    PROPORTIONAL = "proportional"


def demo(
    joint: Annotated[Demo, typer.Argument(help="The therapy to show.")] = Demo.ELBOW,
    seconds: Annotated[
        float | None,
        typer.Option(
            help="How long to assist: 20, or the rest of the recording. With --web it asks for "
            "one calibrated visit, in place of the clinic's page."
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
    mode: Annotated[
        Therapy | None,
        typer.Option(help="Mirror the measured limb ahead of time, or treat the impaired one."),
    ] = None,
) -> None:
    """Calibrate, then assist a simulated wearer in real time. Needs no hardware."""
    from myoexo.cli import session_display, visit_display
    from myoexo.hil import staging
    from myoexo.hil.demo import efforts, run_demo, simulated_visit
    from myoexo.hil.patients import patient_rig
    from myoexo.hil.recorded_wearer import played
    from myoexo.hil.stalls import Stop
    from myoexo.report import plots
    from myoexo.rig.rig_file import template
    from myoexo.rig.wiring import build_controller
    from myoexo.session.folder import open_session
    from myoexo.session.summary import summarise

    check_seconds(seconds, LONGEST_DEMO_S)
    if not recording and (channels or scale or rate):
        raise InputError("--channels, --scale and --rate describe a file. Add --recording FILE.")
    # A recorded leg cannot relax as it is helped, so it is mirrored.
    name = "knee-mirror" if recording and joint is Demo.KNEE else joint.value
    if mode is Therapy.FORECAST:
        knee = template("knee-mirror").changed(therapy={"forecast_ms": 50})
        rig = knee if joint is Demo.KNEE else template("elbow-forecast")
    elif mode and recording:
        raise InputError("A recording cannot answer the device. Leave out --mode or --recording.")
    else:
        rig = patient_rig(joint, mode) if mode else template(name)
    if web and not (seconds or recording):
        again = out and (out / "tablets.json").exists()
        return _clinic(rig, out if out and again else new_folder(out), host, port)
    folder = new_folder(out)
    real = read_aloud(recording, reading(channels, scale, rate)) if recording else None
    say("Calibrating on the virtual clock...")
    # The first time, another core compiles the tick meanwhile.
    ahead = get_context("fork").Process(target=build_controller, args=(rig, None), daemon=True)
    ahead.start()
    with compiling():
        if real is not None:
            world, profile, rest_s = played(rig, real)
            if seconds and seconds > rest_s and not web:
                say(f"Only {rest_s:.1f} s of the recording are left to play.")
            seconds = seconds if web else min(seconds or rest_s, rest_s)
        elif web:
            profile, world = staging.calibrated(rig), staging.guided(rig, [])
        else:
            seconds, profile = seconds or DEMO_S, staging.calibrated(rig)
            world = staging.guided(rig, [], seconds + 1)
        ahead.join()
        build_controller(world.rig, profile)  # here, since the loop's process compiles in silence
    if profile.poor:
        raise MyoexoError(f"Arming refuses this calibration. {profile.verdict}")
    say(profile.verdict)
    extras: dict[str, object] = {}
    stops: list[Stop] = []
    if web or not seconds:
        with (
            keyboard() as keys,
            simulated_visit(rig, folder, profile=profile, world=world, keyboard=keys) as (visit, _),
        ):
            visit_display.attend(visit, keys, (host, port), seconds)
        session = open_session(folder)
    else:
        say("Measuring the limb on the virtual clock...")
        say(f"Assisting for {seconds:.3g} s in real time, on emulated devices.")
        with session_display.Status(tells_faults=False) as status:
            session, stops = run_demo(world, profile, folder, seconds, status.show, status.say)
        extras |= {} if rig.carries else efforts(session, seconds + 1)
    plots.save_png(plots.session_figure(session), plot := folder / "plot.png")
    summary, excused = summarise(session), [n for n, stop in enumerate(stops) if stop.explained]
    faults = [fault for n, fault in enumerate(summary.faults) if n not in excused]
    # A stall can also come between the operator's look and their key.
    summary = replace(summary, faults=faults, refusals=[] if excused else summary.refusals)
    extras |= {"stops_for_stalls": len(excused), "plot": str(plot)}
    session_display.print_summary(summary, extras, as_json)
    if (short := not web and summary.active_s < 0.99 * (seconds or 0)) and not faults:
        say(f"The demo ended after {summary.active_s:.1f} s of its {seconds:.3g} s.")
    raise typer.Exit(int(bool(faults) or short))


def _clinic(rig: "Rig", folder: Path, host: str, port: int) -> None:
    from myoexo.cli import visit_display
    from myoexo.cli.commands.serve import open_clinic
    from myoexo.clinic.day import Clinic
    from myoexo.clinic.store import Store
    from myoexo.hil import staging
    from myoexo.hil.demo import simulated_wearer
    from myoexo.rig.wiring import build_controller
    from myoexo.runtime.spare_loop import SpareLoop
    from myoexo.visit.hookup import Hookup

    with SpareLoop(None) as spare:
        with compiling():
            build_controller(rig, staging.calibrated(rig))
        say(f"The wearers and devices are simulated, and the records go to {folder}.")
        hookup = Hookup(spare=spare)
        clinic = Clinic(rig, Store(folder), hookup, visit_display.draw, simulated_wearer)
        open_clinic(clinic, host, port)
