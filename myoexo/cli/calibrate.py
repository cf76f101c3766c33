"""The guided calibration."""

import os
import stat
from pathlib import Path
from typing import Annotated

import typer

from myoexo.cli.options import Json, RigFile
from myoexo.cli.output import print_json, print_table, say
from myoexo.cli.sessions import LOOPBACK, PORT, Host, Port, Wearer, Web
from myoexo.errors import InputError


def calibrate(
    rig_file: RigFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the profile and raw data; by default in sessions/."),
    ] = None,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="PROFILE", help="This wearer's last one, for a short recalibration."),
    ] = None,
    wearer: Wearer = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="By default auto, or the previous profile's.")
    ] = None,
    web: Web = False,
    host: Host = LOOPBACK,
    port: Port = PORT,
    as_json: Json = False,
) -> None:
    """Guide a wearer through a calibration. Keys: a goes on, q ends, any other stops."""
    from myoexo.calibration.profile import Profile
    from myoexo.cli import attending, terminal
    from myoexo.session.rig import load_rig
    from myoexo.session.visit import Visit

    rig, folder = load_rig(rig_file), terminal.new_folder(out)
    with terminal.keyboard() as keys, terminal.served_wearer(rig_file, rig) as cue:
        visit = Visit(
            rig,
            folder,
            previous=Profile.load(previous) if previous else None,
            wearer=wearer,
            keyboard=keys,
            cue=cue,
            method=method,
            draw=attending.draw,
            only="calibration",
        )
        typed = keys is not None and (os.isatty(keys) or stat.S_ISFIFO(os.fstat(keys).st_mode))
        if any(step.holds for step in visit.steps) and not (typed or web):
            raise InputError(
                "The orthosis holds the knee in this calibration, and only an operator can arm it. "
                "Run it in a terminal, or add --web."
            )
        attending.attend(visit, keys, (host, port) if web else None)
    view, path = visit.view(), str(folder / "profile.json") if visit.profile else None
    if as_json:
        fitted = visit.verdict.profile if visit.verdict else None
        validation = fitted.validation.model_dump() if fitted else None
        found = {"profile": path, "folder": str(folder), "validation": validation}
        print_json(found | {key: view[key] for key in ("verdict", "steps")})
    else:
        say("")
        text = visit.verdict.text if visit.verdict else "none: it ended before the fit"
        print_table([("verdict", text), ("profile", path or "none accepted"), ("raw data", folder)])
    raise typer.Exit(int(path is None))
