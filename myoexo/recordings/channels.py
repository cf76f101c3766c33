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
TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "days": 1 / 86_400}
MUSCLE_PREFIXES = ("emg_", "env_")

_UNITS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us μs usec μsec micros microsecond microseconds",
    "deg": "deg degs degree degrees ° o grados grad",
    "rad": "rad radian radians",
    "nm": "nm n·m n.m n-m n*m",
    "counts": "counts count adc raw",
    "v": "v volt volts",
    "mv": "mv mvolts millivolt millivolts",
    "uv": "uv μv uvolts microvolt microvolts",
}
_UNIT_OF = {spelling: unit for unit, words in _UNITS.items() for spelling in words.split()}
# Too common as words to be cut from the end of a label.
_OTHER_SPELLINGS = {"minutes": "min", "nanoseconds": "ns", "nanos": "ns", "millisec": "ms"}
_BRACKETED = re.compile(r"(.+?)\s*[\[(（]([^\[\]()（）]+)[\])）]:?")
# Not seconds, which would cut deg/s in two.
_WORDED = re.compile(r"(.+?)(?: in | ?/ ?)([muµμ]?v|deg|rad|°)", re.I)


def plain_unit(unit: str) -> str:
    spelling = unicodedata.normalize("NFKC", unit).strip("[]() ").lower().replace(" ", "")
    return _UNIT_OF.get(spelling) or _OTHER_SPELLINGS.get(spelling, spelling)


def is_unit(cell: str) -> bool:
    return plain_unit(cell) in _UNITS


def split_unit(label: str) -> tuple[str, str]:
    """`Elbow (deg)` and `elbow_deg` each give their stem and `deg`."""
    match = _BRACKETED.fullmatch(label) or _WORDED.fullmatch(label)
    match = match or re.fullmatch(r"(.+?)(?:[_ ]|, ?)([^_ ,]+)", label)
    return (match[1], match[2]) if match and is_unit(match[2]) else (label, "")


def stated_unit(label: str) -> tuple[str, str]:
    """As `split_unit`, for a vendor whose closing brackets always hold a unit."""
    match = _BRACKETED.fullmatch(label) or re.fullmatch(r"(.+),\s*([^\s,]+)", label)
    return (match[1], match[2]) if match else (label, "")


def is_ours(name: str) -> bool:
    """A signal that a model may take."""
    return name.startswith(MUSCLE_PREFIXES) or bool(re.fullmatch("(elbow|knee|hip)_(deg|nm)", name))


def distinct(names: Sequence[str]) -> list[str]:
    """A column without a name, or with one that is taken, gets its number."""
    shown: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        while not name or name in shown:
            name = f"{name or 'column'}_{number}"
        shown[name] = None
    return list(shown)


def choose(
    source: str, columns: list[Column], names: list[str], channels: Channels | None
) -> dict[int, str]:
    """The caller's name for each column that has one. `names` are those that they have without."""
    if channels is None:
        return {}
    if isinstance(channels, Mapping):
        chosen = {_find(source, columns, names, label): new for label, new in channels.items()}
    else:
        given = channels.split(",") if isinstance(channels, str) else list(channels)
        chosen = dict(zip(_listed(source, columns, names, given), given, strict=True))
    if not all(name.strip() for name in chosen.values()):
        raise InputError(f"{source}: a name in --channels (channels=) is empty. Give one.")
    return {index: name.strip() for index, name in chosen.items()}


def aliases(column: Column) -> list[str]:
    further = [standard_name(column)] if column.aliases is None else column.aliases
    return [name for name in (column.label, *further) if name]


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def slug(label: str) -> str:
    return re.sub(r"[\W_]+", "_", unaccented(label).lower()).strip("_")


def standard_name(column: Column) -> str:
    stem, unit = split_unit(column.label)
    stem, unit = slug(stem), plain_unit(column.unit or unit)
    if stem == "t" or re.fullmatch(r"(emg_)?time(s|_?stamp)?", stem):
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


def matching(columns: list[Column], names: list[str], label: str) -> list[int]:
    """The columns that go by this name: as `inspect` shows it, in the file, or spelled loosely."""
    shown = distinct(names)
    tiers = (
        [[name] for name in shown],
        [aliases(column) for column in columns],
        [["time_s"] * (name in TIME_NAMES) for name in shown],
    )
    for spell in str, slug:
        for known in tiers:
            if found := [i for i, own in enumerate(known) if spell(label) in map(spell, own)]:
                return found
    return []


def _find(source: str, columns: list[Column], names: list[str], label: str) -> int:
    matches, shown = matching(columns, names, label), distinct(names)
    if len(matches) > 1:
        raise InputError(
            f"{source} has several columns called {label}. In --channels (channels=), call the "
            f"one you mean {' or '.join(shown[index] for index in matches)}."
        )
    if not matches:
        raise InputError(
            f"{source} has no column {label}, which --channels (channels=) names. "
            f"Its columns are: {', '.join(shown)}."
        )
    return matches[0]


def _listed(source: str, columns: list[Column], names: list[str], given: list[str]) -> list[int]:
    """The columns that a list of names stands for."""
    indices = list(range(len(columns)))
    if not TIME_NAMES.intersection(name.strip() for name in given):
        indices = [index for index in indices if names[index] not in TIME_NAMES]
    if len(given) != len(indices):
        indices = [index for index in indices if not columns[index].is_blank]
    if len(given) != len(indices):
        indices = [index for index in indices if not columns[index].auxiliary]
    if len(given) != len(indices):
        shown = distinct([column.label for column in columns])
        raise InputError(
            f"{source} has {counted(len(indices), 'data column')} "
            f"({', '.join(shown[index] for index in indices)}), but --channels (channels=) "
            f"names {len(given)}. Name each in order, or only some as COLUMN=NAME."
        )
    return indices
