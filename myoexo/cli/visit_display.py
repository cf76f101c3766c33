"""Running a visit from the terminal, and from the page if there is one."""

import os
import select
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from myoexo.cli.output import say
from myoexo.cli.session_display import Status
from myoexo.errors import InputError
from myoexo.session.live import LiveSession
from myoexo.visit import tick_words
from myoexo.visit.plain_words import at_the_end
from myoexo.visit.visit import ATTEMPTS, Visit, Watcher
from myoexo.visit.visit_state import View

if TYPE_CHECKING:
    from myoexo.calibration.evaluation import Score

_LINE_EVERY_S = 5.0


def draw(scores: Sequence[tuple[str, "Score"]], path: Path) -> None:
    from myoexo.report import plots

    plots.save_png(plots.scores_figure(scores), path)


def attend(
    visit: Visit, keys: int | None, address: tuple[str, int] | None, seconds: float | None = None
) -> None:
    """`address` is where to serve the page. `seconds` ends the therapy."""
    end_s = None

    def time_out(_: LiveSession, ticks: NDArray[np.void]) -> None:
        nonlocal end_s
        if seconds and visit.view()["phase"] == "therapy":
            end_s = end_s or ticks["time_s"][0] + seconds
            if ticks["time_s"][-1] >= end_s:
                visit.act("end")

    def watch(live: LiveSession, ticks: NDArray[np.void]) -> None:
        for watcher in watchers:
            watcher(live, ticks)

    with ExitStack() as stack:
        watchers: list[Watcher] = [time_out]
        if wearer := visit.now.owner.wearer:
            say(f"Wearer {wearer}")
        if address:
            from myoexo.web.server import serving

            page = stack.enter_context(serving(visit, *address))
            say(f"Open {page.url}")
            watchers.append(page.watch)
        terminal = keys if keys is not None and os.isatty(keys) else None
        alone = not address and terminal is None
        guidance = _Guidance(visit, stack.enter_context(Status()), terminal, alone)
        watchers.append(guidance.watch)
        visit.run(watch, guidance.idle)
        if guidance.moved:
            say(at_the_end(visit.rig))


class _Guidance:
    """With nobody at a keyboard or page (`alone`), the steps follow each other. It never arms."""

    def __init__(self, visit: Visit, status: Status, keys: int | None, alone: bool) -> None:
        self._visit, self._status, self._keys, self._alone = visit, status, keys, alone
        self._said, self._said_s, self.moved = "", 0.0, False

    def watch(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        self.moved |= bool(ticks["power"].any())
        if (view := self._visit.view())["phase"] == "therapy":
            self._tell_keys(live, ticks[0])
            self._status.show(live, ticks)
            return
        self._status.remark(live, ticks[-1])
        if view["seconds_left"] is None and set(view["actions"]) - {"stop", "end"}:
            self._say(self._prompt(view))
        self._status.draw(_panel(live, view, ticks[-1]))
        if self._alone and view["error"] and view["step"] == "signals":
            self._visit.act("end")
        elif self._alone:
            for action in {"calibrate", "next"}.intersection(view["actions"]):
                self._visit.act(action)

    def _tell_keys(self, live: LiveSession, tick: np.void) -> None:
        keys = "Keys: a arms, q ends, any other stops."
        if not self._visit.now.can_treat:
            self._say("Recording only; q ends.")
        elif sweep := tick_words.coming_sweep(tick, live.rig):
            self._say(f"{sweep}\n{keys}")
        elif keys not in self._said:
            self._say(keys)

    def idle(self) -> None:
        view, typed = self._visit.view(), ""
        if self._keys is not None and select.select([self._keys], [], [], 0)[0]:
            typed = "q"  # unless the terminal is still there
            with suppress(OSError):
                typed = os.read(self._keys, 64).decode(errors="replace").lower() or "q"
        if "q" in typed:
            self._visit.act("end")
        elif view["phase"] == "fitting":
            self._status.draw(ProgressBar(1, view["progress"], width=40))
            if time.monotonic() - self._said_s > _LINE_EVERY_S or "%" not in self._said:
                self._say(f"{view['instruction']} {view['progress']:.0%}")
        elif view["phase"] == "verdict":
            self._status.draw("")
            self._decide(view["verdict"], typed)

    def _decide(self, verdict: View, typed: str) -> None:
        lines = [verdict["text"], *verdict["notes"], verdict["advice"]]
        lines.append(verdict["plot"] and f"Plot: {verdict['plot']}")
        steps = {str(number): name for number, name in enumerate(verdict["steps"])}
        if self._keys is not None:
            choices = ", ".join(f"{number} {name}" for number, name in steps.items())
            accept = "" if verdict["poor"] else "a accepts, "
            lines.append(f"Keys: {accept}q ends, and a digit repeats a step: {choices}.")
        self._say("\n".join(filter(None, lines)))
        with suppress(InputError):  # the page may have been quicker
            if typed in steps:
                self._visit.act("repeat", step=steps[typed])
            elif (self._alone or typed == "a") and not verdict["poor"]:
                self._visit.act("accept")
            elif self._alone:
                self._visit.act("end")

    def _prompt(self, view: View) -> str:
        names = [each["name"] for each in view["steps"]]
        words, key = str(view["instruction"]), "arms" if "arm" in view["actions"] else "starts"
        if view["step"]:
            words = f"Step {names.index(view['step']) + 1} of {len(names)}, {view['step']}. {words}"
        if view["error"]:
            words = f"{view['error']}\n{words}"
            if key == "starts" and (failures := self._visit.now.guide.failures):
                key = "repeats it" if failures < ATTEMPTS else "goes on without it"
        if self._keys is None or not {"calibrate", "arm", "next"}.intersection(view["actions"]):
            return words
        return f"{words}\nKeys: a {key}, q ends, any other stops."

    def _say(self, text: str) -> None:
        if text != self._said:
            self._status.say(text)
            self._said, self._said_s = text, time.monotonic()


def _panel(live: LiveSession, view: View, tick: np.void) -> Table:
    grid = Table.grid(padding=(0, 2))

    def row(name: str, value: float, whole: float, text: str, colour: str) -> None:
        if np.isfinite(value):
            bar = ProgressBar(whole, value, width=40, complete_style=colour, finished_style=colour)
            grid.add_row(name, text, bar)

    if view["seconds_left"] is not None:
        grid.add_row(Text(view["step"], "bold"), f"{view['seconds_left']:5.0f} s")
    if view["target_deg"] is not None:
        limb_deg = float(tick["reference_deg" if live.rig.mirrors else "joint_deg"])
        for name, deg in ("target", view["target_deg"]), ("limb", limb_deg):
            row(name, deg, 120, f"{deg:5.0f} °", "yellow" if name == "target" else "cyan")
    for name, key in ("target", "target_effort"), ("effort", "effort"):
        if (share := view[key]) is not None:
            row(name, share, 1.25, f"{100 * share:5.0f} %", "cyan" if name == key else "yellow")
    for channel in live.rig.muscles:
        if len(values := live.samples[channel.name]):
            size = float(values.std() if channel.output == "raw" else values.mean())
            size_mv = 1000 * size / channel.per_volt
            # Rest and a maximal effort are decades apart.
            row(channel.name, np.log10(max(size_mv, 1)), 3.7, f"{size_mv:5.0f} mV", "green")
    return grid
