"""The Pi's end of the bridge: samples and the stop button in, the motor-power line out."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, Self

import numpy as np
from pydantic import Field

from myoexo.controller.devices import Input, Ports, SourceSettings
from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, Clock, Link, Samples
from myoexo.errors import InputError
from myoexo.firmware_bridge import protocol
from myoexo.firmware_bridge.protocol import Flag, Frame, Kind

HEARTBEAT_NS = 4 * MS
_BOOT_NS = 2500 * MS  # opening the port resets an Uno, and its boot loader then waits
_HELLO_NS = 200 * MS
_DRIFT = 0.006  # an Uno's ceramic resonator may run 0.5 % slow
_STOP_PRESSED, _POWERED = int(Flag.STOP_PRESSED), int(Flag.POWERED)


class BridgeSettings(SourceSettings):
    inputs = protocol.INPUTS

    kind: Literal["bridge"]
    baud: int = Field(default=500_000, ge=9600, le=2_000_000)
    rate_hz: float = Field(default=1000, ge=16, le=2000)
    full_scale_v: float = Field(default=5.0, ge=1, le=5.5)
    power_line: bool

    @property
    def period_us(self) -> int:
        return round(1e6 / self.rate_hz)

    def check(self, channels: int) -> None:
        if self.link_ms(channels) * self.rate_hz > 800:
            raise ValueError(
                f"source.baud: this baud rate is too low for {channels} channels at "
                f"{self.rate_hz:g} Hz; the bridge's is 500000"
            )

    def link_ms(self, channels: int) -> float:
        return 1000 * protocol.sample_wire_bits(channels) / self.baud

    @contextmanager
    def open(self, ports: Ports, inputs: Sequence[Input]) -> Iterator["Bridge"]:
        with (
            ports.serial(self.port, self.baud, "source") as link,
            Bridge(link, ports.clock, self, inputs) as bridge,
        ):
            yield bridge


class Bridge:
    _offset_s: float
    _last_s: float

    def __init__(
        self, link: Link, clock: Clock, settings: BridgeSettings, inputs: Sequence[Input]
    ) -> None:
        self.lost_frames = 0
        self._link, self._clock, self._settings, self._inputs = link, clock, settings, inputs
        pins = sorted(each.pin for each in inputs)
        self._places = [2 + pins.index(each.pin) for each in inputs]
        self._hello = (protocol.VERSION, sum(1 << pin for pin in pins), settings.period_us)
        self._layout = protocol.sample_layout(len(inputs))
        self._wire_s = protocol.sample_wire_bits(len(inputs)) / settings.baud
        self._decoder = protocol.Decoder()
        self._no_rows = np.empty((0, 1 + len(inputs)))
        self._flags = self._sent = 0
        self._power = False
        self._fed_ns = self._heard_ns = NEVER_NS
        self._info = b""
        self._restart()

    def __enter__(self) -> Self:
        port, baud = self._settings.port, self._settings.baud
        deadline_ns, heard = self._clock.now_ns() + _BOOT_NS, False
        while not self._info and (now_ns := self._clock.now_ns()) < deadline_ns:
            self._greet_if_silent(now_ns)
            self._clock.sleep_until(now_ns + MS)
            heard |= bool(data := self._link.read())
            for frame in self._decoder.feed(data):
                if frame.kind == Kind.INFO and frame.payload:
                    self._info = frame.payload
        if not self._info:
            what = "sends bytes that are not the bridge's" if heard else "does not answer"
            raise InputError(
                f"The device on {port} {what} at {baud} baud. Check source.port, and that "
                "source.baud is the baud rate of the bridge's firmware."
            )
        self._accept_info()
        return self

    def __exit__(self, *_: object) -> None:
        self._send(Kind.DISARM)

    def read(self, now_ns: int) -> Samples:
        rows, pressed = [], 0
        for frame in self._decoder.feed(self._link.read()):
            if frame.kind == Kind.INFO and frame.payload == self._info:
                self._restart()
            elif frame.kind == Kind.SAMPLE and self._is_new(frame):
                fields = self._layout.unpack(frame.payload)
                self._flags, self._heard_ns = fields[1], now_ns
                pressed |= self._flags
                values = [fields[place] * gain + offset for place, gain, offset in self._scales]
                rows.append([self._sampler_s(fields[0]), *values])
        block = self._no_rows
        if rows:
            # The least delayed frame so far says how the sampler's clock stands to ours.
            self._offset_s = min(self._offset_s, now_ns / SECOND - self._wire_s - rows[-1][0])
            for row in rows:
                row[0] = self._last_s = max(row[0] + self._offset_s, self._last_s + 1e-6)
            block = np.array(rows)
        else:
            self._greet_if_silent(now_ns)
        stop_pressed = bool((pressed | self._flags) & _STOP_PRESSED)
        return Samples(block, stop_pressed, bool(self._flags & _POWERED))

    def feed(self, power: bool, now_ns: int) -> None:
        if power != self._power:
            self._send(Kind.ARM if power else Kind.DISARM)
        elif now_ns - self._fed_ns >= HEARTBEAT_NS:
            self._send(Kind.HEARTBEAT if power else Kind.DISARM)
        else:
            return
        self._power, self._fed_ns = power, now_ns

    def _accept_info(self) -> None:
        port = self._settings.port
        if self._info[0] != protocol.VERSION or len(self._info) != protocol.INFO.size:
            raise InputError(
                f"The bridge on {port} speaks protocol version {self._info[0]}, and myoexo "
                f"version {protocol.VERSION}. Flash the firmware that matches this myoexo."
            )
        *taken_up, bits, timeout_ms = protocol.INFO.unpack(self._info)
        if tuple(taken_up) != self._hello or not 8 <= bits <= 16:
            raise InputError(
                f"The bridge on {port} cannot sample these inputs at "
                f"{self._settings.rate_hz:g} Hz. Lower source.rate_hz or use fewer channels."
            )
        if not 0 < timeout_ms <= protocol.POWER_TIMEOUT_MS:
            raise InputError(
                f"The bridge on {port} has a motor-power time-out of {timeout_ms} ms, not "
                f"{protocol.POWER_TIMEOUT_MS} or less. Flash the firmware that matches this myoexo."
            )
        count_v = self._settings.full_scale_v / (1 << bits)
        self._scales = [
            (place, count_v * each.per_volt, -each.zero_v * each.per_volt)
            for place, each in zip(self._places, self._inputs, strict=True)
        ]

    def _restart(self) -> None:
        self._sequence: int | None = None
        self._stamp_us: int | None = None
        self._elapsed_us = 0
        self._offset_s, self._last_s = math.inf, -math.inf

    def _greet_if_silent(self, now_ns: int) -> None:
        """A bridge that was reset stays silent, with the power off, until it is greeted."""
        if now_ns - self._heard_ns > _HELLO_NS:
            self._heard_ns = now_ns
            self._link.write(b"\0")
            self._send(Kind.HELLO, protocol.HELLO.pack(*self._hello))

    def _is_new(self, frame: Frame) -> bool:
        step = 1 if self._sequence is None else protocol.ahead(frame.sequence, self._sequence)
        if step == 0 or len(frame.payload) != self._layout.size:
            return False
        self.lost_frames += step - 1
        self._sequence = frame.sequence
        return True

    def _sampler_s(self, stamp_us: int) -> float:
        step_us = 0 if self._stamp_us is None else (stamp_us - self._stamp_us) & 0xFFFF_FFFF
        self._stamp_us = stamp_us
        self._elapsed_us += step_us
        self._offset_s += _DRIFT * step_us * 1e-6
        return self._elapsed_us * 1e-6

    def _send(self, kind: Kind, payload: bytes = b"") -> None:
        self._sent += 1
        self._link.write(protocol.encode(kind, self._sent, payload))
