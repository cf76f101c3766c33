"""The Pi's end of the bridge: samples and the stop button in, the motor-power line out."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, Self

import numpy as np
from pydantic import Field

from myoexo.controller.device_settings import UNO_FLUSH_MS, Input, Ports, SourceSettings
from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, Clock, Link, Samples
from myoexo.errors import InputError
from myoexo.firmware_bridge import protocol
from myoexo.firmware_bridge.protocol import Flag, Frame, Kind

HEARTBEAT_NS = 4 * MS
_BOOT_NS = 2200 * MS  # opening the port resets an Uno, and its boot loader then waits
_STALE_NS = 30 * MS  # a USB adapter may still deliver frames from before that reset
_HELLO_NS = 200 * MS
_SILENT_NS = 50 * MS  # an Uno's boot loader starts 65 ms after a reset
_SETTLE_US, _BASELINE_US = 250_000, 1_000_000  # before and for the first figure of drift
_MEASURED_US, _DRIFT_DOUBT = 4_000_000, 0.001
_CONVERSION_MS = 0.07
_DRIFT = 0.006  # an Uno's ceramic resonator may run 0.5 % slow
# As plain numbers, since enums are slow in the tick.
_STOP_PRESSED, _POWERED = int(Flag.STOP_PRESSED), int(Flag.POWERED)
_SAMPLE, _FRESH_STARTS = int(Kind.SAMPLE), (int(Kind.READY), int(Kind.INFO))


class BridgeSettings(SourceSettings):
    inputs = protocol.INPUTS
    flush_ms = UNO_FLUSH_MS

    kind: Literal["bridge"]
    baud: int = Field(default=500_000, ge=9600, le=2_000_000)
    rate_hz: float = Field(default=1000, ge=16, le=2000)
    full_scale_v: float = Field(default=5.0, ge=1, le=5.5)
    power_line: bool

    @property
    def period_us(self) -> int:
        return round(1e6 / self.rate_hz)

    def check(self, channels: int) -> None:
        if protocol.sample_wire_bits(channels) * self.rate_hz > 0.8 * self.baud:
            raise ValueError(
                f"source.baud: this baud rate is too low for {channels} channels at "
                f"{self.rate_hz:g} Hz; the bridge's is 500000"
            )

    def link_ms(self, channels: int) -> float:
        return _CONVERSION_MS * channels + 1000 * protocol.sample_wire_bits(channels) / self.baud

    @contextmanager
    def open(self, ports: Ports, inputs: Sequence[Input]) -> Iterator["Bridge"]:
        with (
            ports.serial(self.port, self.baud, "source") as link,
            Bridge(link, ports.clock, self, inputs) as bridge,
        ):
            yield bridge


class Bridge:
    """It speaks only to firmware that it has just heard. A boot loader takes stray bytes for
    commands, and so might a wrong device."""

    _offset_s: float
    _drift: float
    _anchor: tuple[int, float] | None  # the sampler's time and its offset, once that has settled

    def __init__(
        self, link: Link, clock: Clock, settings: BridgeSettings, inputs: Sequence[Input]
    ) -> None:
        self.lost_frames = 0
        self._link, self._clock, self._settings, self._inputs = link, clock, settings, inputs
        pins = sorted({each.pin for each in inputs})
        self._places = [2 + pins.index(each.pin) for each in inputs]
        self._hello = (protocol.VERSION, sum(1 << pin for pin in pins), settings.period_us)
        self._layout = protocol.sample_layout(len(pins))
        self._wire_s = settings.link_ms(len(pins)) / 1000
        self._decoder = protocol.Decoder()
        self._no_rows = np.empty((0, 1 + len(inputs)))
        self._flags = self._sent = 0
        self._power = self._sampling = self._silent = False
        self._fed_ns = self._heard_ns = self._greeted_ns = NEVER_NS
        self._silent_ns = max(_SILENT_NS, 2000 * settings.period_us)
        self._last_s = -math.inf
        self._info = b""
        self._restart()

    @property
    def clock_error_ppm(self) -> float:
        """Positive for a sampler that runs fast; NaN for the first 1.25 s of samples.

        Its own error is the interval between reads over the time for which it has sampled.
        """
        if self._anchor is None or (span_us := self._elapsed_us - self._anchor[0]) < _BASELINE_US:
            return math.nan
        return 1e6 * (span_us / (span_us + 1e6 * (self._offset_s - self._anchor[1])) - 1)

    def __enter__(self) -> Self:
        port, baud = self._settings.port, self._settings.baud
        opened_ns, heard = self._clock.now_ns(), False
        while not self._info and (now_ns := self._clock.now_ns()) < opened_ns + _BOOT_NS:
            self._clock.sleep_until(now_ns + MS)
            heard |= bool(data := self._link.read())
            frames = self._decoder.feed(data)
            for frame in frames:
                if frame.kind == Kind.INFO and self._greeted_ns != NEVER_NS:
                    self._info = frame.payload
            if frames and not self._info and now_ns - opened_ns >= _STALE_NS:
                self._greet(now_ns)
        if not self._info and self._greeted_ns != NEVER_NS:
            raise InputError(
                f"The bridge on {port} sends but does not answer. Check the wire to its RX pin, "
                "and that nothing else is connected to D0."
            )
        if not self._info:
            what = "sends bytes that are not the bridge's" if heard else "does not answer"
            raise InputError(
                f"The device on {port} {what} at {baud} baud. Check source.port, and that "
                "source.baud is the baud rate of the bridge's firmware (`make flash` installs it)."
            )
        self._accept_info()
        self._sampling, self._heard_ns = True, self._clock.now_ns()
        return self

    def __exit__(self, *_: object) -> None:
        self._send(Kind.DISARM)

    def read(self, now_ns: int) -> Samples:
        rows: list[list[float]] = []
        pressed, frames = 0, self._decoder.feed(self._link.read())
        for frame in frames:
            if frame.kind in _FRESH_STARTS:
                # It has started afresh with the power off, and its earlier stamps no longer apply.
                self._sampling = frame.kind == Kind.INFO and frame.payload == self._info
                self._flags &= ~_POWERED
                self._heard_ns = now_ns
                self._restart()
                rows.clear()
            elif frame.kind == _SAMPLE and self._sampling and self._is_new(frame):
                fields = self._layout.unpack(frame.payload)
                self._flags, self._heard_ns = fields[1], now_ns
                pressed |= self._flags
                values = [fields[place] * gain + offset for place, gain, offset in self._scales]
                rows.append([self._sampler_s(fields[0]), *values])
        block = self._no_rows
        if rows:
            # The least delayed frame so far says how the sampler's clock stands to ours.
            # Not by the tick's time, which a stall since its start would make too early.
            arrived_s = self._clock.now_ns() / SECOND
            self._offset_s = min(self._offset_s, arrived_s - self._wire_s - rows[-1][0])
            for row in rows:
                row[0] = self._last_s = max(row[0] + self._offset_s, self._last_s + 1e-6)
            block = np.array(rows)
            if self._anchor is None and self._elapsed_us >= _SETTLE_US:
                self._anchor = self._elapsed_us, self._offset_s
        elif frames and (not self._sampling or now_ns - self._heard_ns > _HELLO_NS):
            self._greet(now_ns)
        self._silent = now_ns - self._heard_ns > self._silent_ns
        stop_pressed = bool((pressed | self._flags) & _STOP_PRESSED)
        return Samples(block, stop_pressed, bool(self._flags & _POWERED))

    def feed(self, power: bool, now_ns: int) -> None:
        if power != self._power:
            self._send(Kind.ARM if power else Kind.DISARM)
        elif now_ns - self._fed_ns >= HEARTBEAT_NS and not self._silent:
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
        self._offset_s, self._drift = math.inf, _DRIFT
        self._anchor = None

    def _greet(self, now_ns: int) -> None:
        if now_ns - self._greeted_ns > _HELLO_NS:
            self._greeted_ns, self._sampling = now_ns, False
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
        if self._drift == _DRIFT and self._elapsed_us > _MEASURED_US and self._anchor:
            # From here on, a delay that grows faster than this clock runs slow is a backlog.
            self._drift = min(max(0.0, -1e-6 * self.clock_error_ppm) + _DRIFT_DOUBT, 0.99 * _DRIFT)
        self._offset_s += self._drift * step_us * 1e-6
        return self._elapsed_us * 1e-6

    def _send(self, kind: Kind, payload: bytes = b"") -> None:
        self._sent += 1
        self._link.write(protocol.encode(kind, self._sent, payload))
