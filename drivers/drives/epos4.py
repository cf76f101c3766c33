"""A maxon EPOS4 in cyclic synchronous position mode, on a serial port or on CANopen.

Only one exchange may be under way. It takes 2.1 ms at 115200 baud and gets three ticks, or two on
CAN. Set-point and position go every third exchange; status and torque share the one that is left.

A failed encoder makes the servo run away faster than the host can react. So the drive must have
Hall sensors, against which it checks the encoder, and every fault cuts its power stage. That
check takes a part of a motor turn, so near full speed the motor is also left little spare torque.
"""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import ClassVar, Literal, Self

from pydantic import Field

from myoexo.controller.device_settings import DriveSettings, Ports
from myoexo.controller.interfaces import (
    MS,
    NEVER_NS,
    SAFE,
    TICK_NS,
    Clock,
    Command,
    Joint,
    Mode,
    Motor,
)
from myoexo.controller.safety.limits import GEAR_LOSS, Limits
from myoexo.drivers.drives import cia402
from myoexo.drivers.drives.cia402 import Control, DriveState
from myoexo.drivers.drives.common import is_due
from myoexo.drivers.drives.epos4_access import (
    HOST_NODE,
    Access,
    CanopenAccess,
    Request,
    SerialAccess,
)
from myoexo.drivers.drives.epos4_serial import Entry
from myoexo.drivers.links.can_link import CanSettings
from myoexo.errors import InputError

CONTROLWORD = Entry(0x6040, 0, "H")
STATUSWORD = Entry(0x6041, 0, "H")
ERROR_CODE = Entry(0x603F, 0, "H")
MODE = Entry(0x6060, 0, "b")
MODE_SHOWN = Entry(0x6061, 0, "b")
TARGET = Entry(0x607A, 0, "i")
POSITION_OFFSET = Entry(0x60B0, 0, "i")
POSITION = Entry(0x6064, 0, "i")
TORQUE = Entry(0x6077, 0, "h")  # thousandths of nominal current × torque constant
TORQUE_OFFSET = Entry(0x60B2, 0, "h")
NOMINAL_MA = Entry(0x3001, 1, "I")
CURRENT_LIMIT_MA = Entry(0x3001, 2, "I")
TORQUE_CONSTANT_UNM_A = Entry(0x3001, 5, "I")
PERIOD_MS = Entry(0x60C2, 1, "B")
MIN_POSITION = Entry(0x607D, 1, "i")
MAX_POSITION = Entry(0x607D, 2, "i")
FOLLOWING_WINDOW = Entry(0x6065, 0, "I")
MAX_RPM = Entry(0x6080, 0, "I")
QUICK_STOP_RPM_S = Entry(0x6085, 0, "I")
FAULT_REACTION = Entry(0x605E, 0, "h")
SENSORS = Entry(0x3000, 1, "I")  # a byte for each of three sockets
COUNTS_PER_TURN = Entry(0x3000, 5, "I")  # of the main sensor, or 0
CYCLIC_POSITION = 8
_CUT_POWER = 0  # the other reactions are ramps, which servo on the encoder
_HALL_SENSORS, _ENCODERS = 0x10_0000, 0x00_FFFF

# Replies carry no number, so a late one could pass for the next. After a time-out, nothing is
# believed until the drive has refused a fence: an object, or a subindex, that does not exist. The
# two take turns, and their abort codes differ, so that a late refusal of the last one is no proof.
_FENCES = {Entry(0x0000, 0, "I"): 0x0602_0000, Entry(0x607D, 0x7F, "I"): 0x0609_0011}
_REPLY_TIMEOUT_NS = 10 * MS
_SLOWEST_EXCHANGE_NS = 4_700_000
_JOLT_NS, _OLDEST_TORQUE_NS = 30 * MS, 70 * MS
_OPEN_TIMEOUT_NS = 1000 * MS
_LIMIT_MARGIN_DEG = 2.0
_FAST_FROM, _FAST_UNTIL = 0.6, 0.5  # of the speed limit; from less, a runaway is cut in time
_YIELD_ROOM = 1.15  # the motor must be able to pass the torque at which the limiter yields
_CEILING_STEP_NM = 0.25  # less than that room; each change costs a reading of the position
_CLEARED_DEG = 2.0  # a joint without power moves less while a fault is reset
_REFUSED, _UNCHECKED_ENCODER, _OTHER_RESOLUTION, _POSITION_CLEARED = 0xFFFF, 0xFFFE, 0xFFFD, 0xFFFC
_HOME_AGAIN = "check the sensors' cables, then clear the fault and home the drive in EPOS Studio"
# Resetting one of these clears the position (maxon's error table, at second hand).
_SENSOR_FAULTS = {
    0x7380: "a failed encoder",
    0x7381: "an encoder whose resolution is not as set",
    0x7382: "an encoder without its index pulse",
    0x7388: "failed Hall sensors",
    0x7389: "a missing Hall sensor",
    0x738A: "that its encoder and Hall sensors disagree",
    0x7392: "an encoder that counts backwards",
}


class Epos4Base(DriveSettings):
    mode = Mode.POSITION
    safe_state = "hold"
    errors: ClassVar = {
        0x2310: "over-current",
        0x3210: "over-voltage",
        0x3220: "under-voltage",
        0x4210: "overheating",
        0x8120: "errors on its CAN bus",
        0x8130: "that the host's heartbeat stopped",
        0x8611: "a following error",
        0x8A82: "a target beyond its position limits",
        _REFUSED: "that it refused a command",
        _UNCHECKED_ENCODER: "that it lacks an encoder or the Hall sensors to check it, so a failed "
        "encoder could make it run away: use an EC motor with both, and set them up in EPOS Studio",
        _OTHER_RESOLUTION: "another resolution than drive.counts_per_turn: set that to the main "
        "sensor's resolution as EPOS Studio shows it",
        _POSITION_CLEARED: "that it lost its position with a sensor's fault: end this program, "
        "check the sensors' cables and home the drive in EPOS Studio",
    } | {code: f"{cause}: {_HOME_AGAIN}" for code, cause in _SENSOR_FAULTS.items()}

    gear_ratio: float = Field(ge=1, le=2000)
    counts_per_turn: int = Field(ge=4, le=1 << 20)
    zero_counts: int = Field(ge=-(1 << 30), le=1 << 30)

    @property
    def counts_per_deg(self) -> float:
        return self.direction * self.gear_ratio * self.counts_per_turn / 360


class Epos4Settings(Epos4Base):
    period_ms = 9
    link_ms = 1.2

    kind: Literal["epos4-serial"]
    baud: int = Field(default=115_200, ge=115_200, le=1_000_000)
    node: int = Field(default=1, ge=1, le=127)

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with (
            ports.serial(self.port, self.baud, "drive") as link,
            Epos4(SerialAccess(link, self.node), ports.clock, self, limits) as motor,
        ):
            yield motor

    @property
    def if_silent(self) -> str:
        return (
            f"at {self.baud} baud. Check its logic supply and cable, drive.port, and that "
            "drive.baud is the baud rate set in the drive"
        )


class Epos4CanopenSettings(Epos4Base, CanSettings):
    period_ms = 6
    link_ms = 0.4

    kind: Literal["epos4-canopen"]
    node: int = Field(default=1, ge=1, lt=HOST_NODE)

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with (
            self.bus(ports) as link,
            Epos4(CanopenAccess(link, self.node), ports.clock, self, limits) as motor,
        ):
            yield motor

    @property
    def if_silent(self) -> str:
        return (
            f"as node {self.node}. Check its logic supply, the cable and its two terminators, and "
            "that drive.node and drive.bitrate are as set in the drive"
        )


AnyEpos4 = Epos4Settings | Epos4CanopenSettings

# Yields each request in turn and is sent the value read. None stands for the set-point, whose
# value is taken at the last moment.
_Dialogue = Generator[Request | None, int, None]


class Epos4:
    def __init__(self, access: Access, clock: Clock, settings: AnyEpos4, limits: Limits) -> None:
        self._access, self._clock, self._settings, self._limits = access, clock, settings, limits
        self._slot_ms = settings.period_ms // 3
        self._pending: Request | None = None
        self._in_step = False
        self._fence, self._last_fence = _FENCES
        self._sent_ns, self._exchange_ns = NEVER_NS, _REPLY_TIMEOUT_NS
        self._joint = Joint()
        self._state = DriveState.NOT_READY
        self._mode = Mode.SAFE
        self._target_deg = self._nm_per_unit = 0.0
        self._step_deg = self._deg_s = self._nm_per_ma = self._ceiling_nm = 0.0
        self._own_limit_ma: int | None = None
        self._repeat_ns: int | None = None
        self._aimed_ns = self._jolted_ns = self._weighed_ns = NEVER_NS
        self._refused = self._position_cleared = False
        self._unfit = self._sensor_fault = 0
        self._begin(self._keep_safe())

    def __enter__(self) -> Self:
        self._begin(self._configure())
        deadline_ns, heard = self._clock.now_ns() + _OPEN_TIMEOUT_NS, False
        while self._joint.stamp_ns == NEVER_NS:
            now_ns = self._clock.now_ns()
            if self._refused:
                raise InputError(
                    f"The drive on {self._settings.port} refused its set-up. Check that it is an "
                    f"EPOS4 and that drive.node ({self._settings.node}) is its node ID."
                )
            if now_ns > deadline_ns:
                raise InputError(
                    f"The EPOS4 on {self._settings.port} "
                    f"{'keeps falling silent' if heard else 'does not answer'} "
                    f"{self._settings.if_silent}."
                )
            self.read(now_ns)
            self.write(SAFE, now_ns)
            heard |= self._in_step
            self._clock.sleep_until(now_ns + TICK_NS)
        if self._unfit:
            raise InputError(
                f"The EPOS4 on {self._settings.port} reports {self._settings.errors[self._unfit]}."
            )
        if self._exchange_ns > _SLOWEST_EXCHANGE_NS:
            raise InputError(
                f"The EPOS4 on {self._settings.port} takes {self._exchange_ns / MS:.0f} ms to "
                "answer, which is too slow to move smoothly. Set the USB adapter's latency timer "
                "to 1 ms, or use another adapter."
            )
        return self

    @property
    def _period_ms(self) -> int:
        """Over three exchanges, since the joint jerks if it reaches a set-point early."""
        return 3 * round(max(self._slot_ms, self._exchange_ns / MS)) + 2

    def __exit__(self, *_: object) -> None:
        # Spaced out, so that at least one of each finds the link idle. The gear holds the joint.
        stop = Request(CONTROLWORD, Control.QUICK_STOP)
        off = Request(CONTROLWORD, Control.DISABLE_VOLTAGE)
        own_limit = Request(CURRENT_LIMIT_MA, self._own_limit_ma)
        for request in (stop, stop, off, off, own_limit, *self._access.watchdog_off):
            self._access.feed(self._clock.now_ns())
            self._send(request, now_ns := self._clock.now_ns())
            self._clock.sleep_until(now_ns + _REPLY_TIMEOUT_NS)

    def read(self, now_ns: int) -> Joint:
        for error, data in self._access.replies():
            if self._pending:
                if self._in_step:
                    self._exchange_ns = min(self._exchange_ns, now_ns - self._sent_ns)
                self._take_reply(self._pending, error, data)
        if self._pending and now_ns - self._sent_ns > _REPLY_TIMEOUT_NS:
            self._pending, self._in_step = None, False
        return self._joint

    def write(self, command: Command, now_ns: int) -> bool:
        was, self._mode = self._mode, command.mode
        if command.mode is Mode.SAFE and was is not Mode.SAFE:
            # This one does not wait its turn. It may collide with an exchange, so it is repeated.
            if self._pending:
                self._repeat_ns = self._sent_ns + self._exchange_ns - TICK_NS // 2
            self._stop(now_ns)
            return True
        if self._repeat_ns is not None and now_ns >= self._repeat_ns:
            self._repeat_ns = None
            if command.mode is Mode.SAFE:
                self._stop(now_ns)
        self._access.feed(now_ns)
        if command.mode is not Mode.SAFE and was is Mode.SAFE:
            self._refused, self._joint = False, self._joint._replace(enabled=False, error=0)
            self._begin(self._operate())
        if self._pending or not is_due(now_ns - self._sent_ns, self._slot_ms):
            return False
        if not self._in_step:
            self._send(Request(self._fence), now_ns)
            return False
        if command.mode is Mode.POSITION and now_ns - self._aimed_ns > self._period_ms * MS + MS:
            self._jolted_ns = now_ns
        if self._next is None:
            self._aimed_ns = now_ns
        self._send(self._next or self._set_point(command), now_ns)
        return self._next is None

    def _stop(self, now_ns: int) -> None:
        self._send(Request(CONTROLWORD, Control.QUICK_STOP), now_ns)
        self._begin(self._keep_safe())

    def _begin(self, dialogue: _Dialogue) -> None:
        self._dialogue, self._next = dialogue, next(dialogue)
        if self._pending:  # its reply is no longer wanted
            self._pending, self._in_step = Request(self._fence), False

    def _send(self, request: Request, now_ns: int) -> None:
        self._pending, self._sent_ns = request, now_ns
        self._access.send(request)

    def _take_reply(self, request: Request, error: int, data: bytes) -> None:
        if request.entry is self._fence:
            if error not in (0, _FENCES[self._last_fence]) and len(data) == 4:
                self._pending, self._in_step = None, True
                self._fence, self._last_fence = self._last_fence, self._fence
        elif error == _FENCES[self._last_fence] and len(data) == 4 and self._nm_per_unit:
            pass  # a late answer to an earlier fence
        elif error:
            self._pending, self._refused = None, True
            self._joint = self._joint._replace(enabled=False, error=_REFUSED)
        elif len(data) == (4 if request.value is None else 0):
            self._pending = None
            self._next = self._dialogue.send(request.entry.unpack(data) if data else 0)

    def _set_point(self, command: Command) -> Request:
        if command.mode is Mode.POSITION:
            # The drive covers each step in one period, even a step that a late cycle made longer.
            most_deg = self._limits.speed_deg_s * self._period_ms / 1000
            step_deg = min(max(command.angle_deg - self._target_deg, -most_deg), most_deg)
            self._target_deg += step_deg
            # The slower of two steps, since one alone may only make up for a late cycle.
            self._deg_s = min(step_deg, self._step_deg, key=abs) * 1000 / self._settings.period_ms
            self._step_deg = step_deg
        return Request(TARGET, self._counts(self._target_deg))

    def _counts(self, angle_deg: float) -> int:
        return self._settings.zero_counts + round(angle_deg * self._settings.counts_per_deg)

    def _configure(self) -> _Dialogue:
        yield Request(CONTROLWORD, Control.DISABLE_VOLTAGE)
        yield from self._check_sensors()
        yield from self._apply_limits()
        yield from self._keep_safe()

    def _check_sensors(self) -> _Dialogue:
        sensors = yield Request(SENSORS)
        counts = yield Request(COUNTS_PER_TURN)
        if not (sensors & _HALL_SENSORS and sensors & _ENCODERS):
            self._unfit = _UNCHECKED_ENCODER
        elif counts not in (0, self._settings.counts_per_turn):
            self._unfit = _OTHER_RESOLUTION
        else:
            self._unfit = 0

    def _apply_limits(self) -> _Dialogue:
        """Also before each enabling, since a drive that has rebooted has forgotten them."""
        settings, limits = self._settings, self._limits
        nominal_ma = yield Request(NOMINAL_MA)
        joint_nm_per_ma = (yield Request(TORQUE_CONSTANT_UNM_A)) * 1e-9 * settings.gear_ratio
        if self._own_limit_ma is None:
            self._own_limit_ma = yield Request(CURRENT_LIMIT_MA)
        if not nominal_ma * joint_nm_per_ma:
            self._refused = True
            yield from self._keep_safe()
        self._nm_per_unit = settings.direction * nominal_ma * joint_nm_per_ma / 1000
        self._nm_per_ma, self._step_deg = joint_nm_per_ma, 0.0
        yield from self._limit_torque(limits.torque_nm)
        rpm = limits.speed_deg_s * settings.gear_ratio / 6
        ends_deg = limits.min_deg - _LIMIT_MARGIN_DEG, limits.max_deg + _LIMIT_MARGIN_DEG
        low, high = sorted(self._counts(end) for end in ends_deg)
        for entry, value in (
            (FAULT_REACTION, _CUT_POWER),
            (MAX_RPM, int(rpm)),
            (QUICK_STOP_RPM_S, int(rpm / 0.04)),
            (FOLLOWING_WINDOW, round(4 * abs(settings.counts_per_deg))),
            (MIN_POSITION, low),
            (MAX_POSITION, high),
            (POSITION_OFFSET, 0),
            (TORQUE_OFFSET, 0),
            (PERIOD_MS, self._period_ms),
            (MODE, CYCLIC_POSITION),
        ):
            yield Request(entry, value)

    def _limit_torque(self, torque_nm: float) -> _Dialogue:
        # Never raised, since the drive's own limit protects the motor.
        limit_ma = min(self._own_limit_ma or 0, int(torque_nm / self._nm_per_ma))
        yield Request(CURRENT_LIMIT_MA, limit_ma)
        self._ceiling_nm = torque_nm

    def _needed_nm(self) -> float:
        """Near full speed, only what it takes to move the limb and to feel it resist."""
        limits = self._limits
        share = _FAST_UNTIL if self._ceiling_nm < limits.torque_nm else _FAST_FROM
        if abs(self._deg_s) < share * limits.speed_deg_s:
            return limits.torque_nm
        weight_nm = limits.weight_nm(self._target_deg)
        lifted_nm = GEAR_LOSS * abs(weight_nm) if weight_nm * self._deg_s > 0 else 0.0
        needed_nm = _YIELD_ROOM * limits.yield_nm + lifted_nm
        if abs(needed_nm - self._ceiling_nm) < _CEILING_STEP_NM:
            return self._ceiling_nm
        return min(needed_nm, limits.torque_nm)

    def _keep_safe(self) -> _Dialogue:
        while True:
            yield Request(CONTROLWORD, Control.QUICK_STOP)
            yield from self._read_status(ready=False)
            yield from self._read_torque()
            yield from self._read_position()

    def _operate(self) -> _Dialogue:
        yield Request(CONTROLWORD, Control.DISABLE_VOLTAGE)
        self._access.recover()
        yield from self._check_sensors()
        yield from self._apply_limits()
        for request in self._access.watchdog_on:
            _ = yield request
        while True:
            yield from self._read_status(ready=False)
            if self._state is DriveState.OPERATION_ENABLED:
                break
            yield from self._read_position()
            if self._hindrance:
                yield from self._keep_safe()
            # The drive would jump to whatever target it remembers.
            self._target_deg = self._joint.angle_deg
            if self._state is DriveState.SWITCHED_ON:
                if (yield Request(MODE_SHOWN)) != CYCLIC_POSITION:
                    continue
                yield Request(TARGET, self._counts(self._target_deg))
            for word in cia402.TOWARDS_OPERATION.get(self._state, ()):
                yield Request(CONTROLWORD, word)
            if self._state is DriveState.FAULT:
                # The drive shows only its last fault, which may have hidden a sensor's.
                yield from self._read_position()
                self._position_cleared = (
                    abs(self._joint.angle_deg - self._target_deg) > _CLEARED_DEG
                )
        limited = False
        for torques_turn in cycle((True, False)):
            yield None
            # A new limit takes the position's turn, but never two in a row.
            needed_nm = self._needed_nm()
            if limited := needed_nm != self._ceiling_nm and not limited:
                yield from self._limit_torque(needed_nm)
            else:
                yield from self._read_position()
            yield from self._read_torque() if torques_turn else self._read_status(ready=True)

    @property
    def _hindrance(self) -> int:
        """The code of what arming cannot put right, or 0."""
        return _POSITION_CLEARED if self._position_cleared else self._unfit or self._sensor_fault

    def _read_position(self) -> _Dialogue:
        counts = yield Request(POSITION)
        self._joint = self._joint._replace(
            angle_deg=(counts - self._settings.zero_counts) / self._settings.counts_per_deg,
            stamp_ns=self._sent_ns,
        )

    def _read_torque(self) -> _Dialogue:
        torque_nm = (yield Request(TORQUE)) * self._nm_per_unit
        # After a late set-point the servo stops and catches up, and that torque is not the limb's.
        jolted = self._sent_ns - self._jolted_ns < _JOLT_NS
        if not jolted or self._sent_ns - self._weighed_ns > _OLDEST_TORQUE_NS:
            self._joint, self._weighed_ns = self._joint._replace(torque_nm=torque_nm), self._sent_ns

    def _read_status(self, ready: bool) -> _Dialogue:
        self._state = cia402.decode((yield Request(STATUSWORD)))
        error = (yield Request(ERROR_CODE)) if self._state in cia402.FAULTED else 0
        if not error or error in _SENSOR_FAULTS:
            self._sensor_fault = error
        self._joint = self._joint._replace(
            enabled=ready and self._state is DriveState.OPERATION_ENABLED,
            error=self._hindrance or error,
        )
