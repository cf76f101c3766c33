"""Sessions on a virtual clock: the real drivers and loop, fast and repeatable."""

import os
import pickle
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Literal

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.device_settings import Bus, BusKind
from myoexo.controller.interfaces import (
    MS,
    SECOND,
    Clock,
    Command,
    Joint,
    Link,
    Motor,
    Request,
    Rows,
)
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limb.observer import MEASURED
from myoexo.controller.limits import Adjustment
from myoexo.controller.motion.state import HOLD, OFF
from myoexo.controller.safety.supervisor import ARMING, MEASURING
from myoexo.controller.therapies.law_interface import OwnLaw
from myoexo.controller.therapies.own_law import Answer, Sight
from myoexo.controller.tick import Controller
from myoexo.hil.devices.harness import SharedBus, Wire, garble
from myoexo.hil.wearers.playback import FULL_SCALE, Playback
from myoexo.hil.wearers.strapped_limb import StrappedLimb
from myoexo.hil.world import PLANT, World
from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import Rig
from myoexo.rig.sampler import open_sampler
from myoexo.rig.wiring import build_controller, build_sweeper, open_loop
from myoexo.runtime.law_runner import OVERDRAFT_NS, LawRunner
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_records import RingRecords
from myoexo.session.folder import Session, open_session
from myoexo.session.info import new_info
from myoexo.session.law_record import RunningLaw
from myoexo.session.recorder import Recorder

ARM_AT_S = 1.5
_GLANCE_MS, _HANDOVER_STEPS = 300, 3
_MEASUREMENTS: dict[bytes, Measurement | None] = {}
_TIMEOUT_NS = 12 * MS  # the shortest that an I2C adapter takes, rounded up to jiffies at 250 Hz


class VirtualClock:
    """Time passes, and the world moves, only while the host sleeps. It is the host's ports too."""

    def __init__(self, world: World) -> None:
        self.world, self._now_ns = world, world.now_ns

    @property
    def clock(self) -> Clock:
        return self

    def now_ns(self) -> int:
        return self._now_ns

    def sleep_until(self, time_ns: int) -> None:
        self._now_ns = max(self._now_ns, time_ns)
        self.world.advance(self._now_ns)

    def serial(self, port: str, baud: int, section: str) -> AbstractContextManager[Link]:
        return nullcontext(VirtualLink(self.world.wires[section], self, baud))

    def bus(self, kind: BusKind, port: str, section: str) -> AbstractContextManager[Bus]:
        return nullcontext(_VirtualBus(self.world.bus(port), self))


class _VirtualBus:
    def __init__(self, bus: SharedBus, clock: VirtualClock) -> None:
        self._bus, self._clock = bus, clock

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        if self._bus.stuck:
            self._clock.sleep_until(self._clock.now_ns() + _TIMEOUT_NS)
        return self._bus.transfer(address, data, reply_length, self._clock.now_ns())


class VirtualLink:
    def __init__(self, wire: Wire, clock: VirtualClock, baud: int) -> None:
        self._wire, self._clock = wire, clock
        self._carry = bytes if baud == wire.baud or wire.usb else garble

    def read(self) -> bytes:
        return self._carry(self._wire.to_host.receive(self._clock.now_ns()))

    def write(self, data: bytes) -> None:
        self._wire.to_device.send(self._carry(data), self._clock.now_ns())


# At a time in seconds, the operator asks for something, or something befalls the world.
Event = tuple[float, Request | Adjustment | Callable[[VirtualClock], object]]


class _Script:
    """Plays the operator, and the recorder's process."""

    def __init__(self, events: Iterable[Event], clock: VirtualClock, recorder: Recorder) -> None:
        self._events = sorted(events, key=lambda event: event[0])[::-1]
        self._clock, self._recorder, self._flushed_ns = clock, recorder, 0
        self.adjustment = Adjustment().within(clock.world.rig.bounds)

    def read(self, now_ns: int) -> Request:
        if now_ns - self._flushed_ns > SECOND:
            self._recorder.flush()
            self._flushed_ns = now_ns
        request = Request.NONE
        while self._events and self._events[-1][0] * SECOND <= now_ns:
            action = self._events.pop()[1]
            if isinstance(action, Request):
                request = max(request, action)
            elif isinstance(action, Adjustment):
                self.adjustment = action.within(self._clock.world.rig.bounds)
            else:
                action(self._clock)
        return request


class _Misreporting:
    """A wrong value stands until the drive has measured that quantity again."""

    def __init__(self, motor: Motor, world: World) -> None:
        self._motor, self._world = motor, world
        self._true = self._told = Joint()
        self._wrong: dict[str, Any] = {}
        self._until_ns = 0

    def read(self, now_ns: int) -> Joint:
        joint = self._motor.read(now_ns)
        if not (self._wrong or self._world.misreports):
            self._true = joint
            return joint
        if joint != self._true:
            if self._wrong:
                (name,) = self._wrong
                # Some drives tell their torque only every second cycle.
                renewed = name != "torque_nm" and joint.stamp_ns != self._true.stamp_ns
                renewed |= getattr(joint, name) != getattr(self._true, name)
                if renewed or now_ns > self._until_ns:
                    self._wrong = {}
            elif joint.stamp_ns != self._true.stamp_ns:
                self._wrong = dict([self._world.misreports.pop()])
                self._world.misreports.clear()  # those that came while it had no power
                self._until_ns = now_ns + (2 * self._world.rig.drive.period_ms - 1) * MS
            self._true, self._told = joint, joint._replace(**self._wrong)
        return self._told if self._wrong else joint

    def write(self, command: Command, now_ns: int) -> bool:
        return self._motor.write(command, now_ns)


class _Delaying(LawRunner):
    """The world goes on while a law is too slow."""

    clock: VirtualClock

    def answer(self, sight: Sight, rows: Rows) -> tuple[float, ...]:
        if (answer := super().answer(sight, rows))[0] == Answer.SLOW:
            self.clock.sleep_until(self.clock.now_ns() + OVERDRAFT_NS)
        return answer


def _take_limb(controller: Controller, clock: VirtualClock) -> None:
    """As a visit's end asks, the operator takes the weight of a limb that the motor holds up."""
    joint, limb = controller.state.joint, clock.world.joint
    if joint.motion.state == HOLD and not joint.limits.self_locking:
        if isinstance(limb, StrappedLimb):
            for step in range(_HANDOVER_STEPS):
                clock.world.later(500 * step, partial(limb.support, 1 / _HANDOVER_STEPS))
    elif joint.motion.state != OFF:
        clock.world.later(_GLANCE_MS, lambda: _take_limb(controller, clock))


def _record_the_ending(controller: Controller, recorder: Recorder, clock: VirtualClock) -> None:
    """A loop that is quitting asks its operator nothing, and a slow lowering outlasts the rings."""
    recorder.flush()
    if controller.state.joint.motion.state != OFF:
        clock.world.later(1000, lambda: _record_the_ending(controller, recorder, clock))


def rehearse(
    world: World,
    profile: Profile | None,
    folder: Path,
    seconds: float,
    events: Iterable[Event] = ((ARM_AT_S, Request.ARM),),
    rig: Rig | None = None,
    holding: bool = False,
    law: OwnLaw | type[OwnLaw] | None = None,
    limb: Measurement | Literal["measured first"] | None = "measured first",
) -> Session:
    """Runs until `seconds`. Give a `rig` for a host that is wrong about the world. With a `limb`
    of None, the session itself begins with the sweep."""
    rig, clock, events = rig or world.rig, VirtualClock(world), list(events)
    if limb == "measured first":
        first = [each for at_s, each in events if at_s <= 0 and isinstance(each, Adjustment)]
        limb = None if holding else measure(world, rig, *first[-1:])
    with ExitStack() as stack:
        runner = running = None
        if law is not None:
            name = getattr(law, "__name__", type(law).__name__)
            running = RunningLaw(name, os.memfd_create("myoexo-law-errors"))
            stack.callback(os.close, running.errors_fd)
            runner = _Delaying(law, name, rig, profile, running.errors_fd)
            runner.clock = clock
        records = RingRecords(rig, law_columns=runner.columns if runner else None)
        controller = build_controller(rig, profile, holding, runner, limb)
        plant = world.plant = Ring(PLANT)
        info = new_info(holding=holding)
        recorder = Recorder(folder, rig, profile, records, {"plant": plant}, info, running, limb)
        stack.enter_context(recorder)
        stack.enter_context(runner or nullcontext())
        ending: list[Event] = [
            (seconds, Request.QUIT),
            (seconds, partial(_take_limb, controller)),
            (seconds, partial(_record_the_ending, controller, recorder)),
        ]
        script = _Script([*events, *ending], clock, recorder)
        try:
            with open_loop(rig, controller, clock, script, records) as loop:
                loop.motor = _Misreporting(loop.motor, world)
                loop.run()
        finally:
            records.publish()
            plant.publish()
            recorder.flush()
    return open_session(folder)


class _Sweeping:
    """Plays the operator of a sweep, and keeps no record."""

    def __init__(self, adjustment: Adjustment) -> None:
        self.adjustment, self.request = adjustment, Request.NONE

    def read(self, now_ns: int) -> Request:
        request, self.request = self.request, Request.NONE
        return request

    def keeping_up(self) -> bool:
        return True

    def put(self, rows: Rows, tick: memoryview) -> None:
        pass


def measure(world: World, rig: Rig, allowed: Adjustment | None = None) -> Measurement | None:
    """What the real sweep finds of this world's limb when it is relaxed, unless it is stopped.
    It runs on a copy, so the world itself is left as it was."""
    if rig.joint.weight_bearing:
        return None
    limb, allowed = world.joint.relaxed(), allowed or Adjustment()
    if (key := pickle.dumps((world.rig, rig, allowed, limb))) not in _MEASUREMENTS:
        silence = np.full((1, rig.source.inputs), FULL_SCALE // 2, np.uint16)
        twin = World(world.rig, Playback(silence, silence, {rig.angle_name: np.zeros(1)}), limb)
        clock, controller, operator = VirtualClock(twin), build_sweeper(rig), _Sweeping(allowed)
        with open_loop(rig, controller, clock, operator, operator) as loop:
            state, limb_state = controller.state.supervisor, controller.state.joint.limb
            for number in count():
                if number == round(ARM_AT_S * 1000):
                    operator.request = Request.ARM
                loop.tick(clock.now_ns())
                clock.sleep_until(clock.now_ns() + MS)
                asked = number > ARM_AT_S * 1000 and number % 100 == 0
                if asked and (
                    limb_state.stage == MEASURED or state.state not in (ARMING, MEASURING)
                ):
                    break
        _MEASUREMENTS[key] = Measurement.of(limb_state)
    return _MEASUREMENTS[key]


def record(world: World, seconds: float) -> Recording:
    """The wearer's performance as it comes through the sampler, with the motor off."""
    rig, clock, blocks = world.rig, VirtualClock(world), []
    # A bridge buffers its samples; a bare ADC or a sensor must be read on every tick.
    on_the_limb = any(sensor.name != "joint_deg" for sensor in rig.sensors)
    stride_ns = 50 * MS if world.bridge and not on_the_limb else MS
    with open_sampler(rig, clock) as sampler:
        world.signals.begin()
        end_ns = clock.now_ns() + round(seconds * SECOND)
        while (now_ns := clock.now_ns()) < end_ns:
            clock.sleep_until(min(now_ns + stride_ns, end_ns))
            blocks.append(sampler.read(clock.now_ns()).rows)
    columns = dict(zip(rig.names, np.concatenate(blocks).T[1:], strict=True))
    return Recording(columns, rig.source.rate_hz, source="the calibration")
