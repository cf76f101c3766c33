"""The commands that set up, run and recompute sessions."""

from pathlib import Path
from typing import Annotated

import typer

from myoexo.cli.options import Json, RigFile, SessionOut, check_seconds
from myoexo.cli.output import print_json, say
from myoexo.errors import InputError
from myoexo.files import write_whole


def init(
    template: Annotated[
        str, typer.Argument(metavar="TEMPLATE", help="elbow, knee or knee-mirror.")
    ],
    out: Annotated[Path, typer.Option(help="The rig file to write.")] = Path("rig.toml"),
) -> None:
    """Write a commented rig file."""
    from myoexo.session.rig import template_path

    write_whole(out, template_path(template).read_bytes())
    print(f"Wrote {out}. Check every value against your device, or `myoexo hil serve {out}`.")


def run(
    rig_file: RigFile,
    profile: Annotated[
        Path | None, typer.Option(help="The wearer's profile. Without one, it only records.")
    ] = None,
    out: SessionOut = None,
    seconds: Annotated[float | None, typer.Option(help="End after this long.")] = None,
    wearer: Annotated[str | None, typer.Option(metavar="ID", help="The wearer's ID.")] = None,
    as_json: Json = False,
) -> None:
    """Run a therapy session. Keys: a arms, q ends, any other stops."""
    from myoexo.calibration.profile import Profile
    from myoexo.cli import terminal
    from myoexo.session.live import LiveSession
    from myoexo.session.operator import QUIT_KEY
    from myoexo.session.realtime import RealClock
    from myoexo.session.rig import load_rig
    from myoexo.session.stored import open_session

    check_seconds(seconds)
    rig, loaded = load_rig(rig_file), Profile.load(profile) if profile else None
    if loaded and loaded.poor:
        raise InputError(f"Arming refuses {profile}. {loaded.verdict}")
    folder, end_s = terminal.new_folder(out), None
    with (
        terminal.keyboard() as keys,
        LiveSession(rig, loaded, folder, RealClock(), keyboard=keys, wearer=wearer) as live,
        terminal.Status() as status,
    ):
        say("Keys: a arms, q ends, any other stops." if loaded else "Recording only; q ends.")
        for ticks in live.ticks():
            status.show(live, ticks)
            end_s = end_s or (seconds and ticks["time_s"][0] + seconds)
            if end_s and ticks["time_s"][-1] >= end_s:
                live.loop.order(QUIT_KEY)
    summary = terminal.print_summary(open_session(folder), {}, as_json)
    raise typer.Exit(int(bool(summary.faults or (summary.refusals and not summary.active_s))))


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A session's folder.")],
    as_json: Json = False,
) -> None:
    """Recompute a session's estimates and commands, and compare them bit for bit."""
    from dataclasses import asdict

    from myoexo.session import replay as replaying
    from myoexo.session.stored import open_session

    result = replaying.replay(open_session(folder))
    if as_json:
        print_json({"identical": not result.differing_ticks, **asdict(result)})
    elif result.differing_ticks:
        print(
            f"{result.differing_ticks} of {result.ticks} ticks differ: {result.first_difference}. "
            "The folder was edited, or recorded by another version or kind of processor."
        )
    else:
        print(f"All {result.ticks} ticks are identical, bit for bit.")
    raise typer.Exit(int(result.differing_ticks > 0))
