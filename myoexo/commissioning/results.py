"""What commissioning finds."""

from typing import Literal, NamedTuple

# A limit is what the rig gives up for want of a part, or what no software can do for it. A warning
# is never about a hazard to the wearer.
Level = Literal["ok", "limit", "warning", "failure"]


class Result(NamedTuple):
    name: str
    level: Level
    text: str
    remedy: str = ""
    corrected: tuple[tuple[str, float], ...] = ()  # keys of the rig, and their measured values


def judged(name: str, good: bool, text: str, remedy: str, otherwise: Level = "warning") -> Result:
    return Result(name, "ok", text) if good else Result(name, otherwise, text, remedy)


def correcting(name: str, level: Level, text: str, values: dict[str, float]) -> Result:
    corrected = tuple((key, float(f"{value:.3g}")) for key, value in values.items())
    settings = " and ".join(f"{key} = {value:g}" for key, value in corrected)
    return Result(name, level, text, f"Set {settings}.", corrected)
