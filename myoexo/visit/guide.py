"""The guide through a calibration's steps. It is fed time and rows, and touches nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import Rig
from myoexo.visit import step_checks
from myoexo.visit.protocols import Step, leading

Rows = NDArray[np.void]
_LATE_S = 0.1  # for a step's last samples to arrive


@dataclass(frozen=True)
class Take:
    """One attempt at a step. Without a `recording` it was cut short, and cannot be used."""

    step: Step
    start_s: float
    end_s: float
    recording: Recording | None
    problem: str | None = None


class Guide:
    """A step waits until it is started. After a bad one, the guide stays on it."""

    def __init__(
        self,
        rig: Rig,
        steps: Sequence[Step],
        began: Callable[[Step, float], None],
        ended: Callable[[Take], None],
    ) -> None:
        self._rig, self._began, self._ended = rig, began, ended
        self.steps = list(steps)
        self.takes: dict[str, Take] = {}  # the latest of each step
        self.failures = 0  # of the present step, in a row
        self.now_s = self._relaxed_nm = 0.0
        self.effort: float | None = None  # against the orthosis, on the target's scale
        self._due = list(steps)
        self._start_s: float | None = None
        self._samples: list[Rows] = []
        self._ticks: list[Rows] = []

    @property
    def step(self) -> Step | None:
        """The one that is running or waiting; None when all are done."""
        return self._due[0] if self._due else None

    @property
    def running(self) -> bool:
        return self._start_s is not None

    @property
    def elapsed_s(self) -> float:
        return 0.0 if self._start_s is None else self.now_s - self._start_s

    @property
    def problem(self) -> str | None:
        """Why the present step is still to be done."""
        stuck = self.failures and not self.running
        return self.takes[self._due[0].name].problem if stuck else None

    @property
    def progress(self) -> float:
        left_s = sum(step.seconds for step in self._due) - self.elapsed_s
        return min(1.0, 1 - left_s / sum(step.seconds for step in self.steps))

    def start(self) -> None:
        if self.step and not self.running:
            self._start_s, self._samples, self._ticks = self.now_s, [], []
            self._began(self.step, self.now_s)

    @property
    def idle_s(self) -> float:
        """Since the last take."""
        return self.now_s - max((take.end_s for take in self.takes.values()), default=-np.inf)

    def skip(self) -> None:
        """Goes on from a bad step, and keeps it as it is."""
        self._due, self.failures = self._due[1:], 0

    def repeat(self, name: str) -> None:
        """Puts one step before those that are still due."""
        if not (self.step and self.step.name == name):
            others = [step for step in self._due if step.name != name]
            self._due, self.failures = [self.takes[name].step, *others], 0

    def interrupt(self, why: str) -> None:
        if self._start_s is not None:
            self._finish(Take(self._due[0], self._start_s, self.now_s, None, why))

    def feed(self, samples: Rows, ticks: Rows) -> None:
        self.now_s = float(ticks["time_s"][-1])
        if self._start_s is None:
            return
        step, start_s = self._due[0], self._start_s
        self._samples.append(samples)
        self._ticks.append(ticks)
        if step.held_nm:
            torque_nm = float(ticks["joint_nm"].mean())
            if self.effort is None or leading(self.elapsed_s):
                self._relaxed_nm = torque_nm
            self.effort = step.way * (torque_nm - self._relaxed_nm) / step.held_nm
        if self.elapsed_s < step.seconds + _LATE_S:
            return
        recording = self._recording(step, start_s)
        problem = step_checks.problem(self._rig, step, recording)
        self._finish(Take(step, start_s, start_s + step.seconds, recording, problem))

    def _recording(self, step: Step, start_s: float) -> Recording:
        """With `target`, and what the drive reported as `drive_deg` and `drive_nm`."""
        samples, ticks = np.concatenate(self._samples), np.concatenate(self._ticks)
        time_s = samples["time_s"] - start_s
        samples = samples[(time_s >= 0) & (time_s < step.seconds)]
        columns: dict[str, Any] = {name: samples[name] for name in self._rig.names}
        columns["target"] = step.target(samples["time_s"] - start_s)
        for unit in "deg", "nm":
            reported = ticks[f"joint_{unit}"]
            columns[f"drive_{unit}"] = np.interp(samples["time_s"], ticks["time_s"], reported)
        return Recording(columns, self._rig.source.rate_hz, source=f"step {step.name}")

    def _finish(self, take: Take) -> None:
        self._start_s, self.effort, self._samples, self._ticks = None, None, [], []
        self.takes[take.step.name] = take
        if take.problem:
            self.failures += 1
        else:
            self.skip()
        self._ended(take)
