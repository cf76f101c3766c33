"""The commands that turn recorded sessions into a report or other files."""

from pathlib import Path
from typing import Annotated

import typer

from myoexo.cli.options import Json
from myoexo.cli.output import print_json, progress
from myoexo.files import free_name, refuse_existing, write_whole

_FOLDER = "The folder of a session, a visit or a wearer."


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help=_FOLDER)],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default report.html in the last DIR.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a printable report; of several sessions, with the progress over time."""
    from dataclasses import asdict

    from myoexo.report import page, visits

    out = out or free_name(folders[-1] / "report.html")
    refuse_existing(out)
    with progress("Reading sessions") as show:
        sheets, assessments = visits.read(folders, show)
    write_whole(out, page.compose(sheets, assessments).encode())
    if as_json:
        reviews = (sheet.review for sheet in sheets)
        sessions = [asdict(each) | {"started": each.started.isoformat()} for each in reviews]
        print_json({"report": str(out), "sessions": sessions})
    else:
        print(f"Wrote {out}. Open it in a browser to read or print it.")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help=_FOLDER)],
    kind: Annotated[
        str, typer.Option("--format", metavar="csv|mat|sto", help="CSV, MATLAB or OpenSim.")
    ] = "csv",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default a new folder in the session's.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a session's ticks and samples for other programs."""
    from myoexo.report import export as exporting
    from myoexo.report.visits import sessions_in
    from myoexo.session.folder import find_session

    kind, sessions = kind.lower(), [find_session(each) for each in sessions_in(folder)]
    out, paths = out or free_name(folder / f"export-{kind}"), []
    for session in sessions:
        inner = session.folder.relative_to(folder) if len(sessions) > 1 else ""
        paths += exporting.export(session, kind, out / inner)
    if as_json:
        print_json({"format": kind, "files": [str(path) for path in paths]})
    else:
        print("\n".join(f"Wrote {path}" for path in paths))
