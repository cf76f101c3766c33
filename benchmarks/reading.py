"""Reading a plain CSV of one hour and eight channels at 1 kHz, against pyarrow alone.

    python benchmarks/reading.py [MINUTES]

Each reading has a fresh process, with its libraries already imported. The two take turns, and the
best time of each counts. Memory is the growth of the process's peak. Exits 1 if a target is missed.
"""

import multiprocessing
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from myoexo.recordings.reader import read

RATE_HZ, CHANNELS, TURNS = 1000, 8, 3
MOST_TIME, MOST_MEMORY = 2.0, 3.0


def write(path: Path, minutes: int) -> int:
    random, rows = np.random.default_rng(0), 60 * RATE_HZ
    with path.open("wb") as file:
        file.write(",".join(["time_s", *(f"emg_{n}" for n in range(CHANNELS))]).encode() + b"\n")
        for minute in range(minutes):
            time_s = (minute * rows + np.arange(rows)) / RATE_HZ
            columns = [time_s, *random.normal(0, 0.2, (CHANNELS, rows)).round(6)]
            table = pa.table({str(n): values for n, values in enumerate(columns)})
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))
    return 8 * (1 + CHANNELS) * minutes * rows


def peak_bytes() -> int:
    """Linux's figure for this process; getrusage would carry over the parent's."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(reader: str, path: Path) -> tuple[float, int]:
    before, start_s = peak_bytes(), time.perf_counter()
    (read if reader == "myoexo" else csv.read_csv)(path)
    return time.perf_counter() - start_s, peak_bytes() - before


def main() -> int:
    results: dict[str, list[tuple[float, int]]] = {"pyarrow": [], "myoexo": []}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hour.csv"
        array_bytes = write(path, int(sys.argv[1]) if len(sys.argv) > 1 else 60)
        print(f"{path.stat().st_size / 1e6:.0f} MB of text, {pa.cpu_count()} thread(s) for pyarrow")
        for reader in [*results] * TURNS:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                results[reader].append(pool.apply(measure, (reader, path)))
    theirs_s, ours_s = (min(seconds for seconds, _ in turns) for turns in results.values())
    memory = max(peak for _, peak in results["myoexo"]) / array_bytes
    print(f"time: {ours_s:.2f} s, {ours_s / theirs_s:.2f} times pyarrow's (at most {MOST_TIME:g})")
    print(f"memory: {memory:.2f} times the arrays' (at most {MOST_MEMORY:g})")
    return int(ours_s / theirs_s > MOST_TIME or memory > MOST_MEMORY)


if __name__ == "__main__":
    sys.exit(main())
