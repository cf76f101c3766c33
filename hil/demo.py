"""Real-time visits against the emulators, and a script in the operator's place."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Request
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.safety.faults import Fault
from myoexo.hil import staging
from myoexo.hil.cues import Director
from myoexo.hil.faults import record_checks
from myoexo.hil.real_time import served
from myoexo.hil.stalls import HARMLESS_S, StallWatch, Stop
from myoexo.hil.virtual_time import ARM_AT_S, Event, measure, rehearse
from myoexo.hil.wearers.guide_follower import Follower
from myoexo.hil.world import PLANT, World
from myoexo.rig.rig_file import Rig
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_records import FAULTS
from myoexo.runtime.tick_status import are_active
from myoexo.session.folder import Session, open_session
from myoexo.session.live import LiveSession
from myoexo.session.recorder import FLUSH_S
from myoexo.visit.hookup import Hookup
from myoexo.visit.protocols import EXERCISE, PAUSE, Step, protocol
from myoexo.visit.verdict import Draw
from myoexo.visit.visit import Visit, Watcher

_PATIENCE_S = 20.0  # without any therapy


@contextmanager
def emulated(world: World, hookup: Hookup) -> Iterator[tuple[Rig, Hookup, Director]]:
    """The world in real time: its rig with the emulated ports, and a visit's way to it."""
    plant, (heard, told) = Ring(PLANT), os.pipe()
    with ExitStack() as stack:
        stack.callback(os.close, heard)
        stack.callback(os.close, told)
        twin = stack.enter_context(served(world, hookup.clock, plant, heard))
        director = Director(twin, told)
        yield twin, replace(hookup, cue=director.cue, others={"plant": plant}), director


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
    limb: Measurement | None = None,
) -> Iterator[tuple[Visit, Director]]:
    """Unless a `world` is given, its wearer follows the guide, and exercises in therapy."""
    if world is None:
        world = staging.guided(rig, [] if profile else protocol(rig, "brief" if brief else "full"))
    with emulated(world, Hookup(keyboard)) as (twin, hookup, director):
        visit = Visit(
            twin, folder, profile=profile, hookup=hookup, draw=draw, brief=brief, limb=limb
        )
        yield visit, director


@contextmanager
def simulated_wearer(
    rig: Rig, steps: Sequence[Step], hookup: Hookup
) -> Iterator[tuple[Rig, Hookup]]:
    """For a clinic: a new one for each visit."""
    with emulated(staging.guided(rig, steps), hookup) as (twin, hookup, _):
        yield twin, hookup


class _Operator:
    """Arms once the signals allow it, and again after each stop that a stall explains."""

    def __init__(self, visit: Visit, seconds: float, say: Callable[[str], None]) -> None:
        self._visit, self._left_s, self._say = visit, seconds, say
        self.stalls, self._told = StallWatch(), 0
        self._last_s = self._assisted_s = math.nan

    def __call__(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        self.stalls(live, ticks)
        last, stops, active = ticks[-1], self.stalls.stops, are_active(ticks)
        # As in a summary, a tick's state lasts until the next; but time in a stall is no therapy.
        steps_s = np.diff(ticks["time_s"], prepend=self._last_s)[active]
        self._left_s -= steps_s[steps_s < HARMLESS_S].sum()
        self._last_s = last["time_s"]
        if active.any() or math.isnan(self._assisted_s):
            self._assisted_s = last["time_s"]
        for stop in (stop for stop in stops[self._told :] if stop.explained):
            self._say(f"{stop.time_s:7.1f} s  {stop}; arming again")
        self._told = len(stops)
        failed = not all(stop.explained for stop in stops)
        if failed or last["time_s"] > self._assisted_s + _PATIENCE_S:
            self._visit.act("end")
        elif self.stalls.pending:
            return
        elif self._left_s <= 0:
            self._visit.act("end")
        elif FAULTS[last["obstacle"]] is Fault.NONE and "arm" in self._visit.view()["actions"]:
            self._visit.act("arm")


def run_demo(
    world: World,
    profile: Profile,
    folder: Path,
    seconds: float,
    watch: Watcher,
    say: Callable[[str], None],
) -> tuple[Session, list[Stop]]:
    """Assists for `seconds`, unless a fault ends it. The limb is measured beforehand, on the
    virtual clock. The wearer must follow cues."""
    limb = measure(world, world.rig)
    with simulated_visit(world.rig, folder, profile=profile, world=world, limb=limb) as (visit, _):
        operator = _Operator(visit, seconds, say)

        def both(live: LiveSession, ticks: NDArray[np.void]) -> None:
            operator(live, ticks)
            watch(live, ticks)

        visit.run(both)
    return open_session(folder), operator.stalls.stops


def efforts(session: Session, staged_s: float) -> dict[str, float]:
    """The wearer's effort, and that in the same exercise with no help, on the virtual clock."""
    ticks, rig = session.ticks, session.rig.changed(therapy={"share": 0.0})
    if not (active := ticks["state"] == "active").any():
        return {}
    world = staging.guided(rig, [], staged_s)
    wearer = world.signals
    assert isinstance(wearer, Follower)
    wearer.cue(PAUSE)
    # As in the visit, which cues them with the first batch of active ticks.
    active_at_s = ARM_AT_S + (ticks["state"][: active.argmax()] == "arming").sum() / 1000
    events: list[Event] = [
        (ARM_AT_S, Request.ARM),
        (active_at_s + FLUSH_S / 2, lambda _: wearer.cue(EXERCISE)),
    ]
    with TemporaryDirectory() as folder:
        until_s = active_at_s + active.sum() / 1000
        alone = rehearse(world, session.profile, Path(folder), until_s, events, limb=session.limb)
    helped, unhelped = 100 * record_checks.effort(session), 100 * record_checks.effort(alone)
    return {
        "effort_percent_of_maximum": helped,
        "unassisted_effort_percent": unhelped,
        "effort_saved_percent": 100 * (1 - helped / unhelped),
    }
