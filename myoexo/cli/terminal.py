"""A session on the terminal: its keys, its live status and its summary."""

import os
import termios
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from myoexo.cli.output import print_json, print_table, say
from myoexo.controller.faults import Fault, Finding
from myoexo.controller.interfaces import Request
from myoexo.controller.supervisor import State
from myoexo.session.live import LiveSession
from myoexo.session.recorder import refuse_used
from myoexo.session.records import FAULTS, STATES
from myoexo.session.rig import Rig
from myoexo.session.stored import Session
from myoexo.session.summary import Summary, summarise
from myoexo.session.wiring import fault_message, refusal_message

_COLOURS = {State.ACTIVE: "green", State.FAULT: "red"}


def new_folder(out: Path | None) -> Path:
    if out:
        refuse_used(out)
        return out
    stem = time.strftime("%Y-%m-%d_%H-%M-%S")
    names = (Path("sessions", f"{stem}_{n}" if n else stem) for n in count())
    return next(name for name in names if not name.exists())


@contextmanager
def keyboard() -> Iterator[int | None]:
    """Standard input, giving each key at once if it is a terminal."""
    try:
        fd = os.dup(0)
    except OSError:
        yield None
        return
    before, in_background = None, False
    with suppress(OSError):
        in_background = os.tcgetpgrp(fd) != os.getpgrp()
    if os.isatty(fd) and not in_background:
        before, mode = termios.tcgetattr(fd), termios.tcgetattr(fd)
        mode[0] &= ~termios.IXON  # Ctrl-S would block the recorder
        mode[3] &= ~(termios.ICANON | termios.ECHO)
        mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
        termios.tcsetattr(fd, termios.TCSAFLUSH, mode)
    try:
        yield fd
    finally:
        if before:
            with suppress(termios.error):
                termios.tcsetattr(fd, termios.TCSAFLUSH, before)
        os.close(fd)


def cues_path(rig_file: Path) -> Path:
    return rig_file.with_suffix(".cues")


@contextmanager
def served_wearer(rig_file: Path, rig: Rig) -> Iterator[Callable[[str], None] | None]:
    """What cues the simulated wearer, if this is a rig file that `hil serve` wrote."""
    fd = None
    with suppress(OSError):
        if (path := cues_path(rig_file)).is_fifo():
            fd = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    if fd is None:
        yield None
        return
    from myoexo.hil.cues import Director

    try:
        yield Director(rig, fd).cue
    finally:
        os.close(fd)


class Status:
    """A live panel on a terminal; elsewhere only a line for each event."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._state = -1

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
            self._live.update(panel, refresh=True)

    def show(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        if self._state < 0:
            for note in live.notes:
                self._console.print(note)
        changed = np.diff(ticks["state"].astype(int), prepend=self._state) != 0
        for tick in ticks[changed | (ticks["request"] == Request.ARM)]:
            state = STATES[tick["state"]]
            if tick["state"] != self._state:
                why = f": {_message(live, tick)}" if state is State.FAULT else ""
                self._console.print(f"{tick['time_s']:7.1f} s  {state}{why}")
            elif state in (State.DISARMED, State.FAULT):
                self._console.print(f"{tick['time_s']:7.1f} s  {_obstacle(live, tick)}")
            self._state = int(tick["state"])
        if self._console.is_terminal:
            self._live.update(_panel(live, ticks[-1]), refresh=True)


def _message(live: LiveSession, tick: np.void) -> str:
    return fault_message(Finding(FAULTS[tick["fault"]], int(tick["fault_detail"])), live.rig)


def _obstacle(live: LiveSession, tick: np.void) -> str:
    if (fault := FAULTS[tick["obstacle"]]) is Fault.NONE:
        return "ready to arm"
    return refusal_message(Finding(fault, int(tick["obstacle_detail"])), live.rig)


def _panel(live: LiveSession, tick: np.void) -> Table:
    state, limits = STATES[tick["state"]], live.rig.limits
    if state in (State.ACTIVE, State.ARMING):
        remark = f"{tick['missed']} ticks missed, {tick['lost_frames']} frames lost"
    else:
        remark = _obstacle(live, tick)
    grid = Table.grid(padding=(0, 2))
    label = Text(state.upper(), f"bold {_COLOURS.get(state, 'yellow')}")
    grid.add_row(label, f"{tick['time_s']:6.1f} s", Text(remark))
    rows = {"healthy limb": "reference_deg", "estimate": "estimate", "device": "joint_deg"}
    if not live.rig.mirrors:
        rows, help_nm = {"knee": "joint_deg"}, -float(tick["command_nm"])
        bar = ProgressBar(limits.torque_nm, abs(help_nm), width=40, complete_style="green")
        grid.add_row("help", f"{help_nm:6.1f} N·m", bar)
    for name, column in rows.items():
        if np.isfinite(angle_deg := float(tick[column])):
            bar = ProgressBar(limits.max_deg, angle_deg, width=40, complete_style="cyan")
            grid.add_row(name, f"{angle_deg:6.1f} °", bar)
    return grid


def print_summary(session: Session, extras: dict[str, object], as_json: bool) -> Summary:
    """`extras` are further results, by their JSON keys."""
    s = summarise(session)
    if as_json:
        print_json(asdict(s) | extras)
        return s
    rows: list[tuple[str, object]] = [("assisted", f"{s.active_s:.1f} s of {s.seconds:.1f} s")]
    if s.rate_hz:
        losses = f"{s.missed_ticks} ticks missed, {s.lost_frames} frames lost"
        rows.append(("loop rate", f"{s.rate_hz:.1f} Hz; {losses}"))
    if s.tracking_rmse_deg is not None:
        rows.append(("tracking error", f"{s.tracking_rmse_deg:.1f}° RMSE, device to healthy limb"))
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
    return s
