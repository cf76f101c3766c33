"""Text files in whatever encoding they were saved."""

import codecs
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from myoexo.errors import InputError

_HEAD_BYTES = 1 << 17
_BLOCK_CHARACTERS = 1 << 22


class Text:
    """`head` holds the first lines, from which a format and its layout are recognised."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            start = file.read(_HEAD_BYTES)
        self.encoding = _encoding(start)
        text = start.decode(self.encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        if not text.strip():
            raise InputError(f"{path} is empty. Record or export it again.")
        # A power cut can leave zeros at the end of a good file.
        written = text.rstrip("\0")
        if not written or sum(c < " " and c not in "\t\n" for c in written[:4096]) > 2:
            raise InputError(
                f"{path} is not a text file. Export the recording as CSV, Biometrics text or "
                "an OpenSim file, or give a session's folder."
            )
        self.head = text.split("\n")
        if len(start) == _HEAD_BYTES:
            self.head.pop()

    def blocks(self, skipped_lines: int) -> Iterator[str]:
        """The rest of the file in runs of whole lines, each ending in a newline."""
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            for _ in islice(file, skipped_lines):
                pass
            while block := file.read(_BLOCK_CHARACTERS) + file.readline():
                yield block if block.endswith("\n") else block + "\n"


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
