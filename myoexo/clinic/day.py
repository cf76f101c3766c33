"""The clinic's day: with nobody chosen it waits, and otherwise it runs their visit."""

import gc
import shutil
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.clinic.coach import Coach
from myoexo.clinic.homing_job import HomingJob, can_home
from myoexo.clinic.outcome import sum_up
from myoexo.clinic.store import Store, VisitRecord, save_visit
from myoexo.clinic.wearer import Wearer, modes, refusal
from myoexo.commissioning.operator_words import Tell
from myoexo.drivers.ports import RealPorts
from myoexo.errors import InputError, MyoexoError
from myoexo.rig.rig_file import Rig
from myoexo.runtime.child_process import on_ending_signals
from myoexo.runtime.realtime import RealClock
from myoexo.session.live import LiveSession
from myoexo.session.recorder import FLUSH_S
from myoexo.visit.assessment import parts
from myoexo.visit.assessment_guide import Assessment
from myoexo.visit.hookup import Hookup
from myoexo.visit.plain_words import at_the_end
from myoexo.visit.protocols import Step, protocol
from myoexo.visit.verdict import Draw
from myoexo.visit.visit import Visit, Watcher
from myoexo.visit.visit_state import NO_VIEW, View

Kind = Literal["therapy", "recalibration", "assessment"]
Devices = Callable[[Rig, Sequence[Step], Hookup], AbstractContextManager[tuple[Rig, Hookup]]]
LONGEST_VISIT_S, LEAST_FREE_BYTES = 7200.0, 1 << 30  # such a visit takes half of that
_WAITING = {
    "choosing": "Choose a wearer.",
    "starting": "Starting the device.",
    "reporting": "Making the report.",
}


def _as_they_are(
    rig: Rig, steps: Sequence[Step], hookup: Hookup
) -> AbstractContextManager[tuple[Rig, Hookup]]:
    return nullcontext((rig, hookup))


class Clinic:
    """It is shown and ordered as a `Visit` is. `run` needs the main thread; the rest is for any.

    `devices` may put emulated ones in the rig's place. Without `tell`, nothing can be homed.
    """

    def __init__(
        self,
        rig: Rig,
        store: Store,
        hookup: Hookup,
        draw: Draw | None = None,
        devices: Devices = _as_they_are,
        tell: Tell | None = None,
    ) -> None:
        self.own_rig, self.store, self.modes = rig, store, modes(rig)
        self._hookup, self._draw, self._devices, self._tell = hookup, draw, devices, tell
        self.homes, self.homed = bool(tell) and can_home(rig), False
        self.assesses = "triggered" in self.modes
        self.folder = store.folder
        self._lock = threading.RLock()  # over the store, and the leaving of "choosing"
        self._jobs: list[Callable[[Watcher], None]] = []
        self._running: Visit | Assessment | HomingJob | None = None
        self._wearer: Wearer | None = None
        self._coach: Coach | None = None
        self._phase, self._error, self._number = "choosing", "", 0
        self._ending = self._closing = False

    @property
    def rig(self) -> Rig:
        return running.rig if (running := self._running) else self.own_rig

    @property
    def steps(self) -> list[Step]:
        return running.steps if (running := self._running) else []

    def view(self) -> View:
        running, phase, wearer, coach = self._running, self._phase, self._wearer, self._coach
        shown = running.view() if running else None
        if shown and shown["phase"] == "ended":
            shown, phase = None, "reporting"
        words = at_the_end(self.own_rig) if phase == "ended" else _WAITING[phase]
        view = NO_VIEW | {"phase": phase, "instruction": words, "actions": ["stop"]}
        if shown:
            view |= shown
        elif phase == "starting":
            view["actions"] = ["stop", "end"]
        elif phase == "ended":
            view["folder"] = str(self.folder) if self.folder != self.store.folder else None
        return view | {
            **(wearer.owner._asdict() if wearer else {}),
            "number": self._number,
            "name": self.folder.name if wearer else None,
            "exercise": coach.view() if coach and view["phase"] == "therapy" else None,
            "failure": self._error or None,
            "failed_homing": bool(self._error and self._number and not wearer),
        }

    def act(self, action: str, **values: Any) -> None:
        """A stop waits for nothing. A changed range or help is kept for the next visit."""
        if action == "end":
            self._ending = True
        if running := self._running:
            running.act(action, **values)
        elif action not in ("stop", "pause", "end"):
            raise InputError("No visit is under way. Choose a wearer.")
        if action == "adjust" and isinstance(running, Visit):
            with self._lock:
                if self._wearer:
                    kept = dict(
                        zip(("assistance", "min_deg", "max_deg"), running.allowed, strict=False)
                    )
                    self._wearer = self._wearer.model_copy(update=kept)
                    self.store.save(self._wearer)

    def save(self, wearer: Wearer, new: bool) -> None:
        with self._lock:
            self.refuse_if_busy()
            if not new and "limb_nm" not in wearer.model_fields_set:  # the form has no such field
                wearer = wearer.model_copy(update={"limb_nm": self.store.wearer(wearer.id).limb_nm})
            wearer.check(self.own_rig)
            self.store.save(wearer, new)

    def delete(self, wearer_id: str) -> None:
        with self._lock:
            self.refuse_if_busy()
            self.store.delete(wearer_id)

    def refuse_if_busy(self) -> None:
        if self._phase != "choosing":
            raise InputError("A visit is under way. End it first.")

    def start(self, wearer_id: str, kind: Kind) -> None:
        """All that can be refused is refused here, before the wearer is asked for anything."""
        with self._lock:
            self.refuse_if_busy()
            if shutil.disk_usage(self.store.folder).free < LEAST_FREE_BYTES:
                raise InputError("The disk is nearly full. Export some wearers, then delete them.")
            wearer, previous = self.store.wearer(wearer_id), None
            rig = wearer.rig(self.own_rig, "triggered" if kind == "assessment" else None)
            if refused := refusal(rig):
                raise InputError(refused)
            if kind == "assessment":
                steps = [part.step for part in parts(rig) if part.step]
            elif rig.needs_profile:
                previous = self.store.last_profile(wearer, rig) if kind == "therapy" else None
                steps = protocol(rig, "short" if previous else "full", wearer.allowed)
            else:
                steps = []
            self._begin(partial(self._visit, wearer, kind, rig, steps, previous), wearer)

    def home(self) -> None:
        with self._lock:
            self.refuse_if_busy()
            if not self.homes:
                raise InputError("This device needs no homing. Choose a wearer.")
            self._begin(self._home, None)

    def done(self) -> None:
        with self._lock:
            if self._phase == "ended":
                self._phase, self._wearer, self._error = "choosing", None, ""

    def close(self) -> None:
        self._closing = True
        self.act("end")

    def run(self, watch: Watcher) -> None:
        with on_ending_signals(self.close):
            self.store.tidy()
            for folder in self.store.unfinished():
                self._sum_up(folder)
            while not self._closing:
                if self._hookup.spare:
                    self._hookup.spare.start()
                gc.collect()
                while not (self._jobs or self._closing):
                    time.sleep(FLUSH_S)  # a signal's handler could not safely wake an Event
                if not self._closing:
                    self._do(self._jobs.pop(), watch)

    def _begin(self, job: Callable[[Watcher], None], wearer: Wearer | None) -> None:
        self._number, self._ending, self._error = self._number + 1, False, ""
        self.folder, self._wearer, self._phase = self.store.folder, wearer, "starting"
        self._jobs.append(job)

    def _do(self, job: Callable[[Watcher], None], watch: Watcher) -> None:
        try:
            job(watch)
        except (MyoexoError, OSError) as error:
            self._error = str(error)
        self._phase, self._running, self._coach = "reporting", None, None
        if self.folder != self.store.folder:
            self._sum_up(self.folder)
        self._phase = "ended" if self._wearer else "choosing"

    def _sum_up(self, folder: Path) -> None:
        """On a full disk the visit stays unfinished, and is summed up at the next start."""
        try:
            sum_up(folder)
        except InputError as error:
            self._error = self._error or str(error)

    def _show(self, running: Visit | Assessment | HomingJob) -> None:
        self._running = running
        if self._ending or self._closing:
            running.act("end")

    def _home(self, watch: Watcher) -> None:
        self._show(
            job := HomingJob(self.own_rig, self._tell or print, RealPorts(self._hookup.clock))
        )
        self.homed = False
        self.homed = job.run()

    def _visit(
        self,
        wearer: Wearer,
        kind: Kind,
        rig: Rig,
        steps: Sequence[Step],
        previous: Profile | None,
        watch: Watcher,
    ) -> None:
        folder, until_s = self.store.new_visit(wearer.id), time.monotonic() + LONGEST_VISIT_S

        def watching(live: LiveSession, ticks: NDArray[np.void]) -> None:
            if self._coach and visit.view()["phase"] == "therapy":
                self._coach.push(ticks)
            if time.monotonic() > until_s:
                visit.act("end")
            watch(live, ticks)

        with self._devices(rig, steps, replace(self._hookup, clock=RealClock())) as (rig, hookup):
            visit: Visit | Assessment
            if kind == "assessment":
                visit = Assessment(rig, folder, wearer.owner, wearer.allowed, hookup)
            else:
                visit = Visit(
                    rig,
                    folder if rig.needs_profile else folder / "therapy",
                    previous=previous,
                    owner=wearer.owner,
                    allowed=wearer.allowed,
                    hookup=hookup,
                    draw=None if previous else self._draw,
                    flowing=True,
                )
                self._coach = Coach(rig, wearer.prescription, partial(visit.act, "stop"))
            named: Any = "assessment" if kind == "assessment" else "therapy"
            started = datetime.now().astimezone()
            save_visit(VisitRecord(kind=named, started=started, wearer=wearer), folder)
            self.folder = folder
            self._show(visit)
            try:
                visit.run(watching)
            finally:
                if visit.signalled:
                    self._closing = True
