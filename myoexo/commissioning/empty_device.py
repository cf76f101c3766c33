"""A rig with nobody in it, stepped by hand through the loop and controller that a session uses."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from myoexo.commissioning.device_check import ticks
from myoexo.controller.device_settings import Ports
from myoexo.controller.intent import Held
from myoexo.controller.interfaces import SAFE, SECOND, Clock, Joint, Motor, Request, Samples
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


def gentle_limits(rig: Rig) -> Limits:
    """With no limb's weight to carry, which would throw an empty brace upwards."""
    torque_nm = rig.limits.torque_nm / 2
    speed_deg_s = min(rig.limits.speed_deg_s, _FASTEST_DEG_S)
    return replace(
        rig.bounds, speed_deg_s=speed_deg_s, torque_nm=torque_nm, yield_nm=torque_nm, limb_nm=0.0
    )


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

    def __init__(self, rig: Rig, clock: Clock) -> None:
        self.rig, self.clock = rig, clock
        self.angle_deg = self.sensor_deg = math.nan  # the drive's last, and joint_deg's
        self.stop_pressed, self.ticked_ns = False, 0
        self._witness = rig.column("joint_deg")
        self._aim, self._request, limits = _Aim(), Request.NONE, gentle_limits(rig)
        self._controller = Controller(self._aim, Mirror(limits), build_safety(rig, limits, FINE))

    @contextmanager
    def opened(self, ports: Ports) -> Iterator[tuple[Motor, Sampler]]:
        """However the block ends, the safe state comes first (S9)."""
        with (
            self.rig.drive.open(ports, gentle_limits(self.rig)) as motor,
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

    def glide(self, to_deg: float) -> Finding:
        from_deg, start_ns = self.angle_deg, self.clock.now_ns()

        def steer() -> bool:
            most_deg = _GLIDE_DEG_S * (self.clock.now_ns() - start_ns) / SECOND
            self._aim.goal_deg = from_deg + min(max(to_deg - from_deg, -most_deg), most_deg)
            return not self.active

        self.run(abs(to_deg - from_deg) / _GLIDE_DEG_S + 1, steer)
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
