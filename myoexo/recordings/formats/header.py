"""The lines above the samples: which hold names, units and the rate, and which are only banners.

Banners may name people, and go no further.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from myoexo.errors import InputError
from myoexo.recordings.channels import TICKS, is_unit, plain_unit, split_unit
from myoexo.recordings.formats.delimited import is_number, split, to_number
from myoexo.recordings.muscle_names import meaning
from myoexo.recordings.stated_rate import rates_stated
from myoexo.recordings.table import counted
from myoexo.recordings.text import Text

MISSING = re.compile(r"|na|n/a|null|none|-+|\?|\*|#.*", re.I)
PERSON = re.compile(
    r"(((last|first|patient|subject).?)?name|patient|subject|participant|operator|user):?", re.I
)

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_REMARK = re.compile(r'^(\s*"?)(?:#+|%+(?![ ]?(?:gait|cycle))|//)', re.I)
_NAMES = re.compile(
    r"\W*(?:(?:channel|column|signal)[ _]?(?:title|name|label)s?|labels?|columns|channels|signals)"
    r"\s*[:=]+|\W*channel[ _]?(?:title|name|label)s(?=[\t,;|\"])",
    re.I,
)
_UNITS = re.compile(
    r"\W*(?:y_|measure\w* )?units?[ _]?(?:names?|label)?\s*(?:[:=]+|(?=[\t,;|\"]))", re.I
)
_CHANNEL_COUNT = re.compile(r"\W*(\d+) channels?\W*", re.I)
_TIME = re.compile(r"(time|t|x|zeit)\b", re.I)
_ROW_TITLE = re.compile(r"(channel|name|label|muscle|signal|sensor)s?", re.I)
_NUMBERED = re.compile(r"(ch(an(nel)?)?|col(umn)?)[ _]?\d+", re.I)
_OTHER_UNIT = re.compile(
    r"[\[(].*|[kmµμun]?(n|g|m|a|pa|hz|w|s|t|ohms?)|%\w*|°\w|\S+/\S+|a\.?u\.?|no.?units?|unitless|"
    r"units?:?|min|cm|lb[fs]?|kgf|psi|deg[cf]|mmhg|bpm|rpm|lsb|bits?|ticks|newtons?|samples?|bool(ean)?|h+:mm:ss\S*",
    re.I,
)
_KIND = re.compile(r"(un)?cal|raw|u?int\d*|float\d*|double|single|real|string|analog|digital", re.I)
# A figure with its unit, a range, a date or a time.
_FIGURE = re.compile(r"[-+±]?[\d.][-+\d.,:/ ]*(e[-+]?\d+)? ?([kmµμu]?(hz|v|s)|bits?|x|%|°)?", re.I)
_PERIOD = re.compile(r"[\d.]+ ?m?sec")  # as the unit of a column that counts samples
_SUMMARY = re.compile(
    r"(mean|average|median|min(imum)?|max(imum)?|sum|total|std?(dev)?|sd|rms|peak|range|"
    r"var(iance)?|count|samples|duration)( ?\(.*\))?\W*|end\b.*"
)

Row = list[str]


@dataclass
class Header:
    labels: Row
    units: Row
    rates_hz: set[float] = field(default_factory=set)
    aliases: Row = field(default_factory=list)  # the names' row, where more is said above it
    # By each line's first word; with its cells, if a later block of samples must repeat them.
    lines: dict[str, Row | None] = field(default_factory=dict)
    wordless: bool = True  # no sample begins with a word

    def may_be_sample(self, cells: Row) -> bool:
        """Not a summary, nor a line of the header again."""
        summary = self.wordless and _SUMMARY.fullmatch(cells[0].lower())
        return not summary and _key(cells) not in self.lines

    def is_sample(self, cells: Row) -> bool:
        if cells[0].lstrip("-")[:1].isdigit() or self.may_be_sample(cells):
            return True
        if self.lines.get(_key(cells)) not in (None, _trimmed(cells)):
            raise ValueError("a block with other channels, units or rate begins")
        return False


def read_header(text: Text, start: int, separator: str, samples: list[Row]) -> Header:
    width = Counter(map(len, samples)).most_common(1)[0][0]
    used = Counter(len(_trimmed(row)) for row in samples).most_common(1)[0][0]
    # numpy.savetxt writes the names as a comment.
    lines = [_COLOUR.sub("", line) for line in text.head[:start]]
    lines = [line for line in lines if line.strip(f' \t"\0{separator}')]
    bare = [_REMARK.sub(r"\1", line) for line in lines]
    rows = [_cells(line, separator, used) for line in bare]
    remarks = [line != content for line, content in zip(lines, bare, strict=True)]
    header = Header([], [], rates_stated(bare, separator != ","))

    at = _names_row(rows, remarks, used, width, separator)
    header.rates_hz = header.rates_hz or rates_stated(_paired(rows[:at]), separator != ",")
    if at is not None:
        header.aliases = rows[at]
        header.labels = _grouped(rows[at], _group_row(rows[:at], len(rows[at])))
        near = [*rows[at + 1 :], *rows[max(at - 1, 0) : at]]
        near.sort(key=lambda row: all(map(_KIND.fullmatch, filter(None, row))))
        header.units = next((r for r in near if len(r) >= used and _is_unit_row(r, rows[at])), [])
        if len(_trimmed(rows[at])) == width + 1 and _ROW_TITLE.fullmatch(rows[at][0]):
            header.labels, header.aliases, header.units = rows[at][1:], [], header.units[1:]
    if header.units and _PERIOD.fullmatch(header.units[0]):
        header.rates_hz = header.rates_hz or rates_stated([f"{header.units[0]}/sample"])
    named = _stated(_NAMES, bare, separator)
    numbered = sum(bool(_NUMBERED.fullmatch(label)) for label in header.labels)
    units = _stated(_UNITS, bare, separator)
    if listed := _listed(text.head[:start], separator):
        named, units = listed
    fits = 0 <= used - len(named) <= 2 and not any(map(is_number, named))
    # A row of names counts for more than a list that stands above it.
    outranked = at is None or remarks[at] or any(map(_NAMES.match, bare[at:]))
    if named and fits and (outranked or used == 1 or numbered == len(named)):
        # Time and date columns come first, and have no title.
        lead = used - len(named)
        header.aliases = header.labels if numbered else []
        untitled = [f"column_{number + 1}" for number in range(lead)]
        header.labels = (header.aliases or untitled)[:lead] + named
        header.units = [""] * lead + units
    elif at is None and lines and not remarks[-1]:
        header.labels = _short_names(text, start, rows[-1], used, samples)
    if len(units) == 1 and not header.units:
        header.units = _shared_unit(units[0], header.labels)
    if units and not header.units:
        header.units = units if len(units) == used else ["", *units]

    width = max(width, len(header.labels))
    units = [cell.strip("[]()") for cell in header.units]
    units = ["" if MISSING.fullmatch(u) or re.search("unit", u, re.I) else u for u in units]
    header.labels, header.units, header.aliases = (
        (cells + [""] * width)[:width] for cells in (header.labels, units, header.aliases)
    )
    header.wordless = 2 * sum(row[0][:1].isalpha() for row in samples) < len(samples)
    for index, (line, row) in enumerate(zip(lines, rows, strict=True)):
        key = _key(row)
        if not (is_number(key) or MISSING.fullmatch(key)) and (header.wordless or index == at):
            binding = bool(index == at or _NAMES.match(line) or _UNITS.match(line))
            binding = binding or (index < 200 and bool(rates_stated([line])))
            header.lines[key] = _trimmed(split(line, separator)) if binding else None
    return header


def is_header_of_numbers(text: Text, start: int, row: Row, below: list[Row]) -> bool:
    """Such as each channel's count of samples or its rate, or the columns' numbers."""
    cells = {index: cell for index, cell in enumerate(row) if cell}
    if not all(cell.isascii() and cell.isdigit() for cell in cells.values()) or len(below) < 5:
        return False
    figures, above = [float(cell) for cell in cells.values()], text.head[:start]
    if min(figures) > 1 and any(map(_CHANNEL_COUNT.fullmatch, above)):
        names = re.split(r"[\t,;|]", next(line for line in reversed(above) if line.strip()))
        if any(_NUMBERED.fullmatch(name.strip('" ')) for name in names) and (
            len(set(figures)) == 1 or max(figures) >= len(below)
        ):
            return True
    columns = [[r[i] for r in below if i < len(r) and is_number(r[i])] for i in cells]
    if not all(columns):
        return False
    whole = [sum(cell.lstrip("-").isdigit() for cell in column) for column in columns]
    fractions = all(2 * count < len(column) for count, column in zip(whole, columns, strict=True))
    if figures[0] <= 1 and figures == [figures[0] + n for n in range(len(figures))]:
        if fractions and len(row) + figures[0] > 2:
            return True
        # A first column that goes on rising from here is a time or a count.
        first = [to_number(cell) or 0.0 for cell in columns[0][:20]]
        apart = all(str(int(f)) not in column for f, column in zip(figures, columns, strict=True))
        return len(figures) > 1 and apart and first != sorted(first)
    spans = [(min(v), max(v)) for v in ([to_number(c) or 0.0 for c in cs] for cs in columns)]
    far = [f > high + 2 * (high - low) for f, (low, high) in zip(figures, spans, strict=True)]
    alike = len(figures) > 1 and len(set(figures)) == 1
    if min(figures) < 10 or not (fractions or alike):
        return False
    if all(far) or (fractions and any(far)):
        return True
    return alike and figures[0] == sum(block.count(b"\n") for block in text.blocks(start + 1))


def _paired(rows: list[Row]) -> list[str]:
    """Settings whose keys stand in one row, and their values in the next."""
    return [
        f"{key}: {value}"
        for keys, values in pairwise(rows[:200])
        if len(keys) == len(values) > 1 and not any(map(_FIGURE.fullmatch, keys))
        for key, value in zip(keys, values, strict=True)
    ]


def _shared_unit(unit: str, labels: Row) -> Row:
    """One unit for the whole file is its joints' if it is an angle's, or else its muscles'."""
    angle = plain_unit(unit) in ("deg", "rad")
    said = [meaning(label) if not split_unit(label)[1] else meaning("") for label in labels]
    units = [unit if (each.joint if angle else each.muscle) else "" for each in said]
    return units if is_unit(unit) and any(units) else []


def _group_row(above: list[Row], width: int) -> Row:
    """The row above the names or, past a few that describe the signals, the one with muscles."""
    for row in reversed(above[-4:]):
        if len(row) != width:
            break
        if sum(bool(meaning(cell).muscle) for cell in row) > 1:
            return row
    return above[-1] if above else []


def _grouped(labels: Row, above: Row) -> Row:
    """A row above the names may give sides, each for several columns, or tell repeats apart."""
    if not 1 < len(above) <= len(labels) + 1 or _is_setting(above):
        return labels
    joined, side = [], ""
    sided = len({meaning(cell).side for cell in above if len(cell.split()) < 3} - {""}) > 1
    for label, cell in zip(labels, [*above, *[""] * len(labels)], strict=False):
        said = meaning(cell)
        side = (said.side if cell else side) if sided else ""
        telling = (said.muscle or said.joint) and (labels.count(label) > 1 or not label)
        if telling or (not label and _TIME.match(cell)):
            joined.append(f"{cell} {label}".strip())
        else:
            joined.append(f"{side} {label}" if side and label else label)
    return joined


def _cells(line: str, separator: str, used: int) -> Row:
    cells = split(line, separator)
    if separator == " " and len(cells) != used:
        # Names may hold spaces, or stand between commas, though the numbers do not.
        for between in r"\s{2,}|\t", r"\s*[,;]\s*", r"\s+(?![\[(])", r"(?<=[\])])\s+":
            if len(parts := re.split(between, line.strip())) == used:
                return parts
    return cells


def _names_row(
    rows: list[Row], remarks: list[bool], used: int, width: int, separator: str
) -> int | None:
    """The lowest row that has a name for each column. A comment serves only if no other does."""
    wide = [
        index
        for index, row in enumerate(rows)
        if used <= len(row) and (len(_trimmed(row)) <= width or not remarks[index])
        if len(row) == used or separator != " "
    ]
    wide = [i for i in wide if remarks[i]] + [i for i in wide if not remarks[i]]
    fallback = None
    for index in reversed(wide):
        row, last = rows[index], index == wide[-1]
        filled = [cell for cell in row if cell]
        if not filled or _is_setting(row) or all(map(MISSING.fullmatch, row)):
            continue
        if filled == row[:1] and used > 1:
            continue  # a title, as a spreadsheet pads it
        private = PERSON.fullmatch(row[0]) and len(filled) < 3
        if not last and (private or 2 * len(filled) <= used):
            continue
        figures = len(filled) > 1 and all(map(_FIGURE.fullmatch, filled[1:]))
        units = _is_unit_row(row, rows[index - 1] if index else [])
        if not (units or figures or all(map(_KIND.fullmatch, filled[1:] or filled))):
            return index
        # Channels may be called 1, 2 and 3, or V and A.
        plain = len(set(filled)) == len(filled) and all(c.isdigit() for c in filled[1:])
        if last and (not figures or plain) and not rates_stated(["\t".join(row)]):
            fallback = index
    return fallback


def _is_setting(row: Row) -> bool:
    line = "\t".join(row)
    if ":" in row[0] and PERSON.fullmatch(_key(row)):
        return True
    if _NAMES.match(line) or re.search(r"=|:$|^\*\*\*", row[0]):
        return not all(cell.endswith(":") for cell in row if cell) or not any(row[1:])
    return len(_trimmed(row)) == 1 and bool(rates_stated([line]))


def _is_unit_row(row: Row, names: Row) -> bool:
    cells = [cell for cell in row if not MISSING.fullmatch(cell)]
    units = sum(bool(is_unit(cell) or _OTHER_UNIT.fullmatch(cell)) for cell in cells)
    units += bool(cells and _PERIOD.fullmatch(cells[0]))
    if 2 * units > len(cells):
        return True
    timed = names and _TIME.match(names[0]) and plain_unit(row[0]) in TICKS
    return len(names) >= len(cells) and bool(timed or sum(map(is_unit, cells)) > 1)


def _stated(key: re.Pattern[str], lines: list[str], separator: str) -> Row:
    """The cells after a key such as `ChannelTitle=`."""
    for line in reversed(lines):
        if match := key.match(line):
            rest = line[match.end() :].removeprefix('"').strip(" ").removeprefix(separator)
            return _trimmed(split(rest, separator if separator in rest else ","))
    return []


def _listed(lines: list[str], separator: str) -> tuple[Row, Row] | None:
    """After `3 channels`, a line for each one's name and a line for its unit."""
    for index, line in enumerate(lines):
        if match := _CHANNEL_COUNT.fullmatch(line):
            rest = [each.strip(f' "{separator}') for each in lines[index + 1 :]]
            filled = [each for each in rest if each]
            if filled and any(_NUMBERED.fullmatch(cell) for cell in split(filled[-1], separator)):
                rest, filled = rest[: rest.index(filled[-1])], filled[:-1]
            # A channel without a unit has an empty line.
            for cells in filled, rest:
                if len(cells) == 2 * int(match[1]):
                    return cells[::2], cells[1::2]
    return None


def _short_names(text: Text, start: int, row: Row, used: int, samples: list[Row]) -> Row:
    """A serial log has a greeting where a CSV file has its names, and R names no row index."""
    prose = len(row) >= used or len(_trimmed(row)) == 1 < used
    if prose or _is_setting(row) or rates_stated(["\t".join(row)]) or PERSON.fullmatch(row[0]):
        return []
    first = [to_number(sample[0]) or 0.0 for sample in samples[:100]]
    dated = all(re.match(r"\d+:\d\d", "".join(sample[1:2])) for sample in samples[:5])
    if len(row) == used - 1 and (dated or first == sorted(set(first))):
        return ["", *row]
    raise InputError(
        f"{text.path}: the samples from line {start + 1} have {counted(used, 'column')}, "
        f"but the line above them names {len(row)}. Put one name for each column there. "
        "Numbers with decimal commas need semicolons or tabs between them."
    )


def _key(row: Row) -> str:
    return re.split("[:=]", next(filter(None, row), ""))[0].strip("% ")


def _trimmed(row: Row) -> Row:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]
