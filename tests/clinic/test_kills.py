"""The real server, killed at random moments. KILLS=50 asks for more of them."""

import json
import os
import random
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.client import HTTPException
from itertools import count

import pytest
from page_bench import ClinicClient, clinic_server, until, wearer

from myoexo.clinic.store import Store
from myoexo.rig.rig_file import template_path
from myoexo.session.folder import open_session
from myoexo.web.pairing import Pairing


@pytest.fixture
def rig():
    template = template_path("elbow-passive")
    command = [sys.executable, "-m", "myoexo", "hil", "serve", template, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulators:
        try:
            yield json.loads("".join(emulators.stdout.readline() for _ in range(4)))["rig"]
        finally:
            emulators.terminate()


class Ledger:
    """What the server has confirmed, and so must never lose."""

    def __init__(self):
        self.kept, self.deleted, self.finished, self.rest_s = set(), set(), {}, 0
        self._numbers = count(1)

    def writes(self, client):
        while True:
            client.page = f"p{next(self._numbers) // 9 % 4}"  # past the limit on a page's rate
            client.order("take-control")
            name = f"W{(number := next(self._numbers))}"
            if client.order("add", wearer=wearer(name)).status == 204 and number % 3:
                self.kept.add(name)
            elif client.order("delete", id=name).status == 204:
                self.deleted.add(name)
            rest_s = self.rest_s + 1 / 64
            if client.order("save", wearer=wearer("W0", plan={"rest_s": rest_s})).status == 204:
                self.rest_s = rest_s

    def visits(self, client):
        while True:
            client.order("start", id="W0")
            until_s = time.monotonic() + 3
            while (view := client.state()["visit"])["phase"] != "ended":
                if time.monotonic() > until_s:
                    client.act("end")
                elif "arm" in view["actions"]:
                    client.arm()
                time.sleep(0.15)
            if client.order("note", id="W0", visit=view["name"], text="Kept").status == 204:
                self.finished[view["name"]] = client.get("report").body
            client.act("close")

    def check(self, store):
        wearers, problems = store.listing()
        names = {each["id"] for each in wearers}
        assert (problems, self.kept - names, self.deleted & names) == ([], set(), set())
        assert store.wearer("W0").prescription.rest_s >= self.rest_s
        history = {each["name"]: each for each in store.history("W0")}
        assert all("kind" in each for each in history.values())
        for name, report in self.finished.items():
            assert (history[name]["note"], history[name]["outcome"] is None) == ("Kept", False)
            assert (store.visit("W0", name) / "report.html").read_bytes() == report
            assert "quit" in open_session(store.visit("W0", name) / "therapy").ticks["request"]


@pytest.mark.long
def test_a_killed_server_damages_no_record_and_comes_back_with_nobody_chosen(rig, tmp_path):
    rng, ledger, store = random.Random(0), Ledger(), Store(tmp_path)
    token = (pairing := Pairing(tmp_path)).pair(pairing.issue(), "Tablet")
    for number in range(int(os.environ.get("KILLS", 4))):
        with clinic_server("serve", rig, "--data", tmp_path) as (server, url):
            state = (client := ClinicClient(f"{url}#{token}")).state()
            assert (state["visit"]["phase"], state["visit"]["wearer"]) == ("choosing", None)
            assert state["device"] is None
            client.order("add", wearer=wearer("W0"))
            work, longest_s = (ledger.visits, 7) if number % 2 else (ledger.writes, 0.5)
            threading.Timer(rng.uniform(0, longest_s), server.kill).start()
            with suppress(OSError, HTTPException):
                work(client)
            assert server.wait(10) == -9
        ledger.check(store)
    with clinic_server("serve", rig, "--data", tmp_path):
        until(lambda: not any(store.unfinished()), 120)
    assert ledger.kept and not list(tmp_path.rglob("*.part"))
    print(
        f"{len(ledger.kept)} wearers, {len(ledger.finished)} of {len(store.visits('W0'))} finished"
    )
