"""From a file's column labels to myoexo's channel names."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from myoexo.errors import InputError
from myoexo.recordings.table import Column, counted

Channels = Sequence[str] | Mapping[str, str]

# "time" is a time column whose unit the file does not give.
TICKS_PER_SECOND = {"time_s": 1.0, "time_ms": 1e3, "time_us": 1e6}
TIME_NAMES = {"time", *TICKS_PER_SECOND}

_UNITS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us μs usec micros microseconds",
    "deg": "deg degs degree degrees ° o grados grad",
    "rad": "rad radian radians",
    "nm": "nm n·m n.m n-m n*m",
    "counts": "counts count adc raw",
    "v": "v volt volts",
    "mv": "mv",
    "uv": "uv μv",
}
_UNIT_OF = {spelling: unit for unit, words in _UNITS.items() for spelling in words.split()}
_BRACKETED = re.compile(r"(.+?)\s*[\[(（]([^\[\]()（）]+)[\])）]")


def plain_unit(unit: str) -> str:
    spelling = unicodedata.normalize("NFKC", unit).strip("[]() ").lower().replace(" ", "")
    return _UNIT_OF.get(spelling, spelling)


def is_unit(cell: str) -> bool:
    return plain_unit(cell) in _UNITS


def split_unit(label: str) -> tuple[str, str]:
    """`Elbow (deg)` and `elbow_deg` each give their stem and `deg`."""
    match = _BRACKETED.fullmatch(label) or re.fullmatch(r"(.+?)(?:[_ ]|, ?)([^_ ,]+)", label)
    return (match[1], match[2]) if match and is_unit(match[2]) else (label, "")


def stated_unit(label: str) -> tuple[str, str]:
    """As `split_unit`, for a vendor whose closing brackets always hold a unit."""
    match = _BRACKETED.fullmatch(label) or re.fullmatch(r"(.+),\s*([^\s,]+)", label)
    return (match[1], match[2]) if match else (label, "")


def name_columns(source: str, columns: list[Column], channels: Channels | None) -> list[str]:
    """A name for each column: the caller's, else ours where it is certain, else the file's."""
    names = [column.name or standard_name(column) for column in columns]
    if channels is None:
        return names
    if isinstance(channels, Mapping):
        chosen = {_find(source, columns, names, label): new for label, new in channels.items()}
    else:
        given = channels.split(",") if isinstance(channels, str) else list(channels)
        chosen = dict(zip(_listed(source, columns, names, given), given, strict=True))
    for index, name in chosen.items():
        if not name.strip():
            raise InputError(f"{source}: a name in --channels (channels=) is empty. Give one.")
        names[index] = name.strip()
    return names


def slug(label: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", "".join(letters).lower()).strip("_")


def standard_name(column: Column) -> str:
    stem, unit = split_unit(column.label)
    stem, unit = slug(stem), plain_unit(column.unit or unit)
    if stem in ("t", "time", "times", "timestamp", "time_stamp"):
        if not unit or f"time_{unit}" in TIME_NAMES:
            return f"time_{unit}" if unit else "time"
    elif stem in ("seconds", "millis", "milliseconds", "micros", "microseconds"):
        return f"time_{plain_unit(stem)}"
    elif re.fullmatch(r"(emg|env)_\w+", column.label, re.A) and column.label.islower():
        return column.label
    elif re.fullmatch(r"(emg|env)_\w+", stem) or re.fullmatch(r"(elbow|knee|hip)_(deg|nm)", stem):
        return stem
    elif stem in ("elbow", "knee", "hip") and unit in ("deg", "nm"):
        return f"{stem}_{unit}"
    return column.label


def _find(source: str, columns: list[Column], names: list[str], label: str) -> int:
    labels = [column.label for column in columns]
    for known, wanted in (labels, label), (names, label), (map(slug, labels), slug(label)):
        matches = [index for index, candidate in enumerate(known) if candidate == wanted]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{source} has several columns called {label}. "
                "Name all its columns in order instead: --channels A,B (channels=[...])."
            )
    raise InputError(
        f"{source} has no column {label}, which --channels (channels=) names. "
        f"Its columns are: {_listing(columns)}."
    )


def _listed(source: str, columns: list[Column], names: list[str], given: list[str]) -> list[int]:
    """The columns that a list of names stands for."""
    indices = list(range(len(columns)))
    if not TIME_NAMES.intersection(name.strip() for name in given):
        indices = [index for index in indices if names[index] not in TIME_NAMES]
    if len(given) != len(indices):
        indices = [index for index in indices if not columns[index].auxiliary]
    if len(given) != len(indices):
        raise InputError(
            f"{source} has {counted(len(indices), 'data column')} "
            f"({_listing([columns[index] for index in indices])}), but --channels (channels=) "
            f"names {len(given)}. Name each in order, or only some as COLUMN=NAME."
        )
    return indices


def _listing(columns: list[Column]) -> str:
    return ", ".join(column.label or "unnamed" for column in columns)
