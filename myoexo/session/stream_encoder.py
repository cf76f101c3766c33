"""Turning batches into the bytes of a compressed Arrow stream."""

from io import BytesIO

import pyarrow as pa

_ZSTD_LEVEL = 1  # on batches this small, higher levels cost time and save little


class StreamEncoder:
    def __init__(self, schema: pa.Schema) -> None:
        codec = pa.Codec("zstd", _ZSTD_LEVEL)
        options = pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
        self._sink = BytesIO()
        self._writer = pa.ipc.new_stream(self._sink, schema, options=options)

    def encode(self, batch: pa.RecordBatch) -> bytes:
        """What to append to the file. The first also holds the schema."""
        self._writer.write_batch(batch)
        content = self._sink.getvalue()
        self._sink.seek(0)
        self._sink.truncate()
        return content
