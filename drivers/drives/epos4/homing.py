"""Referencing an EPOS4, with nobody in the device.

The joint feels for both end stops. Anything else that blocks it makes the way between them too
short. Being told where it is (homing method 37) is a step of its own, which moves nothing.
"""

from collections.abc import Generator
from dataclasses import replace

from myoexo.controller.interfaces import MS, Clock
from myoexo.controller.limits import Limits
from myoexo.drivers.drives.epos4 import objects
from myoexo.drivers.drives.epos4.cia402 import Control
from myoexo.drivers.drives.epos4.driver import Epos4
from myoexo.drivers.drives.epos4.exchanges import Access, Asking, Dialogue
from myoexo.drivers.drives.epos4.objects import CONTROLWORD, Request
from myoexo.drivers.drives.epos4.settings import Epos4Base

SPEED_DEG_S, TORQUE_SHARE = 15.0, 0.3  # of the rig's torque limit: enough to lift an empty brace
_HOME_HERE = 37
_FURTHEST_DEG = 200.0  # more than any joint has
_STILL_NS, _STILL_DEG = 120 * MS, 0.2  # well before the drive faults on its following error
_SPAN_ERROR_DEG = 3.0  # the gear's play, and the error of a protractor
_CLEAR_DEG = 2.0  # of the range's end, where the joint is left


class Homing(Epos4):
    """Once it is told to prepare, it runs until `done`, or until there is a `problem`.

    With `at_deg` it tells the drive that angle. Without, it finds the angle, and leaves it there.
    """

    def __init__(
        self,
        access: Access,
        clock: Clock,
        settings: Epos4Base,
        limits: Limits,
        at_deg: float | None,
    ) -> None:
        gentle = replace(limits, speed_deg_s=SPEED_DEG_S, torque_nm=TORQUE_SHARE * limits.torque_nm)
        super().__init__(access, clock, settings, replace(gentle, yield_nm=0.0))
        self.at_deg, self.problem = at_deg, ""
        self.started = self.done = False

    def _hindrance(self) -> int:
        return self._unfit

    def _apply_own_limits(self) -> Dialogue:
        yield Request(objects.PROFILE_RPM, self._settings.rpm(SPEED_DEG_S))
        yield Request(objects.MIN_POSITION, -(1 << 31))
        yield Request(objects.MAX_POSITION, (1 << 31) - 1)

    def _follow(self) -> Dialogue:
        self.started = True
        yield from self._explore() if self.at_deg is None else self._refer(self.at_deg)
        self.done = not self.problem
        yield from self._keep_safe()

    def _explore(self) -> Dialogue:
        low_deg, high_deg = self._settings.straight_stop_deg or 0, self._settings.bent_stop_deg or 0
        if (yield from self._move(_FURTHEST_DEG)) > _FURTHEST_DEG - _SPAN_ERROR_DEG:
            self.problem = "met no end stop. Check drive.gear_ratio, and that the brace is coupled"
            return
        span_deg = -(yield from self._move(low_deg - high_deg - 2 * _SPAN_ERROR_DEG))
        if abs(span_deg - (high_deg - low_deg)) > _SPAN_ERROR_DEG:
            self.problem = (
                f"moved {span_deg:.0f}° from its bent stop, and the rig's stops are "
                f"{high_deg - low_deg:.0f}° apart. Free the joint, check them and drive.gear_ratio"
            )
            return
        clear_deg = self._limits.min_deg + _CLEAR_DEG - low_deg
        self.at_deg = low_deg + (yield from self._move(clear_deg))

    def _move(self, by_deg: float) -> Generator[Asking, int, float]:
        """Until the joint stands, at the target or against something. Returns how far it went."""
        start = last = yield Request(objects.POSITION)
        yield Request(objects.TARGET, start + round(by_deg * self._counts_per_deg))
        yield Request(CONTROLWORD, Control.START_MOVE)
        moved_ns = self._now_ns
        while self._now_ns - moved_ns < _STILL_NS:
            yield from self._read_position()
            if abs((self._counts - last) / self._counts_per_deg) > _STILL_DEG:
                last, moved_ns = self._counts, self._now_ns
        yield from self._read_status(ready=True)
        if not self._joint.enabled:
            cause = self._settings.describe(self._joint.error)
            self.problem = f"stopped, and the drive reports {cause}"
            yield from self._keep_safe()
        yield Request(CONTROLWORD, Control.DISABLE_VOLTAGE)  # so that it stops pressing
        yield from self._enable()
        return (self._counts - start) / self._counts_per_deg

    def _refer(self, at_deg: float) -> Dialogue:
        counts = self._settings.counts(at_deg)
        yield Request(objects.HOME_OFFSET, 0)
        yield Request(objects.HOME_POSITION, counts)
        yield Request(objects.HOMING_METHOD, _HOME_HERE)
        yield Request(objects.MODE, objects.HOMING)
        while (yield Request(objects.MODE_SHOWN)) != objects.HOMING:
            pass
        yield Request(CONTROLWORD, Control.START_HOMING)
        while not (self._referenced and abs(self._joint.angle_deg - at_deg) < _STILL_DEG):
            yield from self._read_status(ready=True)
            yield from self._read_position()
