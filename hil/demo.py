"""A real-time session against the emulators, with a script in the operator's place."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.faults import Fault
from myoexo.controller.supervisor import State
from myoexo.hil import judge, staging
from myoexo.hil.lockstep import ARM_AT_S, rehearse
from myoexo.hil.terminals import served
from myoexo.hil.world import PLANT, World
from myoexo.session.live import LiveSession
from myoexo.session.operator import ARM_KEY, QUIT_KEY
from myoexo.session.realtime import RealClock
from myoexo.session.records import FAULTS, STATES
from myoexo.session.ring import Ring
from myoexo.session.stored import Session, open_session

_PATIENCE_S = 10.0

Watcher = Callable[[LiveSession, NDArray[np.void]], None]


def run_demo(
    world: World, profile: Profile, folder: Path, seconds: float, watch: Watcher | None = None
) -> Session:
    """Arms once the signals allow it, assists for `seconds`, and ends early on a fault."""
    clock, plant = RealClock(), Ring(PLANT)
    with (
        served(world, clock, plant) as rig,
        LiveSession(rig, profile, folder, clock, others={"plant": plant}) as live,
    ):
        end_s, assisted = clock.now_ns() * 1e-9 + _PATIENCE_S, False
        for ticks in live.ticks():
            last = ticks[-1]
            state, active = STATES[last["state"]], ticks["state"] == STATES.index(State.ACTIVE)
            if active.any() and not assisted:
                end_s, assisted = ticks["time_s"][active][0] + seconds, True
            if state is State.FAULT or last["time_s"] >= end_s:
                live.loop.order(QUIT_KEY)
            elif not assisted and FAULTS[last["obstacle"]] is Fault.NONE:
                live.loop.order(ARM_KEY)
            if watch:
                watch(live, ticks)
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
