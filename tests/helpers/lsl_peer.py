"""Another program's outlet or inlet: mne-lsl, with its own build of liblsl, and nothing of ours."""

import json
import os
import socket
import sys
import time
from contextlib import suppress
from itertools import count

import numpy as np
from mne_lsl import lsl

CHUNK_S = 0.005


def outlet(name, rate_hz, path):
    """Repeats the file's rows, in chunks that it stamps as it sends them."""
    rows, rate_hz = np.load(path).astype(np.float32), float(rate_hz)
    with suppress(OSError):  # as an amplifier, it has a processor to itself
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
    stream = lsl.StreamOutlet(lsl.StreamInfo(name, "EMG", rows.shape[1], rate_hz, "float32", ""))
    size, start_s = round(CHUNK_S * rate_hz), time.monotonic()
    print("ready", flush=True)
    for first in count(0, size):
        time.sleep(max(start_s + (first + size) / rate_hz - time.monotonic(), 0))
        stream.push_chunk(rows.take(range(first, first + size), axis=0, mode="wrap"))
        if first > 180 * rate_hz:
            return


def inlet(*names):
    """Prints the first stream's labels, and then every chunk of each."""
    inlets = [lsl.StreamInlet(*lsl.resolve_streams(60, name), recover=False) for name in names]
    for each in inlets:
        each.open_stream(5)
    print(json.dumps(inlets[0].get_sinfo(5).get_channel_names()), flush=True)
    with suppress(RuntimeError):  # until the streams end
        while True:
            for name, each in zip(names, inlets, strict=True):
                values, stamps_s = each.pull_chunk(0.02)
                if len(stamps_s):
                    print(
                        json.dumps([name, stamps_s.tolist(), np.array(values).tolist()]), flush=True
                    )


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    {"outlet": outlet, "inlet": inlet}[sys.argv[1]](*sys.argv[2:])
