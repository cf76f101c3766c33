"""Writing a MATLAB level 5 file block by block, which scipy cannot.

Each column is one variable. Its length is known ahead, so each block goes straight to its place.
"""

from collections.abc import Iterable
from io import BytesIO
from struct import pack
from typing import Any, BinaryIO

import numpy as np
from scipy.io import savemat

from myoexo.errors import InputError
from myoexo.recordings.arrow import Columns

LONGEST_ROWS = 2**28 - 64  # MATLAB reads under 2 GiB a variable from this format: 74 h at 1 kHz
_HEADER_BYTES = 128
_INT8, _INT32, _UINT32, _MATRIX, _LOGICAL = 1, 5, 6, 14, 0x200
# The element's data type, and the array's class.
_TYPES = {
    "float64": (9, 6),
    "float32": (7, 7),
    "int8": (1, 8),
    "uint8": (2, 9),
    "int16": (3, 10),
    "uint16": (4, 11),
    "int32": (5, 12),
    "uint32": (6, 13),
    "int64": (12, 14),
    "uint64": (13, 15),
    "bool": (2, 9 | _LOGICAL),
}


def write_mat(file: BinaryIO, blocks: Iterable[Columns], rows: int, cells: Columns) -> None:
    """`blocks` hold `rows` rows in all. `cells` are small, and come after the columns."""
    if rows > LONGEST_ROWS:
        raise InputError(
            f"A mat file holds {LONGEST_ROWS:,} rows, and this session has {rows:,}. "
            "Export it with --format csv."
        )
    small = BytesIO()
    savemat(small, cells, oned_as="column")
    file.write(small.getvalue()[:_HEADER_BYTES])
    places, end = {}, _HEADER_BYTES
    for block in blocks:
        for name, values in block.items():
            if name not in places:
                file.seek(end)
                file.write(_heading(name, values.dtype, rows))
                places[name] = file.tell()
                end = places[name] + _padded(rows * values.itemsize)
            file.seek(places[name])
            places[name] += file.write(values.tobytes())
    file.truncate(end)
    file.seek(end)
    file.write(small.getvalue()[_HEADER_BYTES:])


def _heading(name: str, dtype: np.dtype[Any], rows: int) -> bytes:
    if dtype.name not in _TYPES:
        raise InputError(
            f"A mat file cannot hold {name}, which is {dtype}. Export with --format csv."
        )
    (kind, flags), size = _TYPES[dtype.name], rows * dtype.itemsize
    parts = (
        _element(_UINT32, pack("=II", flags, 0))
        + _element(_INT32, pack("=ii", rows, min(rows, 1)))
        + _element(_INT8, name.encode())
        + pack("=II", kind, size)
    )
    return pack("=II", _MATRIX, len(parts) + _padded(size)) + parts


def _element(kind: int, content: bytes) -> bytes:
    return pack("=II", kind, len(content)) + content.ljust(_padded(len(content)), b"\0")


def _padded(size: int) -> int:
    return size + -size % 8
