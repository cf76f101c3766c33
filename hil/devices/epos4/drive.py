"""An EPOS4 with its motor. Its logic has its own supply; the power stage does not.

It keeps the traps of the real one. The last target is remembered and jumped to on enabling. Cyclic
position mode takes each target as a step, as it does without PDOs; no more of it is emulated.
A quick stop, and by default the reaction to a fault, is a ramp that servos on the encoder. A
reboot, or resetting a sensor's fault, clears the position.

Defaults are from maxon's DCF (Roboprotos/maxon_epos4_ros1);
modes, option codes and faults are from Imcab/EposLib, which quotes the Firmware Specification.

No source says how soon a bad encoder is noticed, so this is pessimistic. The motor has one pole
pair and keeps its full torque, as when the Hall sensors commutate it. The encoder must be out by
two of their six sectors, and a slip by whole turns goes unseen. Without them nothing is noticed.
Which of its three codes a fault gets is a guess.
"""

import math

from myoexo.drivers.drives.epos4.settings import Epos4Base
from myoexo.hil.devices.encoder import Encoder

Key = tuple[int, int]  # index and subindex
_JOINT_NM_PER_A = 4.5
_STIFFNESS_NM_DEG, _DAMPING_NMS_DEG, _INTEGRAL_S = 4.0, 0.08, 0.08
_NO_SUCH_OBJECT, _NO_SUCH_SUBINDEX = 0x0602_0000, 0x0609_0011
_READ_ONLY = 0x0601_0002
_UNDER_VOLTAGE, _OVERHEATED, _FOLLOWING, _SOFTWARE_LIMIT = 0x3220, 0x4210, 0x8611, 0x8A82
_SENSOR_BREACH, _HALL_ANGLE, _SENSOR_DIRECTION = 0x7380, 0x738A, 0x7392
_CLEARS_POSITION = (*range(0x7380, 0x7383), *range(0x7388, 0x738B), _SENSOR_DIRECTION, 0xFF02)
_PROFILE_POSITION, _HOMING, _CYCLIC_POSITION, _HOME_HERE = 1, 6, 8, 37
_START, _AT_ONCE, _REFERENCED = 0x10, 0x20, 0x8000  # two of the controlword, one of the statusword
_ENCODER_AND_HALLS, _HALLS = 0x10_0001, 0x10_0000
_HALL_TOLERANCE_DEG = 120.0  # of the motor: two sectors
_OUT_OF_RANGE = 0x0609_0030
_OPTION_CODES = {(0x6007, 0): (2, 3), (0x605A, 0): (6,), (0x605E, 0): (0, 1, 2)}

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
    """It starts as one that has been homed since its logic was switched on."""

    def __init__(self, settings: Epos4Base, joint: Encoder) -> None:
        self._settings, self._joint = settings, joint
        self._counts_per_deg = settings.counts_per_deg
        self.temperature_c = 25.0  # of the power stage, which is all that it measures
        self.torque_nm = 0.0
        self.sensors, self.resolution = _ENCODER_AND_HALLS, settings.counts_per_turn
        self.firmware = 0x0170
        self.reboot()
        self.referenced, self._zero_counts = True, settings.zero_counts

    def reboot(self) -> None:
        self._clear_position()
        self._top_deg_s = self._gaining_deg_s2 = self._braking_deg_s2 = 0.0
        self.status, self.error = _DISABLED, 0
        self._demand_deg = self._demand_deg_s = self._integral_nm = 0.0
        self._position_doubted = False
        self._align_halls()
        self.objects = {
            (0x1016, 1): 0,
            (0x3001, 1): 2000,
            (0x3001, 2): 6000,
            (0x3001, 5): round(_JOINT_NM_PER_A * 1e6 / self._settings.gear_ratio),
            (0x30B0, 0): 0,
            (0x30B1, 0): 0,
            (0x3201, 4): 1050,
            (0x6007, 0): 3,
            (0x6040, 0): 0,
            (0x605A, 0): 6,
            (0x605E, 0): 2,
            (0x6060, 0): 1,
            (0x6065, 0): 2_000_000,
            (0x607A, 0): 0,
            (0x607D, 1): -(1 << 31),
            (0x607D, 2): (1 << 31) - 1,
            (0x607F, 0): 50_000,
            (0x6080, 0): 50_000,
            (0x6081, 0): 1000,
            (0x6083, 0): 10_000,
            (0x6084, 0): 10_000,
            (0x6085, 0): 10_000,
            (0x6086, 0): 0,
            (0x6098, 0): 0,
            (0x60A9, 0): 0x00B4_4700,  # rpm
            (0x60B0, 0): 0,
            (0x60B2, 0): 0,
            (0x60C2, 1): 0,
            (0x60C5, 0): 0x7FFF_FFFF,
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

    def _clear_position(self) -> None:
        self.referenced = False
        self._zero_counts = -round(self._joint.angle_deg * self._counts_per_deg)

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
        if 10 * self.temperature_c > self.objects[0x3201, 4]:
            self.fail(_OVERHEATED)
        if self.status in _SERVOING and self.sensors & _HALLS:
            self._check_halls()
        self.torque_nm = self._servo(dt_s) if self.status in _SERVOING else 0.0
        return self.torque_nm

    def _read(self, key: Key) -> tuple[int, int]:
        """An abort code or 0, and the value."""
        readable = self.objects if key in self.objects else self._measured()
        if key in readable:
            return 0, readable[key] & 0xFFFF_FFFF
        exists = any(index == key[0] for index, _ in self.objects | readable)
        return _NO_SUCH_SUBINDEX if exists else _NO_SUCH_OBJECT, 0

    def _write(self, key: Key, data: bytes) -> int:
        if key not in self.objects:
            return self._read(key)[0] or _READ_ONLY
        value = int.from_bytes(data, "little", signed=True)
        if value not in _OPTION_CODES.get(key, (value,)):
            return _OUT_OF_RANGE
        self._store(key, value)
        return 0

    def _measured(self) -> dict[Key, int]:
        nominal_nm = self.objects[0x3001, 1] / 1000 * _JOINT_NM_PER_A
        return {
            (0x1000, 0): 0x0002_0192,
            (0x1018, 3): self.firmware << 16,
            (0x3000, 1): self.sensors,
            (0x3000, 5): self.resolution,
            (0x3201, 1): round(10 * self.temperature_c),
            (0x603F, 0): self.error,
            (0x6041, 0): self.status | self.referenced * _REFERENCED,
            (0x6061, 0): self.objects[0x6060, 0],
            (0x6064, 0): self._zero_counts + round(self._joint.angle_deg * self._counts_per_deg),
            (0x6077, 0): round(1000 * self._settings.direction * self.torque_nm / nominal_nm),
        }

    def _store(self, key: Key, value: int) -> None:
        before, self.objects[key] = self.objects[key], value
        mode = self.objects[0x6060, 0]
        if key == (0x607A, 0) and self.status == _ENABLED and mode == _CYCLIC_POSITION:
            self._leap()
        if key != (0x6040, 0):
            return
        was, rising = self.status, value & ~before
        if was == _FAULT and rising & 0x80:
            if self._position_doubted:
                self._position_doubted = False
                self._clear_position()
            self.status, self.error = _DISABLED, 0
        self.status = _TRANSITIONS[self.status].get(value & 0x8F, self.status)
        if was != _ENABLED == self.status:
            self._demand_deg = self._target_deg = self._joint.angle_deg
            self._demand_deg_s = self._integral_nm = 0.0
            self._align_halls()
            if mode == _CYCLIC_POSITION:
                self._leap()
        elif self.status == _ENABLED and rising & _START:
            if mode == _PROFILE_POSITION and (value & _AT_ONCE or not self._demand_deg_s):
                self._start_profile()
            elif mode == _HOMING and self.objects[0x6098, 0] == _HOME_HERE:
                self._clear_position()
                self._zero_counts += self.objects[0x30B0, 0] - self.objects[0x30B1, 0]
                self.referenced = True

    def _deg_s(self, index: int) -> float:
        """An object in rpm, or in rpm a second, at the joint."""
        return self.objects[index, 0] * 6 / self._settings.gear_ratio

    def _take_target(self, counts: int) -> bool:
        if inside := self.objects[0x607D, 1] <= counts <= self.objects[0x607D, 2]:
            self._target_deg = (counts - self._zero_counts) / self._counts_per_deg
        else:
            self._react(_SOFTWARE_LIMIT, ramp=self.objects[0x605E, 0] != 0)
        return inside

    def _leap(self) -> None:
        if self._take_target(self.objects[0x607A, 0] + self.objects[0x60B0, 0]):
            self._demand_deg, self._demand_deg_s = self._target_deg, 0.0

    def _start_profile(self) -> None:
        """The profile's values count as they are now, and a later change waits for a new start."""
        if self._take_target(self.objects[0x607A, 0]):
            self._top_deg_s = min(map(self._deg_s, (0x6081, 0x607F, 0x6080)))
            self._gaining_deg_s2 = min(map(self._deg_s, (0x6083, 0x60C5)))
            self._braking_deg_s2 = min(map(self._deg_s, (0x6084, 0x60C5)))

    def _trapezoid(self, dt_s: float) -> float:
        left_deg, speed = self._target_deg - self._demand_deg, self._demand_deg_s
        step = self._braking_deg_s2 * dt_s
        stoppable = math.sqrt(2 * self._braking_deg_s2 * abs(left_deg) + step**2 / 4) - step / 2
        wanted = math.copysign(min(self._top_deg_s, stoppable, abs(left_deg) / dt_s), left_deg)
        most = step if (wanted - speed) * speed < 0 else self._gaining_deg_s2 * dt_s
        return speed + min(max(wanted - speed, -most), most)

    def _servo(self, dt_s: float) -> float:
        speed = self._demand_deg_s
        if self.status != _ENABLED:
            gentle = self.status == _REACTING and self.objects[0x605E, 0] == 1
            braking = self._deg_s(0x6084 if gentle else 0x6085) * dt_s
            speed = self._demand_deg_s = math.copysign(max(0.0, abs(speed) - braking), speed)
        elif self.objects[0x6060, 0] == _PROFILE_POSITION:
            speed = self._demand_deg_s = self._trapezoid(dt_s)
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
