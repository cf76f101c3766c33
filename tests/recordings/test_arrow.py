import numpy as np
import pyarrow as pa
import pytest

from myoexo import InputError, read
from myoexo.recordings.arrow import read_stream


def stream(batches, **metadata):
    """The bytes, and the length at which the schema and each batch are whole."""
    batches = [pa.record_batch(batch) for batch in batches]
    schema = batches[0].schema.with_metadata(metadata)
    sink, ends = pa.BufferOutputStream(), [schema.serialize().size]
    with pa.ipc.new_stream(sink, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
            ends.append(sink.tell())
    return sink.getvalue().to_pybytes(), ends


def test_a_stream_cut_at_any_byte_gives_its_whole_batches(tmp_path):
    states = ["idle", "active", "fault"]
    batches = [
        {"time_s": [float(i)], "state": pa.array([s]).dictionary_encode(), "text": [s]}
        for i, s in enumerate(states)
    ]
    content, ends = stream(batches, format="1")
    path = tmp_path / "ticks.arrow"
    for size in range(len(content) + 1):
        path.write_bytes(content[:size])
        if size < ends[0]:
            with pytest.raises(InputError, match="cut off"):
                read_stream(path)
            continue
        columns, metadata = read_stream(path)
        whole = sum(end <= size for end in ends[1:])
        assert metadata == {"format": "1"}
        assert columns["time_s"].tolist() == list(range(whole))
        assert columns["state"].tolist() == columns["text"].tolist() == states[:whole]
        assert columns["state"].dtype.kind == "O"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"time_s,x\n0,1\n", "not an Arrow stream"),
        (stream([{"x": [1.0]}])[0], "not written by myoexo"),
        (stream([{"x": [1.0]}], format="2")[0], "Upgrade"),
    ],
)
def test_foreign_streams_are_refused(tmp_path, content, message):
    if content:
        (tmp_path / "x.arrow").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_stream(tmp_path / "x.arrow")


@pytest.mark.parametrize("lost", [[], [700, *range(1500, 1520)]])
def test_a_session_keeps_its_rate_and_tells_gaps_from_jitter(tmp_path, lost):
    time_s = np.arange(3000) / 1000 + np.random.default_rng(0).uniform(0, 3e-4, 3000)
    time_s[100:105] = time_s[105]  # a late tick, which loses nothing
    time_s = np.delete(time_s, lost)
    columns = {"time_s": time_s, "emg_biceps": np.sin(time_s)}
    (tmp_path / "samples.arrow").write_bytes(stream([columns], format="1", rate_hz="1000.0")[0])
    recording = read(tmp_path)
    assert recording.rate_hz == 1000
    for name, values in columns.items():
        np.testing.assert_array_equal(recording[name], values)
    assert len(recording.notes) == bool(lost)
    assert not lost or "2 gaps, first before row 701" in recording.notes[0]
