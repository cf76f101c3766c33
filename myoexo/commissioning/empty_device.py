"""A rig with nobody in it, stepped by hand through the loop and controller that a session uses."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from myoexo.commissioning.capture import Capture
from myoexo.commissioning.device_check import ticks
from myoexo.controller.device_settings import Ports
from myoexo.controller.intent import PRESCRIBED, unestimated
from myoexo.controller.interfaces import (
    MS,
    SAFE,
    SECOND,
    Clock,
    Command,
    Mode,
    Motor,
    Request,
    Rows,
)
from myoexo.controller.limits import Adjustment, Limits
from myoexo.controller.loop import Loop
from myoexo.controller.safety.faults import FINE, Finding
from myoexo.controller.safety.supervisor import ACTIVE, ARMING, ARMING_TIMEOUT_NS
from myoexo.controller.therapies.descriptors import HELD
from myoexo.controller.therapies.therapy import therapy
from myoexo.controller.tick import Controller
from myoexo.rig.rig_file import Rig
from myoexo.rig.sampler import Sampler, open_sampler
from myoexo.rig.wiring import build_joint, unweighed
from myoexo.runtime.tick_records import FAULTS

_FASTEST_DEG_S, _GLIDE_DEG_S = 20.0, 5.0


def gentle_limits(rig: Rig, fastest_deg_s: float) -> Limits:
    """With no wearer to give way to, and no trust in what has yet to be measured."""
    speed_deg_s = min(rig.limits.speed_deg_s, fastest_deg_s)
    return replace(
        rig.bounds,
        speed_deg_s=speed_deg_s,
        therapy_deg_s=speed_deg_s,
        torque_nm=rig.limits.torque_nm / 2,
        yield_nm=math.inf,
        damper_nms_deg=0.0,
        droppable_nm=math.inf,
        cuff_sensor=False,
        worn=False,
    )


class Reading(NamedTuple):
    """At each new report of the drive, while it is driven."""

    angle_deg: float
    asked_deg_s: float
    drive_nm: float
    cuff_nm: float
    report_age_ms: float
    sample_age_ms: float


class EmptyDevice:
    """It is the loop's operator and its records."""

    adjustment = Adjustment()

    def __init__(
        self,
        rig: Rig,
        clock: Clock,
        capture: Capture | None = None,
        fastest_deg_s: float = _FASTEST_DEG_S,
    ) -> None:
        self.rig, self.clock, self._capture = rig, clock, capture or Capture()
        self.readings: list[Reading] = []
        self._cuff, self._cuff_nm, self._stamp_ns = rig.column("cuff_nm"), math.nan, 0
        self._sample_ms = 0.0
        self.angle_deg = self.sensor_deg = math.nan  # the drive's last, and joint_deg's
        self.ticked_ns = 0
        self._witness = rig.column("joint_deg")
        self._goal_deg: float | None = None  # without one, wherever the joint is
        self._request, limits = Request.NONE, gentle_limits(rig, fastest_deg_s)
        joint = build_joint(rig, limits, therapy(HELD), unweighed(limits))
        self._controller = Controller(unestimated(PRESCRIBED), joint, limits, rig.source.rate_hz)
        self._state = self._controller.state
        self.tick = self._state.tick

    @contextmanager
    def opened(self, ports: Ports) -> Iterator[tuple[Motor, Sampler]]:
        """However the block ends, the safe state comes first (S9)."""
        with (
            self._capture.drive(self.rig.drive, ports, self._controller.limits) as motor,
            open_sampler(self.rig, ports) as sampler,
        ):
            self._loop = Loop(self.clock, sampler, motor, sampler, self, self._controller, self)
            try:
                self.run(0.8)  # until it may arm
                yield motor, sampler
            finally:
                try:
                    motor.write(SAFE, self.clock.now_ns())
                finally:
                    sampler.feed(False, self.clock.now_ns())

    @property
    def active(self) -> bool:
        return bool(self.tick.state == ACTIVE)

    @property
    def stop_pressed(self) -> bool:
        return bool(self.tick.stop_pressed)

    @property
    def command(self) -> Command:
        mode, *fields = (getattr(self.tick.command, name).item() for name in Command._fields)
        return Command(Mode(mode), *fields)

    @property
    def cause(self) -> Finding:
        return Finding(FAULTS[self.tick.fault], int(self.tick.fault_detail))

    def run(self, seconds: float, until: Callable[[], bool] = bool) -> bool:
        """Whether `until` came true in that time."""
        for now_ns in ticks(self.clock, seconds * SECOND):
            self._loop.tick(now_ns)
            if until():
                return True
        return False

    def arm(self) -> Finding:
        """Holds the joint where it is, or gives the reason why not."""
        self._goal_deg, self._request = None, Request.ARM
        self.run(ARMING_TIMEOUT_NS / SECOND + 1, lambda: self.tick.state != ARMING)
        if not self.active:
            obstacle = Finding(FAULTS[self.tick.obstacle], int(self.tick.obstacle_detail))
            return self.cause if obstacle == FINE else obstacle
        self._goal_deg = self.angle_deg
        self.run(0.5, lambda: not self.active)
        return self.cause

    def glide(self, to_deg: float, deg_s: float = _GLIDE_DEG_S) -> Finding:
        from_deg, start_ns = self.angle_deg, self.clock.now_ns()

        def steer() -> bool:
            most_deg = deg_s * (self.clock.now_ns() - start_ns) / SECOND
            self._goal_deg = from_deg + min(max(to_deg - from_deg, -most_deg), most_deg)
            return not self.active

        self.run(abs(to_deg - from_deg) / deg_s + 1, steer)
        return self.cause

    def disarm(self) -> None:
        self._request = Request.STOP
        self.run(2, lambda: not self.tick.command.power)
        self.run(0.5)

    def read(self, now_ns: int) -> Request:
        request, self._request = self._request, Request.NONE
        return request

    def keeping_up(self) -> bool:
        return True

    def put(self, rows: Rows, _: memoryview) -> None:
        tick, joint = self.tick, self.tick.joint
        self.ticked_ns = now_ns = round(tick.time_s * SECOND)
        # Both stand from the last moment with power, since some drives tell nothing after it.
        if tick.command.power:
            self.angle_deg = float(joint.angle_deg)
            if self._witness and len(rows):
                self.sensor_deg = rows.item(-1, self._witness)
        goal_deg = self.angle_deg if self._goal_deg is None else self._goal_deg
        self.adjustment = Adjustment(hold_deg=goal_deg)
        if len(rows):
            self._sample_ms = now_ns / MS - 1000 * float(rows[:, 0].mean())
            self._cuff_nm = rows.item(-1, self._cuff) if self._cuff else math.nan
        if self.active and joint.stamp_ns != self._stamp_ns:
            self._stamp_ns, deg_s = joint.stamp_ns, self._state.joint.envelope.path_deg_s
            ages_ms = (now_ns - joint.stamp_ns) / MS, self._sample_ms
            self.readings.append(
                Reading(joint.angle_deg, deg_s, joint.torque_nm, self._cuff_nm, *ages_ms)
            )
