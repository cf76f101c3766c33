"""The commands that set up, run and recompute sessions."""

from pathlib import Path
from typing import Annotated

import typer

from myoexo.cli.keyboard import keyboard
from myoexo.cli.options import (
    LOOPBACK,
    PORT,
    Host,
    Json,
    Port,
    RigFile,
    SessionOut,
    Wearer,
    Web,
    check_seconds,
    new_folder,
)
from myoexo.cli.output import print_json
from myoexo.errors import InputError, MyoexoError
from myoexo.files import write_whole

# By their files, since `--help` must not wait for the rig's module and its drivers.
_TEMPLATES = sorted(path.stem for path in Path(__file__).parents[2].glob("rig/templates/*.toml"))


def init(
    template: Annotated[str, typer.Argument(metavar="TEMPLATE", help=f"{', '.join(_TEMPLATES)}.")],
    out: Annotated[Path, typer.Option(help="The rig file to write.")] = Path("rig.toml"),
) -> None:
    """Write a commented rig file."""
    from myoexo.rig.rig_file import template_path

    write_whole(out, template_path(template).read_bytes())
    print(f"Wrote {out}. Check every value against your device, or `myoexo hil serve {out}`.")


def run(
    rig_file: RigFile,
    profile: Annotated[
        Path | None,
        typer.Option(
            help="The wearer's. Without one it only records, or with --web calibrates. "
            "Passive therapy needs none."
        ),
    ] = None,
    out: SessionOut = None,
    seconds: Annotated[float | None, typer.Option(help="End after this long.")] = None,
    wearer: Wearer = None,
    web: Web = False,
    host: Host = LOOPBACK,
    port: Port = PORT,
    as_json: Json = False,
    law: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:NAME", help="Run your own control law, not the rig's therapy."
        ),
    ] = None,
) -> None:
    """Run a therapy session. Keys: a arms, q ends, any other stops."""
    from myoexo.runtime.spare_loop import SpareLoop

    check_seconds(seconds)
    with keyboard() as keys, SpareLoop(keys) as spare:
        from myoexo.calibration.profile import Profile
        from myoexo.cli import served_wearer, session_display, visit_display
        from myoexo.rig.rig_file import load_rig
        from myoexo.session.folder import find_session
        from myoexo.session.summary import summarise
        from myoexo.visit.hookup import Hookup
        from myoexo.visit.owner import Owner
        from myoexo.visit.visit import Visit

        rig, loaded = load_rig(rig_file), Profile.load(profile) if profile else None
        if loaded and loaded.poor:
            raise InputError(f"Arming refuses {profile}. {loaded.verdict}")
        folder = new_folder(out)
        with served_wearer.served_people(rig_file, rig) as people:
            visit = Visit(
                rig,
                folder,
                profile=loaded,
                owner=Owner(wearer),
                hookup=Hookup(keys, spare, people.cue if people else None),
                draw=visit_display.draw,
                only=None if web else "recording",
                law=law,
            )
            visit_display.attend(visit, keys, (host, port) if web else None, seconds)
    if visit.now.folder != visit.therapy_folder:
        raise MyoexoError(f"The visit ended before its therapy. What it recorded is in {folder}.")
    session = find_session(visit.therapy_folder)
    session_display.print_summary(summary := summarise(session), {}, as_json)
    raise typer.Exit(int(bool(summary.faults or (summary.refusals and not summary.active_s))))


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A session's folder.")],
    as_json: Json = False,
) -> None:
    """Recompute a session's estimates and commands, and compare them bit for bit.

    Of a session that another version recorded, only the estimates must agree.
    """
    from dataclasses import asdict

    from myoexo.session import replay as replaying
    from myoexo.session.folder import find_session

    result = replaying.replay(find_session(folder))
    differing = f"{result.differing_ticks} of {result.ticks} ticks"
    if as_json:
        print_json(
            {"identical": not result.differing_ticks, "passed": result.passed, **asdict(result)}
        )
    elif not result.differing_ticks:
        print(f"All {result.ticks} ticks are identical, bit for bit.")
    elif result.passed:
        print(
            f"All {result.ticks} estimates agree with those of myoexo {result.recorded_by}, which "
            f"recorded this session. This version would have decided otherwise in {differing}, "
            f"first where {result.first_difference}."
        )
    else:
        print(
            f"{differing} differ: {result.first_estimate or result.first_difference}. The folder "
            "was edited, or recorded on another kind of processor."
        )
    raise typer.Exit(int(not result.passed))
