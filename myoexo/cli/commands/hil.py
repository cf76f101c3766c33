"""The `hil` commands."""

import os
import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from myoexo.cli.options import (
    Json,
    RigFile,
)
from myoexo.cli.output import print_json, print_table, say
from myoexo.errors import InputError
from myoexo.files import refuse_existing, refuse_used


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
    from myoexo.cli import scenario_display
    from myoexo.hil.cases.campaign import run_campaign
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
            print(scenario_display.line(outcome), flush=True)
        if campaign and len(found) % 100 == 0:
            say(f"{len(found)} of {campaign} runs")
    failed = sum(bool(outcome.failures) for outcome in found)
    if junit:
        scenario_display.save_junit(found, junit)
    if as_json:
        print_json({"passed": not failed, "scenarios": list(map(scenario_display.as_dict, found))})
    else:
        if campaign:
            scenario_display.print_worst(found)
        print(f"{len(found) - failed} passed, {failed} failed")
    raise typer.Exit(int(failed > 0))


def serve(
    rig_file: RigFile,
    as_json: Json = False,
    cold: Annotated[
        bool, typer.Option("--cold", help="As just switched on, so that an EPOS4 needs homing.")
    ] = False,
) -> None:
    """Emulate a rig's devices and a wearer until Ctrl-C, for `run` or `calibrate` elsewhere."""
    from tempfile import TemporaryDirectory

    from myoexo.cli.served_wearer import pipes
    from myoexo.hil import staging
    from myoexo.hil.real_time import served
    from myoexo.rig.rig_file import load_rig
    from myoexo.runtime.realtime import RealClock
    from myoexo.visit.protocols import Step, protocol

    rig = load_rig(rig_file)
    say("Calibrating the simulated wearer...")
    profile = staging.calibrated(rig)
    steps: list[Step] = []
    with suppress(InputError):  # a rig that cannot be calibrated can still be served
        # Where names coincide the full step wins, and the short one is its beginning.
        steps = protocol(rig, "short") + protocol(rig)
    world = staging.guided(rig, steps)
    if cold:
        world.drive.reboot()
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        TemporaryDirectory(prefix="myoexo-") as folder,
        ExitStack() as stack,
    ):
        files = {"rig": f"{folder}/rig.toml", "profile": f"{folder}/profile.json"}
        fds = []
        for pipe in pipes(Path(files["rig"])):
            os.mkfifo(pipe, 0o600)
            fds.append(os.open(pipe, os.O_RDWR))  # so that the other end may come and go
            stack.callback(os.close, fds[-1])
        twin = stack.enter_context(served(world, RealClock(), cues_fd=fds[0], answers_fd=fds[1]))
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
