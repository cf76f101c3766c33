"""The project's own errors. Each message names the cause and the remedy."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

# Where pydantic puts the kind that chose a table's type among the keys on the way to a problem.
_TAG_PLACES = {"source": 1, "drive": 1, "model": 1, "sensors": 2}


class MyoexoError(Exception):
    """Something failed; commands exit with 1."""


class InputError(MyoexoError, ValueError):
    """A file, option or device is not what was asked for; commands exit with 2."""


def explain(error: "ValidationError") -> str:
    """A validation failure as `key: problem` phrases."""
    plain = {"extra_forbidden": "unknown key", "missing": "missing, and it has no default"}
    phrases = []
    for problem in error.errors()[:5]:
        parts = [str(part) for part in problem["loc"]]
        if parts and (tag := _TAG_PLACES.get(parts[0])):
            del parts[tag : tag + 1]
        key = ".".join(parts)
        text = plain.get(problem["type"], problem["msg"].removeprefix("Value error, "))
        phrases.append(f"{key}: {text}" if key else text)
    return "; ".join(phrases)
