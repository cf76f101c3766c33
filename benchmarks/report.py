"""What a long session takes: disk to record it, and memory and time to read it.

    python benchmarks/report.py [--minutes 60] [--replay-minutes 3] [--template knee]

The session is the assisted part of a short one, repeated. That one runs in real time, since the
jitter of its clocks is much of what is stored. Exports need 1 GB of temporary space an hour.
"""

import argparse
import math
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from myoexo.hil import staging
from myoexo.hil.demo import run_demo
from myoexo.rig.rig_file import template
from myoexo.session.recorder import FLUSH_S
from myoexo.session.stream_encoder import StreamEncoder

TILE_S, BATCH_S, SIZED_TILES = 12.0, 2 * FLUSH_S, 10
TARGETS = {"elbow_mb_an_hour": 200, "knee_mb_an_hour": 300}
TARGETS |= {f"{command}_peak_mb": 500 for command in ("report", "export", "replay")}
# A child's ru_maxrss begins at its parent's, so the command tells its own peak.
_MEASURED = """
import atexit, runpy, sys
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
runpy.run_module("myoexo", run_name="__main__")
"""


class Tile:
    """The longest assisted stretch of a session, without its plant."""

    def __init__(self, folder: Path) -> None:
        ticks, samples = (
            pa.ipc.open_stream(folder / f"{name}.arrow").read_all().combine_chunks().to_batches()[0]
            for name in ("ticks", "samples")
        )
        active = np.array(ticks["state"].to_pylist()) == "active"
        stretches = np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2)
        start, stop = stretches[np.diff(stretches).argmax()]
        self._first, last = ticks["samples"].to_numpy()[[start - 1, stop - 1]]
        self.folder, self._read = folder, last - self._first
        self.streams = {"ticks": ticks[start:stop], "samples": samples[self._first : last]}
        self.seconds = round(np.diff(ticks["time_s"].to_numpy()[[start - 1, stop - 1]]).item(), 3)

    def batches(self, name: str, copy: int) -> Iterator[pa.RecordBatch]:
        stream, later_s = self.streams[name], copy * self.seconds
        steps = {"time_s": later_s, "sent_s": later_s, "samples": copy * self._read - self._first}
        steps["joint_stamp_ns"] = round(later_s * 1e9)
        columns = [
            stream[c].to_numpy() + steps[c] if c in steps else stream[c]
            for c in stream.schema.names
        ]
        moved = pa.record_batch(columns, schema=stream.schema)
        rows = round(len(moved) * BATCH_S / self.seconds)
        return (moved[start : start + rows] for start in range(0, len(moved), rows))

    def mb_an_hour(self) -> float:
        """As the recorder stores it, at times spread over an hour."""
        size = 0
        for name, stream in self.streams.items():
            encoder = StreamEncoder(stream.schema)
            for copy in np.linspace(0, 3600 / self.seconds, SIZED_TILES).astype(int):
                size += sum(len(encoder.encode(batch)) for batch in self.batches(name, copy))
        return size / 1e6 * 3600 / (SIZED_TILES * self.seconds)

    def repeat(self, folder: Path, hours: float) -> Path:
        """At the quickest compression, which reads back alike."""
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns("*.arrow"))
        options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        for name, stream in self.streams.items():
            with (
                pa.output_stream(folder / f"{name}.arrow", buffer_size=2**20) as file,
                pa.ipc.new_stream(file, stream.schema, options=options) as writer,
            ):
                for copy in range(math.ceil(3600 * hours / self.seconds)):
                    for batch in self.batches(name, copy):
                        writer.write_batch(batch)
        return folder


def recorded(name: str, folder: Path) -> Tile:
    rig = template(name)
    world, profile = staging.stage(rig, TILE_S), staging.calibrated(rig, "hill")
    run_demo(world, profile, folder, TILE_S, lambda *_: None, lambda _: None)
    return Tile(folder)


def measured(command: str, folder: Path, *options: str) -> dict[str, float]:
    start_s = time.perf_counter()
    arguments = [sys.executable, "-c", _MEASURED, command, str(folder), *options]
    ended = subprocess.run(arguments, capture_output=True, text=True, check=False)
    taken_s = time.perf_counter() - start_s
    # A repeated session does not replay to the same commands, but is compared to its end.
    if ended.returncode and "ticks differ" not in ended.stdout:
        raise RuntimeError(f"myoexo {command} failed: {ended.stderr}")
    peak_kib = int(ended.stderr.partition("VmHWM:")[2].split()[0])
    return {f"{command}_peak_mb": peak_kib * 1024 / 1e6, f"{command}_s": taken_s}


def storage_figures(
    hours: float, replay_hours: float | None = None, long_template: str = "knee"
) -> dict[str, float]:
    """The replay is of `hours` too, unless `replay_hours` is given."""
    with TemporaryDirectory() as scratch:
        names = dict.fromkeys(("elbow", "knee", long_template))
        tiles = {name: recorded(name, Path(scratch, name)) for name in names}
        figures = {f"{name}_mb_an_hour": tile.mb_an_hour() for name, tile in tiles.items()}
        long = tiles[long_template].repeat(Path(scratch, "long"), hours)
        figures |= measured("report", long) | measured("export", long)
        if replay_hours is not None:
            long = tiles[long_template].repeat(Path(scratch, "replayed"), replay_hours)
        return figures | measured("replay", long)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--replay-minutes", type=float, default=3, help="a replay is slow")
    parser.add_argument("--template", default="knee", help="the knee has the most channels")
    options = parser.parse_args()
    figures = storage_figures(options.minutes / 60, options.replay_minutes / 60, options.template)
    for name, value in figures.items():
        print(f"{name:18}{value:7.1f}", f"against {TARGETS[name]}" if name in TARGETS else "")
    sys.exit(any(figures[name] > target for name, target in TARGETS.items()))


if __name__ == "__main__":
    main()
