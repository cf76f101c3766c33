"""A clinic's day in headless Chromium, through the command `"demo"` alone.

Run with -s, it prints how long each wearer waited, from being chosen to being moved.
"""

import re
import time
import zipfile
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from page_bench import ClinicClient, clinic_server, find_chromium, tablet, until
from therapist import Therapist

from myoexo.calibration.profile import Profile
from myoexo.clinic.store import Store
from myoexo.session.folder import open_session

pytestmark = pytest.mark.long
MARKUP = "<b>W/../2</b>"


class Clinician(Therapist):
    def offers(self, name):
        return self.page.is_visible(f"#{name}") and self.page.is_enabled(f"#{name}")

    def tap(self, name, seconds=30):
        until(lambda: self.taps(name), seconds)

    def sees(self, name, text, seconds=60):
        until(lambda: text in self.reads(name), seconds)

    def pairs(self, url):
        address, _, code = url.partition("#pair=")
        self.page.goto(address)
        self.sees("state", "Pair this tablet")
        self.audits("pairing")
        self.page.fill("#typed-code", f"{code[:4]} {code[4:]}")
        self.tap("pair")
        self.sees("state", "Wearers")

    def adds(self, **fields):
        self.tap("new")
        self.sees("state", "New wearer")
        self.audits("form")
        for name, value in fields.items():
            field = self.page.locator(f"#form [name={name}]")
            (field.select_option if name in ("side", "mode") else field.fill)(str(value))
        self.tap("keep")
        self.sees("facts", "Range")

    def chooses(self, wearer):
        self.page.locator("#wearers button", has_text=wearer).tap()
        self.sees("facts", "Range")

    def starts(self, label, looks=False, chosen=False):
        """Until the limb moves. Returns the taps, less one for each stall of the loop."""
        began_s, self.tapped = time.monotonic(), int(chosen)
        repeats, stalls = Counter(), 0
        self.tap("begin")
        if looks:
            self.sees("muscles", "Untested")
            self.audits("electrodes")

        def done():
            nonlocal stalls
            if self.reads("verdict-text") and looks:
                self.audits("verdict")
            step = self.reads("step")
            by_hand = "Maximum" in step and "left" not in step
            first = ["calibrate"] * (self.reads("state") == "Electrodes")
            # A busy computer may never get through a long step that needs the motor.
            again = "skip" if repeats[step] >= 3 and "Extensions" in step else "again"
            for name in *first, again, "accept", "arm", *["next"] * by_hand:
                stalled = "The computer was too busy" in self.reads("problem")
                if self.taps(name):
                    stalls += stalled
                    repeats[step] += name == "again"
                    with suppress(AssertionError):  # a slow page is not tapped twice
                        until(lambda name=name: not self.offers(name), 3)
            return self.reads("state") == "Assisting"

        until(done, 600)
        at_deg = self.angle()
        self.assists_until(lambda: abs(self.angle() - at_deg) > 3)
        print(f"{label}: {time.monotonic() - began_s:.0f} s, {self.tapped} taps, {stalls=}")
        return self.tapped - stalls

    def angle(self):
        return int(until(lambda: re.search(r"(-?\d+)°", self.reads("wearer")))[1])

    def exercises_until(self, words):
        def done():
            if self.offers("arm"):  # first, or a set could end between the reading and the tap
                said = self.reads("instruction")
                if "reached the target." not in said or "Ready" in said:
                    self.taps("arm")
            return words in self.reads("instruction")

        self.persists(done, 180)

    def leaves(self, note=""):
        report = self.ends()
        if note:
            self.page.fill("#note", note)
            self.audits("ended")
        self.tap("close")
        self.sees("state", "Wearers")
        return report


def stayed_within(visit, low_deg, high_deg, speed_deg_s):
    """In every session, from its first tick."""
    for session in (open_session(path.parent) for path in visit.rglob("ticks.arrow")):
        ticks = session.ticks
        assert (ticks["min_deg"][0], ticks["max_deg"][0]) == (low_deg, high_deg)
        assert session.rig.bounds.therapy_deg_s == speed_deg_s
        if session.rig.carries or session.info.holding:
            # Each arming begins from the measured angle, which may be outside.
            wanted = np.where(ticks["motion"] == "follow", ticks["command_deg"], np.nan)
            assert not np.any(np.diff(np.abs(wanted - wanted.clip(low_deg, high_deg))) > 1e-9)


def test_two_elbow_wearers_and_the_first_again(tmp_path):
    chromium = find_chromium()
    with (
        clinic_server("demo", "--web", "--out", tmp_path) as (server, url),
        tablet(chromium) as page,
    ):
        me = Clinician(page, "elbow")
        me.pairs(url)
        plan = {"sets": 2, "repetitions": 1, "rest_s": 8}
        me.adds(id="W1", side="left", min_deg=20, max_deg=85, speed_deg_s=100, **plan)
        me.audits("card")
        me.starts("new, mirror", looks=True)
        assert me.reads("who") == "W1 · left side"
        page.get_by_label("Bend less").tap()
        me.sees("max_deg", "80°")
        me.looks("therapy")
        me.exercises_until("Rest.")
        me.tap("view")
        me.sees("cue", "Rest.")
        me.audits("wearer-resting")
        me.tap("view")
        me.sees("instruction", "Ready for more.")
        assert me.reads("state") != "Assisting"
        me.exercises_until("All done.")
        assert "Simulated" in me.leaves(note=MARKUP)

        me.adds(id=MARKUP, side="right", min_deg=0, max_deg=70, mode="triggered", **plan)
        me.starts("new, triggered")
        me.exercises_until("Rest.")
        assert "1 of 1 reached the target" in me.reads("instruction")
        me.tap("view")
        me.sees("tally", "1 of 1")
        me.looks("wearer")
        me.tap("view")
        me.looks("triggered")
        assert "Own work" in me.leaves()
        me.audits("wearers")

        me.chooses("W1")
        assert "20° to 80°" in me.reads("facts")
        assert me.starts("returning, mirror", chosen=True) <= 5
        me.exercises_until("Rest.")
        me.leaves()

        me.chooses("W1")
        me.tap("open-progress")
        until(lambda: page.locator("#visits li").count() == 2)
        assert page.locator("#visits textarea").last.input_value() == MARKUP
        me.audits("progress")
        page.get_by_role("button", name="Report").last.tap()
        until(lambda: me.reads("save"))
        for _ in range(2):
            me.tap("back")
        with page.expect_download() as saving:
            me.tap("export")
        assert (
            sum(n.endswith("report.html") for n in zipfile.ZipFile(saving.value.path()).namelist())
            == 2
        )
        me.tap("back")
        me.tap("open-tablets")
        me.tap("invite")
        me.sees("code-lasts", "10 minutes")
        me.audits("tablets")
        assert ClinicClient(url).pair(me.reads("code")).status == 200
        with page.expect_event("load"):
            page.locator("#tablet-list button").tap()
            page.locator("#tablet-list button").tap()
        me.sees("state", "Pair this tablet")
        assert "W1" not in page.content()
    assert server.returncode == 0

    first, again = Store(tmp_path).visits("W1")
    stayed_within(first, 20, 85, 100)
    stayed_within(again, 20, 80, 100)
    profile = Profile.load(again / "profile.json")
    assert (profile.wearer, profile.side, bool(profile.relevel)) == ("W1", "left", True)
    assert open_session(again / "therapy").plant["joint_deg"].max() <= 83


def test_a_knee_wearer_twice(tmp_path):
    chromium = find_chromium()
    with (
        clinic_server("demo", "knee", "--web", "--out", tmp_path) as (_, url),
        tablet(chromium) as page,
    ):
        me = Clinician(page, "knee")
        page.goto(url)  # as from the QR code
        me.sees("state", "Wearers")
        me.adds(id="K1", side="right", min_deg=45, max_deg=110, assistance=30, repetitions=2)
        me.starts("new, knee", looks=True)
        assert "30 %" in me.reads("assistance")
        me.assists_until(lambda: "past its limit of 45°" in me.reads("notice"))
        me.looks("passed")
        me.exercises_until("Rest.")
        assert "The range was passed" in me.leaves()
        me.chooses("K1")
        assert me.starts("returning, knee", chosen=True) <= 5
        me.leaves()
    for visit in Store(tmp_path).visits("K1"):
        stayed_within(visit, 45, 110, 300)
