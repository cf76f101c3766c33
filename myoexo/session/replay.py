"""Recomputing a session from its recorded inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from myoexo.controller.interfaces import SECOND, Joint, Request, Samples
from myoexo.controller.safety.limits import Adjustment
from myoexo.rig.wiring import build_controller
from myoexo.runtime.tick_records import STATES
from myoexo.session.folder import Session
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


def replay(session: Session) -> Replay:
    controller = build_controller(session.rig, session.profile, session.info.holding)
    differing, first, estimates, doubted = 0, None, [], []
    for inputs, recorded in zip(_inputs(session), _rows(session, _OUTPUTS), strict=True):
        mode, *command = controller.step(*inputs)
        tick = controller.state.tick
        estimates.append(estimate := float(tick.estimate))
        doubted.append(controller.state.safety.drive_guard.joint.angle_deg != inputs[2].angle_deg)
        computed = (STATES[tick.state].value, estimate, mode.name.lower(), *command)
        # repr tells every two floats apart, and takes NaN for NaN.
        if computed != recorded and repr(computed) != repr(recorded):
            differing += 1
            first = first or next(
                _difference(name, inputs[0] / SECOND, was, now)
                for name, was, now in zip(_OUTPUTS, recorded, computed, strict=True)
                if repr(was) != repr(now)
            )
    time_s, were, by = session.ticks["time_s"], session.ticks["estimate"], session.info.version
    agree = np.isclose(estimates, were, rtol=0, atol=_AGREE, equal_nan=True)
    apart = np.flatnonzero(~(agree | _up_to_the_guards(session, np.array(doubted, bool))))
    first_estimate = next(
        (_difference("estimate", time_s[n], float(were[n]), estimates[n]) for n in apart), None
    )
    return Replay(
        len(time_s), differing, first, len(apart), first_estimate, by, by == new_info().version
    )


def _up_to_the_guards(session: Session, doubted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A torque estimate reads the last angle that the guards believed. Two versions may differ on
    that where today's doubts a report, and where the recorded one was about to latch a fault."""
    if session.rig.mirrors:
        return np.zeros_like(doubted)
    doubted &= np.isfinite(session.ticks["joint_deg"])
    latched = np.diff(session.ticks["state"] == "fault", prepend=False)
    return np.asarray(binary_dilation(doubted | latched, iterations=_DOUBT_TICKS))


def _difference(name: str, time_s: float, was: object, now: object) -> str:
    return f"{name} at {time_s:.3f} s was {was!r} and is now {now!r}"


def _rows(session: Session, names: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(session.ticks["time_s"]), 10_000):
        part = slice(start, start + 10_000)
        yield from zip(*(session.ticks[name][part].tolist() for name in names), strict=True)


def _inputs(session: Session) -> Iterator[Any]:
    rows = np.column_stack([session.samples[name] for name in ("time_s", *session.rig.names)])
    names = ("time_s", "samples", "stop_pressed", "powered", "request", "recorder_ok", *_JOINT)
    start, settings = 0, _rows(session, Adjustment._fields)
    for time_s, stop, pressed, powered, request, recorder_ok, *joint in _rows(session, names):
        samples = Samples(rows[start:stop], pressed, powered)
        asked, adjustment = Request[request.upper()], Adjustment(*next(settings))
        yield (round(time_s * SECOND), samples, Joint(*joint), asked, recorder_ok, adjustment)
        start = stop
