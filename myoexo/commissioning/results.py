"""What commissioning finds."""

from typing import Literal, NamedTuple

Level = Literal["ok", "warning", "failure"]


class Result(NamedTuple):
    name: str
    level: Level
    text: str
    remedy: str = ""


def judged(name: str, good: bool, text: str, remedy: str, otherwise: Level = "warning") -> Result:
    return Result(name, "ok", text) if good else Result(name, otherwise, text, remedy)
