"""Recordings as plain CSV."""

import csv
import io
from pathlib import Path

from myoexo.files import refuse_existing, write_whole
from myoexo.recordings.recording import Recording


def write_csv(recording: Recording, path: str | Path) -> None:
    """Each number is the shortest text that reads back as the same float64."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    refuse_existing(Path(path))
    # Arrow would quote every name.
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(recording.channels)
    content = io.BytesIO()
    content.write(header.getvalue().encode())
    table = pa.table({name: recording[name] for name in recording.channels})
    arrow_csv.write_csv(table, content, arrow_csv.WriteOptions(include_header=False))
    write_whole(Path(path), content.getvalue())
