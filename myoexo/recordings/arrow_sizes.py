"""What an Arrow message says that it unpacks to, before Arrow allocates that much on its word.

pyarrow does not show this. The layout is in Arrow's Message.fbs, whose field numbers these are.
"""

from struct import unpack_from

import numpy as np

_HEADER = 2  # of a Message
_DATA = 1  # of a DictionaryBatch
_BUFFERS, _COMPRESSION = 2, 3  # of a RecordBatch


def unpacked_bytes(kind: str, metadata: memoryview, body: memoryview) -> float:
    """Of a message that Arrow has verified. A batch that is not compressed needs nothing."""
    batch = _field(metadata, unpack_from("<I", metadata)[0], _HEADER)
    if batch and kind == "dictionary":
        batch = _field(metadata, batch, _DATA)
    if not (batch and _field(metadata, batch, _COMPRESSION)):
        return 0
    if not (buffers := _field(metadata, batch, _BUFFERS)):
        return 0
    (count,) = unpack_from("<I", metadata, buffers)
    starts, sizes = np.frombuffer(metadata, "<i8", 2 * count, buffers + 4).reshape(-1, 2).T
    starts = starts[sizes > 0]
    if ((starts < 0) | (starts % 8 != 0) | (starts > len(body) - 8)).any():
        return np.inf
    # Each buffer begins with its unpacked length, or with -1 if it was stored as it is.
    lengths = np.frombuffer(body, "<i8", len(body) // 8)[starts // 8]
    return float(np.maximum(lengths, 0).sum(dtype=np.float64))


def _field(metadata: memoryview, table: int, number: int) -> int | None:
    """Where a FlatBuffers table's child table or vector begins, if it has one."""
    slots = table - unpack_from("<i", metadata, table)[0]
    if (slot := 4 + 2 * number) >= unpack_from("<H", metadata, slots)[0]:
        return None
    if not (offset := unpack_from("<H", metadata, slots + slot)[0]):
        return None
    return int(table + offset + unpack_from("<I", metadata, table + offset)[0])
