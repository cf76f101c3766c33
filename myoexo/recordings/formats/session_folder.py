"""The samples in a recorded session's folder."""

from pathlib import Path

import numpy as np

from myoexo.errors import InputError
from myoexo.recordings.arrow import read_stream
from myoexo.recordings.table import Column, Table
from myoexo.recordings.timing import gap_notes


def parse(folder: Path) -> Table:
    path = folder / "samples.arrow"
    columns, metadata = read_stream(path)
    try:
        rate_hz = float(metadata["rate_hz"])
        time_s = columns["time_s"].astype(np.float64)
        numeric = [Column(n, np.asarray(v, np.float64), name=n) for n, v in columns.items()]
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} lacks a session's rate, time stamps or numbers. Give another session."
        ) from error
    if not len(time_s):
        raise InputError(f"{folder} ended before any sample was recorded. Give another session.")
    table = Table("session", numeric, rate_hz=rate_hz)
    # The host's clock jitters, so a long step is a gap only if later samples never catch up.
    behind = (time_s - time_s[0]) * rate_hz - np.arange(len(time_s))
    lasting = np.minimum.accumulate(behind[::-1])[::-1]
    steps_s = np.diff(time_s)
    gaps = (np.diff(lasting) > 0.6) & (steps_s * rate_hz > 1.5)
    table.notes += gap_notes(None, steps_s, gaps)
    table.gaps = int(gaps.sum())
    return table
