"""What the driver does with an axis, whatever the link.

Velocity mode without its integrator gives feed-forward torque + gain × speed error, which is a
TORQUE command. Motor power is the board's only supply, so it is set up anew at each arming. No
calibration is ever requested, since that turns the motor.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, Literal, NamedTuple, Protocol

from pydantic import Field

from myoexo.controller.device_settings import DriveSettings
from myoexo.controller.interfaces import MS, NEVER_NS, SAFE, Clock, Command, Joint, Mode, Motor
from myoexo.controller.limits import Limits
from myoexo.drivers.drives.common import describe_bits, is_due, left_safe, lost_deg
from myoexo.errors import InputError

UNDEFINED, IDLE, CLOSED_LOOP = 0, 1, 8
VELOCITY_CONTROL, PASS_THROUGH = 2, 1
WATCHDOG_EXPIRED, UNCALIBRATED, MOTOR_FAILED, OVERHEATED = 0x800, 0x1, 0x40, 0x40000
IN_06 = 32  # firmware 0.6 gives its bits other meanings, so they are shifted by this many
PERIOD_MS = 4
_LAST_HARMLESS_STATE = 2  # undefined, idle and the start-up sequence's own number
_SILENT_NS = 100 * MS
_OWN_PACE_DEG_S = 120.0  # of a limb that merely swings, however slow the rig
_OPENING_NS = 2500 * MS
_ENABLING_PERIODS = 12  # two of the slowest heartbeats, and more
_BRAKE = (
    "fit a brake resistor and save it as enabled, or on a battery lower dc_max_negative_current"
)


class Refusal(IntEnum):
    """Above the axis's own error bits."""

    FIRMWARE_06 = 1 << 24
    OTHER_FIRMWARE = 1 << 25
    CALIBRATES = 1 << 26
    NO_WATCHDOG = 1 << 27
    SLOW_HEARTBEAT = 1 << 28
    OTHER_MOTOR = 1 << 29
    LOST_TURN = 1 << 30
    CANNOT_BRAKE = 1 << 31
    SUPPLY = 1 << 23


class OdriveBase(DriveSettings):
    mode = Mode.TORQUE
    safe_state = "release"
    period_ms = PERIOD_MS
    boot_ms = 1500
    torque_key = "motor_nm_per_a"
    errors: ClassVar = {
        MOTOR_FAILED: "a motor fault",
        UNCALIBRATED: "an uncalibrated motor or encoder: with no one in the device, calibrate "
        "both and save them as pre_calibrated",
        0x100: "an encoder fault",
        0x200: "a controller fault, such as overspeed",
        WATCHDOG_EXPIRED: "that its watchdog expired",
        0x4000: "an emergency stop",
        OVERHEATED: "overheating",
        Refusal.FIRMWARE_06: 'firmware 0.6: use CAN, with drive.firmware = "0.6"',
        Refusal.OTHER_FIRMWARE: "other firmware than the rig's: install 0.5.6 on a v3.6 board, and "
        "check drive.firmware",
        Refusal.CALIBRATES: "that it moves by itself at power-on: with no one in the device, save "
        "every startup_ option of the axis as False",
        Refusal.NO_WATCHDOG: "that its watchdog is off or slow: save enable_watchdog = True and "
        "watchdog_timeout = 0.05",
        Refusal.SLOW_HEARTBEAT: "too slow a heartbeat: save can.heartbeat_rate_ms = 10, which "
        "firmware 0.6 calls heartbeat_msg_rate_ms",
        Refusal.OTHER_MOTOR: "another torque constant or encoder direction than the rig's: "
        "correct drive.motor_nm_per_a or drive.encoder_direction",
        Refusal.LOST_TURN: "an angle too far from drive.arming_deg to tell which turn the motor is "
        "on: bring the joint to that angle",
        Refusal.CANNOT_BRAKE: f"that it would switch off while lowering a limb: {_BRAKE}",
        Refusal.SUPPLY: f"trouble with its supply: if it was braking, {_BRAKE}",
        0x1 << IN_06: "that it is still starting",
        0x18 << IN_06: "a missing estimate or a bad setting: set it up with nobody in the device",
        0x200 << IN_06: "under-voltage",
        0x0800_0900 << IN_06: f"that it could not brake: {_BRAKE}",
        0x1420 << IN_06: "over-current or a failed power stage",
        0x6000 << IN_06: "overheating",
        0x8000 << IN_06: "overspeed",
        0x0200_0000 << IN_06: "an emergency stop",
        0x0400_0000 << IN_06: "a slipped encoder",
    }

    gear_ratio: float = Field(ge=1, le=12)
    motor_nm_per_a: float = Field(ge=0.005, le=5)
    motor_limit_a: float = Field(ge=0.5, le=90)
    encoder_direction: Literal[1, -1]
    zero_turns: float = Field(ge=-12, le=12)
    arming_deg: float = Field(ge=0, le=150)

    @property
    def turn_deg(self) -> float:
        return 360 / self.gear_ratio

    def describe(self, error: int) -> str:
        return describe_bits(self.errors, error)


@dataclass
class Report:
    """What the axis last said, in the motor's units. `stamp_ns` holds for all of it."""

    turns: float = math.nan
    turns_s: float = 0.0
    motor_nm: float = 0.0
    temperature_c: float = 0.0
    error: int = 0
    state: int = 0
    stamp_ns: int = NEVER_NS
    heard_ns: int = NEVER_NS


class Bounds(NamedTuple):
    turns_s: float
    current_a: float


# Takes one step a period, and ends with a Refusal or 0.
Steps = Generator[None, None, int]


class Axis(Protocol):
    report: Report

    @property
    def present(self) -> bool: ...

    def listen(self, now_ns: int) -> None: ...
    def ask(self, now_ns: int) -> None: ...
    def identify(self) -> Steps: ...
    def set_up(self, bounds: Bounds) -> Steps: ...
    def prove_watchdog(self) -> Steps: ...
    def command(self, turns_s: float, torque_nm: float, gain: float) -> None: ...
    def request(self, state: int) -> None: ...
    def clear_errors(self) -> None: ...


@contextmanager
def operated(axis: Axis, clock: Clock, settings: OdriveBase, limits: Limits) -> Iterator[Motor]:
    motor = Odrive(axis, settings, limits)
    with left_safe(motor, clock, 2 * PERIOD_MS):
        motor.check_if_powered(clock)
        yield motor


class Odrive:
    def __init__(self, axis: Axis, settings: OdriveBase, limits: Limits) -> None:
        self._axis, self._settings, self._limits = axis, settings, limits
        self._deg_per_turn = settings.direction * 360 / settings.gear_ratio
        self._nm_per_motor_nm = settings.direction * settings.gear_ratio
        self._last, self._sent_ns = SAFE, NEVER_NS
        self._steps: Steps | None = None
        self._ready, self._refusal = False, 0
        self._lost_deg: float | None = None

    def check_if_powered(self, clock: Clock) -> None:
        axis, port, start_ns = self._axis, self._settings.port, clock.now_ns()
        self._steps = axis.identify()
        while self._steps:
            axis.listen(now_ns := clock.now_ns())
            if not axis.present and now_ns - start_ns > _SILENT_NS:
                self._steps = None
                return
            if now_ns - start_ns > _OPENING_NS:
                raise InputError(
                    f"The device on {port} does not answer like an ODrive. Check drive.port and "
                    "the cable, and close odrivetool."
                )
            self._step()
            clock.sleep_until(now_ns + PERIOD_MS * MS)
        if self._refusal:
            raise InputError(
                f"The drive on {port} reports {self._settings.describe(self._refusal)}."
            )

    def read(self, now_ns: int) -> Joint:
        report = self._axis.report
        if now_ns - report.heard_ns > _SILENT_NS:
            self._forget()
        self._axis.listen(now_ns)
        if self._last.mode is Mode.PREPARE and _LAST_HARMLESS_STATE < report.state != CLOSED_LOOP:
            self._steps, self._refusal = None, Refusal.CALIBRATES
        angle_deg = self._angle_deg()
        if self._refusal:
            return Joint(angle_deg, 0.0, report.heard_ns, error=int(self._refusal))
        return Joint(
            angle_deg,
            report.motor_nm * self._nm_per_motor_nm,
            report.stamp_ns,
            self._ready and report.state == CLOSED_LOOP,
            report.error,
            report.turns_s * self._deg_per_turn,
            report.temperature_c,
        )

    def write(self, command: Command, now_ns: int) -> bool:
        changed = command[:2] != self._last[:2]
        if not changed and not is_due(now_ns - self._sent_ns, PERIOD_MS):
            return False
        self._last, self._sent_ns = command, now_ns
        if changed:
            self._steps = None
            if command.mode is Mode.PREPARE:
                self._steps, self._ready, self._refusal = self._prepare(), False, 0
        if self._steps:
            self._step()
        if self._steps:
            return True
        if not (command.power and self._ready):
            self._ready = False
            self._axis.request(IDLE)
            self._give(SAFE)
        elif command.mode is Mode.SAFE:
            self._give(Command(Mode.TORQUE, True, damping=self._limits.safe_damping))
        else:
            self._give(command if command.mode is Mode.TORQUE else SAFE)
        self._axis.ask(now_ns)
        return True

    def _forget(self) -> None:
        """A silent board may be booting, which loses its set-up and its turn."""
        report = self._axis.report
        report.turns, report.state, self._lost_deg, self._ready = math.nan, UNDEFINED, None, False
        if self._last.mode is Mode.PREPARE:
            self._steps, self._refusal = self._prepare(), 0

    def _angle_deg(self) -> float:
        settings = self._settings
        angle_deg = (self._axis.report.turns - settings.zero_turns) * self._deg_per_turn
        if self._lost_deg is not None:
            return angle_deg + self._lost_deg
        return angle_deg + self._likely_lost_deg(angle_deg)

    def _likely_lost_deg(self, angle_deg: float) -> float:
        if not math.isfinite(angle_deg):
            return math.nan
        return lost_deg(angle_deg, self._settings.arming_deg, abs(self._deg_per_turn))

    def _give(self, command: Command) -> None:
        self._axis.command(
            command.speed_deg_s / self._deg_per_turn,
            command.torque_nm / self._nm_per_motor_nm,
            command.damping * self._deg_per_turn / self._nm_per_motor_nm,
        )

    def _step(self) -> None:
        assert self._steps
        try:
            next(self._steps)
        except StopIteration as end:
            self._steps, self._refusal = None, end.value

    def _prepare(self) -> Steps:
        axis, settings, limits = self._axis, self._settings, self._limits
        axis.request(IDLE)
        if refusal := (yield from axis.identify()):
            return refusal
        while axis.report.state != IDLE:  # its links answer a second before its axes start
            axis.request(IDLE)
            axis.ask(self._sent_ns)
            yield
        amperes = limits.torque_nm / settings.gear_ratio / settings.motor_nm_per_a
        # A wearer may outrun the rig's speed; the axis faults at 1.2 times this one.
        turns_s = 1.5 * max(limits.speed_deg_s, _OWN_PACE_DEG_S) / abs(self._deg_per_turn)
        if refusal := (
            yield from axis.set_up(Bounds(turns_s, min(amperes, settings.motor_limit_a)))
        ):
            return refusal
        # Over CAN it tells its position only once it has been in closed loop, here with no torque.
        for steps in self._enable, axis.prove_watchdog, self._enable:
            if refusal := (yield from steps()):
                return refusal
        if self._lost_deg is None:
            if not abs(self._angle_deg() - settings.arming_deg) <= abs(self._deg_per_turn) / 3:
                return Refusal.LOST_TURN
            turns = axis.report.turns - settings.zero_turns
            self._lost_deg = self._likely_lost_deg(turns * self._deg_per_turn)
        self._ready = True
        return 0

    def _enable(self) -> Steps:
        """It would jump to whatever command it remembers. All is repeated, for want of replies."""
        axis = self._axis
        while True:
            for turn in range(_ENABLING_PERIODS):
                self._give(SAFE)
                if turn < 3:
                    axis.clear_errors()
                elif turn < 6:
                    axis.request(CLOSED_LOOP)
                axis.ask(self._sent_ns)
                yield
            if axis.report.state == CLOSED_LOOP and math.isfinite(axis.report.turns):
                return 0
            if axis.report.error & ~WATCHDOG_EXPIRED:
                return axis.report.error
