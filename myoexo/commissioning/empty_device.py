"""A rig with nobody in it, stepped by hand through the loop and controller that a session uses."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from myoexo.commissioning.capture import Capture
from myoexo.commissioning.device_check import ticks
from myoexo.controller.device_settings import Ports
from myoexo.controller.intent import Held
from myoexo.controller.interfaces import MS, SAFE, SECOND, Clock, Joint, Motor, Request, Samples
from myoexo.controller.loop import Loop
from myoexo.controller.safety.faults import FINE, Finding
from myoexo.controller.safety.limits import Adjustment, Limits
from myoexo.controller.safety.supervisor import ARMING_TIMEOUT_NS, State
from myoexo.controller.therapies.mirror import Mirror
from myoexo.controller.tick import Controller, Decision, Inputs
from myoexo.rig.rig_file import Rig
from myoexo.rig.sampler import Sampler, open_sampler
from myoexo.rig.wiring import build_safety

_FASTEST_DEG_S, _GLIDE_DEG_S = 20.0, 5.0


def gentle_limits(rig: Rig, fastest_deg_s: float) -> Limits:
    """With no limb's weight to carry, which would throw an empty brace upwards, and no trust in
    what has yet to be measured."""
    torque_nm = rig.limits.torque_nm / 2
    speed_deg_s = min(rig.limits.speed_deg_s, fastest_deg_s)
    gentle = replace(rig.bounds, speed_deg_s=speed_deg_s, torque_nm=torque_nm, yield_nm=torque_nm)
    return replace(gentle, limb_nm=0.0, damper_nms_deg=0.0, cuff_sensor=False)


class Reading(NamedTuple):
    """At each new report of the drive, while it is driven."""

    angle_deg: float
    asked_deg_s: float
    drive_nm: float
    cuff_nm: float
    report_age_ms: float
    sample_age_ms: float


class _Aim(Held):
    goal_deg: float | None = None  # without one, wherever the joint is

    def push(self, samples: Samples, joint: Joint) -> Finding:
        self.estimate = joint.angle_deg if self.goal_deg is None else self.goal_deg
        return FINE

    def unready(self) -> Finding:
        return FINE


class EmptyDevice:
    """It is the loop's operator and its records."""

    adjustment = Adjustment()
    decision: Decision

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
        self.stop_pressed, self.ticked_ns = False, 0
        self._witness = rig.column("joint_deg")
        self._aim, self._request, limits = _Aim(), Request.NONE, gentle_limits(rig, fastest_deg_s)
        self._safety = build_safety(rig, limits, FINE)
        self._controller = Controller(self._aim, Mirror(limits), self._safety)

    @contextmanager
    def opened(self, ports: Ports) -> Iterator[tuple[Motor, Sampler]]:
        """However the block ends, the safe state comes first (S9)."""
        with (
            self._capture.drive(self.rig.drive, ports, self._safety.limiter.limits) as motor,
            open_sampler(self.rig, ports) as sampler,
        ):
            self._loop = Loop(self.clock, sampler, motor, sampler, self, self._controller, self)
            try:
                self.run(0.3)
                yield motor, sampler
            finally:
                try:
                    motor.write(SAFE, self.clock.now_ns())
                finally:
                    sampler.feed(False, self.clock.now_ns())

    @property
    def active(self) -> bool:
        return self.decision.state is State.ACTIVE

    def run(self, seconds: float, until: Callable[[], bool] = bool) -> bool:
        """Whether `until` came true in that time."""
        for now_ns in ticks(self.clock, seconds * SECOND):
            self._loop.tick(now_ns)
            if until():
                return True
        return False

    def arm(self) -> Finding:
        """Holds the joint where it is, or gives the reason why not."""
        self._aim.goal_deg, self._request = None, Request.ARM
        self.run(ARMING_TIMEOUT_NS / SECOND + 1, lambda: self.decision.state is not State.ARMING)
        if not self.active:
            return self.decision.cause if self.decision.obstacle == FINE else self.decision.obstacle
        self._aim.goal_deg = self.angle_deg
        self.run(0.5, lambda: not self.active)
        return self.decision.cause

    def glide(self, to_deg: float, deg_s: float = _GLIDE_DEG_S) -> Finding:
        from_deg, start_ns = self.angle_deg, self.clock.now_ns()

        def steer() -> bool:
            most_deg = deg_s * (self.clock.now_ns() - start_ns) / SECOND
            self._aim.goal_deg = from_deg + min(max(to_deg - from_deg, -most_deg), most_deg)
            return not self.active

        self.run(abs(to_deg - from_deg) / deg_s + 1, steer)
        return self.decision.cause

    def disarm(self) -> None:
        self._request = Request.STOP
        self.run(2, lambda: not self.decision.command.power)
        self.run(0.5)

    def read(self, now_ns: int) -> Request:
        request, self._request = self._request, Request.NONE
        return request

    def keeping_up(self) -> bool:
        return True

    def put(
        self, inputs: Inputs, decision: Decision, sent_ns: int, missed: int, lost_frames: int
    ) -> None:
        rows, self.stop_pressed, _ = inputs.samples
        self.decision, self.ticked_ns = decision, inputs.now_ns
        # Both stand from the last moment with power, since some drives tell nothing after it.
        if decision.command.power:
            self.angle_deg = inputs.joint.angle_deg
            if self._witness and len(rows):
                self.sensor_deg = rows.item(-1, self._witness)
        if len(rows):
            self._sample_ms = inputs.now_ns / MS - 1000 * float(rows[:, 0].mean())
            self._cuff_nm = rows.item(-1, self._cuff) if self._cuff else math.nan
        if self.active and (joint := inputs.joint).stamp_ns != self._stamp_ns:
            self._stamp_ns, deg_s = joint.stamp_ns, self._safety.limiter.path.speed_deg_s
            ages_ms = (inputs.now_ns - joint.stamp_ns) / MS, self._sample_ms
            self.readings.append(
                Reading(joint.angle_deg, deg_s, joint.torque_nm, self._cuff_nm, *ages_ms)
            )
