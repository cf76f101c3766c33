"""An XM540-W270. Motor power is its only supply.

It keeps the traps of the real one: a half-duplex line, settings that are locked while torque is on,
a change of mode that resets gains and current, position limits that mode 5 ignores, a lost turn,
and a watchdog that is off at power-on, is fed by reads, and holds rather than lets go. It also
jumps to a remembered goal. Its gains act once a millisecond, which is a guess.

The motor has the e-Manual's stall current and unloaded speed. Goal PWM caps its voltage in both
directions alike, and the bridge is taken to brake a motor that turns faster than that voltage
would drive it. The e-Manual does not say what the servo takes for an encoder fault, so,
pessimistically, it notices none by itself.
"""

import math
import struct

from myoexo.controller.interfaces import MS, SECOND
from myoexo.drivers.drives import dynamixel_packets as packets
from myoexo.drivers.drives.dynamixel import DynamixelSettings
from myoexo.drivers.drives.dynamixel_packets import Packet
from myoexo.hil.devices.harness import Harness

_BOOT_NS = 300 * MS
_RAM, _END = 64, 147
_UNKNOWN, _RANGE, _LIMIT, _ACCESS, _ALERT = 2, 4, 6, 7, 0x80
_COUNTS_S_PER_UNIT = 0.229 * 4096 / 60
_AMPERES_PER_UNIT, _FULL_PWM = 0.00269, 885
_OHMS = 12 / 4.4  # from the stall current
# Unloaded it turns at 180°/s on 12 V. The gear's own friction, which the simulated joint supplies,
# then takes a quarter of the stall current; back-EMF accounts for the rest of the voltage.
_VOLTS_PER_DEG_S = 0.75 * 12 / 180
_TABLE = {
    "model": (0, "<H"),
    "firmware": (6, "<B"),
    "return_delay": (9, "<B"),
    "drive_mode": (10, "<B"),
    "mode": (11, "<B"),
    "pwm_limit": (36, "<H"),
    "current_limit": (38, "<H"),
    "shutdown": (63, "<B"),
    "torque_on": (64, "<B"),
    "hardware_error": (70, "<B"),
    "d_gain": (80, "<H"),
    "p_gain": (84, "<H"),
    "watchdog": (98, "<b"),
    "goal_pwm": (100, "<h"),
    "goal_current": (102, "<h"),
    "profile_speed": (112, "<I"),
    "goal": (116, "<i"),
    "current": (126, "<h"),
    "speed": (128, "<i"),
    "position": (132, "<i"),
    "decivolts": (144, "<H"),
    "temperature": (146, "<B"),
}
_FIELDS = {name: (address, struct.Struct(layout)) for name, (address, layout) in _TABLE.items()}
# From mode to goal position: what the servo's control step needs.
_CONTROL = struct.Struct("<11xB26xH24xB15xH2xH12xbxhh8xIi")


class DynamixelEmulator:
    def __init__(self, harness: Harness, settings: DynamixelSettings) -> None:
        self._settings, self._joint = settings, harness.encoder
        self.wire, self._decoder = harness.wire("drive", settings.baud), packets.Decoder()
        self.torque_nm, self.temperature_c, self.supply_v = 0.0, 25.0, 12.0
        self._counts_per_deg, self._current = settings.counts_per_deg, 0.0
        self._servo_deg_per_deg = settings.direction * settings.gear_ratio
        self._nm_per_unit = self._servo_deg_per_deg * _AMPERES_PER_UNIT * settings.servo_nm_per_a
        self._memory, self._now_ns, self._was_powered = bytearray(_END), 0, True
        self.set(model=1120, firmware=45, return_delay=250, mode=3, current_limit=2047)
        self.set(pwm_limit=_FULL_PWM, shutdown=0x34)
        self.reboot()

    def __getitem__(self, name: str) -> int:
        address, layout = _FIELDS[name]
        value: int = layout.unpack_from(self._memory, address)[0]
        return value

    def set(self, **values: int) -> None:
        for name, value in values.items():
            address, layout = _FIELDS[name]
            layout.pack_into(self._memory, address, value)

    def reboot(self) -> None:
        self._memory[_RAM:] = bytes(_END - _RAM)
        self._awake_ns = self._fed_ns = self._now_ns + _BOOT_NS
        self._demand = self._current = 0.0
        self._reset_control()

    def _reset_control(self) -> None:
        self.set(p_gain=800, d_gain=0, profile_speed=0, goal_current=self["current_limit"])
        self.set(goal_pwm=self["pwm_limit"])
        self._lost_counts = math.nan

    @property
    def driving(self) -> bool:
        return bool(self["torque_on"]) and self["watchdog"] >= 0

    def fail(self, error: int) -> None:
        self.set(hardware_error=error & 0xFF)
        self._shut_down_if_due()

    def _shut_down_if_due(self) -> None:
        if self["hardware_error"] & self["shutdown"]:
            self.set(torque_on=0)

    def step(self, now_ns: int, dt_s: float, powered: bool) -> float:
        self._now_ns, self.torque_nm = now_ns, 0.0
        if not powered:
            if self._was_powered:
                self.reboot()
            self._awake_ns = self._fed_ns = now_ns + _BOOT_NS
        self._was_powered = powered
        arrivals = self.wire.to_device.arrivals(now_ns)
        if now_ns < self._awake_ns:
            return 0.0
        if arrivals or math.isnan(self._lost_counts):
            self._measure()
        for arrival_ns, data in arrivals:
            if arrival_ns - len(data) * 10 * SECOND // self.wire.baud < self.wire.to_host.free_ns:
                continue  # both ends were talking
            for packet in self._decoder.feed(data):
                if reply := self.answer(packet):
                    self.wire.to_host.send(reply.encode(), arrival_ns + 2000 * self["return_delay"])
        self._current = self._servo(dt_s)
        self.torque_nm = self._current * self._nm_per_unit
        return self.torque_nm

    def answer(self, packet: Packet) -> Packet | None:
        node, instruction, parameters = self._settings.node, *packet[1:]
        if packet.id not in (node, packets.BROADCAST):
            return None
        self._fed_ns, error, data = self._now_ns, 0, b""
        address, size = struct.unpack_from("<HH", parameters.ljust(4, b"\0"))
        if instruction == packets.PING:
            data = struct.pack("<HB", self["model"], self["firmware"])
        elif instruction == packets.READ:
            data = bytes(self._memory[address : address + size])
            error, data = (0, data) if len(data) == size else (_ACCESS, b"")
        elif instruction == packets.WRITE:
            error = self._store(address, parameters[2:])
        elif instruction == packets.SYNC_WRITE:
            for start in range(4, len(parameters) - size, size + 1):
                if parameters[start] == node:
                    self._store(address, parameters[start + 1 :][:size])
        elif instruction == packets.REBOOT:
            self.reboot()
        else:
            error = _UNKNOWN
        error |= _ALERT if self["hardware_error"] else 0
        return Packet(node, packets.STATUS, bytes([error]) + data) if packet.id == node else None

    def _store(self, address: int, data: bytes) -> int:
        end, mode, was_on = address + len(data), self["mode"], self["torque_on"]
        if address < (_RAM if was_on else 7) or end > 120 or address <= 70 < end:
            return _ACCESS
        if self["watchdog"] < 0 and (end > 100 or (address == 98 and any(data))):
            return _RANGE
        before, self._memory[address:end] = self._memory[address:end], data
        if (address <= 100 < end and abs(self["goal_pwm"]) > self["pwm_limit"]) or (
            address <= 102 < end and abs(self["goal_current"]) > self["current_limit"]
        ):
            self._memory[address:end] = before
            return _LIMIT
        self._shut_down_if_due()
        if self["mode"] != mode:
            self._reset_control()
            self._measure()
        if not was_on:
            self._demand = self["position"]
        return 0

    def _measure(self) -> None:
        settings, joint = self._settings, self._joint
        counts = settings.zero_counts + joint.angle_deg * settings.counts_per_deg
        if math.isnan(self._lost_counts):
            self._lost_counts = round(counts) // 4096 * 4096
        self.set(
            position=round(counts - self._lost_counts),
            speed=round(joint.speed_deg_s * settings.counts_per_deg / _COUNTS_S_PER_UNIT),
            current=round(self._current),
            decivolts=round(10 * self.supply_v),
            temperature=round(self.temperature_c),
        )

    def _servo(self, dt_s: float) -> float:
        """The current, in the servo's units."""
        mode, limit, on, d_gain, p_gain, watchdog, pwm, goal_current, speed, goal = (
            _CONTROL.unpack_from(self._memory)
        )
        if not on:
            return 0.0
        if 0 < 20 * MS * watchdog < self._now_ns - self._fed_ns:
            self.set(watchdog=-1, goal=(goal := round(self._demand)))
        joint, most = self._joint, (speed or math.inf) * _COUNTS_S_PER_UNIT * dt_s
        step = min(max(goal - self._demand, -most), most)
        self._demand += step
        counts = self._settings.zero_counts + joint.angle_deg * self._counts_per_deg
        slip = step / dt_s - joint.speed_deg_s * self._counts_per_deg
        current: float = p_gain / 128 * (self._demand - round(counts - self._lost_counts))
        current += d_gain / 16 * slip / 1000
        limit = abs(goal_current) if mode == 5 else limit
        most_v = self.supply_v * abs(pwm) / _FULL_PWM
        back_v = _VOLTS_PER_DEG_S * joint.true_deg_s * self._servo_deg_per_deg
        volts = min(max(current, -limit), limit) * _AMPERES_PER_UNIT * _OHMS + back_v
        return float(min(max(volts, -most_v), most_v) - back_v) / (_OHMS * _AMPERES_PER_UNIT)
