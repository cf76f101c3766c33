"""Recomputing a session from its recorded inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from myoexo.controller.interfaces import SECOND, Joint, Request, Samples
from myoexo.controller.safety.limits import Adjustment
from myoexo.controller.tick import Inputs
from myoexo.rig.wiring import build_controller
from myoexo.session.folder import Session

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


@dataclass(frozen=True)
class Replay:
    ticks: int
    differing_ticks: int
    first_difference: str | None


def replay(session: Session) -> Replay:
    controller = build_controller(session.rig, session.profile, session.info.holding)
    differing, first = 0, None
    for inputs, recorded in zip(_inputs(session), _rows(session, _OUTPUTS), strict=True):
        decision = controller.step(inputs)
        mode, *command = decision.command
        computed = (decision.state.value, decision.estimate, mode.name.lower(), *command)
        # repr tells every two floats apart, and takes NaN for NaN.
        if computed != recorded and repr(computed) != repr(recorded):
            differing += 1
            first = first or next(
                f"{name} at {inputs.now_ns / SECOND:.3f} s was {was!r} and is now {now!r}"
                for name, was, now in zip(_OUTPUTS, recorded, computed, strict=True)
                if repr(was) != repr(now)
            )
    return Replay(len(session.ticks["time_s"]), differing, first)


def _rows(session: Session, names: tuple[str, ...]) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(session.ticks["time_s"]), 10_000):
        part = slice(start, start + 10_000)
        yield from zip(*(session.ticks[name][part].tolist() for name in names), strict=True)


def _inputs(session: Session) -> Iterator[Inputs]:
    rows = np.column_stack([session.samples[name] for name in ("time_s", *session.rig.names)])
    names = ("time_s", "samples", "stop_pressed", "powered", "request", "recorder_ok", *_JOINT)
    start, settings = 0, _rows(session, Adjustment._fields)
    for time_s, stop, pressed, powered, request, recorder_ok, *joint in _rows(session, names):
        samples = Samples(rows[start:stop], pressed, powered)
        asked, adjustment = Request[request.upper()], Adjustment(*next(settings))
        yield Inputs(round(time_s * SECOND), samples, Joint(*joint), asked, recorder_ok, adjustment)
        start = stop
