"""A stand-in visit, a plain HTTP client and a browser, for the tests of the live page."""

import http.client
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from itertools import takewhile
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest

from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.supervisor import State
from myoexo.runtime.tick_records import FAULTS, STATES, TICK, floats


class FakeVisit:
    """Notes what it is asked to do."""

    def __init__(self, rig):
        self.rig, self.steps, self.acts, self.folder = rig, [], [], None
        self.shown = {
            **dict.fromkeys(["step", "seconds_left", "effort", "progress", "verdict", "error"]),
            "phase": "therapy",
            "actions": ["arm", "adjust", "stop", "end"],
            "instruction": "Ready to arm.",
            "steps": [],
            "folder": "a-private-folder",
        }

    def view(self):
        return dict(self.shown)

    def act(self, action, **values):
        self.acts.append((action, values) if values else action)


def batch(rig, start_s=0.0, state=State.DISARMED, fault=Fault.NONE, seconds=0.1, **columns):
    """What `watch` takes. Keywords name channels, or else columns of the ticks."""
    time_s = start_s + np.arange(round(seconds * 1000)) / 1000
    ticks, samples = np.zeros(len(time_s), TICK), np.zeros(len(time_s), floats(rig.names))
    ticks["time_s"] = samples["time_s"] = time_s
    ticks["state"], ticks["fault"] = STATES.index(state), FAULTS.index(fault)
    ticks["reach_min_deg"], ticks["reach_max_deg"] = -np.inf, np.inf
    for name in rig.names:
        samples[name] = np.random.default_rng(0).normal(0, 0.02, len(time_s))
    for name, values in columns.items():
        (samples if name in rig.names else ticks)[name] = values
    return SimpleNamespace(samples=samples, signalled=False), ticks


class Client:
    def __init__(self, url, page="one"):
        parts = urlsplit(url)
        self.address, self.token, self.page = (parts.hostname, parts.port), parts.fragment, page

    def ask(self, method, path, body=None, **headers):
        """A header given as None is left out."""
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        with closing(http.client.HTTPConnection(*self.address, timeout=30)) as connection:
            connection.request(
                method,
                f"{path}{'&' if '?' in path else '?'}page={self.page}",
                json.dumps(body) if isinstance(body, dict) else body,
                {name: value for name, value in headers.items() if value is not None},
            )
            reply = connection.getresponse()
            return SimpleNamespace(status=reply.status, headers=reply.headers, body=reply.read())

    def state(self, after=0):
        return json.loads(self.ask("GET", f"/api/state?after={after}").body)

    def act(self, action, **values):
        return self.ask("POST", "/api/act", {"action": action, **values})

    def arm(self):
        return self.act("arm", seen_s=self.state()["now_s"])


class ClinicClient(Client):
    def pair(self, code, name="Tablet"):
        reply = self.ask("POST", "/api/pair", {"code": code, "name": name})
        self.token = json.loads(reply.body)["token"] if reply.status == 200 else ""
        return reply

    def order(self, action, **values):
        return self.ask("POST", "/api/clinic", {"action": action, **values})

    def get(self, route, **query):
        return self.ask("GET", f"/api/{route}?{urlencode(query)}")


def wearer(id="W1", joint="elbow", mode="passive", plan=(), **changed):
    """As the page sends one."""
    limits = {"min_deg": 20, "max_deg": 80, "speed_deg_s": 90, "torque_nm": 7}
    prescription = {"mode": mode, **dict(plan)}
    return (
        {"id": id, "joint": joint, "side": "left", "prescription": prescription} | limits | changed
    )


@contextmanager
def clinic_server(*arguments):
    """A command that serves the clinic's page: its process, and the address that it prints."""
    command = [sys.executable, "-m", "myoexo", *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = takewhile(bool, iter(process.stderr.readline, None))
            url = next(line.split()[1] for line in said if line.startswith("Open "))
            threading.Thread(target=sys.stderr.writelines, args=(said,), daemon=True).start()
            yield process, url
        finally:
            process.terminate()


def until(condition, seconds=30, earned_s=lambda: 0):
    end_s = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end_s + earned_s(), "waited in vain"
        time.sleep(0.05)
    return result


def find_chromium():
    if path := shutil.which("chromium") or shutil.which("chromium-browser"):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")


@contextmanager
def tablet(chromium):
    """A browser tab that must meet no error of script, and ask for nothing from elsewhere."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        # Drawing less often leaves the processor to the loop and the emulators.
        page = browser.new_page(
            viewport={"width": 1180, "height": 820}, has_touch=True, reduced_motion="reduce"
        )
        errors, hosts = [], set()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        try:
            yield page
        except AssertionError as error:
            error.add_note(f"{errors}\n{page.inner_text('body')}")
            raise
        browser.close()
    assert not errors
    assert hosts - {None} == {"127.0.0.1"}
