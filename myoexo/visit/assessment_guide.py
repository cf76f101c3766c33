"""Taking a wearer through an assessment's parts, each of which the operator starts."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limits import Adjustment
from myoexo.errors import MyoexoError
from myoexo.files import refuse_used, write_whole
from myoexo.rig.rig_file import Rig
from myoexo.rig.travel import travel
from myoexo.runtime.operator_keys import ARM_KEY
from myoexo.runtime.tick_records import WORDS
from myoexo.session.folder import Session, open_session
from myoexo.session.live import LiveSession
from myoexo.session.measured_limb import measured_limb
from myoexo.visit import tick_words
from myoexo.visit.assessment import RESULTS, is_over, measure, parts, was_stopped, within
from myoexo.visit.hookup import Hookup
from myoexo.visit.owner import Owner
from myoexo.visit.protocols import EXERCISE, FIXED, FREED, RELAX, Step
from myoexo.visit.visit import Visit, Watcher
from myoexo.visit.visit_state import View

_COLUMNS = ["time_s", "joint_deg", "state", "request"]


class Assessment:
    """It is shown and ordered as a `Visit` is. `whole` says that every part came to its end."""

    def __init__(
        self, rig: Rig, folder: Path, owner: Owner, allowed: Adjustment, hookup: Hookup
    ) -> None:
        self.parts, self.folder, self.steps = parts(rig), folder, list[Step]()
        refuse_used(folder)
        self._owner, self._allowed = owner, Adjustment(1.0, *travel(rig, allowed)[:2])
        self._hookup = replace(hookup, cue=self._relay if hookup.cue else None)
        self._limb: Measurement | None = None
        self._cue = hookup.cue or (lambda name: None)
        self.results: dict[str, Any] = {}
        self.whole = self._ending = self._ended = False
        self._begin(0, None)

    @property
    def rig(self) -> Rig:
        return self.visit.rig

    @property
    def signalled(self) -> bool:
        return self.visit.signalled

    def view(self) -> View:
        view, part = self.visit.view(), self.parts[self.number]
        if self._ended:
            return view
        actions = [each for each in view["actions"] if each != "adjust"]
        words = f"Part {self.number + 1} of {len(self.parts)}. {part.instruction}"
        if (tick := self.visit.now.tick) is not None and part.step:
            actions += ["next"] * (not self._prompt)
        elif tick is not None:
            if sweep := tick_words.coming_sweep(tick, self.rig):
                words += f" {sweep}"
            words = (
                tick_words.handover(tick, self.rig) or tick_words.sweeping(tick, self.rig) or words
            )
        changed = {"phase": "assessment", "actions": actions, "part": part.name}
        return view | changed | {"instruction": self._prompt or words}

    def act(self, action: str, **values: Any) -> None:
        if action == "end":
            self._ending = True
        if action in ("next", "adjust") and action not in self.view()["actions"]:
            raise MyoexoError(f"{action!r} is not possible now. Follow the instruction.")
        if action == "next":
            self.visit.order(ARM_KEY)  # with no profile this arms nothing, and marks the start
        else:
            self.visit.act(action, **values)

    def run(self, watch: Watcher) -> None:
        sessions: dict[str, Session] = {}

        def both(live: LiveSession, ticks: NDArray[np.void]) -> None:
            self._follow(ticks)
            watch(live, ticks)

        try:
            for number, part in enumerate(self.parts):
                if number:
                    self._begin(number, measure(sessions).passive_range_deg)
                self._cue(FREED if part.step else FIXED)
                self.visit.run(both)
                self._cue(RELAX)
                sessions[part.name] = open_session(self.folder / part.name)
                self._keep(sessions)
                if not self._over or self._ending or self.signalled:
                    break
                if not (part.step or self._limb):
                    self._limb = measured_limb(sessions[part.name])
            self.whole = self._over and len(sessions) == len(self.parts)
        finally:
            self._ended = True

    def _begin(self, number: int, range_deg: tuple[float, float] | None) -> None:
        part, allowed = self.parts[number], within(self._allowed, range_deg)
        self.number, self._prompt, self._over = number, "", False
        self._seen: list[Any] = []
        self.visit = Visit(
            part.rig,
            self.folder / part.name,
            owner=self._owner,
            allowed=allowed,
            hookup=self._hookup,
            only="recording",
            limb=None if part.step else self._limb,
        )

    def _relay(self, what: Step | str) -> None:
        """A simulated wearer works with the device only in the part that asks for it. That has no
        sweep and no pause, and they get ready as the power comes on."""
        self._cue(EXERCISE if self.parts[self.number].name == "helping" else RELAX)

    def _follow(self, latest: NDArray[np.void]) -> None:
        part = self.parts[self.number]
        if not self._seen and self._hookup.spare and part is not self.parts[-1]:
            self._hookup.spare.start()
        keep = (latest["request"] != 0) | (np.arange(len(latest)) % 10 == 0)
        self._seen.append(latest[_COLUMNS][keep])
        rows = np.concatenate(self._seen)
        ticks = {n: np.array(WORDS[n])[rows[n]] if n in WORDS else rows[n] for n in _COLUMNS}
        if part.step and len(began_s := ticks["time_s"][ticks["request"] == "arm"]):
            if not self._prompt:
                self._cue(part.step)
            up = part.step.target(ticks["time_s"][-1] - began_s[0]) > 0
            self._prompt = "Try now, as far as you can." if up else "Let go."
        self._over = self._over or is_over(part, ticks)
        if self._over or self._ending or was_stopped(part, ticks):
            self.visit.act("end")

    def _keep(self, sessions: dict[str, Session]) -> None:
        """After each part, so that a power cut loses only the one under way."""
        self.results = {
            "wearer": self._owner.wearer,
            "joint": self.rig.joint.name,
            "started": sessions["active"].info.started.isoformat(),
            **{f"{p.name}_deg_s": p.rig.therapy.pace_deg_s for p in self.parts[1:3]},
            "simulated": bool(self._hookup.cue),
            **asdict(measure(sessions)),
        }
        text = f"{json.dumps(self.results, indent=2)}\n"
        write_whole(self.folder / RESULTS, text.encode(), overwrite=True)
