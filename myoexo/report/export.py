"""A session's tables as CSV, MATLAB or OpenSim files."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv
from scipy.io import savemat

from myoexo.errors import InputError
from myoexo.files import refuse_existing
from myoexo.runtime.tick_records import WORDS
from myoexo.session.folder import Columns, Session

_BLOCK_ROWS = 100_000
# The label, its sign against our flexion, and a model that has both.
_COORDINATES = {
    "elbow": ("elbow_flex_r", 1, "flexion positive as in Rajagopal et al. 2016"),
    "knee": ("knee_angle_r", -1, "flexion negative as in gait2392"),
}


def export(session: Session, kind: str, folder: Path) -> list[Path]:
    """Nothing appears in the folder until every file is whole."""
    if kind not in _WRITERS:
        raise InputError(f"There is no format {kind}. Choose from {', '.join(_WRITERS)}.")
    named = {"ticks": session.ticks, "samples": session.samples, "plant": session.plant}
    tables = {folder / f"{name}.{kind}": table for name, table in named.items() if table}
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
            for path, table in tables.items():
                with Path(drafts, path.name).open("xb") as file:
                    _WRITERS[kind](file, table, path.stem, session.rig.joint.name)
            for path in paths:
                Path(drafts, path.name).rename(path)
    except OSError as error:
        raise InputError(
            f"Cannot export to {folder}: {error.strerror}. Give --out a writable folder with "
            "free space."
        ) from error
    return [*tables, about]


def _description(session: Session) -> bytes:
    row = {
        "wearer": _inert(session.info.wearer or ""),
        "folder": _inert(session.folder.resolve().name),
        "started": session.info.started.isoformat(),
        "joint": session.rig.joint.name,
        "mode": session.rig.therapy.mode,
        "simulated": session.plant is not None,
        "sample_rate_hz": session.rig.source.rate_hz,
    }
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows([row, row.values()])
    return text.getvalue().encode(errors="replace")


def _inert(text: str) -> str:
    """A spreadsheet computes a cell that begins like a formula, even between quotes."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def _csv(file: BinaryIO, table: Columns, name: str, joint: str) -> None:
    _rows(file, table, ",")


def _mat(file: BinaryIO, table: Columns, name: str, joint: str) -> None:
    numbers, legends = _coded(table)
    cells = {f"{column}_words": np.array(words, object) for column, words in legends.items()}
    savemat(file, numbers | cells, oned_as="column")


def _sto(file: BinaryIO, table: Columns, name: str, joint: str) -> None:
    numbers, legends = _coded(table)
    columns = {"time": numbers.pop("time_s")}
    notes = ["Columns in _deg and _nm keep myoexo's signs: flexion is positive, but for knee_nm."]
    # The samples are channels, and keep the names and signs under which they are read back.
    if name != "samples":
        label, sign, convention = _COORDINATES[joint]
        columns[label] = sign * numbers["joint_deg"] + 0.0
        notes = [
            f"{label} is joint_deg with {convention}. The side is not recorded.",
            "The other columns keep myoexo's names and signs: flexion is positive.",
        ]
        notes[1] += " An estimated torque is positive in extension." * ("estimate" in numbers)
    columns |= {c: v.astype(np.uint8) if v.dtype == bool else v for c, v in numbers.items()}
    for column, words in legends.items():
        notes.append(f"{column}: {', '.join(f'{n} {word}' for n, word in enumerate(words, 1))}")
    size = f"nRows={len(columns['time'])}", f"nColumns={len(columns)}"
    header = [f"myoexo {name}", "version=1", *size, "inDegrees=yes", *notes, "endheader", ""]
    file.write("\n".join(header).encode())
    _rows(file, columns, "\t")


def _coded(table: Columns) -> tuple[Columns, dict[str, list[str]]]:
    """Words become numbers that count from 1, as MATLAB's indices do."""
    numbers, legends = dict(table), {}
    for column, values in table.items():
        if values.dtype.kind == "O":
            seen, places = np.unique(values, return_inverse=True)
            words = legends[column] = list(dict.fromkeys([*WORDS.get(column, ()), *seen.tolist()]))
            numbers[column] = np.array([1 + words.index(word) for word in seen], np.int16)[places]
    return numbers, legends


def _rows(file: BinaryIO, table: Columns, separator: str) -> None:
    """Each number is the shortest text that reads back the same."""
    file.write(f"{separator.join(table)}\n".encode())
    options = arrow_csv.WriteOptions(include_header=False, delimiter=separator)
    for start in range(0, len(next(iter(table.values()))), _BLOCK_ROWS):
        block = {column: values[start : start + _BLOCK_ROWS] for column, values in table.items()}
        text = io.BytesIO()
        arrow_csv.write_csv(pa.table(block), text, options)
        file.write(text.getbuffer())


_WRITERS: dict[str, Callable[[BinaryIO, Columns, str, str], None]] = {
    "csv": _csv,
    "mat": _mat,
    "sto": _sto,
}
