"""A Dynamixel X servo in current-based position mode.

The line is half duplex. Each period brings writes that ask for no reply, and then one read of
everything from torque enable to temperature, which also shows whether the writes took effect.
Motor power is the servo's only supply, so it is set up anew at each arming.

The servo's own limit on speed rests on its encoder. Goal PWM does not: it caps the motor's voltage,
and so its speed, and goes out with every goal.
"""

import math
import struct
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from myoexo.controller.device_settings import DriveSettings, Ports
from myoexo.controller.interfaces import MS, NEVER_NS, Clock, Command, Joint, Link, Mode, Motor
from myoexo.controller.limits import GEAR_LOSS, Limits
from myoexo.drivers.drives.common import answers, describe_bits, is_due, left_safe, lost_deg
from myoexo.drivers.drives.dynamixel_packets import (
    BROADCAST,
    READ,
    STATUS,
    SYNC_WRITE,
    Decoder,
    Packet,
)
from myoexo.errors import InputError

AMPERES_PER_UNIT, RPM_PER_UNIT = 0.00269, 0.229
# The XH and XM 430 and 540, which share the control table and the unit of current. For each, the
# e-Manual's unloaded rpm and stall amperes at the rated voltage.
_MODELS = {
    1000: (30, 1.3),
    1010: (50, 1.3),
    1020: (46, 2.3),
    1030: (77, 2.3),
    1100: (39, 4.9),
    1110: (70, 4.9),
    1120: (30, 4.4),
    1130: (53, 4.4),
}
_RATED_V, _LOWEST_V, _FULL_PWM = 12.0, 9.5, 885
_FIRST_WITH_WATCHDOG, _CURRENT_BASED_POSITION = 38, 5
_UNWANTED_DRIVE_MODES = 0x0C  # profiles in time, and torque on at any new goal
_OPERATING_MODE, _TORQUE_ENABLE, _GAINS, _WATCHDOG, _GOAL_CURRENT = 11, 64, 80, 98, 102
_SHUTDOWN, _GOAL_PWM = 63, 100
_SHUTDOWN_ON = 0x3C  # overload, electrical fault and heat, as shipped, and the encoder
_PROFILE = 108  # acceleration, speed and then the goal position
_WATCHDOG_UNITS = 3  # of 20 ms
_MIDDLE_DEG = 72.5  # of what a joint can reach
_SILENT_NS = 100 * MS
_TAGS = 16  # lengths of reply; so many periods outlast the time in which a report goes stale
_YIELD_ROOM = 1.05  # the motor must be able to pass the torque at which the device gives way
_ABOVE_GOAL_DEG = 0.5  # from here the servo pushes down, whichever way the goal moves
_TRAILING_S = 0.02  # a free limb's report is less far behind the goal
_ASTRAY_DEG, _ASTRAY_S = 5.0, 0.05  # more than a servo trails by, at rest and for its speed
_TRIPPED, _WRONG_MODEL, _WRONG_DRIVE_MODE = 0x100, 0x200, 0x400


class _Identity(NamedTuple):
    model: int
    firmware: int
    drive_mode: int
    operating_mode: int
    pwm_limit: int
    current_limit: int
    shutdown: int


class State(NamedTuple):
    torque_on: int
    hardware_error: int
    d_gain: int
    i_gain: int
    p_gain: int
    watchdog: int
    goal_current: int
    goal: int
    current: int
    speed: int
    position: int
    decivolts: int
    temperature_c: int


_IDENTITY = struct.Struct("<H4xB3xBB24xHH23xB")  # from address 0
STATE = struct.Struct("<B5xB9xHHH12xb3xh12xi6xhii8xHB")  # from torque enable


class DynamixelSettings(DriveSettings):
    mode = Mode.POSITION
    safe_state = "release"
    period_ms = 4
    link_ms = 0.8
    torque_key = "servo_nm_per_a"
    errors: ClassVar = {
        0x20: "an overload",
        0x01: "a supply voltage out of range",
        0x04: "overheating",
        0x08: "an encoder fault",
        0x10: "an electrical fault",
        _TRIPPED: "that its bus watchdog expired",
        _WRONG_MODEL: "that it is no XM or XH 430 or 540 with firmware 38 or later: check "
        "drive.node, or update it",
        _WRONG_DRIVE_MODE: "a time-based profile or torque-on by goal: clear both in Drive Mode",
    }

    kind: Literal["dynamixel-x"]
    baud: Literal[1_000_000, 2_000_000, 3_000_000, 4_000_000] = 1_000_000
    node: int = Field(default=1, ge=0, le=252)
    # Up to 2, all that a joint can reach lies within the one turn that is known after power-on.
    gear_ratio: float = Field(ge=0.5, le=2)
    servo_nm_per_a: float = Field(ge=0.5, le=5)
    zero_counts: int = Field(ge=-4096, le=8192)
    p_gain: int = Field(ge=1, le=16383)
    d_gain: int = Field(ge=0, le=16383)

    @property
    def counts_per_deg(self) -> float:
        return self.direction * self.gear_ratio * 4096 / 360

    def describe(self, error: int) -> str:
        return describe_bits(self.errors, error)

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with ports.serial(self.port, self.baud, "drive") as link:
            motor = Dynamixel(link, self, limits)
            with left_safe(motor, ports.clock, 2 * self.period_ms):
                motor.check_if_powered(ports.clock)
                yield motor


class Dynamixel:
    def __init__(self, link: Link, settings: DynamixelSettings, limits: Limits) -> None:
        self._link, self._settings, self._limits = link, settings, limits
        self._decoder = Decoder()
        self._nm_per_unit = AMPERES_PER_UNIT * settings.servo_nm_per_a * settings.gear_ratio
        self._deg_s_per_unit = RPM_PER_UNIT * 6 / settings.gear_ratio
        self._joint, self._mode, self._sent_ns = Joint(), Mode.SAFE, NEVER_NS
        self._identity: _Identity | None = None
        self._state: State | None = None
        self._asked: deque[tuple[int, int]] = deque(maxlen=4 * _TAGS)  # each tag, and its time
        self._tag = 0
        self._lost_deg: float | None = None
        self._enabling = False
        self._target_deg = 0.0
        self._bytes_heard = 0

    def check_if_powered(self, clock: Clock) -> None:
        settings = self._settings
        answers(self, clock)  # it need not, since it may have no power
        if refusal := self._refusal():
            raise InputError(f"The servo on {settings.port} reports {settings.errors[refusal]}.")
        # A line whose servo has no power may pick up a stray byte.
        if self._bytes_heard > 16 and not self._identity:
            raise InputError(
                f"The device on {settings.port} does not answer like a Dynamixel. Check "
                "drive.port, and that the servo speaks Protocol 2.0 at drive.baud."
            )

    def read(self, now_ns: int) -> Joint:
        if self._state and now_ns - self._joint.stamp_ns > _SILENT_NS:
            # It may be booting, which loses its set-up and its turn.
            self._identity = self._state = self._lost_deg = None
            self._enabling = False
        self._bytes_heard += len(data := self._link.read())
        for node, instruction, parameters in self._decoder.feed(data):
            if node != self._settings.node or instruction != STATUS:
                continue
            if len(parameters) == 1 + _IDENTITY.size:
                self._identity = _Identity(*_IDENTITY.unpack_from(parameters, 1))
            elif (tag := len(parameters) - 1 - STATE.size) in range(_TAGS):
                self._take(State(*STATE.unpack_from(parameters, 1 + tag)), tag)
        return self._joint

    def write(self, command: Command, now_ns: int) -> bool:
        was, self._mode = self._mode, command.mode
        if command.mode is Mode.PREPARE and was is Mode.SAFE:
            self._identity = self._state = None  # so that a delay that was forgotten shows again
        # This one does not wait its turn. It may collide with a reply, so every period repeats it.
        stopping = command.mode is Mode.SAFE and was is not Mode.SAFE
        if stopping:
            self._enabling, self._joint = False, self._joint._replace(enabled=False)
        elif not is_due(now_ns - self._sent_ns, self._settings.period_ms):
            return False
        if command.mode is Mode.PREPARE:
            writes = self._prepare()
        elif command.mode is Mode.POSITION and self._enabling:
            writes = self._aim(command.angle_deg, command.torque_nm)
        else:
            writes = self._put(_TORQUE_ENABLE, "B", 0)
        if self._identity:
            self._tag = tag = (self._tag + 1) % _TAGS
            self._asked.append((tag, now_ns))
            block = _TORQUE_ENABLE - tag, STATE.size + tag
        else:
            self._asked.clear()
            block = 0, _IDENTITY.size
        asking = Packet(self._settings.node, READ, struct.pack("<HH", *block))
        self._link.write(writes + asking.encode())
        self._sent_ns = now_ns
        return True

    def _take(self, state: State, tag: int) -> None:
        """A reply does not say which request it answers, so each read begins another few bytes
        early, and its length tells. A repeated reply is no news."""
        if not self._identity or all(each != tag for each, _ in self._asked):
            return
        while self._asked[0][0] != tag:
            self._asked.popleft()
        _, asked_ns = self._asked.popleft()
        self._state, settings = state, self._settings
        angle_deg = (state.position - settings.zero_counts) / settings.counts_per_deg
        if self._lost_deg is None or not self._enabling:
            self._lost_deg = lost_deg(angle_deg, _MIDDLE_DEG, 360 / settings.gear_ratio)
        self._joint = Joint(
            angle_deg + self._lost_deg,
            settings.direction * state.current * self._nm_per_unit,
            asked_ns,
            self._enabling and state.torque_on == 1,
            self._refusal() or state.hardware_error | (state.watchdog < 0) * _TRIPPED,
            settings.direction * state.speed * self._deg_s_per_unit,
            float(state.temperature_c),
        )

    def _refusal(self) -> int:
        if not (identity := self._identity):
            return 0
        if identity.model not in _MODELS or identity.firmware < _FIRST_WITH_WATCHDOG:
            return _WRONG_MODEL
        return _WRONG_DRIVE_MODE if identity.drive_mode & _UNWANTED_DRIVE_MODES else 0

    def _prepare(self) -> bytes:
        """The next step, judged by what the servo last showed."""
        identity, state, settings = self._identity, self._state, self._settings
        off = self._put(_TORQUE_ENABLE, "B", 0)
        if self._joint.enabled:
            return b""
        if not identity or not state or self._refusal() or state.hardware_error:
            return off
        if identity.operating_mode != _CURRENT_BASED_POSITION:
            # This resets the gains, and raises the goal current to the limit; so it comes first.
            self._identity = self._state = None
            return off + self._put(_OPERATING_MODE, "B", _CURRENT_BASED_POSITION)
        if identity.shutdown & _SHUTDOWN_ON != _SHUTDOWN_ON:
            self._identity = self._state = None
            return off + self._put(_SHUTDOWN, "B", identity.shutdown | _SHUTDOWN_ON)
        current = min(identity.current_limit, int(self._limits.torque_nm / self._nm_per_unit))
        gains = settings.d_gain, 0, settings.p_gain
        # It would jump to whatever goal it remembers.
        self._target_deg = self._joint.angle_deg
        here = self._aim(self._target_deg, 0.0)
        self._enabling = (
            (state.d_gain, state.i_gain, state.p_gain) == gains
            and (state.watchdog, state.goal_current) == (_WATCHDOG_UNITS, current)
            and abs(state.goal - state.position) < abs(settings.counts_per_deg)
        )
        if self._enabling:
            return here + self._put(_TORQUE_ENABLE, "B", 1)
        return (
            off
            + self._put(_WATCHDOG, "b", 0 if state.watchdog < 0 else _WATCHDOG_UNITS)
            + self._put(_GAINS, "HHH", *gains)
            + self._put(_GOAL_CURRENT, "h", current)
            + here
        )

    def _aim(self, angle_deg: float, weight_nm: float) -> bytes:
        """At the speed that gets there within a period; a speed of 0 would mean no limit."""
        settings, most_deg_s = self._settings, self._limits.speed_deg_s
        deg_s = (angle_deg - self._target_deg) * 1000 / settings.period_ms
        self._target_deg = angle_deg
        units = math.ceil(max(abs(deg_s), 0.1 * most_deg_s) / self._deg_s_per_unit)
        units = min(units, int(most_deg_s / self._deg_s_per_unit))
        counts = round((angle_deg - (self._lost_deg or 0)) * settings.counts_per_deg)
        cap = self._put(_GOAL_PWM, "h", self._most_pwm(angle_deg, deg_s, weight_nm))
        return cap + self._put(_PROFILE, "IIi", 0, units, settings.zero_counts + counts)

    def _most_pwm(self, angle_deg: float, deg_s: float, weight_nm: float) -> int:
        """Enough for the commanded movement, and no more than drives the limb at the speed limit.

        Torques here are what a voltage gives at a standstill; speed takes from that in proportion.
        The cap holds for both directions, and never falls below what it takes to hold the limb and
        feel it resist. So a limb that is driven downwards before a report shows it can be faster.
        """
        identity, state, limits = self._identity, self._state, self._limits
        astray_deg = _ASTRAY_DEG + _ASTRAY_S * limits.speed_deg_s
        if not identity or not state or abs(self._joint.angle_deg - angle_deg) > astray_deg:
            return 0
        if abs(self._joint.speed_deg_s) > limits.speed_deg_s:
            return 0
        rpm, stall_a = _MODELS[identity.model]
        stall_nm = stall_a / AMPERES_PER_UNIT * self._nm_per_unit
        drag_nms_deg = stall_nm * self._settings.gear_ratio / (6 * rpm)
        holding_nm = _YIELD_ROOM * min(
            limits.torque_nm, limits.yield_nm + GEAR_LOSS * abs(weight_nm)
        )
        sinking_nms_deg = drag_nms_deg + limits.damper_nms_deg
        lowering_nm = sinking_nms_deg * limits.speed_deg_s - abs(weight_nm)
        up = math.copysign(1, weight_nm)
        above_deg = up * (self._joint.angle_deg - angle_deg) - _ABOVE_GOAL_DEG
        if above_deg > 0:
            pressing_nm = _YIELD_ROOM * min(limits.yield_nm, limits.torque_nm)
            if above_deg > _TRAILING_S * abs(deg_s):
                # The limb resists. A frozen or reversed encoder shows no sinking, so earns nothing.
                pressing_nm += drag_nms_deg * max(0.0, -up * self._joint.speed_deg_s)
            most_nm = max(lowering_nm, pressing_nm)
        elif deg_s * weight_nm < 0:
            most_nm = max(lowering_nm, holding_nm - sinking_nms_deg * abs(deg_s))
        else:
            lifting_nm = drag_nms_deg * limits.speed_deg_s + abs(weight_nm)
            most_nm = max(holding_nm, min(holding_nm + drag_nms_deg * abs(deg_s), lifting_nm))
        share = most_nm / stall_nm * _RATED_V / max(state.decivolts / 10, _LOWEST_V)
        return min(max(round(share * _FULL_PWM), 0), identity.pwm_limit)

    def _put(self, address: int, layout: str, *values: int) -> bytes:
        data = struct.pack("<" + layout, *values)
        head = struct.pack("<HHB", address, len(data), self._settings.node)
        return Packet(BROADCAST, SYNC_WRITE, head + data).encode()
