"""An ODrive over CANSimple.

CAN can neither set the watchdog nor ask for the axis's state, so the board must be saved with its
watchdog on and a fast heartbeat. Both are tried out before each enabling. Firmware 0.5.6 gives its
position as 0 until its first closed loop. The frames of 0.6 are from ODrive's ROS client.

Replies carry no number, and estimates also come unasked. So two other questions take turns, each
asked until it is answered: what comes with the answer is no older than its first asking.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Literal

from pydantic import Field

from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, NEVER_NS, Motor
from myoexo.controller.limits import Limits
from myoexo.drivers.drives.odrive import driver
from myoexo.drivers.drives.odrive.driver import Bounds, OdriveBase, Refusal, Report, Steps
from myoexo.drivers.links.can_link import CanLink, CanSettings, Frame

_SLOWEST_HEARTBEAT_MS = 20
_TRIAL_MS = 100  # of silence, within which the watchdog must expire
_GAIN_PERIODS = 3, 8  # a new gain is sent so many times, and then once in so many periods
# The motor's errors that say why it failed: the board switched it off, or a thermistor did.
_MOTOR_CAUSES = {0x0100_0000: Refusal.SUPPLY, 0x0006_0000: driver.OVERHEATED}
_WATCHDOG_IN_06, _NOT_CALIBRATED = 0x0100_0000, 14


class Message(IntEnum):
    VERSION = 0x00  # answered from 0.6 on
    HEARTBEAT = 0x01
    MOTOR_ERROR = 0x03
    STATE = 0x07
    ESTIMATES = 0x09
    MODES = 0x0B
    VELOCITY = 0x0D
    LIMITS = 0x0F
    CURRENT = 0x14
    TEMPERATURES = 0x15  # 0.6
    CLEAR_ERRORS = 0x18
    GAINS = 0x1B
    TORQUES = 0x1C  # 0.6
    CONTROLLER_ERROR = 0x1D  # firmware too old to take GAINS does not answer it


class OdriveCanSettings(OdriveBase, CanSettings):
    link_ms = 0.4

    kind: Literal["odrive-can"]
    firmware: Literal["0.5", "0.6"] = "0.5"
    node: int = Field(default=0, ge=0, le=62)
    bitrate: Literal[250_000, 500_000, 1_000_000] = 250_000

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with (
            self.bus(ports) as link,
            driver.operated(CanAxis(link, self), ports.clock, self, limits) as motor,
        ):
            yield motor


class CanAxis:
    def __init__(self, link: CanLink, settings: OdriveCanSettings) -> None:
        self._link, self._node, self.report = link, settings.node, Report()
        self._nm_per_a = settings.encoder_direction * settings.motor_nm_per_a
        self._is_06 = settings.firmware == "0.6"
        self._asked_ns = self._answered_ns = self._placed_ns = self._beat_ns = NEVER_NS
        self._question, self._next_question = (
            (Message.TORQUES, Message.TEMPERATURES)
            if self._is_06
            else (Message.CURRENT, Message.MOTOR_ERROR)
        )
        self._gain, self._gain_periods, self._motor_cause, self._looped = math.nan, 0, 0, False
        self._first_asked_ns: int | None = None
        self._estimate: tuple[float, float, int] | None = None
        self._beats = 0
        self._heard: set[int] = set()

    @property
    def present(self) -> bool:
        return bool(self._heard)

    def listen(self, now_ns: int) -> None:
        report = self.report
        for identifier, data, _ in self._link.receive():
            node, message = divmod(identifier, 32)
            if node != self._node or len(data) != 8:
                continue
            self._heard.add(message)
            report.heard_ns = now_ns
            if message == Message.HEARTBEAT:
                self._take_heartbeat(*struct.unpack_from("<IBB", data))
                self._beat_ns, self._beats = now_ns, self._beats + 1
            elif message == Message.ESTIMATES:
                turns, turns_s = struct.unpack("<ff", data)
                self._estimate = turns if self._looped else math.nan, turns_s, self._asked_ns
            elif message == self._question:
                self._take_answer(data)
            if message == self._question and self._first_asked_ns is not None:
                self._answered_ns, self._first_asked_ns = self._first_asked_ns, None
                self._question, self._next_question = self._next_question, self._question
                if self._estimate:  # only now, so that the angle changes with its stamp
                    report.turns, report.turns_s, self._placed_ns = self._estimate
                    self._estimate = None
        state_holds_ns = self._beat_ns + _SLOWEST_HEARTBEAT_MS * MS
        report.stamp_ns = min(self._placed_ns, self._answered_ns, state_holds_ns)

    def _take_heartbeat(self, error: int, state: int, result: int) -> None:
        report = self.report
        # The driver forgets the state of a board that has been silent, and so may have rebooted.
        self._looped = state == driver.CLOSED_LOOP or (self._looped and bool(report.state))
        if self._is_06:
            expired = bool(error & _WATCHDOG_IN_06) * driver.WATCHDOG_EXPIRED
            error = (error & ~_WATCHDOG_IN_06) << driver.IN_06 | expired
            if result == _NOT_CALIBRATED and state != driver.CLOSED_LOOP:
                error |= driver.UNCALIBRATED
        elif error & driver.MOTOR_FAILED and self._motor_cause:
            error ^= driver.MOTOR_FAILED | self._motor_cause
        report.error, report.state = error, state

    def _take_answer(self, data: bytes) -> None:
        report, (first, second) = self.report, struct.unpack("<ff", data)
        if self._question == Message.CURRENT:
            report.motor_nm = second * self._nm_per_a
        elif self._question == Message.TORQUES:
            report.motor_nm = second
        elif self._question == Message.TEMPERATURES:  # the motor's is NaN without a thermistor
            report.temperature_c = second if second > first else first
        else:
            error = int.from_bytes(data, "little")
            self._motor_cause = sum(cause for bits, cause in _MOTOR_CAUSES.items() if error & bits)
            if self._motor_cause:
                report.error = report.error & ~driver.MOTOR_FAILED | self._motor_cause

    def ask(self, now_ns: int) -> None:
        self._asked_ns = now_ns
        if self._first_asked_ns is None:
            self._first_asked_ns = now_ns
        self._query(Message.ESTIMATES, self._question)

    def identify(self) -> Steps:
        self._heard.clear()
        answers = 0
        while answers < 8:
            self._query(Message.VERSION, Message.CONTROLLER_ERROR, Message.ESTIMATES)
            yield
            answers += Message.ESTIMATES in self._heard
        if Message.VERSION in self._heard:
            return 0 if self._is_06 else Refusal.FIRMWARE_06
        known = Message.CONTROLLER_ERROR in self._heard and not self._is_06
        return 0 if known else Refusal.OTHER_FIRMWARE

    def set_up(self, bounds: Bounds) -> Steps:
        for _ in range(3):
            self._send(Message.MODES, "<ii", driver.VELOCITY_CONTROL, driver.PASS_THROUGH)
            self._send(Message.LIMITS, "<ff", *bounds)
            yield
        self._beats, self._gain = 0, math.nan
        for _ in range(3 * _SLOWEST_HEARTBEAT_MS // driver.PERIOD_MS):
            yield
        return Refusal.SLOW_HEARTBEAT if self._beats < 2 else 0

    def prove_watchdog(self) -> Steps:
        for _ in range(_TRIAL_MS // driver.PERIOD_MS):
            yield
        return 0 if self.report.error & driver.WATCHDOG_EXPIRED else Refusal.NO_WATCHDOG

    def command(self, turns_s: float, torque_nm: float, gain: float) -> None:
        self._send(Message.VELOCITY, "<ff", turns_s, torque_nm)
        # At 250 kbit/s there is little room for more.
        periods = self._gain_periods = self._gain_periods + 1 if gain == self._gain else 0
        if periods < _GAIN_PERIODS[0] or periods % _GAIN_PERIODS[1] == 0:
            self._send(Message.GAINS, "<ff", gain, 0)
        self._gain = gain

    def request(self, state: int) -> None:
        self._send(Message.STATE, "<I4x", state)

    def clear_errors(self) -> None:
        self._send(Message.CLEAR_ERRORS, "x")

    def _send(self, message: Message, layout: str, *values: float) -> None:
        self._link.send(Frame(self._node * 32 + message, struct.pack(layout, *values)))

    def _query(self, *messages: Message) -> None:
        for message in messages:
            self._link.send(Frame(self._node * 32 + message, b"", remote=True))
