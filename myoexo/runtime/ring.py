"""A bounded ring of fixed-size records in shared memory: one writer, one reader, no waiting."""

import mmap
import os

import numpy as np
from numpy.typing import NDArray

from myoexo.errors import MyoexoError

CAPACITY = 16_384
_HEADER_BYTES = 128
_PUBLISHED, _TAKEN = 0, 8  # a cache line apart


class Ring:
    """Give `fd` to join a ring that another process made. The memory goes with its last user."""

    def __init__(self, dtype: np.dtype[np.void], fd: int | None = None) -> None:
        self.dtype, self._size = dtype, dtype.itemsize
        size = _HEADER_BYTES + CAPACITY * dtype.itemsize
        if fd is None:
            fd = os.memfd_create("myoexo-ring")
        os.ftruncate(fd, size)
        self.fd = fd
        # Populated, so that the writer meets no page fault.
        self._memory = mmap.mmap(fd, size, mmap.MAP_SHARED | mmap.MAP_POPULATE)
        self._memory.seek(_HEADER_BYTES)
        self._counters = memoryview(self._memory)[:_HEADER_BYTES].cast("q")
        self._records = np.frombuffer(self._memory, dtype, CAPACITY, _HEADER_BYTES)
        self.written = 0

    def __del__(self) -> None:
        os.close(self.fd)

    def backlog(self) -> int:
        return self.written - self._counters[_TAKEN]

    def put(self, records: bytes | memoryview) -> None:
        written = self.written + len(records) // self._size
        if written - self._counters[_TAKEN] > CAPACITY:
            raise MyoexoError(
                "The recording could not be written for too long, so the session ended in the "
                "safe state. Check the disk."
            )
        try:
            self._memory.write(records)
        except ValueError:  # they wrap round the end
            room = len(self._memory) - self._memory.tell()
            self._memory.write(records[:room])
            self._memory.seek(_HEADER_BYTES)
            self._memory.write(records[room:])
        self.written = written

    def publish(self) -> None:
        """Shows the reader what was put. Call it after the next sleep, not straight away: Python
        has no memory barrier, and an ARM core may show the counter ahead of fresh records."""
        self._counters[_PUBLISHED] = self.written

    def waiting(self) -> int:
        """For the reader."""
        return self._counters[_PUBLISHED] - self._counters[_TAKEN]

    def take(self) -> NDArray[np.void]:
        start, stop = self._counters[_TAKEN], self._counters[_PUBLISHED]
        records = self._records.take(np.arange(start, stop), mode="wrap")
        self._counters[_TAKEN] = stop
        return records
