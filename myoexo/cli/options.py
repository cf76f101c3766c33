"""Options that several commands share."""

import math
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from myoexo.cli.output import say
from myoexo.errors import InputError
from myoexo.files import free_name, refuse_used

if TYPE_CHECKING:
    from myoexo.recordings.recording import Recording

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
RigFile = Annotated[Path, typer.Argument(metavar="RIG", help="A rig file.")]
SessionOut = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The session's folder; by default under sessions/."),
]
LOOPBACK, PORT = "127.0.0.1", 8765
Web = Annotated[bool, typer.Option("--web", help="Serve the live page, and print its address.")]
Host = Annotated[str, typer.Option(metavar="ADDRESS", help="Where the page listens.")]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="The page's port; 0 takes a free one.")]
Wearer = Annotated[str | None, typer.Option(metavar="ID", help="The wearer's ID.")]
File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or a folder of one.")]
Channels = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="The file's data columns in order (emg_biceps,elbow_deg), or OLD=NEW pairs.",
    ),
]
Scale = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=FACTOR", help="Multiply a channel, as in elbow_deg=0.045."),
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The sample rate, if the file does not tell it.")
]
Hip = Annotated[
    float | None, typer.Option(metavar="DEG", help="A fixed hip angle, if the file has none.")
]
Height = Annotated[
    float | None, typer.Option(metavar="M", help="The wearer's height, for inverse dynamics.")
]
Mass = Annotated[
    float | None, typer.Option(metavar="KG", help="The wearer's mass, for inverse dynamics.")
]


def reading(channels: str | None, scale: list[str] | None, rate: float | None) -> dict[str, Any]:
    """The keyword arguments of `read`."""
    names: list[str] | dict[str, str] | None = None
    if channels is not None:
        names = [name.strip() for name in channels.split(",")]
        if "=" in channels:
            # An old name may hold commas, and a new one cannot.
            items = re.findall(r"([^=]*=[^,]*|[^=]+)(?:,|$)", channels)
            names = _pairs(items, "--channels", "OLD=NEW")
    factors = _pairs(",".join(scale).split(",") if scale else [], "--scale", "NAME=FACTOR")
    try:
        numbers = {name: float(factor) for name, factor in factors.items()}
    except ValueError:
        raise InputError("--scale takes numbers, as in --scale elbow_deg=0.045.") from None
    return {"channels": names, "scale": numbers, "rate_hz": rate}


def read_aloud(path: Path, options: dict[str, Any]) -> "Recording":
    from myoexo.recordings.reader import read

    recording = read(path, **options)
    for note in recording.notes:
        say(f"{path}: {note}")
    return recording


def new_folder(out: Path | None) -> Path:
    if out:
        refuse_used(out)
    return out or free_name(Path("sessions", time.strftime("%Y-%m-%d_%H-%M-%S")))


def check_seconds(seconds: float | None, most: float = math.inf) -> None:
    if seconds is not None and not 0 < seconds <= most:
        limit = f", at most {most:g}" if most < math.inf else ""
        raise InputError(f"--seconds is {seconds:g}. Give a positive number{limit}.")


def _pairs(items: list[str], option: str, form: str) -> dict[str, str]:
    pairs = {}
    for item in items:
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or not value or name in pairs:
            raise InputError(f"{option} cannot use {item!r}. Give each name once, as {form}.")
        pairs[name] = value
    return pairs
