"""Text files in whatever encoding they were saved."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from myoexo.errors import InputError

_HEAD_BYTES = 1 << 17
_BLOCK_CHARACTERS = 1 << 23
_OPENS_CELL = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*$')
_CLOSES_CELL = re.compile(r'([^"]|"")*" ?([,;\t|]|$)')
_LONGEST_CELL_LINES = 20


class Text:
    """`head` holds the first lines, from which a format and its layout are recognised."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        """`content` stands in for the file's own, as for a workbook's sheet."""
        self.path, self._content = path, content
        self.size = path.stat().st_size if content is None else len(content)
        with self._open() as file:
            start = file.read(_HEAD_BYTES)
        self.encoding = _encoding(start)
        self._bytewise = "utf-16" not in self.encoding and self.encoding != "utf-32"
        self._bytewise &= not re.search(rb"\r[^\n]", start)
        text = start.decode(self.encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        if not text.strip():
            raise InputError(f"{path} is empty. Record or export it again.")
        # A power cut can leave zeros at the end of a good file.
        written = text.rstrip("\0")
        # A board that resets prints a few stray bytes into its log.
        stray = sum(c < " " and c not in "\t\n" for c in written[:4096])
        if not written or stray > max(2, len(written[:4096]) / 50):
            raise InputError(
                f"{path} is not a text file, nor in a binary format that myoexo knows. Export the "
                "recording as CSV or text, or give a session's folder."
            )
        self.head = list(_unfolded(text.split("\n")))
        if len(start) == _HEAD_BYTES:
            self.head.pop()

    def blocks(self, start: int, stop: int | None = None) -> Iterator[bytes]:
        """Lines `start` to `stop`, counted from 0, in runs that each end in a newline."""
        if self._bytewise and stop is None:
            # Decoding would take half as long again as parsing does.
            with self._open() as raw:
                if raw.read(3) != codecs.BOM_UTF8:
                    raw.seek(0)
                for _ in islice(raw, start):
                    pass
                while block := raw.read(_BLOCK_CHARACTERS) + raw.readline():
                    yield block if block.endswith(b"\n") else block + b"\n"
            return
        lines = islice(self.lines(), start, stop)
        while run := list(islice(lines, _BLOCK_CHARACTERS // 128)):
            yield "\n".join([*run, ""]).encode(self._block_encoding, "replace")

    def lines_of(self, block: bytes) -> list[str]:
        content = block.decode(self._block_encoding, "replace")
        lines = content.replace("\r\n", "\n").replace("\r", "\n").split("\n")[:-1]
        return list(_unfolded(lines))

    def lines(self) -> Iterator[str]:
        with io.TextIOWrapper(self._open(), self.encoding, "replace") as file:
            yield from _unfolded(line.removesuffix("\n") for line in file)

    def find(self, pattern: re.Pattern[str]) -> int | None:
        """The first line near the top that begins with `pattern`."""
        lines = (line.replace("\xa0", " ").lstrip(" \t\"'\ufeff") for line in self.head[:1000])
        return next((number for number, line in enumerate(lines) if pattern.match(line)), None)

    def _open(self) -> BinaryIO:
        return self.path.open("rb") if self._content is None else io.BytesIO(self._content)

    @property
    def _block_encoding(self) -> str:
        return "cp1252" if self.encoding == "cp1252" else "utf-8"


def _unfolded(lines: Iterable[str]) -> Iterator[str]:
    """A quoted cell's line breaks become spaces. Empty lines follow, so that the count holds."""
    held: list[str] = []
    for line in lines:
        odd = line.count('"') % 2
        if held and odd and _CLOSES_CELL.match(line):
            yield from (" ".join([*held, line]), *[""] * len(held))
            held = []
        elif held and not odd and len(held) < _LONGEST_CELL_LINES:
            held.append(line)
        else:
            yield from held
            held = [line] if odd and _OPENS_CELL.search(line) else []
            if not held:
                yield line
    yield from held


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[:512:2], start[1:512:2]
    for high, low, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only misspell a label.
        return "cp1252"
    return "utf-8-sig"
