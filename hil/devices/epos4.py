"""An EPOS4 with its motor. Its logic has its own supply; the power stage does not.

It keeps the traps of the real one: nothing watches an idle link until the heartbeat consumer is
set, the last target is remembered and jumped to on enabling, and a serial request that comes while
it is still answering is lost. A quick stop, and by default the reaction to a fault, is a ramp that
servos on the encoder. Resetting a sensor's fault clears the position. Defaults are from maxon's DCF
(Roboprotos/maxon_epos4_ros1); option codes and faults are from Imcab/EposLib, which quotes the
Firmware Specification.

No source says how soon a bad encoder is noticed, so this is pessimistic. The motor has one pole
pair and keeps its full torque, as when the Hall sensors commutate it. The encoder must be out by
two of their six sectors, and a slip by whole turns goes unseen. Without them nothing is noticed.
Which of its three codes a fault gets is a guess.
"""

import math
import struct

from myoexo.controller.interfaces import MS, SECOND
from myoexo.drivers.drives import epos4_serial
from myoexo.drivers.drives.epos4 import Epos4Base, Epos4CanopenSettings, Epos4Settings
from myoexo.drivers.links.can_link import Frame
from myoexo.hil.devices.can_link import plug_in
from myoexo.hil.devices.encoder import Encoder
from myoexo.hil.devices.harness import Harness

_PROCESSING_NS = 200_000
_JOINT_NM_PER_A = 4.5
_STIFFNESS_NM_DEG, _DAMPING_NMS_DEG, _INTEGRAL_S = 4.0, 0.08, 0.08
_NO_SUCH_OBJECT, _NO_SUCH_SUBINDEX = 0x0602_0000, 0x0609_0011
_READ_ONLY, _WRONG_NODE = 0x0601_0002, 0x0F00_FFB9
_UNDER_VOLTAGE, _FOLLOWING, _SOFTWARE_LIMIT = 0x3220, 0x8611, 0x8A82
_HEARTBEAT_LOST, _WRONG_LENGTH, _UNKNOWN_COMMAND = 0x8130, 0x0607_0010, 0x0504_0001
_SENSOR_BREACH, _HALL_ANGLE, _SENSOR_DIRECTION = 0x7380, 0x738A, 0x7392
_CLEARS_POSITION = (_SENSOR_BREACH, 0x7381, 0x7382, 0x7388, 0x7389, _HALL_ANGLE, _SENSOR_DIRECTION)
_ENCODER_AND_HALLS, _HALLS = 0x10_0001, 0x10_0000
_HALL_TOLERANCE_DEG = 120.0  # of the motor: two sectors
_OUT_OF_RANGE = 0x0609_0030
_OPTION_CODES = {(0x6007, 0): (2, 3), (0x605A, 0): (6,), (0x605E, 0): (0, 1, 2)}
# By index; every other object has four.
_BYTES = dict.fromkeys((0x6060, 0x6061, 0x60C2), 1) | dict.fromkeys(
    (0x6007, 0x603F, 0x6040, 0x6041, 0x605A, 0x605E, 0x6077, 0x60B2), 2
)

# Statuswords, and where each controlword leads from each.
_DISABLED, _READY, _ON, _ENABLED, _QUICK_STOP, _FAULT = 0x40, 0x21, 0x23, 0x37, 0x17, 0x08
_REACTING = 0x1F
_SERVOING = (_ENABLED, _QUICK_STOP, _REACTING)
_TRANSITIONS = {
    _DISABLED: {0x06: _READY},
    _READY: {0x00: _DISABLED, 0x02: _DISABLED, 0x07: _ON, 0x0F: _ENABLED},
    _ON: {0x00: _DISABLED, 0x02: _DISABLED, 0x06: _READY, 0x0F: _ENABLED},
    _ENABLED: {0x00: _DISABLED, 0x02: _QUICK_STOP, 0x06: _READY, 0x07: _ON},
    _QUICK_STOP: {0x00: _DISABLED, 0x0F: _ENABLED},
    _REACTING: {},
    _FAULT: {},
}


class Epos4Emulator:
    def __init__(self, settings: Epos4Base, joint: Encoder) -> None:
        self._settings, self._joint = settings, joint
        self._counts_per_deg = settings.counts_per_deg
        self.temperature_c = 25.0
        self.torque_nm = 0.0
        self.sensors, self.resolution = _ENCODER_AND_HALLS, settings.counts_per_turn
        self.reboot()

    def reboot(self) -> None:
        self.status, self.error = _DISABLED, 0
        self._demand_deg = self._demand_deg_s = self._integral_nm = 0.0
        self._position_doubted = False
        self._align_halls()
        self.objects = {
            (0x1016, 1): 0,
            (0x3001, 1): 2000,
            (0x3001, 2): 6000,
            (0x3001, 5): round(_JOINT_NM_PER_A * 1e6 / self._settings.gear_ratio),
            (0x6007, 0): 3,
            (0x6040, 0): 0,
            (0x605A, 0): 6,
            (0x605E, 0): 2,
            (0x6060, 0): 1,
            (0x6065, 0): 2_000_000,
            (0x607A, 0): 0,
            (0x607D, 1): -(1 << 31),
            (0x607D, 2): (1 << 31) - 1,
            (0x6080, 0): 50_000,
            (0x6084, 0): 10_000,
            (0x6085, 0): 10_000,
            (0x60B0, 0): 0,
            (0x60B2, 0): 0,
            (0x60C2, 1): 0,
        }

    @property
    def driving(self) -> bool:
        return self.status == _ENABLED

    def fail(self, error: int) -> None:
        """Cuts the power stage."""
        self._position_doubted |= error in _CLEARS_POSITION
        if self.status != _FAULT:
            self.status, self.error = _FAULT, error

    def _react(self, error: int, ramp: bool) -> None:
        if ramp and self.status in (_ENABLED, _QUICK_STOP):
            self.status, self.error = _REACTING, error
        elif self.status != _REACTING:
            self.fail(error)

    def _align_halls(self) -> None:
        self._aligned_deg = self._joint.angle_deg - self._joint.true_deg

    def _check_halls(self) -> None:
        joint = self._joint
        motor_deg = (
            joint.angle_deg - joint.true_deg - self._aligned_deg
        ) * self._settings.gear_ratio
        if _HALL_TOLERANCE_DEG < motor_deg % 360 < 360 - _HALL_TOLERANCE_DEG:
            if joint.speed_deg_s * joint.true_deg_s < 0:
                self.fail(_SENSOR_DIRECTION)
            else:
                self.fail(_SENSOR_BREACH if joint.gain == 0 else _HALL_ANGLE)

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        if not powered:
            self.fail(_UNDER_VOLTAGE)
        if self.status in _SERVOING and self.sensors & _HALLS:
            self._check_halls()
        self.torque_nm = self._servo(dt_s) if self.status in _SERVOING else 0.0
        return self.torque_nm

    def _read(self, key: tuple[int, int]) -> tuple[int, int]:
        """An abort code or 0, and the value."""
        readable = self.objects if key in self.objects else self._measured()
        if key in readable:
            return 0, readable[key] & 0xFFFF_FFFF
        exists = any(index == key[0] for index, _ in self.objects | readable)
        return _NO_SUCH_SUBINDEX if exists else _NO_SUCH_OBJECT, 0

    def _write(self, key: tuple[int, int], data: bytes) -> int:
        if key not in self.objects:
            return self._read(key)[0] or _READ_ONLY
        value = int.from_bytes(data, "little", signed=True)
        if value not in _OPTION_CODES.get(key, (value,)):
            return _OUT_OF_RANGE
        self._store(key, value)
        return 0

    def _measured(self) -> dict[tuple[int, int], int]:
        nominal_nm = self.objects[0x3001, 1] / 1000 * _JOINT_NM_PER_A
        return {
            (0x1000, 0): 0x0002_0192,
            (0x3000, 1): self.sensors,
            (0x3000, 5): self.resolution,
            (0x603F, 0): self.error,
            (0x6041, 0): self.status,
            (0x6061, 0): self.objects[0x6060, 0],
            (0x6064, 0): self._settings.zero_counts
            + round(self._joint.angle_deg * self._counts_per_deg),
            (0x6077, 0): round(1000 * self._settings.direction * self.torque_nm / nominal_nm),
        }

    def _store(self, key: tuple[int, int], value: int) -> None:
        before, self.objects[key] = self.objects[key], value
        if key == (0x6040, 0):
            was = self.status
            if was == _FAULT and value & 0x80 and not before & 0x80:
                if self._position_doubted:
                    self._position_doubted = False
                    self._joint.angle_deg = -self._settings.zero_counts / self._counts_per_deg
                self.status, self.error = _DISABLED, 0
            self.status = _TRANSITIONS[self.status].get(value, self.status)
            if was != _ENABLED == self.status:
                self._demand_deg, self._integral_nm = self._joint.angle_deg, 0.0
                self._align_halls()
                self._aim()
        elif key == (0x607A, 0) and self.status == _ENABLED:
            self._aim()

    def _aim(self) -> None:
        """Interpolates to the target over one period."""
        counts = self.objects[0x607A, 0] + self.objects[0x60B0, 0]
        self._target_deg = (counts - self._settings.zero_counts) / self._counts_per_deg
        if self.objects[0x6060, 0] != 8:
            self._target_deg = self._demand_deg
        low, high = self.objects[0x607D, 1], self.objects[0x607D, 2]
        if not low <= counts <= high:
            self._react(_SOFTWARE_LIMIT, ramp=self.objects[0x605E, 0] != 0)
            return
        top_deg_s = self.objects[0x6080, 0] * 6 / self._settings.gear_ratio
        period_s = max(self.objects[0x60C2, 1], 0.4) / 1000
        speed_deg_s = (self._target_deg - self._demand_deg) / period_s
        self._demand_deg_s = min(max(speed_deg_s, -top_deg_s), top_deg_s)

    def _servo(self, dt_s: float) -> float:
        speed = self._demand_deg_s
        if self.status != _ENABLED:
            gentle = self.status == _REACTING and self.objects[0x605E, 0] == 1
            rpm_s = self.objects[0x6084 if gentle else 0x6085, 0]
            braking = rpm_s * 6 / self._settings.gear_ratio * dt_s
            speed = self._demand_deg_s = math.copysign(max(0.0, abs(speed) - braking), speed)
        elif abs(speed) * dt_s > abs(left_deg := self._target_deg - self._demand_deg):
            speed = left_deg / dt_s
        self._demand_deg += speed * dt_s
        error_deg = self._demand_deg - self._joint.angle_deg
        if abs(error_deg * self._counts_per_deg) > self.objects[0x6065, 0]:
            self._react(_FOLLOWING, ramp=self.objects[0x605E, 0] != 0)
        if self.status == _REACTING and not speed:
            self.status = _FAULT
        if self.status == _FAULT:
            return 0.0
        most_nm = self.objects[0x3001, 2] / 1000 * _JOINT_NM_PER_A
        torque_nm = _STIFFNESS_NM_DEG * error_deg + self._integral_nm
        torque_nm += _DAMPING_NMS_DEG * (speed - self._joint.speed_deg_s)
        if abs(torque_nm) < most_nm:
            self._integral_nm += _STIFFNESS_NM_DEG * error_deg * dt_s / _INTEGRAL_S
        return min(max(torque_nm, -most_nm), most_nm)


class SerialEpos4(Epos4Emulator):
    def __init__(self, harness: Harness, settings: Epos4Settings) -> None:
        super().__init__(settings, harness.encoder)
        self.wire, self._node = harness.wire("drive", settings.baud), settings.node
        self._decoder = epos4_serial.Decoder()

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        for arrival_ns, data in self.wire.to_device.arrivals(now_ns):
            began_ns = arrival_ns - len(data) * 10 * SECOND // self.wire.baud
            for opcode, request in self._decoder.feed(data):
                if began_ns >= self.wire.to_host.free_ns:
                    reply = epos4_serial.encode(epos4_serial.REPLY, self._answer(opcode, request))
                    self.wire.to_host.send(reply, arrival_ns + _PROCESSING_NS)
        return super().step(now_ns, dt_s, powered)

    def _answer(self, opcode: int, request: bytes) -> bytes:
        node, index, sub = epos4_serial.ADDRESS.unpack_from(request.ljust(4, b"\0"))
        mine = node in (0, self._node)
        if opcode != epos4_serial.WRITE or len(request) != 8:
            return struct.pack("<II", *(self._read((index, sub)) if mine else (_WRONG_NODE, 0)))
        return struct.pack("<I", self._write((index, sub), request[4:]) if mine else _WRONG_NODE)


class CanopenEpos4(Epos4Emulator):
    """A lost heartbeat can be reset only after an NMT reset of communication."""

    def __init__(self, harness: Harness, settings: Epos4CanopenSettings) -> None:
        super().__init__(settings, harness.encoder)
        self.bitrate: int = settings.bitrate
        self.adapter, self._node = plug_in(harness, settings, self), settings.node

    def reboot(self) -> None:
        super().reboot()
        self._due_ns, self._cut_off = math.inf, False

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        self.adapter.step(now_ns)
        self._cut_off |= now_ns > self._due_ns
        if self._cut_off:
            self._react(_HEARTBEAT_LOST, ramp=self.objects[0x6007, 0] == 3)
        return super().step(now_ns, dt_s, powered)

    def hear(self, frame: Frame, now_ns: int) -> list[Frame] | None:
        producer, patience_ms = divmod(self.objects[0x1016, 1], 1 << 16)
        if patience_ms and frame.id == 0x700 + producer:
            self._due_ns = now_ns + patience_ms * MS
        elif frame.id == 0 and frame.data in (b"\x82\0", bytes((0x82, self._node))):
            self.objects[0x1016, 1], self._due_ns, self._cut_off = 0, math.inf, False
            return [Frame(0x700 + self._node, b"\0")]
        elif frame.id == 0x600 + self._node and len(frame.data) == 8:
            command, data = self._serve(*struct.unpack("<BHB4s", frame.data))
            return [Frame(0x580 + self._node, struct.pack("<B3sI", command, frame.data[1:4], data))]
        return []

    def _serve(self, command: int, index: int, sub: int, data: bytes) -> tuple[int, int]:
        size, error = _BYTES.get(index, 4), _UNKNOWN_COMMAND
        if command == 0x40:
            error, value = self._read((index, sub))
            if not error:
                return 0x43 | 4 - size << 2, value & (1 << 8 * size) - 1
        elif command & 0xF3 == 0x23:
            fits = 4 - (command >> 2 & 3) == size
            error = self._write((index, sub), data[:size]) if fits else _WRONG_LENGTH
            if index == 0x1016:
                self._due_ns = math.inf  # it watches from the first heartbeat on
        return 0x80 if error else 0x60, error
