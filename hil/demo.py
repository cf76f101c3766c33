"""A real-time session against the emulators, with a script in the operator's place."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.faults import Fault
from myoexo.controller.supervisor import State
from myoexo.hil.staging import served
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
