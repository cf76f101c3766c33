"""The Arrow IPC streams of a recorded session."""

import mmap
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.recordings.arrow_sizes import unpacked_bytes

if TYPE_CHECKING:
    import pyarrow as pa

Columns = dict[str, NDArray[Any]]

FORMAT = 1
BLOCK_ROWS = 32_768  # 8 MB of ticks
# A batch that claims to unpack to more is damaged. The recorder's are under 5 MB, and the ratio
# leaves room for another program that rewrote a whole stream as one batch.
_UNPACKED_BYTES, _UNPACKED_RATIO = 32 * 2**20, 100


class Stream:
    """Read up to the last whole batch: the writer may have been killed."""

    def __init__(self, path: str | Path) -> None:
        import pyarrow as pa

        try:
            with Path(path).open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                self._map = (
                    mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) if size else None
                )
        except OSError as error:
            raise InputError(
                f"Cannot read {path}: {error.strerror}. Give the folder of a recorded session."
            ) from error
        # From memory, a damaged length cannot make Arrow read more than the file holds.
        self._content = pa.py_buffer(self._map or b"")
        try:
            schema = pa.ipc.open_stream(self._content).schema
            self.metadata: dict[str, str] = {
                key.decode(): text.decode() for key, text in (schema.metadata or {}).items()
            }
            self.names: list[str] = schema.names
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError(
                f"{path} is not an Arrow stream, or was cut off before its first sample. "
                "Give the folder of a recorded session."
            ) from error
        version = self.metadata.get("format", "")
        if not version.isdecimal():
            raise InputError(
                f"{path} was not written by myoexo. Give the folder of a recorded session."
            )
        if int(version) > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this myoexo reads up to {FORMAT}. "
                "Upgrade myoexo."
            )

    def blocks(self, only: Collection[str] | None = None) -> Iterator[Columns]:
        """At least one, so that a stream without rows still shows its columns."""
        import pyarrow as pa

        fields = [n for n, name in enumerate(self.names) if only is None or name in only]
        source = pa.BufferReader(self._content)
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
        reader = pa.ipc.open_stream(source, options=options)
        ended = False
        while not ended:
            batches, rows, ended = [], 0, True
            with suppress(pa.ArrowException, OSError, EOFError, StopIteration):
                while rows < BLOCK_ROWS and self._is_modest(source.tell()):
                    batch = reader.read_next_batch()
                    batch.validate(full=True)
                    batches.append(batch)
                    rows += batch.num_rows
                ended = rows < BLOCK_ROWS
            table = pa.Table.from_batches(batches, reader.schema)
            for start in range(0, rows or 1, 2 * BLOCK_ROWS):
                yield _columns(table.slice(start, 2 * BLOCK_ROWS))
                if self._map and hasattr(mmap, "MADV_DONTNEED"):  # Windows has none
                    with suppress(OSError):  # a process that has locked its memory cannot
                        self._map.madvise(mmap.MADV_DONTNEED)  # or all that was read stays resident

    def _is_modest(self, position: int) -> bool:
        """Whether the next batch, and any dictionaries before it, may be unpacked."""
        import pyarrow as pa

        source, kind = pa.BufferReader(self._content.slice(position)), "dictionary"
        while kind == "dictionary":
            message = pa.ipc.read_message(source)
            kind, body = message.type, memoryview(message.body or b"")
            if kind not in ("dictionary", "record batch"):
                return False
            claimed = unpacked_bytes(kind, memoryview(message.metadata), body)
            if claimed > max(_UNPACKED_BYTES, _UNPACKED_RATIO * len(body)):
                return False
        return True


def read_stream(path: str | Path) -> tuple[Columns, dict[str, str]]:
    """All its columns, and its metadata."""
    stream = Stream(path)
    return joined(stream.blocks()), stream.metadata


def joined(blocks: Iterable[Columns]) -> Columns:
    parts = [dict(block) for block in blocks]
    # Each column is let go as it is joined, so that the table is not held twice.
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def length(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def sliced(columns: Columns, start: int | None, stop: int | None) -> Columns:
    return {name: values[start:stop] for name, values in columns.items()}


def _columns(table: "pa.Table") -> Columns:
    import pyarrow as pa

    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            # Through the few distinct words, so that no Python string is made for each row.
            coded = column.fill_null("").combine_chunks().dictionary_encode()
            columns[name] = np.array(coded.dictionary.to_pylist(), object)[coded.indices.to_numpy()]
        else:
            columns[name] = column.to_numpy()
    return columns
