"""A large clinic's list of wearers, and the server's memory and files over a day of visits.

python benchmarks/clinic.py [--wearers 200] [--visits 50] [--day 30]
"""

import argparse
import json
import subprocess
import sys
import time
from datetime import UTC, datetime
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from myoexo.clinic.store import Store, VisitRecord
from myoexo.clinic.wearer import Prescription, Wearer
from myoexo.web.pairing import Pairing

ASSISTED_S = 1.0


def fill(store: Store, wearers: int, visits: int) -> None:
    limits = {"min_deg": 0, "max_deg": 90, "speed_deg_s": 90, "torque_nm": 8}
    plan = Prescription(mode="passive")
    for number in range(wearers):
        wearer = Wearer(id=f"W{number}", joint="elbow", side="left", prescription=plan, **limits)
        store.save(wearer, new=True)
        record = VisitRecord(kind="therapy", started=datetime.now(UTC), wearer=wearer, outcome={})
        for visit in range(visits):
            (folder := store.home(wearer.id) / "visits" / f"2020-{visit:05}").mkdir(parents=True)
            (folder / "visit.json").write_text(record.model_dump_json())


class Page:
    def __init__(self, url: str, token: str) -> None:
        self._address, self._token = urlsplit(url).netloc, token

    def ask(self, route: str, **order: object) -> dict:
        connection = HTTPConnection(self._address)
        path = f"/api/{route}{'&' if '?' in route else '?'}page=bench"
        headers = {"Authorization": f"Bearer {self._token}"}
        connection.request("POST" if order else "GET", path, json.dumps(order), headers)
        reply = connection.getresponse()
        body = reply.read()
        connection.close()
        return json.loads(body) if reply.status == 200 else {}

    def timed(self, route: str) -> float:
        began_s = time.perf_counter()
        assert self.ask(route)
        return time.perf_counter() - began_s

    def visit(self, wearer: str) -> None:
        self.ask("clinic", action="start", id=wearer)
        assisted_s = 0.0
        while (state := self.ask("state"))["visit"]["phase"] != "ended":
            assisted_s += 0.1 * ((state["device"] or {}).get("state") == "active")
            if assisted_s > ASSISTED_S:
                self.ask("act", action="end")
            elif "arm" in state["visit"]["actions"]:
                self.ask("act", action="arm", seen_s=state["now_s"])
            time.sleep(0.1)
        if state["visit"]["failure"]:
            sys.exit(state["visit"]["failure"])
        self.ask("act", action="close")


def held(pid: int) -> str:
    status = Path(f"/proc/{pid}/status").read_text()
    kib, threads = (int(status.partition(key)[2].split()[0]) for key in ("VmRSS:", "Threads:"))
    files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return f"{kib * 1024 / 1e6:.1f} MB, {files} open files, {threads} threads"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--wearers", type=int, default=200)
    parser.add_argument("--visits", type=int, default=50)
    parser.add_argument("--day", type=int, default=30, help="visits in a row, on emulators")
    options = parser.parse_args()
    with TemporaryDirectory() as data:
        fill(Store(Path(data)), options.wearers, options.visits)
        token = (pairing := Pairing(Path(data))).pair(pairing.issue(), "Benchmark")
        command = [sys.executable, "-m", "myoexo", "demo", "--web", "--port", "0", "--out", data]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                url = next(line.split()[1] for line in server.stderr if line.startswith("Open "))
                page = Page(url, token)
                print(f"The list of wearers: {page.timed('wearers'):.3f} s")
                print(f"One wearer's progress: {page.timed('wearer?id=W0'):.3f} s")
                for number in range(1, options.day + 1):
                    page.visit(f"W{number % options.wearers}")
                    if number == 1 or number % 5 == 0:
                        time.sleep(0.5)
                        print(f"After visit {number}: {held(server.pid)}", flush=True)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
