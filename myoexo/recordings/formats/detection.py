"""Which format a path holds, told from its content."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from myoexo.errors import InputError
from myoexo.recordings.channels import Channels
from myoexo.recordings.formats import (
    arduino,
    biometrics,
    delsys,
    noraxon,
    opensignals,
    opensim,
    plain_csv,
    session_folder,
    vicon,
)
from myoexo.recordings.formats.binary import c3d, edf, excel, matlab, unsupported, wfdb, xdf
from myoexo.recordings.table import Table
from myoexo.recordings.text import Text

# An hour of 16 channels at 2 kHz takes about 1.5 GB as text.
LARGEST_BYTES = 4 * 10**9
# Labels are printed, and must not steer the terminal.
_TERMINAL_CODES = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")
_VENDORS: tuple[tuple[Callable[[Text], bool], Callable[[Text], Table]], ...] = (
    (biometrics.recognises, biometrics.parse),
    (opensignals.recognises, opensignals.parse),
    (delsys.recognises, delsys.parse),
    (vicon.recognises, vicon.parse),
)
_BINARY = (
    (c3d.recognises, c3d.parse),
    (edf.recognises, edf.parse),
    (matlab.recognises, matlab.parse),
    (xdf.recognises, xdf.parse),
    (wfdb.recognises, wfdb.parse),
)


def parse(source: str, paths: list[Path], channels: Channels | None) -> Table:
    if not paths:
        raise InputError("The list of files to read is empty. Give one or more paths.")
    try:
        table = _parse(source, paths, channels)
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or source}: {error.strerror}. "
            "Check the path and its permissions."
        ) from error
    except MemoryError:
        raise InputError(
            f"{source} does not fit in this computer's memory. Export it in shorter parts."
        ) from None
    for column in (*table.columns, *filter(None, [table.clock])):
        column.label = _TERMINAL_CODES.sub(" ", column.label).strip()
    return table


def _parse(source: str, paths: list[Path], channels: Channels | None) -> Table:
    if len(paths) == 1 and paths[0].is_dir():
        return _folder(source, paths[0], channels)
    if len(paths) > 1:
        _check(source, paths)
        texts = [Text(path) for path in paths]
        if all(map(noraxon.recognises, texts)):
            return noraxon.parse(source, texts)
        return opensim.parse(source, texts, channels)
    path, part = _with_part(paths[0])
    _check(source, [path])
    with path.open("rb") as file:
        start = file.read(1 << 16)
    for recognises, parse_file in _BINARY:
        if recognises(path, start):
            return parse_file(path, part)
    if excel.recognises(path, start):
        table = _text(source, excel.sheet(path, part), channels)
        table.format = "Excel" if table.format == "CSV" else table.format
        return table
    try:
        text = Text(path)
    except InputError:
        unsupported.refuse_known(path, start, is_text=False)
        raise
    unsupported.refuse_known(path, start, is_text=True)
    return _text(source, text, channels)


def _with_part(path: Path) -> tuple[Path, str]:
    """`book.xlsx#2` is a sheet, `trials.mat#first` a variable and `lab.xdf#EMG` a stream."""
    match = re.fullmatch(r"(.+?\.(?:xls[xmb]?|ods|mat|xdf))#(.+)", path.name, re.I)
    return (path.with_name(match[1]), match[2]) if match and not path.exists() else (path, "")


def _text(source: str, text: Text, channels: Channels | None) -> Table:
    if opensim.recognises(text):
        return opensim.parse(source, [text], channels)
    if noraxon.recognises(text):
        return noraxon.parse(source, [text])
    for recognises, parse_text in _VENDORS:
        if recognises(text):
            return parse_text(text)
    return arduino.parse(text, channels) if arduino.recognises(text) else plain_csv.parse(text)


def _folder(source: str, folder: Path, channels: Channels | None) -> Table:
    if (samples := folder / "samples.arrow").is_file():
        _check(source, [samples])
        return session_folder.parse(folder)
    if texts := _texts(source, folder, opensim.recognises, (".sto", ".mot")):
        return opensim.parse(source, texts, channels)
    if texts := _texts(source, folder, noraxon.recognises, ()):
        return noraxon.parse(source, texts)
    raise InputError(
        f"{source} is a folder without samples.arrow, OpenSim or Noraxon files, so it is not a "
        "recorded session or a trial. Give such a folder, or a recording's file."
    )


def _texts(
    source: str, folder: Path, recognises: Callable[[Text], bool], suffixes: tuple[str, ...]
) -> list[Text]:
    """Other files are passed over, but not a broken one that has one of the `suffixes`."""
    texts = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or not path.is_file():
            continue
        if path.suffix.lower() in suffixes:
            texts.append(Text(path))
            continue
        with suppress(InputError, OSError):
            if recognises(text := Text(path)):
                texts.append(text)
    _check(source, [text.path for text in texts])
    return texts


def _check(source: str, paths: list[Path]) -> None:
    for path in paths:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is a device or a pipe. Save the recording as a file first.")
    if (size := sum(path.stat().st_size for path in paths)) > LARGEST_BYTES:
        raise InputError(
            f"{source} is too large: {size / 1e9:.1f} GB, and the limit is "
            f"{LARGEST_BYTES / 1e9:g} GB. Export it in shorter parts or with fewer channels."
        )
