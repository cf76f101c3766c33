"""Where a visit stands, and what the operator is shown and offered for it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.safety.supervisor import State
from myoexo.rig.rig_file import Rig
from myoexo.runtime.tick_records import STATES
from myoexo.runtime.tick_status import fault_text, is_armed, refusal_text
from myoexo.visit import tick_words
from myoexo.visit.guide import Guide
from myoexo.visit.owner import Owner
from myoexo.visit.plain_words import at_the_end
from myoexo.visit.protocols import Step

if TYPE_CHECKING:
    from myoexo.visit.verdict import Verdict

Phase = Literal["setup", "calibration", "fitting", "verdict", "therapy", "ended"]
View = dict[str, Any]
NO_VIEW: View = {"steps": []} | dict.fromkeys(
    ("wearer", "side", "step", "seconds_left", "effort", "progress", "verdict", "folder", "error")
)

_INSTRUCTIONS = {
    "setup": "Attach the electrodes, have the wearer tense each muscle, then calibrate.",
    "fitting": "Rest while the calibration is worked out.",
}


@dataclass
class Standing:
    rig: Rig
    phase: Phase
    guide: Guide
    profile: Profile | None
    owner: Owner
    verdict: "Verdict | None" = None
    folder: Path | None = None  # of the latest session
    tick: np.void | None = None  # the latest, while a session runs
    holding: bool = False  # the session is one in which the orthosis holds the knee
    settled: bool = False  # and it has come to rest at the step's angle
    fitted_share: float = 0.0
    law: str | None = None  # the name of a lab's own
    ending: bool = False
    error: str | None = None

    @property
    def ready(self) -> bool:
        """Whether the waiting step could start."""
        if self.tick is None or not (step := self.guide.step) or step.holds != self.holding:
            return False
        return self.settled or not step.holds

    @property
    def can_treat(self) -> bool:
        return bool(self.profile or self.law) or (
            self.phase == "therapy" and not self.rig.needs_profile
        )

    def actions(self) -> list[str]:
        guide, actions = self.guide, []
        if self.phase == "ended" or self.ending:
            return ["stop"]
        if self.phase == "verdict":
            usable = self.verdict and not self.verdict.poor
            actions = ["accept"] * bool(usable) + ["repeat", "calibrate"]
        elif self.tick is not None and self.phase == "setup":
            actions = ["calibrate", "adjust"]
        elif self.tick is not None:
            if self.can_treat or (self.holding and guide.step and guide.step.holds):
                actions = ["pause" if is_armed(self.tick) else "arm"]
            if self.phase == "therapy":
                actions += ["adjust"] * self.can_treat
            elif not guide.running:
                actions += ["next"] * bool(guide.problem or self.ready)
                actions += ["repeat"] * bool(guide.takes)
        return [*actions, "stop", "end"]

    def view(self) -> View:
        """`step` is a name among `steps`, which each have `name`, `status` and `problem`.

        `error` is what stands in the way: a bad step, a fault, or what ended the visit. `effort`
        is the measured one, where the orthosis holds the knee.
        """
        guide = self.guide
        step = guide.step if self.phase == "calibration" else None
        target = float(step.target(guide.elapsed_s)) if step else math.nan
        fault = None if self.tick is None else fault_text(self.tick, self.rig, self.law)
        shares = {"calibration": guide.progress if step else 1.0, "fitting": self.fitted_share}
        return {
            "phase": self.phase,
            "law": self.law,
            **self.owner._asdict(),
            "actions": self.actions(),
            "instruction": self._instruction(),
            "step": step.name if step else None,
            "steps": [self._status(each) for each in guide.steps],
            "seconds_left": (
                max(0.0, step.seconds - guide.elapsed_s) if step and guide.running else None
            ),
            "target_deg": target if step and step.kind == "move" else None,
            "target_effort": target
            if step and step.kind in ("maximum", "push", "attempt")
            else None,
            "effort": guide.effort if math.isfinite(guide.effort or 0) else None,
            "progress": shares.get(self.phase),
            "verdict": self.verdict.view() if self.verdict else None,
            "folder": str(self.folder) if self.folder else None,
            "error": self.error or fault or (guide.problem if step else None),
        }

    def _instruction(self) -> str:
        if self.phase in _INSTRUCTIONS:
            return _INSTRUCTIONS[self.phase]
        if self.phase == "ended":
            return at_the_end(self.rig)
        if self.verdict and self.phase == "verdict":
            return self.verdict.advice or "Accept the calibration, or repeat a step."
        if (tick := self.tick) is None:
            return "Wait for the devices."
        if passing := tick_words.handover(tick, self.rig) or tick_words.sweeping(tick, self.rig):
            return passing
        if self.phase == "calibration":
            if not (step := self.guide.step):
                return "The steps are done."
            if not step.holds or self.guide.running or self.ready:
                return step.instruction
            if is_armed(tick):
                return f"Keep the leg loose while the orthosis takes it to {step.knee_deg:g}°."
            return (
                f"Let the leg hang free, then start: the orthosis takes it to {step.knee_deg:g}°."
            )
        if not self.can_treat:
            return "Recording only: the motor stays off."
        if is_armed(tick):
            works = STATES[tick["state"]] is State.ACTIVE and self.rig.needs_profile
            return "Do the exercise." if works else "Stay relaxed."
        if refusal := refusal_text(tick, self.rig):
            return refusal[0].upper() + refusal[1:]
        sweep = tick_words.coming_sweep(tick, self.rig)
        return f"Ready to start. {sweep}" if sweep else "Ready to start."

    def _status(self, step: Step) -> dict[str, str | None]:
        take = self.guide.takes.get(step.name)
        if self.guide.running and step is self.guide.step:
            return {"name": step.name, "status": "running", "problem": None}
        status = "waiting" if not take else "bad" if take.problem else "good"
        return {"name": step.name, "status": status, "problem": take.problem if take else None}
