"""What the driver does on either link: it checks the drive, enables it, and keeps it safe.

A failed encoder makes the servo run away faster than the host can react. So the drive must have
Hall sensors, against which it checks the encoder, and every fault cuts its power stage. That
check takes a part of a motor turn, so near full speed the motor is also left little spare torque.
"""

import math
from abc import ABC, abstractmethod
from typing import Self

from myoexo.controller.interfaces import (
    MS,
    NEVER_NS,
    SAFE,
    SECOND,
    TICK_NS,
    Clock,
    Command,
    Joint,
    Mode,
)
from myoexo.controller.limits import GEAR_LOSS, Limits
from myoexo.drivers.drives.epos4 import cia402, objects
from myoexo.drivers.drives.epos4.cia402 import Control, DriveState
from myoexo.drivers.drives.epos4.exchanges import TIMEOUT_NS, Access, Dialogue, Exchanges
from myoexo.drivers.drives.epos4.objects import CONTROLWORD, Request
from myoexo.drivers.drives.epos4.profile import RAMP_S, Profile
from myoexo.drivers.drives.epos4.settings import (
    OLD_FIRMWARE,
    OTHER_RESOLUTION,
    OTHER_UNIT,
    REFUSED,
    SENSOR_FAULTS,
    TOO_WEAK,
    UNCHECKED_ENCODER,
    UNREFERENCED,
    Epos4Base,
)
from myoexo.errors import InputError

_CUT_POWER = 0  # the other reactions are ramps, which servo on the encoder
_HALL_SENSORS, _ENCODERS = 0x10_0000, 0x00_FFFF
_SLOWEST_EXCHANGE_NS = 4_700_000
_OPEN_TIMEOUT_NS, _PATIENCE_NS = 1500 * MS, 40 * MS  # so that a slow link is told from a dead one
_LATE_NS, _JOLT_NS, _OLDEST_TORQUE_NS = 36 * MS, 30 * MS, 70 * MS
_LIMIT_MARGIN_DEG, _FOLLOWING_DEG, _QUICK_STOP_S = 2.0, 4.0, 0.04
_FAST_FROM, _FAST_UNTIL = 0.6, 0.5  # of the speed limit; from less, a runaway is cut in time
_YIELD_ROOM = 1.15  # the motor must be able to pass the torque at which the device gives way
_CEILING_STEP_NM = 0.25  # less than that room; each change costs an exchange


class Epos4(ABC):
    def __init__(self, access: Access, clock: Clock, settings: Epos4Base, limits: Limits) -> None:
        self._clock, self._settings, self._limits = clock, settings, limits
        self._joint, self._command, self._state = Joint(), SAFE, DriveState.NOT_READY
        self._counts_per_deg = settings.counts_per_deg
        self._nm_per_unit = self._nm_per_ma = self._ceiling_nm = 0.0
        self._profile = Profile(limits, settings.period_ms, 0.0)
        self._own_limit_ma: int | None = None
        self._repeat_ns: int | None = None
        self._now_ns = self._aimed_ns = self._jolted_ns = self._weighed_ns = NEVER_NS
        self._unfit = self._sensor_fault = self._counts = 0
        self._referenced = False
        self._exchanges = Exchanges(access, self._configure())

    def _apply_own_limits(self) -> Dialogue:
        """After the common limits, which it may override."""
        yield from ()

    @abstractmethod
    def _follow(self) -> Dialogue:
        """Once the drive is enabled, for ever."""

    def __enter__(self) -> Self:
        exchanges, settings = self._exchanges, self._settings
        deadline_ns, heard = self._clock.now_ns() + _OPEN_TIMEOUT_NS, False
        exchanges.timeout_ns, problem = _PATIENCE_NS, ""
        while self._joint.stamp_ns == NEVER_NS and not problem:
            self.read(now_ns := self._clock.now_ns())
            self.write(SAFE, now_ns)
            heard |= exchanges.in_step
            self._clock.sleep_until(now_ns + TICK_NS)
            if exchanges.refused:
                problem = (
                    "refused its set-up. Check that it is an EPOS4, and that drive.node is its ID"
                )
            elif now_ns > deadline_ns:
                problem = "keeps falling silent" if heard else "does not answer"
                problem += f" {settings.if_silent}"
        if self._unfit:
            problem = f"reports {settings.errors[self._unfit]}"
        elif not problem and exchanges.quickest_ns > _SLOWEST_EXCHANGE_NS:
            problem = (
                f"takes {exchanges.quickest_ns / MS:.0f} ms to answer, which is too slow to move "
                "smoothly. Set the USB adapter's latency timer to 1 ms, as deploy/install.sh does"
            )
        if problem:
            raise InputError(f"The drive on {settings.port} {problem}.")
        exchanges.timeout_ns = TIMEOUT_NS
        return self

    def __exit__(self, *_: object) -> None:
        # Spaced out, so that at least one of each finds the link idle. The gear holds the joint.
        stop = Request(CONTROLWORD, Control.QUICK_STOP)
        off = Request(CONTROLWORD, Control.DISABLE_VOLTAGE)
        own_limit = Request(objects.CURRENT_LIMIT_MA, self._own_limit_ma)
        access = self._exchanges.access
        for request in (stop, stop, off, off, own_limit, own_limit, *access.farewell()):
            access.feed(now_ns := self._clock.now_ns())
            access.send(request)
            self._clock.sleep_until(now_ns + TIMEOUT_NS)

    def read(self, now_ns: int) -> Joint:
        exchanges = self._exchanges
        if now_ns >= exchanges.quiet_until_ns:
            exchanges.listen(now_ns)
        if exchanges.refused:
            return self._joint._replace(enabled=False, error=REFUSED)
        return self._joint

    def write(self, command: Command, now_ns: int) -> bool:
        exchanges, was, mode = self._exchanges, self._command.mode, command.mode
        self._command, self._now_ns = command, now_ns
        if mode is was and now_ns < exchanges.quiet_until_ns and self._repeat_ns is None:
            return False
        was_safe, safe = was is Mode.SAFE, mode is Mode.SAFE
        if safe and not was_safe:
            # This one does not wait its turn. It may collide with an exchange, so it is repeated.
            if exchanges.pending:
                self._repeat_ns = exchanges.sent_ns + exchanges.quickest_ns - TICK_NS // 2
            self._stop(now_ns)
            return True
        if self._repeat_ns is not None and now_ns >= self._repeat_ns:
            self._repeat_ns = None
            if safe:
                self._stop(now_ns)
        exchanges.access.feed(now_ns)
        if was_safe and not safe:
            exchanges.refused, self._joint = False, self._joint._replace(enabled=False, error=0)
            exchanges.begin(self._operate())
        exchanges.go_on(now_ns)
        return self._aimed_ns == now_ns

    def _stop(self, now_ns: int) -> None:
        self._exchanges.send(Request(CONTROLWORD, Control.QUICK_STOP), now_ns)
        self._exchanges.begin(self._keep_safe())

    def _next_rpm(self, slack_deg_s: float = 0.0) -> int:
        elapsed_ns, self._aimed_ns = self._now_ns - self._aimed_ns, self._now_ns
        # After a late set-point the servo stops and catches up, and that torque is not the limb's.
        if self._command.mode is Mode.POSITION and elapsed_ns > _LATE_NS:
            self._jolted_ns = self._now_ns
        deg_s = self._profile.speed_deg_s(self._command, elapsed_ns / SECOND, slack_deg_s)
        return self._settings.rpm(deg_s)

    def _next_target(self, lead_s: float) -> int:
        return self._settings.counts(self._profile.target_deg(self._command, lead_s))

    def _configure(self) -> Dialogue:
        yield Request(CONTROLWORD, Control.DISABLE_VOLTAGE)
        yield from self._apply_limits()
        yield from self._keep_safe()

    def _check_fitness(self) -> Dialogue:
        firmware = (yield Request(objects.REVISION)) >> 16
        sensors = yield Request(objects.SENSORS)
        counts = yield Request(objects.COUNTS_PER_TURN)
        flaws = {
            OLD_FIRMWARE: firmware < self._settings.oldest_firmware,
            UNCHECKED_ENCODER: not (sensors & _HALL_SENSORS and sensors & _ENCODERS),
            OTHER_RESOLUTION: counts not in (0, self._settings.counts_per_turn),
            OTHER_UNIT: (yield Request(objects.VELOCITY_UNIT)) != objects.RPM,
        }
        self._unfit = next((code for code, found in flaws.items() if found), 0)

    def _apply_limits(self) -> Dialogue:
        """Also before each enabling, since a drive that has rebooted has forgotten them."""
        settings, limits = self._settings, self._limits
        yield from self._check_fitness()
        readings: list[list[int]] = [[], [0]]
        while readings[-1] != readings[-2]:  # a repeated reply would pass for the next value
            readings.append([])
            for entry in (
                objects.NOMINAL_MA,
                objects.TORQUE_CONSTANT_UNM_A,
                objects.CURRENT_LIMIT_MA,
            ):
                readings[-1].append((yield Request(entry)))
        nominal_ma, unm_a, limit_ma = readings[-1]
        nm_per_ma = unm_a * 1e-9 * settings.gear_ratio
        self._own_limit_ma = limit_ma = self._own_limit_ma or limit_ma
        self._exchanges.refused |= not nominal_ma * nm_per_ma
        if 0 < limit_ma * nm_per_ma < min(limits.yield_nm, 0.9 * limits.torque_nm):
            self._unfit = self._unfit or TOO_WEAK
        if self._unfit or self._exchanges.refused:
            yield from self._keep_safe()
        self._nm_per_unit = settings.direction * nominal_ma * nm_per_ma / 1000
        self._nm_per_ma = nm_per_ma
        yield from self._limit_torque(limits.torque_nm)
        ends_deg = limits.min_deg - _LIMIT_MARGIN_DEG, limits.max_deg + _LIMIT_MARGIN_DEG
        low, high = sorted(map(settings.counts, ends_deg))
        ramp = settings.rpm(limits.speed_deg_s / RAMP_S)
        values = {
            objects.FAULT_REACTION: _CUT_POWER,
            objects.MAX_RPM: settings.rpm(limits.speed_deg_s),
            objects.MAX_PROFILE_RPM: settings.rpm(limits.speed_deg_s),
            objects.MAX_ACCELERATION_RPM_S: 2 * ramp,  # which also bounds a quick stop
            objects.ACCELERATION_RPM_S: ramp,
            objects.DECELERATION_RPM_S: ramp,
            objects.QUICK_STOP_RPM_S: settings.rpm(limits.speed_deg_s / _QUICK_STOP_S),
            objects.FOLLOWING_WINDOW: round(_FOLLOWING_DEG * abs(self._counts_per_deg)),
            objects.MIN_POSITION: low,
            objects.MAX_POSITION: high,
            objects.MODE: objects.PROFILE_POSITION,
        }
        for entry, value in values.items():
            yield Request(entry, value)
        yield from self._apply_own_limits()
        yield from self._read_temperature()

    def _limit_torque(self, torque_nm: float) -> Dialogue:
        # Never raised, since the drive's own limit protects the motor.
        limit_ma = min(self._own_limit_ma or 0, int(torque_nm / self._nm_per_ma))
        yield Request(objects.CURRENT_LIMIT_MA, limit_ma)
        self._ceiling_nm = torque_nm

    def _needed_nm(self) -> float:
        """Near full speed, only what it takes to move the limb and to feel it resist."""
        limits, deg_s = self._limits, self._profile.path_deg_s
        share = _FAST_UNTIL if self._ceiling_nm < limits.torque_nm else _FAST_FROM
        if abs(deg_s) < share * limits.speed_deg_s:
            return limits.torque_nm
        weight_nm = self._command.torque_nm
        lifted_nm = GEAR_LOSS * abs(weight_nm) if weight_nm * deg_s > 0 else 0.0
        needed_nm = _YIELD_ROOM * limits.yield_nm + lifted_nm
        if abs(needed_nm - self._ceiling_nm) < _CEILING_STEP_NM:
            return self._ceiling_nm
        return min(needed_nm, limits.torque_nm)

    def _keep_safe(self) -> Dialogue:
        while True:
            yield Request(CONTROLWORD, Control.QUICK_STOP)
            yield from self._read_status(ready=False)
            yield from self._read_torque()
            yield from self._read_position()

    def _operate(self) -> Dialogue:
        yield Request(CONTROLWORD, Control.DISABLE_VOLTAGE)
        yield from self._exchanges.access.recover()
        yield from self._apply_limits()
        yield from self._enable()
        self._profile = Profile(self._limits, self._settings.period_ms, self._joint.angle_deg)
        yield from self._follow()

    def _enable(self) -> Dialogue:
        while True:
            yield from self._read_status(ready=False)
            if self._state is DriveState.OPERATION_ENABLED:
                return
            yield from self._read_position()
            if self._hindrance():
                yield from self._keep_safe()
            if self._state is DriveState.SWITCHED_ON:
                if (yield Request(objects.MODE_SHOWN)) != objects.PROFILE_POSITION:
                    continue
                yield Request(objects.TARGET, self._counts)  # it would jump to an old one
            for word in cia402.TOWARDS_OPERATION.get(self._state, ()):
                yield Request(CONTROLWORD, word)

    def _hindrance(self) -> int:
        """The code of what arming cannot put right, or 0."""
        return self._unfit or self._sensor_fault or (0 if self._referenced else UNREFERENCED)

    def _angle_deg(self, counts: int) -> float:
        known = self._referenced
        return (counts - self._settings.zero_counts) / self._counts_per_deg if known else math.nan

    def _torque_nm(self, units: int, stamp_ns: int) -> float:
        if (
            stamp_ns - self._jolted_ns < _JOLT_NS
            and stamp_ns - self._weighed_ns < _OLDEST_TORQUE_NS
        ):
            return self._joint.torque_nm
        self._weighed_ns = stamp_ns
        return units * self._nm_per_unit

    def _read_position(self) -> Dialogue:
        self._counts = yield Request(objects.POSITION)
        old, angle_deg = self._joint, self._angle_deg(self._counts)
        self._joint = Joint(angle_deg, old.torque_nm, self._exchanges.sent_ns, *old[3:])

    def _read_temperature(self) -> Dialogue:
        deci_c = yield Request(objects.TEMPERATURE_DECI_C)
        self._joint = self._joint._replace(temperature_c=deci_c / 10)

    def _read_torque(self) -> Dialogue:
        units = yield Request(objects.TORQUE)
        self._joint = self._joint._replace(
            torque_nm=self._torque_nm(units, self._exchanges.sent_ns)
        )

    def _read_status(self, ready: bool) -> Dialogue:
        word = yield Request(objects.STATUSWORD)
        self._state, self._referenced = cia402.decode(word), bool(word & objects.REFERENCED)
        error = (yield Request(objects.ERROR_CODE)) if self._state in cia402.FAULTED else 0
        if not error or error in SENSOR_FAULTS:
            self._sensor_fault = error
        self._joint = self._joint._replace(
            enabled=ready and self._state is DriveState.OPERATION_ENABLED,
            error=self._hindrance() or error,
        )
