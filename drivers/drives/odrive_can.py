"""An ODrive over CANSimple.

CAN can neither set the watchdog nor ask for the axis's state, so the board must be saved with its
watchdog on and a fast heartbeat. Both are tried out before each enabling.

Replies carry no number, and estimates also come unasked. So two other questions take turns, each
asked until it is answered: what comes with the answer is no older than its first asking.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Literal

from pydantic import Field

from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, NEVER_NS, Motor
from myoexo.controller.safety.limits import Limits
from myoexo.drivers.drives import odrive
from myoexo.drivers.drives.odrive import Bounds, OdriveBase, Refusal, Report, Steps
from myoexo.drivers.links.can_link import CanLink, CanSettings, Frame

_SLOWEST_HEARTBEAT_MS = 20
_TRIAL_MS = 120  # of silence, within which the watchdog must expire


class Message(IntEnum):
    VERSION = 0x00  # answered from 0.6 on
    HEARTBEAT = 0x01
    STATE = 0x07
    ESTIMATES = 0x09
    MODES = 0x0B
    VELOCITY = 0x0D
    LIMITS = 0x0F
    CURRENT = 0x14
    CLEAR_ERRORS = 0x18
    GAINS = 0x1B
    CONTROLLER_ERROR = 0x1D  # firmware too old to take GAINS does not answer it


class OdriveCanSettings(OdriveBase, CanSettings):
    link_ms = 0.4

    kind: Literal["odrive-can"]
    node: int = Field(default=0, ge=0, le=62)
    bitrate: Literal[250_000, 500_000, 1_000_000] = 250_000

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with (
            self.bus(ports) as link,
            odrive.operated(CanAxis(link, self.node), ports.clock, self, limits) as motor,
        ):
            yield motor


class CanAxis:
    def __init__(self, link: CanLink, node: int) -> None:
        self._link, self._node, self.report = link, node, Report()
        self._asked_ns = self._answered_ns = self._placed_ns = self._beat_ns = NEVER_NS
        self._question, self._next_question = Message.CURRENT, Message.CONTROLLER_ERROR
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
                report.error, report.state = struct.unpack_from("<IB", data)
                self._beat_ns, self._beats = now_ns, self._beats + 1
            elif message == Message.ESTIMATES:
                turns, turns_s = struct.unpack("<ff", data)
                self._estimate = turns, turns_s, self._asked_ns
            elif message == Message.CURRENT:
                report.current_a = struct.unpack("<ff", data)[1]
            if message == self._question and self._first_asked_ns is not None:
                self._answered_ns, self._first_asked_ns = self._first_asked_ns, None
                self._question, self._next_question = self._next_question, self._question
                if self._estimate:  # only now, so that the angle changes with its stamp
                    report.turns, report.turns_s, self._placed_ns = self._estimate
                    self._estimate = None
        state_holds_ns = self._beat_ns + _SLOWEST_HEARTBEAT_MS * MS
        report.stamp_ns = min(self._placed_ns, self._answered_ns, state_holds_ns)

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
            return Refusal.FIRMWARE_06
        return 0 if Message.CONTROLLER_ERROR in self._heard else Refusal.OTHER_FIRMWARE

    def set_up(self, bounds: Bounds) -> Steps:
        for _ in range(3):
            self._send(Message.MODES, "<ii", odrive.VELOCITY_CONTROL, odrive.PASS_THROUGH)
            self._send(Message.LIMITS, "<ff", *bounds)
            self.clear_errors()
            yield
        self._beats = 0
        for _ in range(_TRIAL_MS // odrive.PERIOD_MS):
            yield
        if self._beats < _TRIAL_MS // _SLOWEST_HEARTBEAT_MS - 1:
            return Refusal.SLOW_HEARTBEAT
        return 0 if self.report.error & odrive.WATCHDOG_EXPIRED else Refusal.NO_WATCHDOG

    def command(self, turns_s: float, torque_nm: float, gain: float) -> None:
        self._send(Message.VELOCITY, "<ff", turns_s, torque_nm)
        self._send(Message.GAINS, "<ff", gain, 0)

    def request(self, state: int) -> None:
        self._send(Message.STATE, "<I4x", state)

    def clear_errors(self) -> None:
        self._send(Message.CLEAR_ERRORS, "")

    def _send(self, message: Message, layout: str, *values: float) -> None:
        self._link.send(Frame(self._node * 32 + message, struct.pack(layout, *values)))

    def _query(self, *messages: Message) -> None:
        for message in messages:
            self._link.send(Frame(self._node * 32 + message, b"", remote=True))
