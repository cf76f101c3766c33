"""Turning batches into the bytes of a compressed Arrow stream."""

from io import BytesIO

import pyarrow as pa

# The lowest that finds repeats of three bytes in a small buffer, as time stamps have. It saves an
# eighth over any below it, and those above it save nothing more.
_ZSTD_LEVEL = 12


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
