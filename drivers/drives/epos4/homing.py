"""Referencing an EPOS4, with nobody in the device.

The joint feels for its end stop. Anything else that blocks it would give a wrong angle, so it must
then cross its whole range. Only after that is the drive told where it is (homing method 37).
"""

from collections.abc import Generator
from dataclasses import replace

from myoexo.controller.interfaces import MS, Clock
from myoexo.controller.safety.limits import Limits
from myoexo.drivers.drives.epos4 import objects
from myoexo.drivers.drives.epos4.cia402 import Control
from myoexo.drivers.drives.epos4.driver import Epos4
from myoexo.drivers.drives.epos4.exchanges import Access, Asking, Dialogue
from myoexo.drivers.drives.epos4.objects import CONTROLWORD, Entry, Request
from myoexo.drivers.drives.epos4.serial import profile_settings
from myoexo.drivers.drives.epos4.settings import Epos4Base

SPEED_DEG_S, TORQUE_SHARE = 15.0, 0.3  # of the rig's torque limit: enough to lift an empty brace
_HOME_HERE = 37
_FURTHEST_DEG = 170.0  # more than any joint has
_STILL_NS, _STILL_DEG = 120 * MS, 0.2  # well before the drive faults on its following error
_SHORT_DEG = 2.0  # a range may end at the other stop
_CLEAR_DEG = 2.0  # of the range's end, where the joint is left


class Homing(Epos4):
    """Once it is told to prepare, it runs until `done`, or until there is a `problem`.

    With `at_deg` the joint is known to be at that angle, and nothing moves.
    """

    operating_mode = objects.PROFILE_POSITION

    def __init__(
        self,
        access: Access,
        clock: Clock,
        settings: Epos4Base,
        limits: Limits,
        at_deg: float | None,
    ) -> None:
        gentle = replace(limits, speed_deg_s=SPEED_DEG_S, torque_nm=TORQUE_SHARE * limits.torque_nm)
        super().__init__(access, clock, settings, gentle)
        self._at_deg, self.problem = at_deg, ""
        self.started = self.done = False

    def _hindrance(self) -> int:
        return self._unfit

    def _mode_settings(self) -> dict[Entry, int]:
        return profile_settings(self._settings, SPEED_DEG_S) | {
            objects.PROFILE_RPM: self._settings.rpm(SPEED_DEG_S),
            objects.MIN_POSITION: -(1 << 31),
            objects.MAX_POSITION: (1 << 31) - 1,
        }

    def _follow(self) -> Dialogue:
        self.started = True
        at_deg = (yield from self._explore()) if self._at_deg is None else self._at_deg
        if not self.problem:
            yield from self._refer(at_deg)
        yield from self._keep_safe()

    def _explore(self) -> Generator[Asking, int, float]:
        """Returns the angle at which it leaves the joint."""
        stop_deg, limits = self._settings.end_stop_deg or 0.0, self._limits
        if (yield from self._move(-_FURTHEST_DEG)) < _SHORT_DEG - _FURTHEST_DEG:
            self.problem = "met no end stop. Check drive.gear_ratio, and that the brace is coupled"
            return 0.0
        at_deg = stop_deg + (yield from self._move(limits.max_deg - stop_deg))
        if at_deg < limits.max_deg - _SHORT_DEG:
            self.problem = self.problem or (
                f"moves freely over {at_deg - stop_deg:.0f}°, and the rig's range ends "
                f"{limits.max_deg - stop_deg:.0f}° from the stop. Free the joint, and check "
                "drive.end_stop_deg and drive.gear_ratio"
            )
            return 0.0
        return at_deg + (yield from self._move(limits.min_deg + _CLEAR_DEG - at_deg))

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
        self.done = True
