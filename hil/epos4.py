"""An EPOS4 with its motor, behind RS232. Its logic has its own supply; the power stage does not.

It keeps the traps of the real one: nothing watches an idle link, the last target is remembered and
jumped to on enabling, and a request that comes while it is still answering is lost.
"""

import math
import struct

from myoexo.controller.interfaces import SECOND
from myoexo.drivers import maxon_serial
from myoexo.drivers.epos4 import Epos4Settings
from myoexo.hil.joints import Encoder
from myoexo.hil.wire import Wire

_PROCESSING_NS = 200_000
_JOINT_NM_PER_A = 4.5
_STIFFNESS_NM_DEG, _DAMPING_NMS_DEG, _INTEGRAL_S = 4.0, 0.08, 0.08
_NO_SUCH_OBJECT, _READ_ONLY, _WRONG_NODE = 0x0602_0000, 0x0601_0002, 0x0F00_FFB9
_UNDER_VOLTAGE, _FOLLOWING, _SOFTWARE_LIMIT = 0x3220, 0x8611, 0x8A82

# Statuswords, and where each controlword leads from each.
_DISABLED, _READY, _ON, _ENABLED, _QUICK_STOP, _FAULT = 0x40, 0x21, 0x23, 0x37, 0x17, 0x08
_TRANSITIONS = {
    _DISABLED: {0x06: _READY},
    _READY: {0x00: _DISABLED, 0x02: _DISABLED, 0x07: _ON, 0x0F: _ENABLED},
    _ON: {0x00: _DISABLED, 0x02: _DISABLED, 0x06: _READY, 0x0F: _ENABLED},
    _ENABLED: {0x00: _DISABLED, 0x02: _QUICK_STOP, 0x06: _READY, 0x07: _ON},
    _QUICK_STOP: {0x00: _DISABLED, 0x0F: _ENABLED},
    _FAULT: {},
}


class Epos4Emulator:
    def __init__(self, wire: Wire, settings: Epos4Settings, joint: Encoder) -> None:
        self.wire, self._settings, self._joint = wire, settings, joint
        self._counts_per_deg = settings.counts_per_deg
        self.temperature_c = 25.0
        self.torque_nm = 0.0
        self._decoder = maxon_serial.Decoder()
        self.reboot()

    def reboot(self) -> None:
        self.status, self.error = _DISABLED, 0
        self._demand_deg = self._demand_deg_s = self._integral_nm = 0.0
        self.objects = {
            (0x3001, 1): 2000,
            (0x3001, 2): 6000,
            (0x3001, 5): round(_JOINT_NM_PER_A * 1e6 / self._settings.gear_ratio),
            (0x6040, 0): 0,
            (0x6060, 0): 1,
            (0x6065, 0): 2_000_000,
            (0x607A, 0): 0,
            (0x607D, 1): -(1 << 31),
            (0x607D, 2): (1 << 31) - 1,
            (0x6080, 0): 50_000,
            (0x6085, 0): 10_000,
            (0x60B0, 0): 0,
            (0x60B2, 0): 0,
            (0x60C2, 1): 0,
        }

    @property
    def driving(self) -> bool:
        return self.status == _ENABLED

    def fail(self, error: int) -> None:
        if self.status != _FAULT:
            self.status, self.error = _FAULT, error

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        for arrival_ns, data in self.wire.to_device.arrivals(now_ns):
            began_ns = arrival_ns - len(data) * 10 * SECOND // self.wire.baud
            for opcode, request in self._decoder.feed(data):
                if began_ns >= self.wire.to_host.free_ns:
                    reply = maxon_serial.encode(maxon_serial.REPLY, self._answer(opcode, request))
                    self.wire.to_host.send(reply, arrival_ns + _PROCESSING_NS)
        if not powered:
            self.fail(_UNDER_VOLTAGE)
        self.torque_nm = self._servo(dt_s) if self.status in (_ENABLED, _QUICK_STOP) else 0.0
        return self.torque_nm

    def _answer(self, opcode: int, request: bytes) -> bytes:
        node, *address = maxon_serial.ADDRESS.unpack_from(request.ljust(4, b"\0"))
        key, readable = (address[0], address[1]), self.objects | self._measured()
        error = 0 if key in readable else _NO_SUCH_OBJECT
        if node not in (0, self._settings.node):
            error = _WRONG_NODE
        if opcode != maxon_serial.WRITE or len(request) != 8:
            return struct.pack("<II", error, 0 if error else readable[key] & 0xFFFF_FFFF)
        if not error and key not in self.objects:
            error = _READ_ONLY
        if not error:
            self._store(key, int.from_bytes(request[4:], "little", signed=True))
        return struct.pack("<I", error)

    def _measured(self) -> dict[tuple[int, int], int]:
        nominal_nm = self.objects[0x3001, 1] / 1000 * _JOINT_NM_PER_A
        return {
            (0x1000, 0): 0x0002_0192,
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
                self.status, self.error = _DISABLED, 0
            self.status = _TRANSITIONS[self.status].get(value, self.status)
            if was != _ENABLED == self.status:
                self._demand_deg, self._integral_nm = self._joint.angle_deg, 0.0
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
            self.fail(_SOFTWARE_LIMIT)
        top_deg_s = self.objects[0x6080, 0] * 6 / self._settings.gear_ratio
        period_s = max(self.objects[0x60C2, 1], 0.4) / 1000
        speed_deg_s = (self._target_deg - self._demand_deg) / period_s
        self._demand_deg_s = min(max(speed_deg_s, -top_deg_s), top_deg_s)

    def _servo(self, dt_s: float) -> float:
        speed = self._demand_deg_s
        if self.status == _QUICK_STOP:
            braking = self.objects[0x6085, 0] * 6 / self._settings.gear_ratio * dt_s
            speed = self._demand_deg_s = math.copysign(max(0.0, abs(speed) - braking), speed)
        elif abs(speed) * dt_s > abs(left_deg := self._target_deg - self._demand_deg):
            speed = left_deg / dt_s
        self._demand_deg += speed * dt_s
        error_deg = self._demand_deg - self._joint.angle_deg
        if abs(error_deg * self._counts_per_deg) > self.objects[0x6065, 0]:
            self.fail(_FOLLOWING)
            return 0.0
        most_nm = self.objects[0x3001, 2] / 1000 * _JOINT_NM_PER_A
        torque_nm = _STIFFNESS_NM_DEG * error_deg + self._integral_nm
        torque_nm += _DAMPING_NMS_DEG * (speed - self._joint.speed_deg_s)
        if abs(torque_nm) < most_nm:
            self._integral_nm += _STIFFNESS_NM_DEG * error_deg * dt_s / _INTEGRAL_S
        return min(max(torque_nm, -most_nm), most_nm)
