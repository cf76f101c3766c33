"""A session on the terminal: its live status and its summary."""

from dataclasses import asdict
from typing import Self

import numpy as np
from numpy.typing import NDArray
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from myoexo.cli.output import print_json, print_table, say
from myoexo.controller.interfaces import Request
from myoexo.controller.safety.supervisor import State
from myoexo.runtime.tick_records import STATES
from myoexo.runtime.tick_status import fault_text, is_armed, refusal_text
from myoexo.session.live import LiveSession
from myoexo.session.summary import Summary
from myoexo.visit import tick_words

_COLOURS = {State.ACTIVE: "green", State.FAULT: "red"}
_REMARKS = (
    tick_words.sweeping,
    tick_words.reach,
    tick_words.not_following,
    tick_words.motor,
    tick_words.handover,
)


class Status:
    """A live panel on a terminal; elsewhere only a line for each event.

    Without `tells_faults` it leaves them to whoever finds their cause.
    """

    def __init__(self, tells_faults: bool = True) -> None:
        self._tells_faults = tells_faults
        self._console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._state, self._alarm = -1, ""
        self._remarks: list[str] = []

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, text: str) -> None:
        self._console.print(text)

    def draw(self, panel: RenderableType) -> None:
        if self._console.is_terminal:
            alarm = [Text(self._alarm, "bold white on red")] if self._alarm else []
            self._live.update(Group(*alarm, panel), refresh=True)

    def remark(self, live: LiveSession, tick: np.void) -> None:
        """A line for what is new about the motor. An alarm also stays above the panel."""
        words = tick_words.alarm(tick, live.rig)
        self._alarm = f"ALARM: {words}" if words else ""
        found = self._alarm, *(each(tick, live.rig) for each in _REMARKS)
        before, self._remarks = self._remarks, [text for text in found if text]
        for text in (text for text in self._remarks if text not in before):
            self._console.print(f"{tick['time_s']:7.1f} s  {text}")

    def show(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        if self._state < 0:
            for note in live.notes:
                self._console.print(note)
        changed = np.diff(ticks["state"].astype(int), prepend=self._state) != 0
        for tick in ticks[changed | (ticks["request"] == Request.ARM)]:
            state = STATES[tick["state"]]
            if state is State.FAULT and not self._tells_faults:
                pass
            elif tick["state"] != self._state:
                fault = fault_text(tick, live.rig, live.law_name)
                why = f": {fault}" if fault else ""
                self._console.print(f"{tick['time_s']:7.1f} s  {state}{why}")
            elif not is_armed(tick):
                self._console.print(f"{tick['time_s']:7.1f} s  {_readiness(live, tick)}")
            self._state = int(tick["state"])
        self.remark(live, ticks[-1])
        self.draw(_panel(live, ticks[-1]))


def _readiness(live: LiveSession, tick: np.void) -> str:
    return refusal_text(tick, live.rig) or "ready to arm"


def _panel(live: LiveSession, tick: np.void) -> Table:
    state, limits = STATES[tick["state"]], live.rig.limits
    if is_armed(tick):
        remark = f"{tick['missed']} ticks missed, {tick['lost_frames']} frames lost"
    else:
        remark = _readiness(live, tick)
    grid = Table.grid(padding=(0, 2))
    label = Text(state.upper(), f"bold {_COLOURS.get(state, 'yellow')}")
    grid.add_row(label, f"{tick['time_s']:6.1f} s", Text(remark))
    if doing := tick_words.not_following(tick, live.rig) or tick_words.motor(tick, live.rig):
        grid.add_row("", "", Text(doing, "yellow"))
    rows = {"healthy limb": "reference_deg", "estimate": "estimate", "device": "joint_deg"}
    if live.rig.carries and not live.rig.mirrors:
        rows, effort = {"device": "joint_deg"}, float(tick["estimate"])
        if np.isfinite(effort):
            bar = ProgressBar(1, abs(effort), width=40, complete_style="green")
            grid.add_row("effort", f"{100 * effort:6.0f} %", bar)
    elif not live.rig.mirrors:
        rows, help_nm = {"knee": "joint_deg"}, -float(tick["command_nm"])
        bar = ProgressBar(limits.torque_nm, abs(help_nm), width=40, complete_style="green")
        grid.add_row("help", f"{help_nm:6.1f} N·m", bar)
    for name, column in rows.items():
        if np.isfinite(angle_deg := float(tick[column])):
            bar = ProgressBar(limits.max_deg, angle_deg, width=40, complete_style="cyan")
            grid.add_row(name, f"{angle_deg:6.1f} °", bar)
    return grid


def print_summary(s: Summary, extras: dict[str, object], as_json: bool) -> None:
    """`extras` are further results, by their JSON keys."""
    if as_json:
        print_json(asdict(s) | extras)
        return
    rows: list[tuple[str, object]] = [("assisted", f"{s.active_s:.1f} s of {s.seconds:.1f} s")]
    if s.rate_hz:
        losses = f"{s.missed_ticks} ticks missed, {s.lost_frames} frames lost"
        rows.append(("loop rate", f"{s.rate_hz:.1f} Hz; {losses}"))
    if s.tracking_rmse_deg is not None:
        rows.append(("tracking error", f"{s.tracking_rmse_deg:.1f}° RMSE, device to healthy limb"))
    if s.estimate_rmse_deg is not None:
        rows.append(
            ("EMG's own error", f"{s.estimate_rmse_deg:.1f}° RMSE, estimate to healthy limb")
        )
    if s.lag_ms is not None:
        rows.append(("lag behind that limb", f"{s.lag_ms:.0f} ms"))
    if s.latency_p99_ms is not None:
        waits = f"median {s.latency_p50_ms:.1f} ms, p99 {s.latency_p99_ms:.1f} ms"
        rows.append(("sample to command", waits))
    rows += [("fault", fault) for fault in s.faults] or [("faults", "none")]
    rows += [("refused", refusal) for refusal in s.refusals]
    rows += [("session", s.folder), *((key.replace("_", " "), v) for key, v in extras.items())]
    say("")
    print_table(rows)
