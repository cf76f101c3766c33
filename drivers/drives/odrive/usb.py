"""An ODrive over native USB. It appears on the bus only once motor power is on."""

import math
import struct
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Literal, Self

from pydantic import model_validator

from myoexo.controller.device_settings import Bus, Ports
from myoexo.controller.interfaces import NEVER_NS, Motor
from myoexo.controller.limits import Limits
from myoexo.drivers.drives.odrive import driver, fibre
from myoexo.drivers.drives.odrive.driver import Bounds, OdriveBase, Refusal, Report, Steps
from myoexo.drivers.links import usb

OUT, IN = 0x03, 0x83
_WATCHDOG_S = 0.05
# Names that begin with a dot are the axis's.
_VERSION = ("fw_version_major", "fw_version_minor", "fw_version_revision")
_MOTOR = (".motor.config.torque_constant", ".encoder.config.direction")
_BRAKING = ("config.enable_brake_resistor", "config.dc_max_negative_current")
_LEAST_SUNK_A = 1.0  # a leg that is lowered quickly returns about this much
_STARTUP = tuple(
    f".config.startup_{what}"
    for what in (
        "motor_calibration",
        "encoder_index_search",
        "encoder_offset_calibration",
        "homing",
        "closed_loop_control",
    )
)
_EVERY_PERIOD = {".encoder.pos_estimate": "turns", ".encoder.vel_estimate": "turns_s"}
_IN_TURN = (
    {".motor.current_control.Iq_measured": "motor_nm", ".error": "error"},
    {".current_state": "state", ".motor.fet_thermistor.temperature": "temperature_c"},
)
_REPORTED = _EVERY_PERIOD | _IN_TURN[0] | _IN_TURN[1]
_COMMANDS = (".controller.input_vel", ".controller.input_torque", ".controller.config.vel_gain")
_ORDERS = (".requested_state", ".watchdog_feed", "clear_errors")


class OdriveUsbSettings(OdriveBase):
    link_ms = 1.0

    kind: Literal["odrive-usb"]
    axis: Literal[0, 1] = 0

    @model_validator(mode="after")
    def _port_fits(self) -> Self:
        usb.check_port(self.port, "1209:0d32")
        return self

    @contextmanager
    def open(self, ports: Ports, limits: Limits) -> Iterator[Motor]:
        with (
            ports.bus("usb", self.port, "drive") as bus,
            driver.operated(UsbAxis(bus, self), ports.clock, self, limits) as motor,
        ):
            yield motor


class UsbAxis:
    def __init__(self, bus: Bus, settings: OdriveUsbSettings) -> None:
        self._bus, self._settings, self.report = bus, settings, Report()
        self.present, self._nm_per_a = False, settings.encoder_direction * settings.motor_nm_per_a
        self._download = fibre.Download()
        self._endpoints: dict[str, fibre.Endpoint] = {}
        self._count = self._turn = self._now_ns = 0
        # By sequence number: a name or an offset in the table, and when it was asked for.
        self._pending: dict[int, tuple[str | int, int]] = {}
        self._values: dict[str, float] = {}
        self._stamps_ns = dict.fromkeys(_REPORTED, NEVER_NS)

    def listen(self, now_ns: int) -> None:
        self._now_ns = now_ns
        for _ in range(32):
            packet = self._bus.transfer(IN, b"", usb.PACKET_BYTES)
            self.present = packet is not None
            if not packet:
                break
            if asked := self._pending.pop(int.from_bytes(packet[:2], "little") ^ 0x8000, None):
                self._take(*asked, packet[2:])
                self.report.heard_ns = now_ns
        self.report.stamp_ns = min(self._stamps_ns.values())

    def ask(self, now_ns: int) -> None:
        self._turn ^= 1
        self._read(*_EVERY_PERIOD, *_IN_TURN[self._turn])
        if not self._endpoints:
            self._send(0, bytes(4), 1, -1)  # so that a refused board is still heard

    def identify(self) -> Steps:
        # A wrong trailer is met with silence, so a table that has never worked is fetched anew.
        if self._download.table is not None and not self._values:
            self._download, self._endpoints = fibre.Download(), {}
        while (table := self._download.table) is None:
            for offset in self._download.wanted():
                self._send(0, struct.pack("<I", offset), 512, offset)
            yield
        axis = f"axis{self._settings.axis}."
        self._endpoints = {
            name[len(axis) - 1 :] if name.startswith(axis) else name: endpoint
            for name, endpoint in table.items()
        }
        self.request(driver.IDLE)
        if self._lacks(*_VERSION):
            self._endpoints = {}
            return Refusal.OTHER_FIRMWARE
        version = yield from self._fetch(*_VERSION)
        if version != [0, 5, 6] or self._lacks(
            *_MOTOR, *_BRAKING, *_STARTUP, *_REPORTED, *_COMMANDS, *_ORDERS
        ):
            self._endpoints, self._values = {}, {}
            return Refusal.FIRMWARE_06 if version[:2] == [0, 6] else Refusal.OTHER_FIRMWARE
        if any((yield from self._fetch(*_STARTUP))):
            return Refusal.CALIBRATES
        resistor, negative_a = yield from self._fetch(*_BRAKING)
        if not resistor and -negative_a < _LEAST_SUNK_A:
            return Refusal.CANNOT_BRAKE
        nm_per_a, direction = yield from self._fetch(*_MOTOR)
        alike = math.isclose(nm_per_a, self._settings.motor_nm_per_a, rel_tol=0.02)
        # An encoder that was never calibrated has no direction, and enabling will name that.
        return (
            0 if alike and direction != -self._settings.encoder_direction else Refusal.OTHER_MOTOR
        )

    def set_up(self, bounds: Bounds) -> Steps:
        wanted = {
            ".controller.config.control_mode": driver.VELOCITY_CONTROL,
            ".controller.config.input_mode": driver.PASS_THROUGH,
            ".controller.config.vel_integrator_gain": 0,
            ".controller.config.vel_limit": bounds.turns_s,
            ".controller.config.enable_vel_limit": True,
            ".controller.config.enable_overspeed_error": True,
            ".motor.config.current_lim": bounds.current_a,
            ".config.watchdog_timeout": _WATCHDOG_S,
            ".config.enable_watchdog": True,
        }
        if self._lacks(*wanted):
            return Refusal.OTHER_FIRMWARE
        while True:
            for name, value in wanted.items():
                self._write(name, value)
            pairs = zip((yield from self._fetch(*wanted)), wanted.values(), strict=True)
            if all(math.isclose(shown, value, rel_tol=1e-5) for shown, value in pairs):
                return 0

    def prove_watchdog(self) -> Steps:
        """Its settings were read back."""
        yield
        return 0

    def command(self, turns_s: float, torque_nm: float, gain: float) -> None:
        for name, value in zip(_COMMANDS, (turns_s, torque_nm, gain), strict=True):
            self._write(name, value)
        self._write(".watchdog_feed")  # set-points alone do not feed it

    def request(self, state: int) -> None:
        self._write(".requested_state", state)

    def clear_errors(self) -> None:
        self._write("clear_errors")

    def _lacks(self, *names: str) -> bool:
        return any(name not in self._endpoints for name in names)

    def _fetch(self, *names: str) -> Generator[None, None, list[float]]:
        for name in names:
            self._values.pop(name, None)
        while missing := [name for name in names if name not in self._values]:
            self._read(*missing)
            yield
        return [self._values[name] for name in names]

    def _take(self, what: str | int, asked_ns: int, data: bytes) -> None:
        if isinstance(what, int):
            self._download.take(what, data)
        elif (endpoint := self._endpoints.get(what)) and 0 < len(data) == endpoint.layout.size:
            (self._values[what],) = endpoint.layout.unpack(data)
            if what in _REPORTED:
                field, value = _REPORTED[what], self._values[what]
                setattr(
                    self.report, field, value * self._nm_per_a if field == "motor_nm" else value
                )
                self._stamps_ns[what] = asked_ns

    def _read(self, *names: str) -> None:
        for name in names:
            if endpoint := self._endpoints.get(name):
                self._send(endpoint.number, b"", endpoint.layout.size, name)

    def _write(self, name: str, *value: float) -> None:
        if endpoint := self._endpoints.get(name):
            with suppress(struct.error):  # a damaged table; the drive ignores its trailer too
                self._send(endpoint.number, endpoint.layout.pack(*value), None, name)

    def _send(self, endpoint: int, payload: bytes, size: int | None, what: str | int) -> None:
        # Bit 7 is always set, as by the vendor's client. 1024 numbers outlast any reply in flight.
        self._count = (self._count + 1) % 1024
        sequence = self._count >> 7 << 8 | 0x80 | self._count & 0x7F
        self._pending.pop(sequence, None)
        if size is not None:
            self._pending[sequence] = what, self._now_ns
        trailer = self._download.crc if endpoint else fibre.TABLE_TRAILER
        self._bus.transfer(OUT, fibre.request(sequence, endpoint, payload, size, trailer), 0)
