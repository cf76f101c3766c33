"""A CubeMars AK actuator in MIT mode, with 11-bit identifiers (driver manual V1.0.15).

A command goes out every second tick, and its reply is read on a later one. The drive has no known
time-out, and no limit can be set over CAN. While it is disabled it may answer only the enable
frame.

Its damping acts on its own encoder, behind the envelope. An encoder that freezes or reverses turns
that into a push, so the drive gets only as much damping as keeps such a push near the torque limit.
The rest is added to the torque here, from the last reported speed.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, NEVER_NS, SAFE, Command, Joint, Mode, Motor
from myoexo.controller.limits import Limits
from myoexo.drivers.drives.common import is_due, left_safe, lost_deg
from myoexo.drivers.drives.reply_queue import ReplyQueue
from myoexo.drivers.links.can_link import CanLink, CanSettings, Frame

ENABLE, DISABLE = b"\xff" * 7 + b"\xfc", b"\xff" * 7 + b"\xfd"
POSITION_RAD, MOST_KP, MOST_KD = 12.5, 500.0, 5.0
_IDLE_MS = 20
_SILENT_NS = 100 * MS
_ENABLINGS = 3  # that were answered; no reply shows that one took effect
_WORST_SHARE = 1.08  # of the torque limit, with a failed encoder
_SPEED_DOUBT_DEG_S = 10.0  # what the limb may add between a report and the next command
# Reversed, this much damping makes a bare rotor's speed grow e-fold in that time. In N·m per °/s,
# for 0.006 kg·m² and 3 ms.
_RUNAWAY_DAMPING = 0.035
# Damping from here comes late. More than this would ring, so the rest changes by so much a command.
_PROMPT_DAMPING, _RAMP_NM = 0.025, 0.1


class Reply(NamedTuple):
    position_rad: float
    speed_rad_s: float
    torque_nm: float
    error: int
    temperature_c: float


def _code(above_lowest: float, span: float, codes: int) -> int:
    """Unclamped, the manual's formula would wrap the top of a range to its bottom."""
    code = int(above_lowest * codes / span)
    return 0 if code < 0 else code if code < codes else codes - 1


def _most_damping(torque_nm: float, speed_deg_s: float, limit_nm: float) -> float:
    """An encoder that reverses is wrong by twice the speed, and the push grows as the rotor gains
    more. Until the next command, damping d gives at most (torque + d × error) × exp(d / runaway).
    """
    worst_nm, error_deg_s = _WORST_SHARE * limit_nm, 2 * abs(speed_deg_s) + _SPEED_DOUBT_DEG_S
    base_nm = max(abs(torque_nm), worst_nm / math.e)  # the bound below is tightest from here on
    return math.log(worst_nm / base_nm) / (1 / _RUNAWAY_DAMPING + error_deg_s / base_nm)


class Codec(NamedTuple):
    """The ends of the encoding, which differ between models and firmware."""

    speed_rad_s: float
    torque_nm: float

    def command(
        self, position_rad: float, speed_rad_s: float, kp: float, kd: float, torque_nm: float
    ) -> bytes:
        top_rad_s, top_nm = self
        packed = (
            _code(position_rad + POSITION_RAD, 2 * POSITION_RAD, 1 << 16) << 48
            | _code(speed_rad_s + top_rad_s, 2 * top_rad_s, 1 << 12) << 36
            | _code(kp, MOST_KP, 1 << 12) << 24
            | _code(kd, MOST_KD, 1 << 12) << 12
            | _code(torque_nm + top_nm, 2 * top_nm, 1 << 12)
        )
        return packed.to_bytes(8, "big")

    def reply(self, data: bytes) -> Reply:
        packed = int.from_bytes(data[1:6], "big")
        return Reply(
            POSITION_RAD * ((packed >> 24) * 2 / 0xFFFF - 1),
            self.speed_rad_s * ((packed >> 12 & 0xFFF) * 2 / 0xFFF - 1),
            self.torque_nm * ((packed & 0xFFF) * 2 / 0xFFF - 1),
            *((data[7], data[6] - 40.0) if len(data) == 8 else (0, 0.0)),
        )


class CubeMarsSettings(CanSettings):
    mode = Mode.TORQUE
    safe_state = "release"
    period_ms = 2
    link_ms = 0.4
    mute_while_off = True
    torque_key = "full_scale_nm"
    errors: ClassVar = {
        1: "overheating",
        2: "over-current",
        3: "over-voltage",
        4: "under-voltage",
        5: "an encoder fault",
        6: "a phase imbalance",
    }

    kind: Literal["cubemars-ak"]
    node: int = Field(default=1, ge=1, le=127)
    full_scale_rad_s: float = Field(ge=5, le=100)
    full_scale_nm: float = Field(ge=5, le=200)
    zero_deg: float = Field(ge=-360, le=360)
    wrap_deg: float = Field(ge=30, le=360)
    arming_deg: float = Field(ge=0, le=150)

    @property
    def turn_deg(self) -> float:
        return self.wrap_deg

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with (
            self.bus(ports) as link,
            left_safe(CubeMars(link, self, limits), ports.clock, _IDLE_MS) as motor,
        ):
            yield motor


class CubeMars:
    def __init__(self, link: CanLink, settings: CubeMarsSettings, limits: Limits) -> None:
        self._link, self._settings, self._limits = link, settings, limits
        self._codec = Codec(settings.full_scale_rad_s, settings.full_scale_nm)
        self._limp = self._codec.command(0, 0, 0, 0, 0)
        self._joint, self._last = Joint(), SAFE
        self._sent_ns = NEVER_NS
        self._turns_deg = self._ramped_nm = 0.0
        self._enablings, self._enabled, self._queue = 0, False, ReplyQueue()

    def read(self, now_ns: int) -> Joint:
        settings, data, replies = self._settings, b"", 0
        for frame in self._link.receive():
            # Firmware differs in the identifier of a reply, but not in its first byte.
            if len(frame.data) in (6, 8) and frame.data[0] == settings.node:
                data, replies = frame.data, replies + 1
        if not replies:
            return self._joint
        position_rad, speed_rad_s, torque_nm, error, temperature_c = self._codec.reply(data)
        angle_deg = settings.direction * (math.degrees(position_rad) - settings.zero_deg)
        if now_ns - self._joint.stamp_ns > _SILENT_NS and not self._joint.enabled:
            # After power-on it knows its rotor's angle, but not which turn that is.
            self._turns_deg = lost_deg(angle_deg, settings.arming_deg, settings.wrap_deg)
        stamp_ns = self._queue.answered(replies, now_ns)
        self._joint = Joint(
            angle_deg + self._turns_deg,
            settings.direction * torque_nm,
            max(stamp_ns, self._joint.stamp_ns) if self._enabled else self._sent_ns,
            self._enabled,
            error,
            settings.direction * math.degrees(speed_rad_s),
            temperature_c,
        )
        return self._joint

    def write(self, command: Command, now_ns: int) -> bool:
        if command[:2] == self._last[:2]:
            period_ms = self._settings.period_ms if command.power else _IDLE_MS
            if not is_due(now_ns - self._sent_ns, period_ms):
                return False
            if self._enablings >= _ENABLINGS:
                if not self._queue.may_ask(now_ns):
                    return False
                self._enabled = True
        answered = self._joint.stamp_ns > now_ns - _IDLE_MS * MS
        self._last, self._sent_ns = command, now_ns
        if not command.power:
            self._enablings, self._enabled, self._ramped_nm = 0, False, 0.0
            self._joint = self._joint._replace(enabled=False)
            self._send(self._limp, DISABLE)
        elif command.mode is Mode.SAFE:
            # The drive's own damping alone, so that no late report can turn it into a push.
            self._ramped_nm = 0.0
            self._send(self._codec.command(0, 0, 0, math.degrees(self._limits.safe_damping), 0))
        elif command.mode is Mode.TORQUE:
            self._send(self._pack(command))
        elif self._enablings < _ENABLINGS:
            # It would jump to whatever command it remembers, and may take none while disabled.
            self._send(self._limp, ENABLE, self._limp)
            self._enablings += answered
            self._queue.drain()
        else:
            self._send(self._limp)
        return True

    def _pack(self, command: Command) -> bytes:
        direction, most_nm = self._settings.direction, self._limits.torque_nm
        deg_s = self._joint.speed_deg_s
        prompt, error_deg_s = min(command.damping, _PROMPT_DAMPING), command.speed_deg_s - deg_s
        change_nm = (command.damping - prompt) * error_deg_s - self._ramped_nm
        self._ramped_nm += min(max(change_nm, -_RAMP_NM), _RAMP_NM)
        torque_nm = command.torque_nm + prompt * error_deg_s + self._ramped_nm
        torque_nm = min(max(torque_nm, -most_nm), most_nm)
        kd = math.degrees(min(command.damping, _most_damping(torque_nm, deg_s, most_nm)))
        return self._codec.command(0, direction * math.radians(deg_s), 0, kd, direction * torque_nm)

    def _send(self, *frames: bytes) -> None:
        for data in frames:
            self._link.send(Frame(self._settings.node, data))
            self._queue.asked(self._sent_ns)
