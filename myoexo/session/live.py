"""A session in real time, seen from the process that records and displays it."""

import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Adjustment
from myoexo.session import budget
from myoexo.session.child import ENDING_SIGNALS, Child
from myoexo.session.info import Info, check_wearer
from myoexo.session.operator import QUIT_KEY, adjust_order
from myoexo.session.realtime import RealClock
from myoexo.session.recorder import FLUSH_S, Recorder, refuse_used
from myoexo.session.records import RingRecords
from myoexo.session.rig import Rig
from myoexo.session.ring import Ring
from myoexo.session.wiring import check_match
from myoexo.session.worker import Job


class LiveSession:
    """Entering starts the loop, disarmed. The folder is made only once the devices answer."""

    def __init__(
        self,
        rig: Rig,
        profile: Profile | None,
        folder: Path,
        clock: RealClock,
        *,
        keyboard: int | None = None,
        others: Mapping[str, Ring] | None = None,
        wearer: str | None = None,
        holding: bool = False,
    ) -> None:
        refuse_used(folder)
        check_wearer(wearer)
        if profile:
            check_match(rig, profile)
        self.rig, self.folder, self.signalled = rig, folder, False
        self.notes = [late] if (late := budget.warning(rig, profile)) else []
        records = RingRecords(rig)
        fds = (records.samples.fd, records.ticks.fd)
        job = Job(rig, profile, clock.epoch_ns, fds, keyboard, holding)
        self.loop = Child(
            "myoexo.session.worker", job, fds if keyboard is None else (*fds, keyboard)
        )
        info = Info(wearer=wearer, holding=holding)
        self._recorder = Recorder(folder, rig, profile, records, others or {}, info)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self.loop)
            self.notes += self.loop.ready()
            for number in ENDING_SIGNALS:
                before = signal.signal(number, self._on_signal)
                stack.callback(signal.signal, number, before)
            stack.enter_context(self._recorder)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            self.loop.end()
            self._recorder.flush()
            if kind is None:
                self.loop.raise_if_failed()

    def _on_signal(self, *_: object) -> None:
        self.signalled = True
        self.loop.order(QUIT_KEY)

    @property
    def samples(self) -> NDArray[np.void]:
        """Those that came with the latest batch of ticks."""
        return self._recorder.samples

    def adjust(self, adjustment: Adjustment) -> None:
        self.loop.order(adjust_order(adjustment))

    def ticks(self) -> Iterator[NDArray[np.void]]:
        """Records, and yields each batch of new ticks, until the loop ends."""
        while self.loop.process.poll() is None:
            time.sleep(FLUSH_S)
            if len(ticks := self._recorder.flush()):
                yield ticks
