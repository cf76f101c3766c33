"""The loop's process."""

import os
from collections.abc import Callable
from typing import NamedTuple

from myoexo.calibration.profile import Profile
from myoexo.drivers.ports import RealPorts
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import build_controller, open_loop
from myoexo.runtime import realtime
from myoexo.runtime.operator_keys import Keys
from myoexo.runtime.tick_records import RingRecords


class Job(NamedTuple):
    rig: Rig
    profile: Profile | None
    epoch_ns: int
    ring_fds: tuple[int, int]
    keyboard: int | None
    holding: bool


def work(job: Job, orders: int, ready: Callable[[list[str]], None]) -> None:
    realtime.name_process("myoexo-loop")
    keys = Keys(orders, job.keyboard, job.rig.bounds)
    records = RingRecords(job.rig, job.ring_fds, os.getppid())
    controller = build_controller(job.rig, job.profile, job.holding)
    notes = realtime.claim()
    clock = realtime.RealClock(job.epoch_ns)
    try:
        with open_loop(job.rig, controller, RealPorts(clock), keys, records) as loop:
            ready(notes)
            loop.run()
    finally:
        records.publish()
