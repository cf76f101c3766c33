"""The project's own errors. Each message names the cause and the remedy."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class MyoexoError(Exception):
    """Something failed; commands exit with 1."""


class InputError(MyoexoError, ValueError):
    """A file, option or device is not what was asked for; commands exit with 2."""


def explain(error: "ValidationError") -> str:
    """A validation failure as `key: problem` phrases."""
    plain = {"extra_forbidden": "unknown key", "missing": "missing, and it has no default"}
    phrases = []
    for problem in error.errors()[:5]:
        # On the way to a key, a part with a hyphen is the kind that chose its table's type.
        parts = [str(part) for part in problem["loc"]]
        key = ".".join([part for part in parts[:-1] if "-" not in part] + parts[-1:])
        text = plain.get(problem["type"], problem["msg"].removeprefix("Value error, "))
        phrases.append(f"{key}: {text}" if key else text)
    return "; ".join(phrases)
