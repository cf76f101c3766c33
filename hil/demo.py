"""Real-time visits against the emulators, and a script in the operator's place."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.supervisor import State
from myoexo.hil import staging
from myoexo.hil.cues import Director
from myoexo.hil.faults import judge
from myoexo.hil.real_time import served
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.world import PLANT, World
from myoexo.rig.rig_file import Rig
from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_records import FAULTS, STATES
from myoexo.runtime.tick_status import are_active
from myoexo.session.folder import Session, open_session
from myoexo.session.live import LiveSession
from myoexo.visit.protocols import protocol
from myoexo.visit.verdict import Draw
from myoexo.visit.visit import Visit, Watcher

_PATIENCE_S = 10.0


@contextmanager
def simulated_visit(
    rig: Rig,
    folder: Path,
    *,
    profile: Profile | None = None,
    brief: bool = False,
    draw: Draw | None = None,
    world: World | None = None,
    keyboard: int | None = None,
) -> Iterator[tuple[Visit, Director]]:
    """Unless a `world` is given, its wearer follows the guide, and rests when the power is off."""
    if world is None:
        world = staging.guided(rig, [] if profile else protocol(rig, "brief" if brief else "full"))
    clock, plant, (heard, told) = RealClock(), Ring(PLANT), os.pipe()
    with ExitStack() as stack:
        stack.callback(os.close, heard)
        stack.callback(os.close, told)
        twin, director = (
            stack.enter_context(served(world, clock, plant, heard)),
            Director(rig, told),
        )
        visit = Visit(
            twin,
            folder,
            profile=profile,
            keyboard=keyboard,
            clock=clock,
            others={"plant": plant},
            cue=director.cue,
            draw=draw,
            brief=brief,
        )
        yield visit, director


def run_demo(
    world: World, profile: Profile, folder: Path, seconds: float, watch: Watcher | None = None
) -> Session:
    """Arms once the signals allow it, assists for `seconds`, and ends early on a fault."""
    end_s, assisted = None, False

    def operate(live: LiveSession, ticks: NDArray[np.void]) -> None:
        nonlocal end_s, assisted
        last, actions = ticks[-1], visit.view()["actions"]
        active = are_active(ticks)
        end_s = end_s or last["time_s"] + _PATIENCE_S
        if active.any() and not assisted:
            end_s, assisted = ticks["time_s"][active][0] + seconds, True
        if STATES[last["state"]] is State.FAULT or last["time_s"] >= end_s:
            visit.act("end")
        elif not assisted and FAULTS[last["obstacle"]] is Fault.NONE and "arm" in actions:
            visit.act("arm")
        if watch:
            watch(live, ticks)

    with simulated_visit(world.rig, folder, profile=profile, world=world) as (visit, _):
        visit.run(operate)
    return open_session(folder)


def efforts(session: Session, staged_s: float) -> dict[str, float]:
    """The wearer's effort, and that in the same exercise with no help, on the virtual clock."""
    ticks, rig = session.ticks, session.rig.changed(therapy={"share": 0.0})
    if not (powered := np.isin(ticks["state"], ("arming", "active"))).any():
        return {}
    with TemporaryDirectory() as folder:
        until_s = ARM_AT_S + np.ptp(ticks["time_s"][powered])
        alone = rehearse(staging.stage(rig, staged_s), session.profile, Path(folder), until_s)
    helped, unhelped = 100 * judge.effort(session), 100 * judge.effort(alone)
    return {
        "effort_percent_of_maximum": helped,
        "unassisted_effort_percent": unhelped,
        "effort_saved_percent": 100 * (1 - helped / unhelped),
    }
