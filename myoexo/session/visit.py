"""One wearer's time on a rig: setup, calibration, fitting, verdict, therapy, and the end."""

import json
import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.faults import Fault, Finding
from myoexo.controller.interfaces import Adjustment, Request
from myoexo.controller.supervisor import State
from myoexo.errors import InputError, MyoexoError
from myoexo.session.child import ENDING_SIGNALS
from myoexo.session.guide import Guide, Take
from myoexo.session.info import check_wearer
from myoexo.session.live import LiveSession
from myoexo.session.operator import ARM_KEY, QUIT_KEY, STOP_KEY
from myoexo.session.protocols import EXERCISE, RELAX, Length, Step, protocol
from myoexo.session.realtime import RealClock
from myoexo.session.recorder import FLUSH_S, refuse_used
from myoexo.session.records import FAULTS, STATES
from myoexo.session.rig import Rig
from myoexo.session.ring import Ring
from myoexo.session.step_checks import problem
from myoexo.session.verdict import Draw, Verdict, check_fit, conclude
from myoexo.session.wiring import check_match, fault_message, refusal_message

Phase = Literal["setup", "calibration", "fitting", "verdict", "therapy", "ended"]
Watcher = Callable[[LiveSession, NDArray[np.void]], None]
# Told a step's name as it begins, RELAX between steps, and EXERCISE when calibration is over.
Cue = Callable[[str], None]
ATTEMPTS = 3  # at one step, before the keyboard's key goes on without it

_HELD_WITHIN_DEG, _HELD_STILL_DEG = 12.0, 0.3
_INSTRUCTIONS = {
    "setup": "Attach the electrodes, see that each signal answers its muscle, then calibrate.",
    "fitting": "Rest while the profile is fitted.",
    "ended": "The visit has ended, and the motor is off.",
}


class _EndedError(Exception):
    """Leaves a fit that nobody waits for."""


class Visit:
    """With a `profile`, or `only="recording"`, `folder` is the one session's own.

    Otherwise it gets calibration-N/ for each recording, profile-N.json for each fit, and, once one
    is accepted, profile.json and therapy/. `draw` makes a fit's plot.
    """

    def __init__(
        self,
        rig: Rig,
        folder: Path,
        *,
        profile: Profile | None = None,
        previous: Profile | None = None,
        wearer: str | None = None,
        keyboard: int | None = None,
        clock: RealClock | None = None,
        others: Mapping[str, Ring] | None = None,
        cue: Cue | None = None,
        method: str | None = None,
        draw: Draw | None = None,
        only: Literal["recording", "calibration"] | None = None,
        brief: bool = False,
    ) -> None:
        refuse_used(folder)
        check_wearer(wearer)
        if profile:
            check_match(rig, profile)
        self.rig, self.folder, self.profile = rig, folder, profile
        self.verdict: Verdict | None = None
        self.session_folder: Path | None = None
        self.steps: list[Step] = []
        self._phase: Phase = "therapy" if profile or only == "recording" else "setup"
        self.therapy_folder = folder if self._phase == "therapy" else folder / "therapy"
        self._method = method or (previous.method if previous else "auto")
        if self._phase == "setup":
            check_fit(rig, self._method, previous)
            length: Length = "brief" if brief else "short" if previous else "full"
            self.steps = protocol(rig, length)
        self._previous, self._draw, self._only = previous, draw, only
        self._cue: Cue = cue or (lambda name: None)
        self._new_session = partial(
            LiveSession, rig, clock=clock or RealClock(), keyboard=keyboard, wearer=wearer
        )
        self._others = others or {}
        self._guide = self._new_guide()
        self._adjustment = Adjustment().within(rig.bounds)
        self._lock = threading.Lock()  # held only to reach the loop, so that its pipe stays open
        self._live: LiveSession | None = None
        self._tick: np.void | None = None
        self._asked: deque[tuple[str, str | None]] = deque(maxlen=16)
        self._ending = self._holding = self._settled = False
        self._recordings = self._fits = 0
        self._fitted = 0.0
        self._error: str | None = None
        self._publish()

    @property
    def failures(self) -> int:
        """Of the waiting step, in a row."""
        return self._guide.failures

    def view(self) -> dict[str, Any]:
        """`step` is a name among `steps`, which each have `name`, `status` and `problem`.

        `verdict` has `text`, `poor`, `notes`, `advice`, `plot` (a path or None) and `steps` (the
        names that can be repeated). `error` is what stands in the way: a bad step, a fault, or
        what ended the visit. `effort` is the measured one, where the orthosis holds the knee.
        """
        return dict(self._view)

    def act(self, action: str, **values: Any) -> None:
        """In a calibration "next" starts the waiting step, or leaves a bad one as it is."""
        view = self._view
        if action not in ("stop", "pause", "end", *view["actions"]):
            raise InputError(
                f"{action!r} is not possible now. Choose from {', '.join(view['actions'])}."
            )
        known = {"adjust": Adjustment._fields[:3], "repeat": ("step",)}.get(action, ())
        if unknown := [name for name in values if name not in known]:
            raise InputError(f"{action} takes no {unknown[0]!r}. Leave it out.")
        if action == "adjust":
            self._adjust(values)
        elif action in ("stop", "pause", "arm", "end"):
            self._ending |= action == "end"
            self._order({"arm": ARM_KEY, "end": QUIT_KEY}.get(action, STOP_KEY))
        else:
            done = [each["name"] for each in view["steps"] if each["status"] in ("good", "bad")]
            step = values.get("step") or view["step"]
            if action == "repeat" and step not in done:
                raise InputError(f"repeat needs a step that was done: {', '.join(done)}.")
            self._asked.append((action, step))

    def run(self, watch: Watcher | None = None, idle: Callable[[], None] | None = None) -> None:
        """`idle` takes the place of `watch` while no session runs."""
        try:
            while not self._ending:
                if self._phase == "therapy":
                    self._treat(watch)
                elif self._phase in ("setup", "calibration"):
                    self._record(watch)
                else:
                    self._decide(idle or (lambda: None))
        except MyoexoError as error:
            self._error = str(error)
            raise
        finally:
            self._phase = "ended"
            self._publish()
            self._cue(EXERCISE)

    def _order(self, key: bytes) -> None:
        with self._lock:
            if self._live:
                self._live.loop.order(key)

    def _adjust(self, values: Mapping[str, Any]) -> None:
        limits = self.rig.limits
        for name, value in values.items():
            low, high = (0, 1) if name == "assistance" else (limits.min_deg, limits.max_deg)
            if type(value) not in (int, float) or not low <= value <= high:
                raise InputError(f"{name} is outside the rig's limits. Give {low:g} to {high:g}.")
        with self._lock:
            wanted = self._adjustment._replace(**values)
            if wanted.min_deg >= wanted.max_deg:
                raise InputError("The range would be empty. Keep min_deg below max_deg.")
            self._adjustment = wanted
            if self._live:
                self._live.adjust(wanted)

    @contextmanager
    def _session(self, folder: Path, profile: Profile | None) -> Iterator[LiveSession]:
        for ring in self._others.values():
            ring.take()  # what came between two sessions belongs to neither
        with self._new_session(profile, folder, others=self._others, holding=self._holding) as live:
            self._live, self.session_folder = live, folder
            try:
                if self._ending:
                    live.loop.order(QUIT_KEY)
                yield live
            finally:
                with self._lock:
                    self._live = self._tick = None
                self._publish()

    def _treat(self, watch: Watcher | None) -> None:
        self._holding = False
        self._cue(EXERCISE)
        with self._session(self.therapy_folder, self.profile) as live:
            for ticks in live.ticks():
                self._tick = ticks[-1]
                self._publish()
                if watch:
                    watch(live, ticks)
        self._ending = True

    def _record(self, watch: Watcher | None) -> None:
        """Until the steps are done, or the next one differs in whether the motor may be armed."""
        self._recordings += 1
        self._holding = bool(self._guide.step and self._guide.step.holds)
        self._cue(RELAX)
        with self._session(self.folder / f"calibration-{self._recordings}", None) as live:
            try:
                for ticks in live.ticks():
                    self._guide_on(live, ticks)
                    self._publish()
                    if watch:
                        watch(live, ticks)
                    if not (step := self._guide.step) or step.holds != self._holding:
                        break
                else:
                    self._ending = True
            finally:
                self._guide.interrupt("The calibration was ended.")
        self._ending |= live.signalled
        if not self._guide.step:
            self._phase = "fitting"

    def _guide_on(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        guide, before, self._tick = self._guide, self._tick, ticks[-1]
        active = ticks["state"] == STATES.index(State.ACTIVE)
        requests = ticks["request"]
        self._ending |= bool((requests == Request.QUIT).any())
        if (requests == Request.STOP).any() or (self._holding and not active.all()):
            guide.interrupt("The step was stopped before its end. Repeat it.")
        guide.feed(live.samples, ticks)
        step = guide.step
        if step and step.holds and (hold_deg := step.hold_deg(guide.elapsed_s)) is not None:
            if self._tick["hold_deg"] != hold_deg:
                live.adjust(Adjustment(hold_deg=hold_deg))
            there = abs(self._tick["joint_deg"] - hold_deg) < _HELD_WITHIN_DEG
            still = np.ptp(ticks["command_deg"]) + np.ptp(ticks["joint_deg"]) < _HELD_STILL_DEG
            stayed = self._settled and before is not None and before["hold_deg"] == hold_deg
            self._settled = bool(active.all() and there and (still or stayed))
        if before is None and (requests == Request.ARM).any():
            live.loop.order(STOP_KEY)  # typed ahead, before anyone was told what it would move
        elif (requests == Request.ARM).any() and (active.all() or not self._holding):
            # The loop has the keyboard, so its key for arming is also the one for going on.
            again = guide.problem and guide.failures < ATTEMPTS
            key = "calibrate" if self._phase == "setup" else "repeat" if again else "next"
            self._asked.append((key, self._view["step"]))
        self._obey()

    def _decide(self, idle: Callable[[], None]) -> None:
        def show(share: float = 1.0) -> None:
            self._fitted = share
            self._publish()
            if self._ending:
                raise _EndedError
            idle()

        with ExitStack() as stack, suppress(_EndedError):
            for number in ENDING_SIGNALS:
                before = signal.signal(number, lambda *_: setattr(self, "_ending", True))
                stack.callback(signal.signal, number, before)
            show(0.0)
            self._fits += 1
            takes = [self._guide.takes[step.name] for step in self.steps]
            path = self.folder / f"profile-{self._fits}.json"
            self.verdict = conclude(
                self.rig, takes, self._method, self._previous, path, self._draw, show
            )
            self._phase = "verdict"
            while self._phase == "verdict":
                show()
                time.sleep(FLUSH_S)
                self._obey()
        self._publish()

    def _obey(self) -> None:
        """An action that was overtaken, such as the second of a double tap, is dropped."""
        while self._asked:
            (action, name), guide = self._asked.popleft(), self._guide
            if action not in self._actions():
                continue
            if action == "accept" and self.verdict and self.verdict.profile:
                self.verdict.profile.save(self.folder / "profile.json", overwrite=False)
                self.profile, self._phase = self.verdict.profile, "therapy"
                self._ending |= self._only == "calibration"
            elif action == "calibrate":
                self._guide, self._phase, self.verdict = self._new_guide(), "calibration", None
                self._guide.now_s = guide.now_s
            elif action == "repeat" and name in guide.takes:
                waiting = guide.step
                guide.repeat(name)
                self._phase, self.verdict = "calibration", None
                if guide.step is waiting and self._ready():
                    guide.start()
            elif action == "next" and guide.step and guide.step.name == name:
                if guide.problem:
                    guide.skip()
                else:
                    guide.start()
            if guide.step and guide.step.name != name:
                self._settled = False

    def _new_guide(self) -> Guide:
        return Guide(self.rig, self.steps, partial(problem, self.rig), self._began, self._ended)

    def _began(self, step: Step, time_s: float) -> None:
        self._cue(step.name)
        target = {"times_s": step.times_s, "targets": step.targets, "eased": step.eased}
        self._note({"time_s": time_s, "step": step.name, "event": "began", **target})

    def _ended(self, take: Take) -> None:
        self._cue(RELAX)
        self._settled = False
        event = "interrupted" if take.recording is None else "bad" if take.problem else "good"
        self._note(
            {"time_s": take.end_s, "step": take.step.name, "event": event, "problem": take.problem}
        )

    def _note(self, event: Mapping[str, object]) -> None:
        path = self.folder / f"calibration-{self._recordings}" / "steps.jsonl"
        try:
            with path.open("a") as file:
                file.write(json.dumps(event) + "\n")
        except OSError as error:
            raise MyoexoError(f"Cannot write {path}: {error.strerror}. Free some space.") from error

    def _ready(self) -> bool:
        """Whether the waiting step could start."""
        if self._tick is None or not (step := self._guide.step) or step.holds != self._holding:
            return False
        return self._settled or not step.holds

    def _actions(self) -> list[str]:
        guide, actions = self._guide, []
        if self._phase == "ended" or self._ending:
            return ["stop"]
        if self._phase == "verdict":
            usable = self.verdict and not self.verdict.poor
            actions = ["accept"] * bool(usable) + ["repeat", "calibrate"]
        elif self._tick is not None and self._phase == "setup":
            actions = ["calibrate"]
        elif self._tick is not None:
            if self.profile or (self._holding and guide.step and guide.step.holds):
                powered = STATES[self._tick["state"]] in (State.ARMING, State.ACTIVE)
                actions = ["pause" if powered else "arm"]
            if self._phase == "therapy":
                actions += ["adjust"] * bool(self.profile)
            elif not guide.running:
                actions += ["next"] * bool(guide.problem or self._ready())
                actions += ["repeat"] * bool(guide.takes)
        return [*actions, "stop", "end"]

    def _instruction(self) -> str:
        if self._phase in _INSTRUCTIONS:
            return _INSTRUCTIONS[self._phase]
        if self.verdict and self._phase == "verdict":
            return self.verdict.advice or "Accept the profile, or repeat a step."
        if (tick := self._tick) is None:
            return "Wait for the devices."
        state, step = STATES[tick["state"]], self._guide.step
        if self._phase == "calibration":
            if not step:
                return "The steps are done."
            if not step.holds or self._guide.running or self._ready():
                return step.instruction
            if state in (State.ARMING, State.ACTIVE):
                return f"Keep the leg loose while the orthosis takes it to {step.knee_deg:g}°."
            return f"Let the leg hang free, then arm: the orthosis takes it to {step.knee_deg:g}°."
        if not self.profile:
            return "Recording only: the motor stays off."
        if state in (State.ARMING, State.ACTIVE):
            return "Do the exercise." if state is State.ACTIVE else "Stay relaxed."
        if (obstacle := FAULTS[tick["obstacle"]]) is Fault.NONE:
            return "Ready to arm."
        refusal = refusal_message(Finding(obstacle, int(tick["obstacle_detail"])), self.rig)
        return refusal[0].upper() + refusal[1:]

    def _status(self, step: Step) -> dict[str, str | None]:
        take = self._guide.takes.get(step.name)
        if self._guide.running and step is self._guide.step:
            return {"name": step.name, "status": "running", "problem": None}
        status = "waiting" if not take else "bad" if take.problem else "good"
        return {"name": step.name, "status": status, "problem": take.problem if take else None}

    def _publish(self) -> None:
        """Other threads only ever see a whole view."""
        guide, tick, error = self._guide, self._tick, self._error
        step = guide.step if self._phase == "calibration" else None
        target = float(step.target(guide.elapsed_s)) if step else math.nan
        if tick is not None and STATES[tick["state"]] is State.FAULT:
            cause = Finding(FAULTS[tick["fault"]], int(tick["fault_detail"]))
            error = error or fault_message(cause, self.rig)
        shares = {"calibration": guide.progress if step else 1.0, "fitting": self._fitted}
        self._view: dict[str, Any] = {
            "phase": self._phase,
            "actions": self._actions(),
            "instruction": self._instruction(),
            "step": step.name if step else None,
            "steps": [self._status(each) for each in self.steps],
            "seconds_left": (
                max(0.0, step.seconds - guide.elapsed_s) if step and guide.running else None
            ),
            "target_deg": target if step and step.kind == "move" else None,
            "target_effort": target if step and step.kind in ("maximum", "push") else None,
            "effort": guide.effort if math.isfinite(guide.effort or 0) else None,
            "progress": shares.get(self._phase),
            "verdict": self.verdict.view() if self.verdict else None,
            "folder": str(self.session_folder) if self.session_folder else None,
            "error": error or (guide.problem if step else None),
        }
