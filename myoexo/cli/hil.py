"""The commands that use the simulator."""

import os
import signal
import sys
from contextlib import ExitStack, suppress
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
    RigFile,
    Scale,
    SessionOut,
    Web,
    check_seconds,
    new_folder,
    read_aloud,
    reading,
)
from myoexo.cli.output import print_json, print_table, say
from myoexo.errors import InputError, MyoexoError
from myoexo.files import refuse_existing, refuse_used

DEMO_S, LONGEST_DEMO_S = 20.0, 7200.0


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
    from myoexo.cli import attending, terminal
    from myoexo.hil import staging
    from myoexo.hil.demo import efforts, run_demo, simulated_visit
    from myoexo.hil.played import played
    from myoexo.report import plots
    from myoexo.session.rig import template
    from myoexo.session.stored import open_session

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
            attending.attend(visit, keys, (host, port), seconds)
        session = open_session(folder)
    else:
        say(f"Assisting for {seconds:.3g} s in real time, on emulated devices.")
        with terminal.Status() as status:
            session = run_demo(world, profile, folder, seconds, status.show)
        extras = {} if rig.mirrors else efforts(session, seconds + 1)
    plots.save_png(plots.session_figure(session), plot := folder / "plot.png")
    summary = terminal.print_summary(session, {**extras, "plot": str(plot)}, as_json)
    raise typer.Exit(int(bool(summary.faults) or not (summary.active_s or web)))


def list_(as_json: Json = False) -> None:
    """List the scenarios."""
    from myoexo.hil.scenarios import SCENARIOS

    if as_json:
        print_json({"scenarios": [{"name": n, "about": s.about} for n, s in SCENARIOS.items()]})
    else:
        print_table((name, scenario.about) for name, scenario in SCENARIOS.items())


def run(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Names or TOML files; by default, all names."),
    ] = None,
    campaign: Annotated[
        int | None, typer.Option(metavar="RUNS", min=1, help="Run random faults instead.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the campaign's first run.")] = 0,
    junit: Annotated[Path | None, typer.Option(metavar="XML", help="Write JUnit XML.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the sessions here.")] = None,
    as_json: Json = False,
) -> None:
    """Run scenarios or a fault campaign on the virtual clock; exit with 1 if any fails."""
    from myoexo.cli import outcomes
    from myoexo.hil.campaign import run_campaign
    from myoexo.hil.scenarios import run_scenarios

    if campaign and names:
        raise InputError("A campaign draws its own runs. Give either --campaign or scenarios.")
    if out:
        refuse_used(out)
    if junit:
        refuse_existing(junit)
    found = []
    for outcome in run_campaign(campaign, seed, out) if campaign else run_scenarios(names, out):
        found.append(outcome)
        if not as_json and (outcome.failures or not campaign):
            print(outcomes.line(outcome), flush=True)
        if campaign and len(found) % 100 == 0:
            say(f"{len(found)} of {campaign} runs")
    failed = sum(bool(outcome.failures) for outcome in found)
    if junit:
        outcomes.save_junit(found, junit)
    if as_json:
        print_json({"passed": not failed, "scenarios": list(map(outcomes.as_dict, found))})
    else:
        if campaign:
            outcomes.print_worst(found)
        print(f"{len(found) - failed} passed, {failed} failed")
    raise typer.Exit(int(failed > 0))


def serve(rig_file: RigFile, as_json: Json = False) -> None:
    """Emulate a rig's devices and a wearer until Ctrl-C, for `run` or `calibrate` elsewhere."""
    from tempfile import TemporaryDirectory

    from myoexo.cli.served import cues_path
    from myoexo.hil import staging
    from myoexo.hil.terminals import served
    from myoexo.session.protocols import Step, protocol
    from myoexo.session.realtime import RealClock
    from myoexo.session.rig import load_rig

    rig = load_rig(rig_file)
    say("Calibrating the simulated wearer...")
    profile = staging.calibrated(rig)
    steps: list[Step] = []
    with suppress(InputError):  # a rig that cannot be calibrated can still be served
        # Where names coincide the full step wins, and the short one is its beginning.
        steps = protocol(rig, "short") + protocol(rig)
    world = staging.guided(rig, steps)
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        TemporaryDirectory(prefix="myoexo-") as folder,
        ExitStack() as stack,
    ):
        files = {"rig": f"{folder}/rig.toml", "profile": f"{folder}/profile.json"}
        os.mkfifo(cues := cues_path(Path(files["rig"])), 0o600)
        stack.callback(os.close, cues_fd := os.open(cues, os.O_RDWR))  # so that writers may leave
        twin = stack.enter_context(served(world, RealClock(), cues_fd=cues_fd))
        Path(files["rig"]).write_text(twin.to_toml())
        profile.save(files["profile"])
        if as_json:
            print_json(files)
        else:
            print(f"Emulating {rig_file} until Ctrl-C. In another terminal:")
            print(f"  myoexo run {files['rig']} --profile {files['profile']}")
            print(f"  myoexo calibrate {files['rig']}")
            print(f"  myoexo check {files['rig']}")
        sys.stdout.flush()
        signal.pause()
