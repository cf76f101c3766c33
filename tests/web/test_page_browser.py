"""The page in headless Chromium. With PAGE_SHOTS set to a folder, screenshots are kept there."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from page_bench import FakeVisit, find_chromium, tablet, until

from myoexo.cli.visit_display import draw
from myoexo.hil.demo import simulated_visit
from myoexo.hil.stalls import StallWatch
from myoexo.rig.rig_file import template
from myoexo.session.folder import open_session
from myoexo.web.server import serving

SIZES = {"phone": (390, 780), "tablet": (1180, 820)}
ELECTRODE = ("railed", "hum", "stuck", "artefact")


class Therapist:
    """Knows only what the page shows, and never types."""

    def __init__(self, page, name, stops=()):
        self.page, self.name, self._stops = page, name, stops

    def persists(self, done, seconds):
        """Each stop that a stall explains earns the time to do a step again."""
        until(done, seconds, lambda: 30 * min(sum(stop.explained for stop in self._stops), 20))

    def reads(self, name):
        return self.page.evaluate(
            "id => { const e = document.getElementById(id); "
            "return e.checkVisibility() ? e.textContent : '' }",
            name,
        )

    def taps(self, name):
        """Whether the button could be tapped: a real finger lands whatever has become of it."""
        place = self.page.evaluate(
            """id => {
              const e = document.getElementById(id);
              if (!e.checkVisibility() || e.disabled || e.closest('[inert]')) return null;
              e.scrollIntoView({block: 'nearest'});
              const box = e.getBoundingClientRect();
              return [box.x + box.width / 2, box.y + box.height / 2];
            }""",
            name,
        )
        if place:
            self.page.touchscreen.tap(*place)
            time.sleep(0.3)
        return bool(place)

    def assists_until(self, condition):
        """A busy computer may cause a fault or lose the page, after which one arms again."""

        def done():
            self.taps("arm")
            return self.reads("state") == "Assisting" and condition()

        self.persists(done, 120)

    def calibrates(self):
        looked = False

        def done():
            nonlocal looked
            if self.reads("verdict-text"):
                return True
            step = self.reads("step")
            if not looked and ("Lifts" in step or "Push" in step) and step.endswith(" 4 s left"):
                assert "Follow the target" in self.reads("angles")
                self.looks("target")
                looked = True
            for name in "arm", "again", "next":
                self.taps(name)
            return False

        until(lambda: self.taps("calibrate") and self.reads("step"), 120)
        self.persists(done, 400)

    def looks(self, moment):
        for size, (width, height) in SIZES.items():
            self.page.set_viewport_size({"width": width, "height": height})
            stop = self.page.locator("#stop").bounding_box()
            assert stop["y"] + stop["height"] <= height
            assert stop["height"] >= 64 and stop["width"] >= width / 2
            assert self.page.evaluate(
                "() => { const m = document.querySelector('main'); "
                "return m.scrollWidth <= m.clientWidth }"
            )
            if folder := os.environ.get("PAGE_SHOTS"):
                time.sleep(0.15)
                self.page.screenshot(path=Path(folder, f"{self.name}-{moment}-{size}.png"))

    def ends(self):
        until(lambda: not self.taps("end") and self.reads("state") == "Session ended")
        until(lambda: self.reads("save"), 180)
        return self.page.frame_locator("#report").locator("body").inner_text()


def attend(visit, name, script):
    """The visit needs the main thread, so the browser gets another."""
    chromium, stalls = find_chromium(), StallWatch()

    def browse():
        try:
            with tablet(chromium) as page:
                page.goto(served.url)
                therapist = Therapist(page, name, stalls.stops)
                try:
                    script(therapist)
                except AssertionError as error:
                    error.add_note(page.inner_text("body"))
                    raise
                assert therapist.taps("close")
        except BaseException:
            served.closed.set()
            raise
        finally:
            visit.act("end")

    def watch(live, ticks):
        stalls(live, ticks)
        served.watch(live, ticks)

    with ThreadPoolExecutor(1) as pool, serving(visit, "127.0.0.1", 0) as served:
        browsing = pool.submit(browse)
        visit.run(watch)
    browsing.result()
    return open_session(visit.now.folder)


def stretches(ticks):
    """Each time that the device assisted: its start, its end, and the tick that ended it."""
    edges = np.flatnonzero(np.diff(ticks["state"] == "active", prepend=False, append=False))
    ends = np.minimum(edges[1::2], len(ticks["time_s"]) - 1)
    return list(zip(ticks["time_s"][edges[::2]], ticks["time_s"][ends], ends, strict=True))


def at_joint(session, column, from_s, to_s):
    time_s = session.plant["time_s"]
    within = (time_s >= from_s) & (time_s <= to_s)
    assert within.any()
    return session.plant[column][within]


@pytest.mark.long
@pytest.mark.parametrize("name", ["elbow", "knee"])
def test_a_visit_from_electrodes_to_report(name, tmp_path):
    def script(therapist):
        reads, page = therapist.reads, therapist.page
        until(lambda: reads("muscles").count("Good") == muscles, 120)
        therapist.looks("setup")
        therapist.calibrates()
        until(lambda: page.evaluate("document.getElementById('plot').naturalWidth"))
        therapist.looks("verdict")
        until(lambda: therapist.taps("accept"), 5)

        therapist.assists_until(lambda: int(reads("repetitions")) >= 2)
        therapist.looks("therapy")
        for _ in range(5):
            therapist.assists_until(lambda: True)
            world.inject("electrode-lifted")
            until(lambda: reads("state") != "Assisting")
            if "Press the electrodes down" in reads("problem"):
                break
            world.clear()
        until(lambda: reads("state") == "Stopped by a fault")
        assert reads("problem").lower().startswith(rig.names[0][4:].replace("_", " "))
        until(lambda: reads("muscles").count("Good") == muscles - 1)
        assert not therapist.taps("arm")
        therapist.looks("fault")

        world.clear()
        until(lambda: page.is_enabled("#arm"), 60)
        assert reads("state") == "Stopped by a fault"
        page.get_by_label("Less assistance").tap()
        until(lambda: "90 %" in reads("assistance"))
        before = int(reads("repetitions"))
        therapist.assists_until(lambda: int(reads("repetitions")) > before)
        while reads("state") != "Paused":
            therapist.assists_until(lambda: therapist.taps("stop"))
            until(lambda: reads("state") not in ("Assisting", "Connection lost"))
        time.sleep(1)

        report = therapist.ends()
        assert "Repetitions" in report and "Press the electrodes down" in report
        therapist.looks("report")
        with page.expect_download() as saving:
            therapist.taps("save")
        assert "Repetitions" in saving.value.path().read_text()

    find_chromium()
    rig = template(name)
    muscles = sum(channel.is_emg for channel in rig.channels)
    with simulated_visit(rig, tmp_path / "visit", brief=True, draw=draw) as (visit, world):
        session = attend(visit, name, script)

    ticks, assisted = session.ticks, stretches(session.ticks)
    lifted = max(n for n, (*_, end) in enumerate(assisted) if ticks["fault"][end] in ELECTRODE)
    for part in assisted[: lifted + 1], assisted[lifted + 1 :]:
        span = part[0][0], part[-1][1]
        assert np.ptp(at_joint(session, "joint_deg", *span)) > 13
        assert np.abs(at_joint(session, "torque_nm", *span)).max() > 1
    assert np.abs(session.plant["torque_nm"]).max() <= 1.1 * rig.limits.torque_nm
    assert ticks["request"][assisted[-1][2]] == "stop"
    assert ticks["assistance"][-1] == 0.9

    armed_s = ticks["time_s"][ticks["request"] == "arm"]
    fault_s, stop_s = assisted[lifted][1], assisted[-1][1]
    for off in (0, armed_s[0]), (fault_s + 0.5, armed_s[armed_s > fault_s][0]), (stop_s + 0.5, 1e9):
        assert not at_joint(session, "driving", *off).any()


@pytest.mark.long
def test_losing_the_page_pauses_and_its_return_does_not_arm(rig, profile, tmp_path):
    def script(therapist):
        reads, page = therapist.reads, therapist.page
        hide = "value => Object.defineProperty(document, 'hidden', {value, configurable: true})"
        address = page.url
        assert "#" not in address
        losses = [
            (lambda: page.context.set_offline(True), lambda: page.context.set_offline(False)),
            (lambda: page.evaluate(hide, True), lambda: page.evaluate(hide, False)),
            (lambda: page.goto("about:blank"), lambda: page.goto(address)),
        ]
        for lose, regain in losses:
            while True:  # again, if a busy computer's fault came first
                therapist.assists_until(lambda: True)
                lose()
                until(lambda: "arm" in visit.view()["actions"])
                if page.url == address:
                    until(lambda: reads("state") == "Connection lost")
                    assert "physical stop button" in reads("lost")
                    therapist.looks("lost")
                regain()
                until(lambda: reads("state") in ("Paused", "Stopped by a fault"))
                if reads("state") == "Paused":
                    break
            until(lambda: "the page that armed" in reads("notice"))  # after any refused tap
            time.sleep(1.5)
            assert "arm" in visit.view()["actions"]
        therapist.ends()

    find_chromium()
    with simulated_visit(rig, tmp_path / "visit", profile=profile) as (visit, _):
        session = attend(visit, "elbow", script)
    ticks = session.ticks
    paused = [end_s for _, end_s, end in stretches(ticks) if ticks["request"][end] == "stop"]
    assert len(paused) >= 3
    for end_s in paused[-3:]:
        assert at_joint(session, "driving", end_s - 0.2, end_s).any()
    assert not at_joint(session, "driving", paused[-1] + 0.5, 1e9).any()


def test_text_stays_text_and_silence_shows_within_a_second(rig):
    markup = "<img src=x onerror=alert(1)><b>bold</b>"
    visit = FakeVisit(rig)
    verdict = {"text": markup, "poor": True, "notes": [markup], "plot": None}
    steps = [{"name": markup, "status": "bad"}]
    visit.shown |= {"phase": "verdict", "instruction": markup, "error": markup}
    visit.shown |= {"verdict": verdict, "steps": steps}
    with tablet(find_chromium()) as page, serving(visit, "127.0.0.1", 0) as served:
        reads = Therapist(page, "fake").reads
        page.goto(served.url.partition("#")[0])
        until(lambda: "token is missing" in reads("lost"))
        page.clock.install()
        with page.expect_event("load"):
            page.goto(served.url)
        until(lambda: reads("state") == "Calibration result")
        for name in "instruction", "problem", "verdict-text", "verdict-notes", "step-list":
            assert markup in reads(name)
        assert page.locator("main img:not(#plot), main b").count() == 0

        # The network swallows requests from here on, and the page's time is the test's.
        page.evaluate("() => { window.fetch = () => new Promise(() => {}) }")
        page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 0.2)
        page.clock.run_for(800)
        assert reads("state") == "Connection lost"
    assert visit.acts == []
