"""A session in real time, seen from the process that records and displays it."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.safety.limits import Adjustment
from myoexo.rig import latency_budget
from myoexo.rig.hazards import fall_hazard
from myoexo.rig.rig_file import Rig
from myoexo.runtime.child_process import on_ending_signals
from myoexo.runtime.loop_job import Job
from myoexo.runtime.loop_process import LoopProcess
from myoexo.runtime.operator_keys import QUIT_KEY, adjust_order
from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_records import RingRecords
from myoexo.session.info import Info
from myoexo.session.recorder import FLUSH_S, Recorder


class LiveSession:
    """Entering starts the loop, disarmed. The folder is made only once the devices answer.

    `loop` is a process that was started ahead, with the same `keyboard`.
    """

    def __init__(
        self,
        rig: Rig,
        profile: Profile | None,
        folder: Path,
        clock: RealClock,
        *,
        info: Info,
        keyboard: int | None,
        others: Mapping[str, Ring],
        loop: LoopProcess | None,
    ) -> None:
        self.rig, self.signalled = rig, False
        self.loop, self._started_ahead = loop or LoopProcess(keyboard), loop is not None
        fds = self.loop.ring_fds
        records = RingRecords(rig, [os.dup(fd) for fd in fds])
        self._job = Job(rig, profile, clock.epoch_ns, fds, keyboard, info.holding)
        self._recorder = Recorder(folder, rig, profile, records, others, info)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if not self._started_ahead:
                stack.enter_context(self.loop)
            stack.callback(self.loop.end)
            # While the loop still imports; once it runs, its records must be taken.
            late = latency_budget.warning(self.rig, self._job.profile)
            falls = [f"Warning: {each.text}. {each.remedy}" for each in fall_hazard(self.rig)]
            self.loop.hand(self._job)
            self.notes: list[str] = ([late] if late else []) + falls + self.loop.ready()
            stack.enter_context(on_ending_signals(self._on_signal))
            stack.enter_context(self._recorder)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            self.loop.end()
            self._recorder.flush()
            if kind is None:
                self.loop.raise_if_failed()

    def _on_signal(self) -> None:
        self.signalled = True
        self.loop.order(QUIT_KEY)

    @property
    def latest(self) -> Mapping[str, NDArray[np.void]]:
        """By stream, the records that came with the latest batch of ticks."""
        return self._recorder.latest

    @property
    def samples(self) -> NDArray[np.void]:
        return self.latest["samples"]

    def adjust(self, adjustment: Adjustment) -> None:
        self.loop.order(adjust_order(adjustment))

    def ticks(self) -> Iterator[NDArray[np.void]]:
        """Records, and yields each batch of new ticks, until the loop ends."""
        woke_s = time.monotonic()
        while self.loop.process.poll() is None:
            # From waking to waking, so that the time spent on display delays no write.
            time.sleep(max(woke_s + FLUSH_S - time.monotonic(), 0))
            woke_s = time.monotonic()
            # While the loop is held up, the other streams wait for its next batch.
            if self._recorder.has_ticks():
                yield self._recorder.flush()
            else:
                self._recorder.write()
