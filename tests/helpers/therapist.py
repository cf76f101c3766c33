"""Someone at the page. With PAGE_SHOTS set to a folder, screenshots are kept there."""

import os
import time
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from page_bench import until

SIZES = {"phone": (390, 780), "tablet": (1180, 820)}


class Therapist:
    """Knows only what the page shows, and counts their taps."""

    def __init__(self, page, name, stops=()):
        self.page, self.name, self._stops, self.tapped = page, name, stops, 0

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
            self.tapped += 1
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

    def looks(self, moment, feed=lambda: None):
        for size, (width, height) in SIZES.items():
            self.page.set_viewport_size({"width": width, "height": height})
            feed()
            if moment != "pairing":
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

    def audits(self, moment):
        """With the motor off, since axe-core holds the page up."""
        self.looks(moment)
        found = Axe().run(self.page, options={"iframes": False}).response["violations"]
        assert [
            (each["id"], [node["target"] for node in each["nodes"]])
            for each in found
            if each["impact"] in ("serious", "critical")
        ] == [], moment

    def ends(self):
        until(lambda: not self.taps("end") and self.reads("state") == "Session ended")
        until(lambda: self.reads("save"), 180)
        return self.page.frame_locator("#report").locator("body").inner_text()
