"""An ODrive with an absolute encoder on its motor. Motor power is its only supply.

It keeps the traps of firmware 0.5.6, from its source: links that answer before the axis has
started, position mode with an integrator at boot, set-points remembered while idle, a lost turn, a
measured current whose sign follows the encoder's direction, a brake resistor that is off as
shipped, a CAN position of 0 until the first closed loop, a watchdog that any CAN frame feeds but no
USB set-point, and silence after a wrong trailer.

Firmware 0.6 is closed. Its frames are those of ODrive's ROS client, and it is given the same traps,
and a watchdog that only set-points feed, and that only counts in closed loop.
"""

import json
import math
import struct
from typing import Any

from myoexo.controller.interfaces import MS, SECOND
from myoexo.drivers.drives.odrive import fibre
from myoexo.drivers.drives.odrive.can import OdriveCanSettings
from myoexo.drivers.drives.odrive.driver import OdriveBase
from myoexo.drivers.drives.odrive.usb import OdriveUsbSettings
from myoexo.drivers.links.can_link import Frame
from myoexo.hil.devices.can_link import plug_in
from myoexo.hil.devices.encoder import Encoder
from myoexo.hil.devices.harness import Harness
from myoexo.hil.devices.usb import Endpoints

_LINKS_NS, _AXES_NS = 400 * MS, 1500 * MS  # after power-on
_UNDEFINED, _IDLE, _CALIBRATING, _CLOSED_LOOP = 0, 1, 7, 8
_SUPPLY_V, _PHASE_OHMS = 24.0, 0.039  # of ODrive's D6374 motor
_MOTOR_FAILED, _SYSTEM_LEVEL = 0x40, 0x0100_0000  # of the axis, and of its motor
_FET_TOO_HOT, _HEAT_MARGIN_C = 0x0004_0000, 5  # a motor's error, this far above the saved limit
_NOT_CALIBRATED = 14  # a result in firmware 0.6
_INVALID_STATE, _CONTROLLER_FAILED, _WATCHDOG, _ESTOP = 0x1, 0x200, 0x800, 0x4000
_IN_06 = {_CONTROLLER_FAILED: 0x8000, _WATCHDOG: 1 << 24, _ESTOP: 1 << 25, _MOTOR_FAILED: 0x800}
_TYPES = {float: ("float", "<f"), bool: ("bool", "<?"), int: ("int32", "<i")}


class OdriveEmulator:
    """`saved` is the axis as it boots, and `axis` as it is now, both by the firmware's names.
    `board` is saved as the manual asks, with its brake resistor on."""

    def __init__(self, settings: OdriveBase, joint: Encoder) -> None:
        self._settings, self._joint = settings, joint
        self.version, self.calibrated = (0, 5, 6), True
        self.board = {"config.enable_brake_resistor": True, "config.dc_max_negative_current": -0.01}
        self.torque_nm, self.temperature_c = 0.0, 25.0
        self.saved: dict[str, Any] = {
            "error": 0,
            "current_state": _UNDEFINED,
            "motor.error": 0,
            "requested_state": 0,
            "config.enable_watchdog": False,
            "config.watchdog_timeout": 0.0,
            "config.can.heartbeat_rate_ms": 100,
            "config.startup_motor_calibration": False,
            "config.startup_encoder_index_search": False,
            "config.startup_encoder_offset_calibration": False,
            "config.startup_homing": False,
            "config.startup_closed_loop_control": False,
            "controller.input_pos": 0.0,
            "controller.input_vel": 0.0,
            "controller.input_torque": 0.0,
            "controller.config.control_mode": 3,
            "controller.config.input_mode": 1,
            "controller.config.vel_gain": 0.16,
            "controller.config.vel_integrator_gain": 0.32,
            "controller.config.vel_limit": 2.0,
            "controller.config.enable_vel_limit": True,
            "controller.config.enable_overspeed_error": True,
            "encoder.pos_estimate": 0.0,
            "encoder.vel_estimate": 0.0,
            "encoder.config.direction": settings.encoder_direction,
            "motor.config.current_lim": 10.0,
            "motor.config.torque_constant": float(settings.motor_nm_per_a),
            "motor.current_control.Iq_measured": 0.0,
            "motor.fet_thermistor.config.temp_limit_upper": 120.0,
            "motor.fet_thermistor.temperature": 25.0,
        }
        self._now_ns = 0
        self.reboot()

    def reboot(self) -> None:
        self.axis = dict(self.saved)
        self._awake_ns = self._fed_ns = self._now_ns + _LINKS_NS
        self._started_ns, self._looped = self._now_ns + _AXES_NS, False
        self._lost_turns, self._integral_nm, self._result = math.nan, 0.0, 0

    @property
    def driving(self) -> bool:
        pushing = self.axis["controller.input_torque"] or self.axis["controller.input_vel"]
        return self.axis["current_state"] == _CLOSED_LOOP and bool(pushing)

    def attached(self, now_ns: int) -> bool:
        return now_ns >= self._awake_ns

    def fail(self, error: int) -> None:
        self.axis["error"] |= error
        self.axis["current_state"] = min(self.axis["current_state"], _IDLE)

    def _trip(self, error: int) -> None:
        self.fail(_IN_06.get(error, 0) if self.version >= (0, 6) else error)

    def _clear_errors(self) -> None:
        self.axis["error"] = self.axis["motor.error"] = 0

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        self._now_ns, self.torque_nm = now_ns, 0.0
        if not powered:
            self.reboot()
        if not self.attached(now_ns):
            return 0.0
        axis, settings = self.axis, self._settings
        ratio = settings.direction * settings.gear_ratio
        turns = settings.zero_turns + self._joint.angle_deg * ratio / 360
        if math.isnan(self._lost_turns):
            self._lost_turns = math.floor(turns)
        axis["encoder.pos_estimate"] = turns - self._lost_turns
        axis["encoder.vel_estimate"] = self._joint.speed_deg_s * ratio / 360
        axis["motor.fet_thermistor.temperature"] = float(self.temperature_c)
        hottest_c = axis["motor.fet_thermistor.config.temp_limit_upper"] + _HEAT_MARGIN_C
        if self.version < (0, 6) and self.temperature_c >= hottest_c:
            axis["motor.error"] = _FET_TOO_HOT
            self._trip(_MOTOR_FAILED)
        unfed_s = (now_ns - self._fed_ns) / SECOND
        watches = self.version < (0, 6) or axis["current_state"] == _CLOSED_LOOP
        if watches and axis["config.enable_watchdog"] and unfed_s > axis["config.watchdog_timeout"]:
            self._trip(_WATCHDOG)
        if now_ns >= self._started_ns:
            self._change_state()
        nm_per_a, amperes = axis["motor.config.torque_constant"], 0.0
        if axis["current_state"] == _CLOSED_LOOP:
            most_a = axis["motor.config.current_lim"]
            amperes = min(max(self._control(dt_s) / nm_per_a, -most_a), most_a)
        elif axis["current_state"] == _CALIBRATING:
            amperes = 5.0
        watts = amperes * nm_per_a * math.tau * axis["encoder.vel_estimate"]
        supply_a = (watts + 1.5 * _PHASE_OHMS * amperes**2) / _SUPPLY_V
        resistor, least_a = self.board.values()
        if supply_a < least_a and not resistor:
            axis["motor.error"], amperes = _SYSTEM_LEVEL, 0.0
            self._trip(_MOTOR_FAILED)
        axis["motor.current_control.Iq_measured"] = amperes * axis["encoder.config.direction"]
        self.torque_nm = amperes * settings.motor_nm_per_a * ratio
        return self.torque_nm

    def _change_state(self) -> None:
        axis = self.axis
        wanted, axis["requested_state"] = axis["requested_state"], 0
        if axis["current_state"] == _UNDEFINED:
            calibrates = axis["config.startup_encoder_offset_calibration"] and not wanted
            axis["current_state"] = _CALIBRATING if calibrates else _IDLE
        if wanted == _CLOSED_LOOP and not self.calibrated:
            self._result = _NOT_CALIBRATED
            self._trip(_INVALID_STATE)
        elif wanted and not axis["error"]:
            axis["current_state"] = wanted if wanted in (_IDLE, _CLOSED_LOOP) else _CALIBRATING
            axis["controller.input_pos"], self._integral_nm = axis["encoder.pos_estimate"], 0.0
            self._looped |= wanted == _CLOSED_LOOP

    def _control(self, dt_s: float) -> float:
        axis = self.axis
        mode, most = axis["controller.config.control_mode"], axis["controller.config.vel_limit"]
        speed, wanted = axis["encoder.vel_estimate"], axis["controller.input_vel"]
        if abs(speed) > 1.2 * most:
            self._trip(_CONTROLLER_FAILED)
        if mode == 3:
            wanted += 20 * (axis["controller.input_pos"] - axis["encoder.pos_estimate"])
        error = min(max(wanted, -most), most) - speed if mode > 1 else 0.0
        self._integral_nm += axis["controller.config.vel_integrator_gain"] * error * dt_s
        feedback_nm = axis["controller.config.vel_gain"] * error + self._integral_nm
        return float(axis["controller.input_torque"] + feedback_nm)


# By CANSimple command: the layout, and what it sets.
_SETTERS = {
    0x07: ("<I", "requested_state"),
    0x0B: ("<ii", "controller.config.control_mode", "controller.config.input_mode"),
    0x0C: ("<fhh", "controller.input_pos", "controller.input_vel", "controller.input_torque"),
    0x0D: ("<ff", "controller.input_vel", "controller.input_torque"),
    0x0E: ("<f", "controller.input_torque"),
    0x0F: ("<ff", "controller.config.vel_limit", "motor.config.current_lim"),
    0x1B: ("<ff", "controller.config.vel_gain", "controller.config.vel_integrator_gain"),
}

_ANSWERED_SINCE = {0x03: (0,), 0x09: (0,), 0x14: (0,), 0x1D: (0, 5, 6)} | dict.fromkeys(
    (0x00, 0x15, 0x1C), (0, 6)
)


class CanOdrive(OdriveEmulator):
    """Saved as the manual asks: with its watchdog on, a fast heartbeat and a low limit on heat. A
    v3.6's other axis is left as shipped, and so sends its position every 10 ms."""

    def __init__(self, harness: Harness, settings: OdriveCanSettings) -> None:
        super().__init__(settings, harness.encoder)
        self.bitrate: int = settings.bitrate
        self.adapter, self._base = plug_in(harness, settings, self), settings.node * 32
        self.saved |= {
            "config.enable_watchdog": True,
            "config.watchdog_timeout": 0.05,
            "config.can.heartbeat_rate_ms": 10,
            "motor.fet_thermistor.config.temp_limit_upper": 70.0,
        }
        self.version = (0, 6, 11) if settings.firmware == "0.6" else self.version
        self._beat_ns = self._estimated_ns = 0
        self.reboot()

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        self.adapter.step(now_ns)
        torque_nm = super().step(now_ns, dt_s, powered)
        if self.attached(now_ns):
            if now_ns - self._beat_ns >= self.axis["config.can.heartbeat_rate_ms"] * MS:
                self._beat_ns = now_ns
                self.adapter.deliver(self.tell(0x01), now_ns)
            if now_ns - self._estimated_ns >= 10 * MS:
                self._estimated_ns = now_ns
                self.adapter.deliver(self.tell(0x09), now_ns)
                if self.version < (0, 6):
                    self.adapter.deliver(Frame((self._base ^ 32) + 0x09, bytes(8)), now_ns)
        return torque_nm

    def hear(self, frame: Frame, now_ns: int) -> list[Frame] | None:
        if math.isnan(self._lost_turns):
            return None
        if (command := frame.id - self._base) not in range(32):
            return []
        if self.version < (0, 6) or command in (0x07, 0x0C, 0x0D, 0x0E):
            self._fed_ns = now_ns
        if command in _SETTERS and not frame.remote:
            layout, *names = _SETTERS[command]
            values = struct.unpack_from(layout, frame.data.ljust(8, b"\0"))
            if command == 0x0C:
                values = values[0], values[1] / 1000, values[2] / 1000
            if all(map(math.isfinite, values)):
                self.axis.update(zip(names, values, strict=True))
        elif command == 0x02:
            self._trip(_ESTOP)
        elif command == 0x18:
            self._clear_errors()
        since = _ANSWERED_SINCE.get(command)
        return [self.tell(command)] if since and self.version >= since and not frame.data else []

    def tell(self, command: int) -> Frame:
        axis, data = self.axis, bytes(8)
        if command == 0x00:
            data = bytes((2, 4, 4, 58, *self.version, 0))
        elif command == 0x01:
            data = struct.pack("<IBB2x", axis["error"], axis["current_state"], self._result)
        elif command == 0x03:
            data = struct.pack("<Q", axis["motor.error"])
        elif command == 0x15:
            data = struct.pack("<ff", self.temperature_c, math.nan)  # no thermistor on the motor
        elif command == 0x1C:
            amperes = axis["motor.current_control.Iq_measured"] * axis["encoder.config.direction"]
            data = struct.pack("<ff", *2 * [amperes * axis["motor.config.torque_constant"]])
        elif command == 0x09 and self._looped:
            data = struct.pack("<ff", axis["encoder.pos_estimate"], axis["encoder.vel_estimate"])
        elif command == 0x14:
            data = struct.pack("<ff", *2 * [axis["motor.current_control.Iq_measured"]])
        return Frame(self._base + command, data)


class UsbOdrive(OdriveEmulator):
    endpoints = (0x03, 0x83)

    def __init__(self, harness: Harness, settings: OdriveUsbSettings) -> None:
        super().__init__(settings, harness.encoder)
        self._wire, self._prefix = (
            harness.wire("drive", 4_000_000, usb=True),
            f"axis{settings.axis}.",
        )
        harness.bus(settings.port).chips.append(Endpoints(self._wire, self))
        self.build(spare=600)

    def build(self, spare: int) -> None:
        """`spare` properties come first: they make the table some 40 kB, and shift the numbers."""
        kinds = {f"config.unused_{n}": "float" for n in range(spare)}
        kinds |= {f"fw_version_{part}": "uint8" for part in ("major", "minor", "revision")}
        kinds |= {self._prefix + name: _TYPES[type(v)][0] for name, v in self.saved.items()}
        kinds |= {name: _TYPES[type(value)][0] for name, value in self.board.items()}
        kinds |= {self._prefix + "watchdog_feed": "function", "clear_errors": "function"}
        self._names = dict(enumerate(kinds, 1))
        tree: list[dict[str, Any]] = [{"name": "", "id": 0, "type": "json", "access": "r"}]
        for number, name in self._names.items():
            members, (*parents, leaf) = tree, name.split(".")
            for parent in parents:
                if not (branch := next((m for m in members if m["name"] == parent), None)):
                    members.append(branch := {"name": parent, "type": "object", "members": []})
                members = branch["members"]
            members.append({"name": leaf, "id": number, "type": kinds[name], "access": "rw"})
        self.table = json.dumps(tree, separators=(",", ":")).encode()
        self._trailer = fibre.crc(self.table, 1)

    def control(self, data: bytes) -> bytes | None:
        return None

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        for arrival_ns, packet in self._wire.to_device.arrivals(now_ns):
            if self.attached(arrival_ns) and (reply := self.answer(packet)) is not None:
                self._wire.to_host.send(reply, arrival_ns + MS // 4)
        return super().step(now_ns, dt_s, powered)

    def answer(self, packet: bytes) -> bytes | None:
        if len(packet) < 8:
            return None
        sequence, endpoint, size = struct.unpack_from("<HHH", packet)
        number, payload = endpoint & 0x7FFF, packet[6:-2]
        if int.from_bytes(packet[-2:], "little") != (self._trailer if number else 1):
            return None
        if number:
            data = self._exchange(self._names.get(number, ""), payload)
        else:
            data = self.table[(offset := int.from_bytes(payload[:4], "little")) : offset + 61]
        return struct.pack("<H", sequence | 0x8000) + data[:size] if endpoint & 0x8000 else None

    def _exchange(self, name: str, payload: bytes) -> bytes:
        name = name.removeprefix(self._prefix)
        if name == "watchdog_feed":
            self._fed_ns = self._now_ns
        elif name == "clear_errors":
            self._clear_errors()
        elif name.startswith("fw_version_"):
            return bytes([self.version[("major", "minor", "revision").index(name[11:])]])
        elif name in self.board:
            return struct.pack(_TYPES[type(self.board[name])][1], self.board[name])
        elif name in self.axis:
            layout = _TYPES[type(self.saved[name])][1]
            before = struct.pack(layout, self.axis[name])
            if len(payload) == len(before) and math.isfinite(
                *(new := struct.unpack(layout, payload))
            ):
                self.axis[name] = new[0]
            return before
        return b""
