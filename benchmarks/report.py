"""How long the report of a long session takes, from the command's start to its file.

    python benchmarks/report.py [--minutes 60] [--template knee]

The session is a short rehearsed one, repeated, and stored in batches of 100 ms as a live one is.
"""

import argparse
import math
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from myoexo.hil import staging
from myoexo.hil.virtual_time import rehearse
from myoexo.rig.rig_file import template

TILE_S, BATCH_ROWS, TARGET_S = 15.0, 100, 30.0


def tile(short: Path, long: Path, seconds: float) -> None:
    shutil.copytree(short, long, ignore=shutil.ignore_patterns("*.arrow"))
    tables = {path.name: pa.ipc.open_stream(path).read_all() for path in short.glob("*.arrow")}
    ticks_s = tables["ticks.arrow"]["time_s"].to_numpy()
    span_s = ticks_s[-1] + ticks_s[1] - 2 * ticks_s[0]
    steps = {"time_s": span_s, "sent_s": span_s, "samples": len(tables["samples.arrow"])}
    for name, table in tables.items():
        table = table.combine_chunks()
        with pa.ipc.new_stream(long / name, table.schema) as writer:
            for copy in range(math.ceil(seconds / span_s)):
                columns = [
                    table[c].to_numpy() + copy * steps[c] if c in steps else table[c]
                    for c in table.column_names
                ]
                writer.write_table(pa.table(columns, schema=table.schema), BATCH_ROWS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--template", default="knee", help="the knee has the most channels")
    options = parser.parse_args()
    rig = template(options.template)
    with TemporaryDirectory() as scratch:
        short, long = Path(scratch, "short"), Path(scratch, "long")
        rehearse(staging.stage(rig, TILE_S), staging.calibrated(rig, "hill"), short, TILE_S)
        tile(short, long, 60 * options.minutes)
        stored_mb = sum(path.stat().st_size for path in long.iterdir()) / 1e6
        start_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "myoexo", "report", long], check=True)
        taken_s = time.perf_counter() - start_s
        page_kb = (long / "report.html").stat().st_size / 1e3
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{options.minutes:g} min, {stored_mb:.0f} MB: {taken_s:.1f} s against {TARGET_S:g} s "
        f"({used.ru_utime + used.ru_stime:.1f} s of CPU), {used.ru_maxrss / 1e3:.0f} MB of memory, "
        f"a page of {page_kb:.0f} kB"
    )
    sys.exit(taken_s >= TARGET_S)


if __name__ == "__main__":
    main()
