"""A session in real time, seen from the process that records and displays it."""

import os
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limits import Adjustment
from myoexo.errors import MyoexoError
from myoexo.rig import latency_budget
from myoexo.rig.hazards import smaller_limits
from myoexo.rig.rig_file import Rig
from myoexo.runtime.child_process import on_ending_signals
from myoexo.runtime.law_file import locate, short_name
from myoexo.runtime.loop_job import GIVE_UP, Job
from myoexo.runtime.loop_process import LoopProcess
from myoexo.runtime.operator_keys import QUIT_KEY, adjust_order
from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_records import RingRecords
from myoexo.session.info import Info
from myoexo.session.law_record import ERRORS, RunningLaw
from myoexo.session.publisher import Publisher
from myoexo.session.recorder import FLUSH_S, Recorder

_HUNG_S = 3.0  # without a tick; longer than closing the devices takes
_CRASHES = (signal.SIGSEGV, signal.SIGFPE, signal.SIGABRT, signal.SIGBUS, signal.SIGILL)


class LiveSession:
    """Entering starts the loop, disarmed. The folder is made only once the devices answer.

    `loop` is a process that was started ahead, with the same `keyboard`. `law` is a lab's own, as
    FILE.py:NAME, which only the loop's process loads; `law_name` is then what messages call it.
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
        law: str | None = None,
        limb: Measurement | None = None,
    ) -> None:
        if law is not None:
            locate(law)
        self.law_name, self._folder = law and short_name(law), folder
        self.rig, self.signalled = rig, False
        self.loop, self._started_ahead = loop or LoopProcess(keyboard), loop is not None
        fds, errors_fd = self.loop.ring_fds, self.loop.errors_fd
        self._job = Job(
            rig, profile, clock.epoch_ns, fds, keyboard, info.holding, law, errors_fd, limb
        )
        running = RunningLaw(self.law_name, errors_fd) if self.law_name else None
        self._new_recorder = partial(
            Recorder, folder, rig, profile, others=others, info=info, law=running, limb=limb
        )
        self._publisher = Publisher(rig, clock.epoch_ns)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if not self._started_ahead:
                stack.enter_context(self.loop)
            stack.callback(self.loop.end)
            # While the loop still imports; once it runs, its records must be taken.
            late = latency_budget.warning(self.rig, self._job.profile)
            smaller = [f"Note: {each.text}. {each.remedy}" for each in smaller_limits(self.rig)]
            stack.enter_context(self._publisher)
            self.loop.hand(self._job)
            notes, law_columns = self.loop.ready()
            self.notes: list[str] = ([late] if late else []) + smaller + notes
            fds = [os.dup(fd) for fd in self.loop.ring_fds]
            self._recorder = self._new_recorder(RingRecords(self.rig, fds, None, law_columns))
            stack.enter_context(on_ending_signals(self._on_signal))
            stack.enter_context(self._recorder)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            self._see_loop_out()
            self._publisher.feed(self._recorder.flush())
            if kind is None:
                self._raise_if_law_killed()
                self.loop.raise_if_failed()

    def _see_loop_out(self) -> None:
        """Lowering a limb slowly may take longer than the rings last, so recording goes on."""
        self.loop.order(QUIT_KEY)
        while not self.loop.ends_within(1.0) and self._recorder.has_ticks():
            self._publisher.feed(self._recorder.flush())
        self.loop.end()

    def _raise_if_law_killed(self) -> None:
        status = self.loop.process.returncode
        if self.law_name and -status in (GIVE_UP, *_CRASHES):
            raise MyoexoError(
                f"The law {self.law_name} {'hung' if -status == GIVE_UP else 'crashed'}, and took "
                "the loop with it. The motor-power line drops by itself, and what was recorded is "
                f"kept. Read {self._folder / ERRORS}."
            )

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
        woke_s, silent_s = time.monotonic(), 0.0
        while self.loop.process.poll() is None:
            # From waking to waking, so that the time spent on display delays no write.
            time.sleep(max(woke_s + FLUSH_S - time.monotonic(), 0))
            woke_s = time.monotonic()
            # While the loop is held up, the other streams wait for its next batch.
            if self._recorder.has_ticks():
                silent_s = 0.0
                yield self._publisher.feed(self._recorder.flush())
            else:
                silent_s += FLUSH_S
                self._recorder.write()
            if self.law_name and silent_s > _HUNG_S:
                self.loop.process.send_signal(GIVE_UP)
