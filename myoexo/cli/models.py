"""The commands that work on recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from myoexo.cli.options import Channels, Json, Rate, Scale, reading
from myoexo.cli.output import print_json, print_table, say
from myoexo.files import refuse_existing

if TYPE_CHECKING:
    from myoexo.recordings.recording import Recording

File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or a session's folder.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")]
ProfileFile = Annotated[Path, typer.Argument(metavar="PROFILE", help="A profile from `fit`.")]


def read_aloud(path: Path, options: dict[str, Any]) -> "Recording":
    from myoexo.recordings.reader import read

    recording = read(path, **options)
    for note in recording.notes:
        say(f"{path}: {note}")
    return recording


def inspect(
    file: File,
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Show a recording's channels, rate and flaws."""
    import numpy as np

    from myoexo.recordings.reader import survey

    found = survey(file, **reading(channels, scale, rate))
    described = []
    for name, values in found.columns.items():
        known = values[np.isfinite(values)]
        described.append(
            {
                "name": name,
                "label": found.labels.get(name),
                "unit": found.units.get(name) or None,
                "min": float(known.min()) if len(known) else None,
                "max": float(known.max()) if len(known) else None,
                "bad_cells": len(values) - len(known),
            }
        )
    rows = len(next(iter(found.columns.values()), ()))
    if as_json:
        facts = {"format": found.format, "rows": rows, "rate_hz": found.rate_hz}
        print_json(facts | {"channels": described, "notes": found.notes, "lacks": found.lacks})
        return
    timing = f"at {found.rate_hz:g} Hz, {rows / found.rate_hz:.1f} s" if found.rate_hz else ""
    print(f"{file}: {found.format}, {rows} rows {timing or 'at an unknown rate'}")
    header = ("channel", "in the file", "file's unit", "min", "max", "bad cells")
    print_table([header, *(list(channel.values()) for channel in described)])
    for line in (*found.notes, *found.lacks):
        print(line)


def fit(
    task: Annotated[str, typer.Argument(metavar="TASK", help="elbow-angle.")],
    files: Files,
    method: Annotated[str, typer.Option(help="auto, or hill.")] = "auto",
    out: Annotated[Path, typer.Option(help="The profile to write.")] = Path("profile.json"),
    mains: Annotated[
        float | None, typer.Option(metavar="HZ", help="Notch out mains hum at 50 or 60 Hz.")
    ] = None,
    mvc: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A recording of maximal contractions.")
    ] = None,
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Calibrate a wearer's profile from recordings."""
    from myoexo.calibration import fitting

    refuse_existing(out)
    options = reading(channels, scale, rate)
    recordings = [read_aloud(file, options) for file in files]
    maximal = read_aloud(mvc, options) if mvc else None
    profile = fitting.fit(task, recordings, method, mains_hz=mains, mvc=maximal)
    profile.save(out, overwrite=False)
    if as_json:
        verdict = {"poor": profile.poor, "verdict": profile.verdict}
        named = {"profile": str(out), "task": profile.task, "method": profile.method}
        print_json(named | verdict | {"validation": profile.validation.model_dump()})
    else:
        print(f"{profile.verdict}\nWrote {out} ({profile.task}, {profile.method}).")


def predict(
    profile: ProfileFile,
    file: File,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")] = Path("prediction.csv"),
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Write a profile's estimates for a recording."""
    from myoexo.calibration import prediction
    from myoexo.calibration.profile import Profile
    from myoexo.recordings.writer import write_csv

    refuse_existing(out)
    loaded = Profile.load(profile)
    estimates = prediction.predict(loaded, read_aloud(file, reading(channels, scale, rate)))
    write_csv(estimates, out)
    if loaded.poor:
        say(loaded.verdict)
    if as_json:
        print_json({"file": str(out), "rows": len(estimates), "channels": estimates.channels})
    else:
        print(f"Wrote {out}: {len(estimates)} rows of {', '.join(estimates.channels)}.")


def evaluate(
    profile: ProfileFile,
    files: Files,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Plot estimate against measurement.")
    ] = None,
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Score a profile against recordings that hold the true values."""
    from myoexo.calibration import evaluation
    from myoexo.calibration.profile import Profile

    if plot:
        refuse_existing(plot)
    loaded, options = Profile.load(profile), reading(channels, scale, rate)
    scores = [
        (str(file), score)
        for file in files
        for score in evaluation.evaluate(loaded, read_aloud(file, options))
    ]
    figures = ("output", "rmse", "baseline_rmse", "cc", "lag_ms", "travel")
    rows = [{"file": file} | {key: getattr(s, key) for key in figures} for file, s in scores]
    if plot:
        from myoexo.report import plots

        plots.save_png(plots.scores_figure(scores), plot)
    if as_json:
        print_json({"scores": rows})
    else:
        print_table([list(rows[0]), *(list(row.values()) for row in rows)])
