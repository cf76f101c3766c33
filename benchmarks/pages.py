"""Ticks missed with five pages open, one of them stalled, against those with none.

    python benchmarks/pages.py [--rounds 6] [--seconds 10] [--template knee]

The two conditions alternate within one real-time session on the emulators. The pages are another
process that asks as the page's script does; it draws nothing, since a tablet does its own drawing.
The stalled one keeps asking for the whole state and never reads.
"""

import argparse
import http.client
import json
import multiprocessing
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import numpy as np

READERS, POLL_S, SETTLING_S = 4, 0.1, 1.0


def browse(url, wanted, replies):
    parts = urlsplit(url)
    address, token = (parts.hostname, parts.port), f"Bearer {parts.fragment}"
    whole = f"GET /api/state?page=s HTTP/1.1\r\nHost: localhost\r\nAuthorization: {token}\r\n\r\n"
    while wanted.wait():
        readers = {http.client.HTTPConnection(*address): 0 for _ in range(READERS)}
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(address)
            stalled.setblocking(False)
            while wanted.is_set():
                with suppress(OSError):
                    stalled.send(whole.encode())
                for n, (reader, count) in enumerate(readers.items()):
                    path = f"/api/state?page=p{n}&after={count}"
                    reader.request("GET", path, headers={"Authorization": token})
                    readers[reader] = json.load(reader.getresponse())["count"]
                    replies.value += 1
                    time.sleep(POLL_S / READERS - time.monotonic() % (POLL_S / READERS))
        for reader in readers:
            reader.close()


def measure(name, rounds, seconds):
    """For each run: whether pages were open, and a row for each of its batches of ticks."""
    from myoexo.hil import staging
    from myoexo.hil.demo import simulated_visit
    from myoexo.hil.virtual_time import measure as measure_limb
    from myoexo.rig.rig_file import template
    from myoexo.web.server import serving

    # In the order ABBA, so that a drift favours neither.
    runs = [(n % 4 in (1, 2), []) for n in range(2 * rounds)]
    rig, run_s, context = template(name), SETTLING_S + seconds, multiprocessing.get_context("spawn")
    wanted, replies, start_s = context.Event(), context.Value("q", 0, lock=False), None

    def watch(live, ticks):
        nonlocal start_s
        served.watch(live, ticks)
        now_s, actions = ticks["time_s"][-1], visit.view()["actions"]
        start_s = start_s or now_s + 3
        number, into_s = divmod(now_s - start_s, run_s)
        if "arm" in actions:
            visit.act("arm")
        if number >= len(runs):
            wanted.clear()
            visit.act("end")
        elif number >= 0:
            pages_open, rows = runs[int(number)]
            (wanted.set if pages_open else wanted.clear)()
            if into_s >= SETTLING_S:
                rows.append((now_s, ticks["missed"][-1], replies.value, "pause" in actions))

    world, profile = staging.stage(rig, len(runs) * run_s + 30), staging.calibrated(rig, "hill")
    staged = {"profile": profile, "world": world, "limb": measure_limb(world, rig)}
    with (
        TemporaryDirectory() as scratch,
        simulated_visit(rig, Path(scratch, "s"), **staged) as (visit, _),
        serving(visit, "127.0.0.1", 0) as served,
    ):
        pages = context.Process(target=browse, args=(served.url, wanted, replies), daemon=True)
        pages.start()
        visit.run(watch)
        if not pages.is_alive():
            sys.exit("The pages failed, so there is no result.")
        pages.terminate()
        served.closed.set()
    return [(pages_open, np.array(rows, float)) for pages_open, rows in runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=6, choices=range(2, 100), metavar="N")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--template", default="knee", help="the knee has the most channels")
    options = parser.parse_args()
    runs, missed = measure(options.template, options.rounds, options.seconds), {}
    for label, condition in ("no page", False), ("five pages", True):
        own = [rows for pages_open, rows in runs if pages_open == condition]
        spans = np.array([rows[-1] - rows[0] for rows in own])
        missed[condition] = spans[:, 1] / spans[:, 0]
        print(
            f"{label:10}: {missed[condition].mean():.2f} ticks missed a second "
            f"(runs: {' '.join(f'{each:.1f}' for each in missed[condition])}); "
            f"{spans[:, 2].sum() / spans[:, 0].sum():.0f} replies a second; "
            f"at most {1e3 * max(np.diff(rows[:, 0]).max() for rows in own):.0f} ms between "
            f"writes; armed {np.concatenate(own)[:, 3].mean():.0%} of the time"
        )
    more = missed[True].mean() - missed[False].mean()
    noise = 2 * np.sqrt(sum(each.var(ddof=1) / len(each) for each in missed.values()))
    print(f"difference: {more:+.2f} a second, against noise of {noise:.2f} (two standard errors)")
    print(f"more with pages in {(missed[True] > missed[False]).sum()} of {options.rounds} rounds")
    sys.exit(int(more > noise))


if __name__ == "__main__":
    main()
