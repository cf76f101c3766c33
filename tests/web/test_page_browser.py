"""The page in headless Chromium."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from page_bench import FakeVisit, batch, find_chromium, tablet, until
from therapist import Therapist

from myoexo.cli.visit_display import draw
from myoexo.controller.interfaces import Request
from myoexo.controller.motion.state import Moving
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.supervisor import State
from myoexo.hil import staging
from myoexo.hil.demo import simulated_visit
from myoexo.hil.stalls import StallWatch
from myoexo.hil.virtual_time import measure
from myoexo.rig.rig_file import template
from myoexo.runtime.tick_records import FAULTS
from myoexo.session.folder import open_session
from myoexo.web.server import serving

ELECTRODE = ("railed", "hum", "stuck", "artefact")


def attend(visit, name, script):
    """The visit needs the main thread, so the browser gets another."""
    chromium, stalls = find_chromium(), StallWatch()

    def browse():
        try:
            with tablet(chromium) as page:
                page.goto(served.url)
                therapist = Therapist(page, name, stalls.stops)
                script(therapist)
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


def is_stopped(session, from_s, to_s):
    """A gear holds under power until the session ends, and an assisting motor lets go."""
    if session.rig.bounds.self_locking:
        still = np.ptp(at_joint(session, "joint_deg", from_s, to_s)) < 1
        return still and not session.plant["driving"][-1]
    return not at_joint(session, "driving", from_s, to_s).any()


@pytest.mark.long
@pytest.mark.parametrize("name", ["elbow", "knee"])
def test_a_visit_from_electrodes_to_report(name, tmp_path):
    def script(therapist):
        reads, page = therapist.reads, therapist.page
        until(lambda: reads("muscles").count("Untested") == muscles, 120)
        therapist.looks("setup")
        therapist.calibrates()
        until(lambda: page.evaluate("document.getElementById('plot').naturalWidth"))
        therapist.looks("verdict")
        until(lambda: therapist.taps("accept"), 5)

        until(lambda: "first moves the relaxed" in reads("instruction"), 60)
        therapist.looks("before-the-sweep")
        until(lambda: therapist.taps("arm") or reads("state") == "Measuring the limb")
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
        until(lambda: page.locator("#muscles b:not(.good, .untested)").count() == 1)
        assert not therapist.taps("arm")
        therapist.looks("fault")

        world.clear()
        until(lambda: page.is_enabled("#arm"), 60)
        assert reads("state") == "Stopped by a fault"
        page.get_by_label("Less help").tap()
        until(lambda: ("90 %" if rig.carries else "36 %") in reads("assistance"))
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
        assert saving.value.path().read_text() == (visit.folder / "report.html").read_text()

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
    assert not at_joint(session, "driving", 0, armed_s[0]).any()
    assert is_stopped(session, fault_s + 0.5, armed_s[armed_s > fault_s][0])
    assert is_stopped(session, stop_s + 0.5, 1e9)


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
            until(lambda: "the page that started" in reads("notice"))  # after any refused tap
            time.sleep(1.5)
            assert "arm" in visit.view()["actions"]
        therapist.ends()

    find_chromium()
    limb = measure(staging.guided(rig, [], 1), rig)
    with simulated_visit(rig, tmp_path / "visit", profile=profile, limb=limb) as (visit, _):
        session = attend(visit, "elbow", script)
    ticks = session.ticks
    paused = [end_s for _, end_s, end in stretches(ticks) if ticks["request"][end] == "stop"]
    assert len(paused) >= 3
    for end_s in paused[-3:]:
        assert at_joint(session, "driving", end_s - 0.2, end_s).any()
    assert is_stopped(session, paused[-1] + 0.5, 1e9)


def test_both_views_show_the_sweep_the_motor_and_the_alarm():
    rig, usual = template("knee-mirror"), {"assistance": 1, "max_deg": 100, "joint_deg": 50}
    visit = FakeVisit(rig)
    visit.shown |= dict.fromkeys(("target_deg", "target_effort"))
    strained, untrusted = (FAULTS.index(each) for each in (Fault.STRAINED, Fault.UNTRUSTED))
    resisted = {"state": State.FAULT, "fault": Fault.RESISTED}
    moments = {
        "measuring": ({"state": State.MEASURING}, "state", "Measuring", "cue", "Stay loose"),
        "holding": ({"motion": Moving.HOLD}, "motor", "holding", "aside", "holding"),
        "lowering": ({"motion": Moving.LOWER}, "motor", "lowering", "aside", "lowering"),
        "yielding": ({**resisted, "motion": Moving.YIELD}, "motor", "giving", "aside", "giving"),
        "short": ({"reach_min_deg": 42}, "reach", "only to 42°", "aside", "only to 42°"),
        "untrusted": (
            {"state": State.ACTIVE, "obstacle": untrusted},
            *("state", "Not following", "aside", "in doubt"),
        ),
        "alarm": ({**resisted, "obstacle": strained}, *("alarm", "quick release") * 2),
        "handover": (
            {"request": Request.QUIT, "motion": Moving.HOLD},
            *("instruction", "Take the leg's weight", "cue", "Take the leg's weight"),
        ),
    }
    with tablet(find_chromium()) as page, serving(visit, "127.0.0.1", 0) as served:
        therapist = Therapist(page, "fake")
        page.goto(served.url)
        for moment, (columns, *shown) in moments.items():
            for view, name, words in ("therapist", *shown[:2]), ("wearer", *shown[2:]):

                def feed(columns=columns):
                    served.watch(*batch(rig, time.monotonic(), **usual | columns))

                until(lambda n=name, w=words: feed() or w in therapist.reads(n))
                therapist.looks(f"{moment}-{view}", feed)
                if moment == "alarm":
                    assert page.locator("#alarm").bounding_box()["y"] == 0
                page.evaluate("document.getElementById('view').click()")


def test_text_stays_text_and_silence_shows_within_a_second(rig):
    markup = "<img src=x onerror=alert(1)><b>bold</b>"
    visit = FakeVisit(rig)
    verdict = {"text": markup, "plain": markup, "poor": True, "notes": [markup], "plot": None}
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
        for name in "instruction", "problem", "verdict-text", "step-list":
            assert markup in reads(name)
        assert markup in page.text_content("#verdict-notes")
        assert page.locator("main img:not(#plot, #qr), main b").count() == 0

        # The network swallows requests from here on, and the page's time is the test's.
        page.evaluate("() => { window.fetch = () => new Promise(() => {}) }")
        page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 0.2)
        page.clock.run_for(800)
        assert reads("state") == "Connection lost"
    assert visit.acts == []
