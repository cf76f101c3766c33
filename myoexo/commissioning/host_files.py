"""What /proc, /sys and /boot say about this computer. A file that cannot be read is empty."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PI_4, PI_5 = "bcm2711", "bcm2712"
_DEVICE_TREE = "sys/firmware/devicetree/base"
_MOST_BYTES = 1 << 16
_MODEL_FILTER = re.compile(r"(pi|cm)\d\w*\+?")


def read_bytes(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(_MOST_BYTES)
    return b""


def read_texts(root: Path, pattern: str) -> list[str]:
    contents = map(read_bytes, sorted(root.glob(pattern)))
    texts = (content.decode(errors="replace").strip() for content in contents)
    return [text for text in texts if text]


def first_match(root: Path, pattern: str, expression: str) -> str:
    found = re.search(expression, "\n".join(read_texts(root, pattern)), re.MULTILINE)
    return found[1] if found else ""


def board_model(root: Path) -> str:
    return first_match(root, f"{_DEVICE_TREE}/model", r"([^\0]+)")


def pi_chip(root: Path) -> str:
    """Empty on any other computer."""
    return first_match(root, f"{_DEVICE_TREE}/compatible", r"brcm,(bcm2[78]\d\d)")


def pi_4_boot_settings(root: Path) -> dict[str, str]:
    """Those that hold for every Pi 4. A filter for a model replaces the one before it; any other
    filter cannot be judged from here, and hides all up to the next [all]."""
    settings, for_pi_4, hidden = {}, True, False
    for line in _boot_lines(root / "boot/firmware", "config.txt"):
        if line.startswith("["):
            name = line[1:].partition("]")[0].lower()
            if name == "all":
                for_pi_4, hidden = True, False
            elif _MODEL_FILTER.fullmatch(name):
                for_pi_4 = name == "pi4"
            else:
                hidden = True
        elif for_pi_4 and not hidden:
            key, _, value = line.partition("=")
            settings[key] = value
    return settings


def _boot_lines(folder: Path, name: str, within: tuple[str, ...] = ()) -> Iterator[str]:
    for line in read_bytes(folder / name).decode(errors="replace").splitlines():
        match line.partition("#")[0].split():
            case ["include", other] if other not in within:
                yield from _boot_lines(folder, other, (*within, name))
            case [setting]:
                yield setting
