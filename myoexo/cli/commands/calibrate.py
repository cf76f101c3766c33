"""The guided calibration."""

import os
import stat
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from myoexo.cli.keyboard import keyboard
from myoexo.cli.options import LOOPBACK, PORT, Host, Json, Port, RigFile, Wearer, Web, new_folder
from myoexo.cli.output import print_json, print_table, say
from myoexo.errors import InputError

if TYPE_CHECKING:
    from myoexo.calibration.profile import Side


def calibrate(
    rig_file: RigFile,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the profile and raw data; by default in sessions/."),
    ] = None,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="PROFILE", help="This wearer's last one, to re-level in 20 s."),
    ] = None,
    wearer: Wearer = None,
    method: Annotated[
        str | None, typer.Option(metavar="M", help="By default auto, or the previous profile's.")
    ] = None,
    web: Web = False,
    host: Host = LOOPBACK,
    port: Port = PORT,
    as_json: Json = False,
    side: Annotated[
        str | None, typer.Option(metavar="left|right", help="The wearer's impaired side.")
    ] = None,
) -> None:
    """Guide a wearer through a calibration. Keys: a goes on, q ends, any other stops."""
    from myoexo.runtime.spare_loop import SpareLoop

    if side not in (None, "left", "right"):
        raise InputError(f"--side is {side!r}. Give left or right.")
    with keyboard() as keys, SpareLoop(keys) as spare:
        from myoexo.calibration.profile import Profile
        from myoexo.cli import served_wearer, visit_display
        from myoexo.rig.rig_file import load_rig
        from myoexo.visit.hookup import Hookup
        from myoexo.visit.owner import Owner
        from myoexo.visit.visit import Visit

        rig, folder = load_rig(rig_file), new_folder(out)
        with served_wearer.served_people(rig_file, rig) as people:
            visit = Visit(
                rig,
                folder,
                previous=Profile.load(previous) if previous else None,
                owner=Owner(wearer, cast("Side | None", side)),
                hookup=Hookup(keys, spare, people.cue if people else None),
                method=method,
                draw=visit_display.draw,
                only="calibration",
            )
            if any(step.holds for step in visit.steps) and not (web or _can_type(keys)):
                raise InputError(
                    "The orthosis holds the knee in this calibration, and only an operator can "
                    "arm it. Run it in a terminal, or add --web."
                )
            visit_display.attend(visit, keys, (host, port) if web else None)
    view, path = visit.view(), str(folder / "profile.json") if visit.now.profile else None
    if as_json:
        fitted = visit.now.verdict.profile if visit.now.verdict else None
        validation = fitted.validation.model_dump() if fitted else None
        found = {"profile": path, "folder": str(folder), "validation": validation}
        print_json(found | {key: view[key] for key in ("verdict", "steps")})
    else:
        say("")
        text = visit.now.verdict.text if visit.now.verdict else "none: it ended before the fit"
        print_table([("verdict", text), ("profile", path or "none accepted"), ("raw data", folder)])
    raise typer.Exit(int(path is None))


def _can_type(keys: int | None) -> bool:
    return keys is not None and (os.isatty(keys) or stat.S_ISFIFO(os.fstat(keys).st_mode))
