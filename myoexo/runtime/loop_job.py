"""The loop's process."""

import faulthandler
import os
import signal
from collections.abc import Callable
from contextlib import nullcontext
from typing import NamedTuple

from myoexo.calibration.profile import Profile
from myoexo.controller.limb.measurement import Measurement
from myoexo.drivers.ports import RealPorts
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import build_controller, open_loop
from myoexo.runtime import realtime
from myoexo.runtime.law_file import load_law, short_name
from myoexo.runtime.law_runner import LawRunner
from myoexo.runtime.operator_keys import Keys
from myoexo.runtime.tick_records import RingRecords

GIVE_UP = signal.SIGUSR2  # a loop that runs a law says where it is, and dies


class Job(NamedTuple):
    rig: Rig
    profile: Profile | None
    epoch_ns: int
    ring_fds: tuple[int, int]
    keyboard: int | None
    holding: bool
    law: str | None  # FILE.py:NAME
    errors_fd: int
    limb: Measurement | None


class Ready(NamedTuple):
    notes: list[str]
    law_columns: tuple[str, ...] | None


def work(job: Job, orders: int, ready: Callable[[Ready], None]) -> None:
    realtime.name_process("myoexo-loop")
    law = _load(job, job.law) if job.law else None
    columns = law.columns if law else None
    keys = Keys(orders, job.keyboard, job.rig.bounds)
    records = RingRecords(job.rig, job.ring_fds, os.getppid(), columns)
    controller = build_controller(job.rig, job.profile, job.holding, law, job.limb)
    notes = realtime.claim()
    ports = RealPorts(realtime.RealClock(job.epoch_ns))
    try:
        with law or nullcontext(), open_loop(job.rig, controller, ports, keys, records) as loop:
            ready(Ready(notes, columns))
            loop.run()
    finally:
        records.publish()


def _load(job: Job, spec: str) -> LawRunner:
    # Compiled code that crashes or hangs never returns to Python, and these need none.
    faulthandler.enable(job.errors_fd, all_threads=False)
    faulthandler.register(GIVE_UP, job.errors_fd, all_threads=False, chain=True)
    law, name = load_law(spec), short_name(spec)
    return LawRunner(law, name, job.rig, job.profile, job.errors_fd)
