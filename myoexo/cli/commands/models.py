"""The commands that work on recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from myoexo.cli.options import (
    Channels,
    File,
    Height,
    Hip,
    Json,
    Mass,
    Rate,
    Scale,
    read_aloud,
    reading,
)
from myoexo.cli.output import print_json, print_table, progress, say
from myoexo.errors import InputError
from myoexo.files import refuse_existing

if TYPE_CHECKING:
    from myoexo.recordings.recording import Recording

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")]
ProfileFile = Annotated[Path, typer.Argument(metavar="PROFILE", help="A profile from `fit`.")]


def _completed(
    recording: "Recording", task: str, hip: float | None, height: float | None, mass: float | None
) -> "Recording":
    """With the knee torque from markers or force plates, and a fixed hip angle."""
    import numpy as np

    from myoexo.calibration.torque.inverse_dynamics import with_reference
    from myoexo.recordings.recording import Recording

    if task != "knee-torque":
        if (hip, height, mass) != (None, None, None):
            raise InputError("--hip, --height and --mass are for knee-torque. Leave them out.")
        return recording
    referenced = with_reference(recording, height, mass)
    if hip is not None and "hip_deg" in referenced:
        raise InputError(f"{recording.source} measures hip_deg already. Leave out --hip.")
    columns = {name: referenced[name] for name in referenced.channels}
    if hip is not None:
        columns["hip_deg"] = np.full(len(recording), hip)
    source, notes = recording.source, referenced.notes
    return Recording(
        columns, recording.rate_hz, source=source, notes=notes, aliases=recording.aliases
    )


def fit(
    task: Annotated[
        str,
        typer.Argument(
            metavar="TASK",
            help="elbow- or knee- with angle, forecast or effort; or knee-torque.",
        ),
    ],
    files: Files,
    method: Annotated[
        str, typer.Option(help="auto, musculotendon, or a paper's: hill, polynomial, lwpr or narx.")
    ] = "auto",
    out: Annotated[Path, typer.Option(help="The profile to write.")] = Path("profile.json"),
    mains: Annotated[
        float | None, typer.Option(metavar="HZ", help="Always notch out 50 or 60 Hz.")
    ] = None,
    mvc: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A recording of maximal contractions.")
    ] = None,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="PROFILE", help="Re-level this profile, from 10 to 20 s."),
    ] = None,
    paper_filter: Annotated[
        bool, typer.Option("--paper-filter", help="Use the paper's slower filter for the knee.")
    ] = False,
    opensim_model: Annotated[
        Path | None,
        typer.Option(metavar="OSIM", help="The wearer's scaled model, for musculotendon."),
    ] = None,
    hip: Hip = None,
    height: Height = None,
    mass: Mass = None,
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Calibrate a wearer's profile from recordings."""
    from myoexo.calibration import fitting
    from myoexo.calibration.profile import Profile

    fitting.check_method(task, method)
    refuse_existing(out)
    options = reading(channels, scale, rate)
    recordings = [_completed(read_aloud(f, options), task, hip, height, mass) for f in files]
    with progress("Fitting") as show:
        profile = fitting.fit(
            task,
            recordings,
            method,
            mains_hz=mains,
            mvc=read_aloud(mvc, options) if mvc else None,
            previous=Profile.load(previous) if previous else None,
            paper_filter=paper_filter,
            opensim_model=opensim_model,
            progress=show,
        )
    profile.save(out, overwrite=False)
    if as_json:
        verdict = {"poor": profile.poor, "verdict": profile.verdict, "notes": profile.notes}
        named = {"profile": str(out), "task": profile.task, "method": profile.method}
        print_json(named | verdict | {"validation": profile.validation.model_dump()})
    else:
        print(*profile.notes, profile.verdict, f"Wrote {out}.", sep="\n")


def predict(
    profile: ProfileFile,
    file: File,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")] = Path("prediction.csv"),
    hip: Hip = None,
    height: Height = None,
    mass: Mass = None,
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
    recording = read_aloud(file, reading(channels, scale, rate))
    if (hip, height, mass) != (None, None, None):
        recording = _completed(recording, loaded.task, hip, height, mass)
    estimates = prediction.predict(loaded, recording)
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
    learning_curve: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Refit a forecast on more and more of these recordings."),
    ] = None,
    hip: Hip = None,
    height: Height = None,
    mass: Mass = None,
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Score a profile against recordings that hold the true values."""
    from myoexo.calibration import evaluation, forecast_baselines
    from myoexo.calibration.profile import Profile

    if plot:
        refuse_existing(plot)
    loaded, options = Profile.load(profile), reading(channels, scale, rate)
    if learning_curve and not loaded.task.endswith("-forecast"):
        raise InputError("--learning-curve is for forecast profiles. Leave it out.")
    recordings = [_completed(read_aloud(f, options), loaded.task, hip, height, mass) for f in files]
    scores = [(r.source, score) for r in recordings for score in evaluation.evaluate(loaded, r)]
    figures = ("output", "rmse", "cc", "lag_ms", "travel")
    rows = [
        {"file": file}
        | {key: getattr(score, key) for key in figures}
        | {"baselines": score.baselines}
        for file, score in scores
    ]
    curve = None
    if learning_curve:
        training = [read_aloud(file, options) for file in learning_curve]
        with progress("Refitting") as show:
            curve = forecast_baselines.learning_curve(
                loaded.task,
                loaded.method,
                training,
                recordings[0],
                mains_hz=loaded.mains_hz,
                progress=show,
            )
    if plot:
        from myoexo.report import plots

        plots.save_png(plots.scores_figure(scores, curve), plot)
    if as_json:
        extra = {"learning_curve": {"seconds": curve.seconds, "rmse": curve.rmse}} if curve else {}
        print_json({"scores": rows, **extra})
        return
    header = ("file", *figures, *(f"rmse of {name}" for name in scores[0][1].baselines))
    cells = [(f, *(getattr(s, key) for key in figures), *s.baselines.values()) for f, s in scores]
    print_table([header, *cells])
    if curve:
        print()
        lines = zip(curve.seconds, *curve.rmse.values(), strict=True)
        print_table([("seconds of training", *curve.rmse), *lines])
