"""A session's tables as CSV, MATLAB or OpenSim files."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from myoexo.errors import InputError
from myoexo.files import refuse_existing
from myoexo.recordings.arrow import length, sliced
from myoexo.report.mat_file import write_mat
from myoexo.runtime.tick_records import WORDS
from myoexo.session.folder import Columns, StoredSession

# The label, its sign against our flexion, and a model that has both.
_COORDINATES = {
    "elbow": ("elbow_flex_r", 1, "flexion positive as in Rajagopal et al. 2016"),
    "knee": ("knee_angle_r", -1, "flexion negative as in gait2392"),
}


def export(session: StoredSession, kind: str, folder: Path) -> list[Path]:
    """Nothing appears in the folder until every file is whole."""
    if kind not in _WRITERS:
        raise InputError(f"There is no format {kind}. Choose from {', '.join(_WRITERS)}.")
    names = ["ticks", "samples", "plant"] if session.simulated else ["ticks", "samples"]
    tables = [folder / f"{name}.{kind}" for name in names if next(session.table(name))]
    about, description = folder / "session.csv", _description(session)
    try:
        # The same session may have been exported here in another format.
        described = about.is_file() and about.read_bytes() == description
        paths = [*tables] if described else [*tables, about]
        for path in paths:
            refuse_existing(path)
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(".part", ".", folder) as drafts:
            Path(drafts, about.name).write_bytes(description)
            for path in tables:
                with Path(drafts, path.name).open("xb") as file:
                    _WRITERS[kind](file, session, path.stem)
            for path in paths:
                Path(drafts, path.name).rename(path)
    except OSError as error:
        raise InputError(
            f"Cannot export to {folder}: {error.strerror}. Give --out a writable folder with "
            "free space."
        ) from error
    return [*tables, about]


def _description(session: StoredSession) -> bytes:
    row = {
        "wearer": _inert(session.info.wearer or ""),
        "folder": _inert(session.folder.resolve().name),
        "started": session.info.started.isoformat(),
        "joint": session.rig.joint.name,
        "mode": session.rig.therapy.mode,
        "simulated": session.simulated or session.info.simulated,
        "sample_rate_hz": session.rig.source.rate_hz,
    }
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows([row, row.values()])
    return text.getvalue().encode(errors="replace")


def _inert(text: str) -> str:
    """A spreadsheet computes a cell that begins like a formula, even between quotes."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def _csv(file: BinaryIO, session: StoredSession, name: str) -> None:
    _rows(file, session.table(name), ",")


def _mat(file: BinaryIO, session: StoredSession, name: str) -> None:
    table = _Coded(session, name)
    cells = {f"{column}_words": np.array(words, object) for column, words in table.legends.items()}
    write_mat(file, table.blocks(), table.rows, cells)


def _sto(file: BinaryIO, session: StoredSession, name: str) -> None:
    table, (label, sign, convention) = _Coded(session, name), _COORDINATES[session.rig.joint.name]
    # The samples are channels, and keep the names and signs under which they are read back.
    is_device = name != "samples"
    notes = ["Columns in _deg and _nm keep myoexo's signs: flexion is positive, but for knee_nm."]
    if is_device:
        notes = [
            f"{label} is joint_deg with {convention}. The side is not recorded.",
            "The other columns keep myoexo's names and signs: flexion is positive.",
        ]
        notes[1] += " An estimated torque is positive in extension." * ("estimate" in table.names)
    for column, words in table.legends.items():
        notes.append(f"{column}: {', '.join(f'{n} {word}' for n, word in enumerate(words, 1))}")
    size = f"nRows={table.rows}", f"nColumns={len(table.names) + is_device}"
    header = [f"myoexo {name}", "version=1", *size, "inDegrees=yes", *notes, "endheader", ""]
    file.write("\n".join(header).encode())

    def arranged(numbers: Columns) -> Columns:
        columns = {"time": numbers.pop("time_s")}
        if is_device:
            columns[label] = sign * numbers["joint_deg"] + 0.0
        return columns | {c: v.view(np.uint8) if v.dtype == bool else v for c, v in numbers.items()}

    _rows(file, map(arranged, table.blocks()), "\t")


class _Coded:
    """A table whose words become numbers that count from 1, as MATLAB's indices do.

    It is read twice, since a file's header needs the number of rows and all the words.
    """

    def __init__(self, session: StoredSession, name: str) -> None:
        self._session, self._name, self.rows = session, name, 0
        seen: dict[str, set[str]] = {}
        for block in session.table(name):
            self.names, self.rows = list(block), self.rows + length(block)
            for column, values in block.items():
                if values.dtype.kind == "O":
                    seen.setdefault(column, set()).update(values.tolist())
        self.legends = {
            column: list(dict.fromkeys([*WORDS.get(column, ()), *sorted(words)]))
            for column, words in seen.items()
        }

    def blocks(self) -> Iterator[Columns]:
        left = self.rows  # a session that is still being recorded has grown since
        for block in self._session.table(self._name):
            numbers = sliced(block, 0, left)
            left -= length(numbers)
            for column, words in self.legends.items():
                codes = {word: n for n, word in enumerate(words, 1)}
                numbers[column] = np.fromiter(map(codes.get, numbers[column].tolist()), np.int16)
            yield numbers


def _rows(file: BinaryIO, blocks: Iterable[Columns], separator: str) -> None:
    """Each number is the shortest text that reads back the same."""
    options = arrow_csv.WriteOptions(include_header=False, delimiter=separator)
    for number, block in enumerate(blocks):
        if not number:
            file.write(f"{separator.join(block)}\n".encode())
        if length(block):
            text = io.BytesIO()
            arrow_csv.write_csv(pa.table(block), text, options)
            file.write(text.getbuffer())


_WRITERS: dict[str, Callable[[BinaryIO, StoredSession, str], None]] = {
    "csv": _csv,
    "mat": _mat,
    "sto": _sto,
}
