"""Recomputing a session from its recorded inputs."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.interfaces import SECOND, Joint, Request, Rows, Samples
from myoexo.controller.limits import Adjustment
from myoexo.controller.therapies.own_law import Answer, Sight
from myoexo.controller.tick import Controller
from myoexo.rig.wiring import build_controller
from myoexo.runtime.tick_records import LAW_COLUMNS, WORDS
from myoexo.session.folder import Columns, Piece, StoredSession
from myoexo.session.info import new_info

_OUTPUTS = (
    "state",
    "estimate",
    "mode",
    "power",
    "command_deg",
    "command_deg_s",
    "command_nm",
    "command_damping",
)
_JOINT = (
    "joint_deg",
    "joint_nm",
    "joint_stamp_ns",
    "drive_enabled",
    "drive_error",
    "joint_deg_s",
    "drive_c",
)
_REQUESTS = dict(zip(WORDS["request"], Request, strict=True))
_ANSWERS = dict(zip(WORDS["law_answer"], Answer, strict=True))
_DOUBT_TICKS = 15  # for which a guard waits before it latches
_AGREE = 1e-6  # in an estimate's unit; a newer compiler or maths library may round otherwise


@dataclass(frozen=True)
class Replay:
    """Guards and laws may improve: of another version's session, only estimates must agree."""

    ticks: int
    differing_ticks: int
    first_difference: str | None
    differing_estimates: int
    first_estimate: str | None
    recorded_by: str
    same_version: bool

    @property
    def passed(self) -> bool:
        return not (self.differing_ticks if self.same_version else self.differing_estimates)


class _RecordedLaw:
    """Gives a law's answers again, and runs none of it."""

    columns: tuple[str, ...] = ()
    answers: Iterator[tuple[Any, ...]]

    def answer(self, sight: Sight, rows: Rows) -> tuple[float, ...]:
        word, value, reads_emg = next(self.answers)
        return _ANSWERS.get(word, Answer.NONE), value, reads_emg


def replay(session: StoredSession) -> Replay:
    law = _RecordedLaw() if session.law else None
    holding = session.info.holding
    controller = build_controller(session.rig, session.profile, holding, law, session.limb)
    count, differing, first, apart = 0, 0, None, _EstimatesApart(session.rig.carries)
    for piece in session.pieces():
        estimates, doubted = [], []
        if law:
            law.answers = _rows(piece.ticks, tuple(LAW_COLUMNS))
        steps = recomputed(controller, piece, session.rig.names)
        rows = _rows(piece.ticks, ("time_s", *_OUTPUTS))
        for (computed, doubt), row in zip(steps, rows, strict=True):
            estimates.append(computed[_OUTPUTS.index("estimate")])
            doubted.append(doubt)
            # repr tells every two floats apart, and takes NaN for NaN.
            if computed != (recorded := row[1:]) and repr(computed) != repr(recorded):
                differing += 1
                first = first or next(
                    _difference(name, row[0], was, now)
                    for name, was, now in zip(_OUTPUTS, recorded, computed, strict=True)
                    if repr(was) != repr(now)
                )
        apart.add(piece, count, estimates, np.array(doubted, bool))
        count += len(estimates)
    apart.settle(count)
    by = session.info.version
    return Replay(count, differing, first, apart.count, apart.first, by, by == new_info().version)


def recomputed(
    controller: Controller, piece: Piece, channels: Sequence[str]
) -> Iterator[tuple[tuple[Any, ...], bool]]:
    """For each tick: today's `_OUTPUTS`, and whether the guards doubted the reported angle."""
    rows = np.column_stack([piece.samples[name] for name in ("time_s", *channels)])
    names = ("time_s", "stop_pressed", "powered", "request", "recorder_ok", *_JOINT)
    start, counts = 0, iter(piece.sample_counts.tolist())
    settings = _rows(piece.ticks, Adjustment._fields)
    # As arrays, which are far quicker to read than a record's fields.
    tick, guard = controller.states["tick"], controller.states["joint"]["drive_guard"]
    state, estimate, believed_deg = tick["state"], tick["estimate"], guard["joint"]["angle_deg"]
    for time_s, pressed, powered, request, recorder_ok, *joint in _rows(piece.ticks, names):
        stop = start + next(counts)
        samples, start = Samples(rows[start:stop], pressed, powered), stop
        now_ns, adjustment = round(time_s * SECOND), Adjustment(*next(settings))
        mode, *command = controller.step(
            now_ns, samples, Joint(*joint), _REQUESTS[request], recorder_ok, adjustment
        )
        computed = (WORDS["state"][state.item()], estimate.item(), WORDS["mode"][mode], *command)
        yield computed, believed_deg.item() != joint[0]


class _EstimatesApart:
    """A torque estimate reads the last angle that the guards believed. Two versions may differ on
    that where today's doubts a report, and where the recorded one was about to latch a fault. So
    a difference counts only if no such tick is near it."""

    def __init__(self, carries: bool) -> None:
        self.count, self._carries, self._excused_until = 0, carries, -1
        self.first: str | None = None
        self._unsettled: deque[tuple[int, float, float, float]] = deque()

    def add(
        self, piece: Piece, start: int, estimates: list[float], doubted: NDArray[np.bool_]
    ) -> None:
        time_s, were = piece.ticks["time_s"], piece.ticks["estimate"]
        agree = np.isclose(estimates, were, rtol=0, atol=_AGREE, equal_nan=True)
        excuses = (doubted & np.isfinite(piece.ticks["joint_deg"])) | piece.changes("fault")
        excuses &= not self._carries
        for row in np.flatnonzero(excuses | ~agree).tolist():
            self.settle((tick := start + row) - _DOUBT_TICKS)
            if excuses[row]:
                self._unsettled.clear()
                self._excused_until = tick + _DOUBT_TICKS
            elif tick > self._excused_until:
                self._unsettled.append((tick, time_s[row], float(were[row]), estimates[row]))

    def settle(self, before: int) -> None:
        while self._unsettled and self._unsettled[0][0] < before:
            _, time_s, was, now = self._unsettled.popleft()
            self.count += 1
            self.first = self.first or _difference("estimate", time_s, was, now)


def _difference(name: str, time_s: float, was: object, now: object) -> str:
    return f"{name} at {time_s:.3f} s was {was!r} and is now {now!r}"


def _rows(ticks: Columns, names: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(ticks["time_s"]), 10_000):
        part = slice(start, start + 10_000)
        yield from zip(*(ticks[name][part].tolist() for name in names), strict=True)
