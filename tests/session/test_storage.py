import errno
import os
import struct
from threading import Event

import numpy as np
import pyarrow as pa
import pytest

from myoexo.errors import MyoexoError
from myoexo.recordings.arrow import read_stream
from myoexo.runtime.tick_records import TICK, RingRecords
from myoexo.session.info import new_info
from myoexo.session.recorder import FLUSH_S, Recorder

PATIENCE_S = 20
ZSTD_FRAME = bytes.fromhex("28b52ffd")


@pytest.fixture
def recording(tmp_path, rig):
    """A recorder, and what gives it the ticks of one flush."""
    records = RingRecords(rig)
    recorder = Recorder(tmp_path, rig, None, records, {}, new_info())

    def flush():
        ticks = np.zeros(round(1000 * FLUSH_S), TICK)
        ticks["time_s"] = (records.ticks.written + np.arange(len(ticks))) / 1000
        records.ticks.put(ticks.tobytes())
        records.publish()
        assert recorder.flush().tobytes() == ticks.tobytes(), "the display waits for nothing"
        return records.ticks.written

    return recorder, flush


def test_streams_are_compressed_plain_arrow_in_batches_of_at_most_250_ms(recording, tmp_path):
    recorder, flush = recording
    with recorder:
        count = [flush() for _ in range(21)][-1]
    batches = list(pa.ipc.open_stream(path := tmp_path / "ticks.arrow"))
    table = pa.Table.from_batches(batches)
    assert table["time_s"].to_pylist() == (np.arange(count) / 1000).tolist()
    assert table["state"].type == pa.string()
    assert 200 <= max(map(len, batches)) <= 250
    assert path.stat().st_size < table.nbytes / 5


@pytest.mark.parametrize("call", ["write", "fdatasync"])
def test_a_card_that_hangs_holds_up_no_flush_and_loses_nothing(
    recording, tmp_path, monkeypatch, call
):
    (recorder, flush), real = recording, getattr(os, call)
    hanging, freed, gave_up = Event(), Event(), Event()

    def hang(*arguments):
        hanging.set()
        if not freed.wait(PATIENCE_S):
            gave_up.set()
            freed.set()
        return real(*arguments)

    with recorder:
        monkeypatch.setattr(os, call, hang)
        flush(), flush()
        assert hanging.wait(PATIENCE_S), "it is called while the session runs"
        count = [flush() for _ in range(200)][-1]
        freed.set()
    assert not gave_up.is_set()
    assert len(read_stream(tmp_path / "ticks.arrow")[0]["time_s"]) == count


def test_every_file_is_synced_to_its_end_and_the_folder_too(recording, tmp_path, monkeypatch):
    (recorder, flush), synced = recording, {}
    for call in "fsync", "fdatasync":
        monkeypatch.setattr(os, call, lambda fd: synced.update({(s := os.fstat(fd)).st_ino: s}))
    with recorder:
        flush()
    for path in tmp_path, *tmp_path.iterdir():
        assert synced[path.stat().st_ino].st_size == path.stat().st_size


@pytest.mark.parametrize("call", ["write", "fdatasync"])
def test_a_disk_that_fails_at_the_last_moment_is_reported(recording, monkeypatch, call):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def record():
        with recording[0]:
            recording[1]()
            patch.setattr(os, call, full)

    with monkeypatch.context() as patch, pytest.raises(MyoexoError, match="Free some space"):
        record()


def test_a_damaged_length_allocates_nothing_and_keeps_the_batches_before(recording, tmp_path):
    recorder, flush = recording
    with recorder:
        count = [flush() for _ in range(6)][-1]
    content = bytearray((path := tmp_path / "ticks.arrow").read_bytes())
    struct.pack_into("<q", content, content.rindex(ZSTD_FRAME) - 8, 2**30)
    path.write_bytes(content)
    before_bytes = pa.default_memory_pool().max_memory()
    assert len(read_stream(path)[0]["time_s"]) == count * 2 // 3
    assert pa.default_memory_pool().max_memory() - before_bytes < 2**24


def test_no_damaged_byte_in_a_batch_crashes_the_reader(recording, tmp_path):
    recorder, flush = recording
    with recorder:
        count = [flush() for _ in range(4)][-1]
    content, rng = (path := tmp_path / "ticks.arrow").read_bytes(), np.random.default_rng(0)
    source = pa.BufferReader(content)
    for _ in "schema", "empty", "first":
        pa.ipc.read_message(source)
    for place in rng.integers(source.tell(), len(content), 300):
        path.write_bytes(content[:place] + rng.bytes(1) + content[place + 1 :])
        assert len(read_stream(path)[0]["time_s"]) in (count // 2, count)
