"""A prescription's sets and repetitions. The coach can pause the device, and never starts it."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from myoexo.clinic.wearer import Prescription
from myoexo.controller.therapies.travel import ends_of
from myoexo.report.repetitions import RepetitionCounter
from myoexo.rig.rig_file import Rig
from myoexo.rig.travel import travel
from myoexo.runtime.tick_status import are_active
from myoexo.visit.tick_words import allowed_in, reach_in

NEAR_DEG = 5.0
_HOMEWARD_S = 10.0  # for the last repetition of a set to end where it began
_STRAYS_DEG = 15.0  # the pacer waits for a limb that is further behind


class Coach:
    def __init__(self, rig: Rig, plan: Prescription, pause: Callable[[], None]) -> None:
        self._rig, self._plan, self._pause = rig, plan, pause
        self._way = rig.way or -rig.falling_way
        self._counter = RepetitionCounter(rig.limits)
        self._stage: Literal["out", "hold", "back", "rest", "done"] = "out"
        self._set, self._counted, self._reached = 1, 0, 0
        self._now_s = self._stage_s = self._full_s = self._pacer_deg = math.nan
        self._home_deg = self._target_deg = self._turn_deg = math.nan
        self._active = False

    @property
    def _count(self) -> int:
        return self._counter.count - self._counted

    def push(self, ticks: NDArray[np.void]) -> None:
        tick, active = ticks[-1], are_active(ticks)
        dt_s, self._now_s = float(tick["time_s"]) - self._now_s, float(tick["time_s"])
        self._counter.follow(self._rig, ticks, active)
        self._aim(tick)
        started, self._active = active[-1] and not self._active, bool(active[-1])
        if not self._active or not math.isfinite(at_deg := float(tick["joint_deg"])):
            return
        if started and self._stage in ("rest", "done"):  # the operator may add a set
            self._set, self._counted, self._reached = self._set + 1, self._counter.count, 0
            self._full_s = math.nan
        if started:
            self._pacer_deg = at_deg
            self._enter("out", at_deg)
        if self._stage in ("rest", "done"):
            return
        self._follow(at_deg)
        aim_deg, step_deg = self._aim_deg, self._plan.pace_deg_s * (0 if started else dt_s)
        self._pacer_deg += min(max(aim_deg - self._pacer_deg, -step_deg), step_deg)
        self._pacer_deg = min(max(self._pacer_deg, at_deg - _STRAYS_DEG), at_deg + _STRAYS_DEG)
        if self._count >= self._plan.repetitions:
            self._full_s = self._now_s if math.isnan(self._full_s) else self._full_s
            home = self._way * (at_deg - self._home_deg) < NEAR_DEG
            if home or self._now_s > self._full_s + _HOMEWARD_S:
                self._pause()
                self._enter("rest" if self._set < self._plan.sets else "done", at_deg)

    def _aim(self, tick: np.void) -> None:
        """At the brace's own target, or at a prescribed one as far as the brace goes."""
        gone = travel(self._rig, allowed_in(tick), reach_in(tick))
        self._home_deg, self._target_deg = ends_of(gone, self._way)
        if self._plan.target_deg is not None:
            self._target_deg = min(max(self._plan.target_deg, gone.min_deg), gone.max_deg)

    @property
    def _aim_deg(self) -> float:
        return self._target_deg if self._stage in ("out", "hold") else self._home_deg

    def _enter(self, stage: Literal["out", "hold", "back", "rest", "done"], at_deg: float) -> None:
        self._stage, self._stage_s, self._turn_deg = stage, self._now_s, at_deg

    def _follow(self, at_deg: float) -> None:
        """A limb that turns early is followed, so that the words never fall out of step."""
        way = -self._way if self._stage == "back" else self._way
        self._turn_deg = way * max(way * self._turn_deg, way * at_deg)
        turned = way * (self._turn_deg - at_deg) > self._counter.swing_deg
        there = way * (self._aim_deg - at_deg) < NEAR_DEG
        if self._stage == "out" and there:
            self._reached += 1
            self._enter("hold", at_deg)
        elif self._stage == "back" and (there or turned):
            self._enter("out", at_deg)
        elif turned or (self._stage == "hold" and self._now_s > self._stage_s + self._plan.hold_s):
            self._enter("back", at_deg)

    def view(self) -> dict[str, Any] | None:
        if math.isnan(self._now_s):
            return None
        plan, resting = self._plan, self._stage == "rest"
        left_s = max(0.0, plan.rest_s - (self._now_s - self._stage_s)) if resting else None
        going = self._active and self._stage in ("out", "hold", "back")
        return {
            "stage": self._stage,
            "words": self._words(left_s) if going or self._stage in ("rest", "done") else None,
            "set": self._set,
            "sets": max(self._set, plan.sets),
            "count": min(self._count, plan.repetitions),
            "repetitions": plan.repetitions,
            "reached": self._reached,
            "rest_left_s": left_s,
            "target_deg": self._aim_deg if going else self._target_deg,
            "pacer_deg": self._pacer_deg if going and self._rig.needs_profile else None,
        }

    def _words(self, left_s: float | None) -> str:
        if self._stage in ("rest", "done"):
            return "All done." if left_s is None else "Rest." if left_s else "Ready for more."
        if not self._rig.needs_profile:
            return "Stay loose, and let the device move you."
        out, back = ("Bend", "Straighten")[:: self._way]
        both = " both sides" * self._rig.mirrors
        if self._stage == "back":
            return "Relax." if self._rig.effort_led and self._rig.way else f"{back}{both} slowly."
        return "Hold it there." if self._stage == "hold" else f"{out}{both} to the target."
