"""The `inspect` command."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from myoexo.cli.options import Channels, File, Json, Rate, Scale, reading
from myoexo.cli.output import print_json, print_table
from myoexo.files import refuse_existing


def inspect(
    file: File,
    plot: Annotated[Path | None, typer.Option(metavar="PNG", help="Plot the channels.")] = None,
    channels: Channels = None,
    scale: Scale = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Show a recording's channels, units, rate and quality."""
    import numpy as np

    from myoexo.recordings.flaws import assess
    from myoexo.recordings.reader import survey

    if plot:
        refuse_existing(plot)
    found = survey(file, **reading(channels, scale, rate))
    described: list[dict[str, Any]] = []
    qualities = {}
    for name, values in found.columns.items():
        known, unit = values[np.isfinite(values)], found.units[name]
        qualities[name] = assess(name, unit, values, found.rate_hz, found.gaps)
        described.append(
            {
                "name": name,
                "label": found.labels[name],
                "unit": unit or None,
                "min": float(known.min()) if len(known) else None,
                "max": float(known.max()) if len(known) else None,
            }
        )
    if plot:
        from myoexo.report.channels_plot import channels_figure
        from myoexo.report.plots import save_png

        save_png(channels_figure(found, qualities), plot)
    rows = len(next(iter(found.columns.values()), ()))
    if as_json:
        facts = {"format": found.format, "rows": rows, "rate_hz": found.rate_hz}
        described = [channel | asdict(qualities[channel["name"]]) for channel in described]
        print_json(facts | {"channels": described, "notes": found.notes, "lacks": found.lacks})
        return
    timing = f"at {found.rate_hz:g} Hz, {rows / found.rate_hz:.1f} s" if found.rate_hz else ""
    print(f"{file}: {found.format}, {rows} rows {timing or 'at an unknown rate'}")
    header = ("channel", "in the file", "file's unit", "min", "max", "quality")
    print_table([header, *([*each.values(), qualities[each["name"]]] for each in described)])
    for line in (*found.notes, *found.lacks):
        print(line)
    if plot:
        print(f"Wrote {plot}.")
