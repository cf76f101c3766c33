"""The whole tick beside its bare system calls, in a process set up as the loop's."""

import os
import select
import socket
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from itertools import cycle
from typing import NamedTuple
from unittest import mock

import numpy as np

from myoexo.bench.session import emulated
from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import TICK_NS, Clock
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.loop import Loop
from myoexo.drivers.ports import RealPorts
from myoexo.hil import staging
from myoexo.hil.virtual_time import measure
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import build_controller, open_loop
from myoexo.runtime import child_process, realtime
from myoexo.runtime.operator_keys import ARM_KEY, Keys
from myoexo.runtime.tick_records import RingRecords
from myoexo.runtime.tick_status import are_active

_WARM_UP_TICKS, _BATCH, _NOTED_TICKS = 2000, 100, 360
Call = Callable[[], object]


class Job(NamedTuple):
    rig: Rig
    profile: Profile
    ticks: int
    limb: Measurement | None


def measure_tick(rig: Rig, profile: Profile, seconds: float) -> dict[str, float]:
    """Means, since a drive is spoken to on only some ticks. NaN if it never assisted."""
    limb, ticks = measure(staging.guided(rig, [], 1), rig), round(1000 * seconds)
    with (
        emulated(rig, 2 * seconds + 5) as twin,
        child_process.Child(__name__, Job(twin, profile, ticks, limb), ()) as process,
    ):
        tick_us, devices_us = process.ready()
    return {"tick_us": tick_us, "devices_us": devices_us, "tick_over_devices": tick_us / devices_us}


def _work(job: Job, orders: int, report: Callable[[object], None]) -> None:
    heard, typed = os.pipe()
    keys, records = Keys(orders, heard, job.rig.bounds), RingRecords(job.rig, reader=os.getppid())
    controller, clock = build_controller(job.rig, job.profile, limb=job.limb), realtime.RealClock()
    realtime.claim()
    with open_loop(job.rig, controller, RealPorts(clock), keys, records) as loop:
        whole_ns: list[int] = []
        for done in range(0, _WARM_UP_TICKS + job.ticks, _BATCH):
            spent_ns = _time(loop.tick, clock, _BATCH)
            records.samples.take()
            if not are_active(records.ticks.take()).all():
                os.write(typed, ARM_KEY)
            elif done >= _WARM_UP_TICKS:
                whole_ns += spent_ns
        calls = cycle(_system_calls(loop, clock))
        alone_ns = _time(lambda _: _call(next(calls)), clock, job.ticks)
    report((_mean_us(whole_ns), _mean_us(alone_ns)))


def _system_calls(loop: Loop, clock: Clock) -> list[list[Call]]:
    """Those of each of some ticks, with their arguments."""
    ticks: list[list[Call]] = []

    def note(owner: object, name: str) -> AbstractContextManager[object]:
        def noted(*arguments: object) -> object:
            ticks[-1].append(partial(call, *arguments))
            return call(*arguments)

        call = getattr(owner, name)
        return mock.patch.object(owner, name, noted)

    def tick(now_ns: int) -> None:
        ticks.append([partial(poll.poll, 0)])
        loop.tick(now_ns)

    (poll := select.poll()).register(os.pipe()[0], select.POLLIN)  # as the keyboard's
    with ExitStack() as stack:
        for owner, names in (os, ("read", "write", "pread")), (socket.socket, ("send", "recv")):
            for name in names:
                stack.enter_context(note(owner, name))
        _time(tick, clock, _NOTED_TICKS)
    return ticks


def _call(calls: list[Call]) -> None:
    for call in calls:
        try:  # noqa: SIM105, as `suppress` would cost as much as the call
            call()
        except OSError:
            pass


def _time(tick: Callable[[int], None], clock: Clock, count: int) -> list[int]:
    spent_ns = []
    for _ in range(count):
        clock.sleep_until((clock.now_ns() // TICK_NS + 1) * TICK_NS)
        tick(now_ns := clock.now_ns())
        spent_ns.append(clock.now_ns() - now_ns)
    return spent_ns


def _mean_us(spent_ns: list[int]) -> float:
    """Without those in which the whole computer stalled."""
    usual_ns = [ns for ns in spent_ns if ns < TICK_NS]
    return float(np.mean(usual_ns)) / 1000 if usual_ns else np.nan


if __name__ == "__main__":
    child_process.serve(_work)
