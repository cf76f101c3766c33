"""Tables that do not give each channel a column."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise, zip_longest

from myoexo.errors import InputError
from myoexo.recordings.formats.delimited import find_separator, split
from myoexo.recordings.muscle_names import meaning
from myoexo.recordings.text import Text

# Fewer lines than this, each of more cells than that, are channels and not samples.
_MOST_CHANNELS, _FEWEST_SAMPLES = 32, 300
_KEY = re.compile(r"(ch(an(nel)?)?|sensor|muscle|electrode|device|side)[ _]?(id|name|no)?", re.I)


def transposed(text: Text) -> Text | None:
    """A file with a line for each channel, turned into columns."""
    if len(text.head) > 2 * _MOST_CHANNELS:
        return None
    lines = list(islice(filter(str.strip, text.lines()), _MOST_CHANNELS + 1))
    separator = find_separator([line[:1000] for line in lines])
    rows = [cells for line in lines if (cells := split(line, separator))]
    if len(lines) > _MOST_CHANNELS or min(map(len, rows), default=0) < _FEWEST_SAMPLES:
        return None
    content = "".join("\t".join(cells) + "\n" for cells in zip_longest(*rows, fillvalue=""))
    return Text(text.path, content.encode())


def refuse_interleaved(text: Text, labels: Sequence[str], samples: Sequence[list[str]]) -> None:
    """Where a column says whose each row is, the others each mix several signals."""
    for index, label in enumerate(labels):
        cells = [row[index] for row in samples[:200] if index < len(row)]
        keys = set(cells)
        changes = sum(a != b for a, b in pairwise(cells))
        if not 1 < len(keys) <= min(_MOST_CHANNELS, len(cells) / 4) or changes < 0.9 * len(cells):
            continue
        in_turn = cells[len(keys) :] == cells[: -len(keys)]
        if (in_turn and _KEY.fullmatch(label)) or all(meaning(key).muscle for key in keys):
            raise InputError(
                f"{text.path} gives {len(keys)} signals in turn, told apart by "
                f"{label or f'column {index + 1}'}. Save it with a column for each, as pandas' "
                "pivot makes them."
            )
