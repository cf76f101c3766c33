"""The Arrow IPC streams of a recorded session."""

import mmap
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError

FORMAT = 1


def read_stream(path: str | Path) -> tuple[dict[str, NDArray[Any]], dict[str, str]]:
    """Columns and metadata, up to the last whole batch: the writer may have been killed."""
    import pyarrow as pa

    try:
        with Path(path).open("rb") as file:
            # Mapped, so that an hour's record is not held twice.
            size = os.fstat(file.fileno()).st_size
            content = mmap.mmap(file.fileno(), size, prot=mmap.PROT_READ) if size else b""
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the folder of a recorded session."
        ) from error
    try:
        # From memory, a damaged length cannot make Arrow allocate more than the file holds.
        stream = pa.ipc.open_stream(pa.py_buffer(content))
        metadata = {
            key.decode(): text.decode() for key, text in (stream.schema.metadata or {}).items()
        }
        names = stream.schema.names
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is not an Arrow stream, or was cut off before its first sample. "
            "Give the folder of a recorded session."
        ) from error
    version = metadata.get("format", "")
    if not version.isdecimal():
        raise InputError(
            f"{path} was not written by myoexo. Give the folder of a recorded session."
        )
    if int(version) > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this myoexo reads up to {FORMAT}. Upgrade myoexo."
        )

    batches = []
    with suppress(pa.ArrowException, OSError):
        for batch in stream:
            batch.validate(full=True)
            batches.append(batch)
    table = pa.Table.from_batches(batches, stream.schema)
    columns = {}
    for name, column in zip(names, table.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            # Through the few distinct words, so that no Python string is made for each row.
            coded = column.fill_null("").combine_chunks().dictionary_encode()
            columns[name] = np.array(coded.dictionary.to_pylist(), object)[coded.indices.to_numpy()]
        else:
            columns[name] = np.require(column.to_numpy(), requirements="W")
    return columns, metadata
