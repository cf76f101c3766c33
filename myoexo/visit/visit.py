"""One wearer's time on a rig: setup, calibration, fitting, verdict, therapy, and the end."""

import json
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Request
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limits import Adjustment
from myoexo.controller.safety.supervisor import State
from myoexo.errors import InputError, MyoexoError
from myoexo.files import refuse_used
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import check_match
from myoexo.runtime.child_process import on_ending_signals
from myoexo.runtime.law_file import short_name
from myoexo.runtime.operator_keys import ARM_KEY, QUIT_KEY, STOP_KEY
from myoexo.runtime.tick_records import STATES
from myoexo.runtime.tick_status import are_active
from myoexo.session.info import new_info
from myoexo.session.live import LiveSession
from myoexo.session.recorder import FLUSH_S
from myoexo.visit import step_checks
from myoexo.visit.guide import Guide, Take
from myoexo.visit.hookup import Cue, Hookup
from myoexo.visit.owner import Owner
from myoexo.visit.protocols import EXERCISE, PAUSE, RELAX, Length, Step, protocol
from myoexo.visit.visit_state import Standing, View

if TYPE_CHECKING:
    from myoexo.visit.verdict import Draw

Watcher = Callable[[LiveSession, NDArray[np.void]], None]
ATTEMPTS = 3  # at one step, before the keyboard's key goes on without it

_READING_S = 1.0  # for a new wearer, before the two relaxed seconds with which a step begins
_HELD_WITHIN_DEG, _HELD_STILL_DEG = 12.0, 0.3
_CUES = {State.ACTIVE: EXERCISE, State.MEASURING: RELAX}


class _EndedError(Exception):
    """Leaves a fit that nobody waits for."""


class Visit:
    """With a `profile`, or `only="recording"`, `folder` is the one session's own.

    Otherwise it gets calibration-N/ for each recording, profile-N.json for each fit, and, once one
    is accepted, profile.json and therapy/. `draw` makes a fit's plot. What is `allowed` holds from
    the first tick. If it is `flowing`, a step that needs nobody's hands starts by itself.
    A lab's own `law`, as FILE.py:NAME, takes the place of the therapy, with no calibration.
    Unless the `limb` was measured before, the therapy begins with the sweep that measures it.
    """

    def __init__(
        self,
        rig: Rig,
        folder: Path,
        *,
        profile: Profile | None = None,
        previous: Profile | None = None,
        owner: Owner | None = None,
        allowed: Adjustment | None = None,
        hookup: Hookup | None = None,
        method: str | None = None,
        draw: "Draw | None" = None,
        only: Literal["recording", "calibration"] | None = None,
        brief: bool = False,
        flowing: bool = False,
        law: str | None = None,
        limb: Measurement | None = None,
    ) -> None:
        refuse_used(folder)
        owner = (owner or Owner()).using(profile or previous)
        if profile:
            check_match(rig, profile)
        self.rig, self.folder, self._hookup = rig, folder, hookup or Hookup()
        self.allowed = (allowed or Adjustment()).within(rig.bounds)
        self.steps: list[Step] = []
        treats = bool(profile or law) or only == "recording" or not (only or rig.needs_profile)
        self.therapy_folder = folder if treats else folder / "therapy"
        self._method = method or (previous.method if previous else "auto")
        self._length: Length = "brief" if brief else "short" if previous else "full"
        if not treats:
            from myoexo.visit.verdict import check_fit  # therapy need not wait for the fitters

            check_fit(rig, self._method, previous)
            self.steps = protocol(rig, self._length, self.allowed)
            step_checks.warm_up(rig)
        self.now = Standing(rig, "therapy" if treats else "setup", self._guide(), profile, owner)
        self.now.law = law and short_name(law)
        self._previous, self._draw, self._only, self._limb = previous, draw, only, limb
        self._flowing, self._halted, self.signalled = flowing, False, False
        self._cue: Cue = self._hookup.cue or (lambda name: None)
        self._new_session = partial(LiveSession, rig, keyboard=self._hookup.keyboard, law=law)
        self._lock = threading.Lock()  # held only to reach the loop, so that its pipe stays open
        self._live: LiveSession | None = None
        self._asked: deque[tuple[str, str | None]] = deque(maxlen=16)
        self._recordings = self._fits = 0
        self._publish()

    def view(self) -> View:
        """For any thread, unlike `now`."""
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
        elif action == "end":
            self._end()
            self.order(QUIT_KEY)
        elif action in ("stop", "pause", "arm"):
            self.order(ARM_KEY if action == "arm" else STOP_KEY)
        else:
            done = [each["name"] for each in view["steps"] if each["status"] in ("good", "bad")]
            step = values.get("step") or view["step"]
            if action == "repeat" and step not in done:
                raise InputError(f"repeat needs a step that was done: {', '.join(done)}.")
            self._asked.append((action, step))

    def run(self, watch: Watcher | None = None, idle: Callable[[], None] | None = None) -> None:
        """`idle` takes the place of `watch` while no session runs."""
        try:
            while not self.now.ending:
                if self.now.phase == "therapy":
                    self._treat(watch)
                elif self.now.phase in ("setup", "calibration"):
                    self._record(watch)
                else:
                    self._decide(idle or (lambda: None))
        except MyoexoError as error:
            self.now.error = str(error)
            raise
        finally:
            self.now.phase = "ended"
            self._publish()
            self._cue(EXERCISE)

    def _end(self) -> None:
        """Never `ending |= ...`, which could undo what another thread has just set."""
        self.now.ending = True

    def _signalled(self) -> None:
        self.now.ending = self.signalled = True

    def order(self, key: bytes) -> None:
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
            wanted = self.allowed._replace(**values)
            if wanted.min_deg >= wanted.max_deg:
                raise InputError("The range would be empty. Keep min_deg below max_deg.")
            if self.now.phase == "setup":
                protocol(self.rig, self._length, wanted)  # which may find it too narrow
            self.allowed = wanted
            if self._live:
                self._send_allowed(self._live)

    def _send_allowed(self, live: LiveSession, **hold: float) -> None:
        """Less help would hold the knee at another angle than a step names."""
        live.adjust(
            self.allowed._replace(assistance=1, **hold) if self.now.holding else self.allowed
        )

    @contextmanager
    def _session(
        self, folder: Path, profile: Profile | None, limb: Measurement | None = None
    ) -> Iterator[LiveSession]:
        hookup, now = self._hookup, self.now
        for ring in hookup.others.values():
            ring.take()  # what came between two sessions belongs to neither
        info = new_info(now.owner.wearer, now.holding, simulated=bool(hookup.cue))
        with ExitStack() as stack:
            loop = stack.enter_context(hookup.spare.taken()) if hookup.spare else None
            live = self._new_session(
                profile,
                folder,
                clock=hookup.clock,
                others=hookup.others,
                info=info,
                loop=loop,
                limb=limb,
            )
            if loop:
                self._send_allowed(live)
            stack.callback(lambda: self._signalled() if live.signalled else None)
            stack.enter_context(live)
            with self._lock:
                self._send_allowed(live)
                self._live, now.folder = live, folder
            try:
                if now.ending:
                    live.loop.order(QUIT_KEY)
                elif hookup.spare and now.phase != "therapy":
                    hookup.spare.start()
                yield live
            finally:
                with self._lock:
                    self._live = now.tick = None
                self._publish()

    def _treat(self, watch: Watcher | None) -> None:
        self.now.holding = False
        self._cue(cued := PAUSE)
        with self._session(self.therapy_folder, self.now.profile, self._limb) as live:
            for ticks in live.ticks():
                self.now.tick = ticks[-1]
                if cued != (cued := _CUES.get(STATES[ticks[-1]["state"]], PAUSE)):
                    self._cue(cued)
                self._publish()
                if watch:
                    watch(live, ticks)
        self._end()

    def _record(self, watch: Watcher | None) -> None:
        """Until the steps are done, or the next one differs in whether the motor may be armed."""
        self._recordings += 1
        self.now.holding = bool(self.now.guide.step and self.now.guide.step.holds)
        self._cue(RELAX)
        with self._session(self.folder / f"calibration-{self._recordings}", None) as live:
            try:
                for ticks in live.ticks():
                    self._guide_on(live, ticks)
                    self._publish()
                    if watch:
                        watch(live, ticks)
                    if not (step := self.now.guide.step) or step.holds != self.now.holding:
                        break
                else:
                    self._end()
            finally:
                self.now.guide.interrupt("The calibration was ended.")
        if not self.now.guide.step:
            self.now.phase = "fitting"

    def _guide_on(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        now = self.now
        guide, before, now.tick = now.guide, now.tick, ticks[-1]
        active = are_active(ticks)
        requests = ticks["request"]
        if (requests == Request.QUIT).any():
            self._end()
        if (requests == Request.STOP).any() or (now.holding and not active.all()):
            guide.interrupt("The step was stopped before its end. Repeat it.")
        guide.feed(live.samples, ticks)
        step = guide.step
        if step and step.holds and (hold_deg := step.hold_deg(guide.elapsed_s)) is not None:
            if now.tick["hold_deg"] != hold_deg:
                self._send_allowed(live, hold_deg=hold_deg)
            there = abs(now.tick["joint_deg"] - hold_deg) < _HELD_WITHIN_DEG
            still = np.ptp(ticks["command_deg"]) + np.ptp(ticks["joint_deg"]) < _HELD_STILL_DEG
            stayed = now.settled and before is not None and before["hold_deg"] == hold_deg
            now.settled = bool(active.all() and there and (still or stayed))
        if before is None and (requests == Request.ARM).any():
            live.loop.order(STOP_KEY)  # typed ahead, before anyone was told what it would move
        elif (requests == Request.ARM).any() and (active.all() or not now.holding):
            # The loop has the keyboard, so its key for arming is also the one for going on.
            again = guide.problem and guide.failures < ATTEMPTS
            key = "calibrate" if now.phase == "setup" else "repeat" if again else "next"
            self._asked.append((key, self._view["step"]))
        if requests.any():  # a stop between two steps halts the flow, and arming resumes it
            self._halted = requests.max() != Request.ARM
        self._obey()
        if self._flows():
            now.guide.start()

    def _flows(self) -> bool:
        now, guide = self.now, self.now.guide
        if not self._flowing or self._halted or now.phase != "calibration" or not guide.step:
            return False
        read = self._previous is not None or guide.idle_s > _READING_S
        return read and now.ready and not (guide.problem or guide.step.needs_hands)

    def _decide(self, idle: Callable[[], None]) -> None:
        from myoexo.visit.verdict import conclude

        now = self.now

        def show(share: float = 1.0) -> None:
            now.fitted_share = share
            self._publish()
            if now.ending:
                raise _EndedError
            idle()

        with on_ending_signals(self._signalled), suppress(_EndedError):
            show(0.0)
            self._fits += 1
            takes = [now.guide.takes[step.name] for step in self.steps]
            path = self.folder / f"profile-{self._fits}.json"
            now.verdict = conclude(
                self.rig, takes, self._method, self._previous, path, self._draw, show, now.owner
            )
            now.phase = "verdict"
            if self._flowing and self._previous and not now.verdict.advice:
                self._asked.append(("accept", None))
                self._obey()
            while now.phase == "verdict":
                show()
                time.sleep(FLUSH_S)
                self._obey()
        self._publish()

    def _obey(self) -> None:
        """An action that was overtaken, such as the second of a double tap, is dropped."""
        now = self.now
        while self._asked:
            (action, name), guide = self._asked.popleft(), now.guide
            if action not in now.actions():
                continue
            self._halted = False
            if action == "accept" and now.verdict and now.verdict.profile:
                now.verdict.profile.save(self.folder / "profile.json", overwrite=False)
                now.profile, now.phase = now.verdict.profile, "therapy"
                if self._only == "calibration":
                    self._end()
            elif action == "calibrate":
                with self._lock:
                    now.phase, now.verdict = "calibration", None
                    self.steps = protocol(self.rig, self._length, self.allowed)
                now.guide = self._guide()
                now.guide.now_s = guide.now_s
            elif action == "repeat" and name in guide.takes:
                waiting = guide.step
                guide.repeat(name)
                now.phase, now.verdict = "calibration", None
                if guide.step is waiting and now.ready:
                    guide.start()
            elif action == "next" and guide.step and guide.step.name == name:
                if guide.problem:
                    guide.skip()
                else:
                    guide.start()
            if guide.step and guide.step.name != name:
                now.settled = False

    def _guide(self) -> Guide:
        return Guide(self.rig, self.steps, self._began, self._ended)

    def _began(self, step: Step, time_s: float) -> None:
        self._cue(step)
        target = {"times_s": step.times_s, "targets": step.targets, "eased": step.eased}
        self._note({"time_s": time_s, "step": step.name, "event": "began", **target})

    def _ended(self, take: Take) -> None:
        self._cue(RELAX)
        self.now.settled = False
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

    def _publish(self) -> None:
        """Other threads only ever see a whole view."""
        self._view = self.now.view()
