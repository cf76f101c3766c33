"""The Pi's end of the bridge: samples and the stop button in, the motor-power line out."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol, Self

import numpy as np

from myoexo.controller.device_settings import Input
from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, Clock, Link, Samples
from myoexo.controller.kernels import settled
from myoexo.errors import InputError
from myoexo.firmware_bridge import protocol, samples
from myoexo.firmware_bridge.framing import Decoder, frame_in
from myoexo.firmware_bridge.protocol import Flag, Frame, Kind

HEARTBEAT_NS = 8 * MS
_BOOT_NS = 2200 * MS  # opening the port resets an Uno, and its boot loader then waits
_STALE_NS = 30 * MS  # a USB adapter may still deliver frames from before that reset
_HELLO_NS = 200 * MS
_SILENT_NS = 50 * MS  # an Uno's boot loader starts 65 ms after a reset
_MOST_ROWS = 300  # more than one read of the port can hold
_STOP_PRESSED, _POWERED = int(Flag.STOP_PRESSED), int(Flag.POWERED)  # enums are slow in the tick
_new = tuple.__new__  # and so is a named tuple's own


class Settings(Protocol):
    @property
    def port(self) -> str: ...
    @property
    def baud(self) -> int: ...
    @property
    def rate_hz(self) -> float: ...
    @property
    def period_us(self) -> int: ...
    @property
    def full_scale_v(self) -> float: ...
    def link_ms(self, channels: int) -> float: ...


class Bridge:
    """It speaks only to firmware that it has just heard. A boot loader takes stray bytes for
    commands, and so might a wrong device."""

    def __init__(
        self, link: Link, clock: Clock, settings: Settings, inputs: Sequence[Input]
    ) -> None:
        self.lost_frames = 0
        self._link, self._clock, self._settings, self._inputs = link, clock, settings, inputs
        pins = sorted({each.pin for each in inputs})
        self._places = [pins.index(each.pin) for each in inputs]
        self._hello = (protocol.VERSION, sum(1 << pin for pin in pins), settings.period_us)
        self._states = samples.sampler(len(pins), settings.link_ms(len(pins)) / 1000)
        self._decoder, self._rows = Decoder(), np.empty((_MOST_ROWS, 1 + len(inputs)))
        self._channels = samples.scales([(place, 0, 0) for place in self._places])
        bound = self._states, self._channels, self._decoder.buffer, self._rows
        self._take = settled(partial(samples.take_samples, *bound), b"", 0, 0.0)
        self._decoder.feed(b"\0")  # it compiles now, and not while the bridge waits
        self._nothing = Samples(self._rows[:0], False, False)
        self._flags = self._sent = 0
        self._power = self._sampling = False
        self._fed_ns = self._heard_ns = self._greeted_ns = NEVER_NS
        self._silent_ns = max(_SILENT_NS, 2000 * settings.period_us)
        self._info = b""

    @property
    def clock_error_ppm(self) -> float:
        """Positive for a sampler that runs fast; NaN for the first 1.25 s of samples.

        Its own error is the interval between reads over the time for which it has sampled.
        """
        return samples.clock_error_ppm(self._states[0])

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
        if not (data := self._link.read()):
            return self._nothing
        # Not by the tick's time, which a stall since its start would make too early.
        arrived_s, rows, pressed, place = self._clock.now_ns() / SECOND, self._nothing.rows, 0, 0
        while place < len(data):
            place, length, count, flags, latest, lost = self._take(data, place, arrived_s)
            if count and self._sampling:
                fresh = self._rows[:count]
                rows = np.concatenate((rows, fresh)) if len(rows) else fresh.copy()
                self.lost_frames, self._heard_ns, pressed = lost, now_ns, pressed | flags
                self._note(latest)
            elif count or (self._decoder.buffer[0] == Kind.SAMPLE and self._overdue(now_ns)):
                self._greet(now_ns)
            if length and self._starts_afresh(frame_in(self._decoder.buffer, length), now_ns):
                rows = self._nothing.rows
        _, stop_pressed, powered = self._nothing
        return _new(Samples, (rows, stop_pressed or pressed & _STOP_PRESSED > 0, powered))

    def _overdue(self, now_ns: int) -> bool:
        return now_ns - self._heard_ns > _HELLO_NS

    def _note(self, flags: int) -> None:
        if flags != self._flags:
            self._flags, lines = flags, (bool(flags & _STOP_PRESSED), bool(flags & _POWERED))
            self._nothing = Samples(self._nothing.rows, *lines)

    def _starts_afresh(self, frame: Frame, now_ns: int) -> bool:
        """With the power off. Its earlier stamps then no longer apply."""
        if afresh := frame.kind in (Kind.READY, Kind.INFO):
            self._sampling = frame.kind == Kind.INFO and frame.payload == self._info
            self._heard_ns = now_ns
            self._note(self._flags & ~_POWERED)
            samples.restart(self._states[0])
        if not self._sampling:
            self._greet(now_ns)
        return afresh

    def feed(self, power: bool, now_ns: int) -> None:
        if power != self._power:
            self._send(Kind.ARM if power else Kind.DISARM)
        elif now_ns - self._fed_ns >= HEARTBEAT_NS and now_ns - self._heard_ns <= self._silent_ns:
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
        self._channels["gain"] = [count_v * each.per_volt for each in self._inputs]
        self._channels["offset"] = [-each.zero_v * each.per_volt for each in self._inputs]

    def _greet(self, now_ns: int) -> None:
        if now_ns - self._greeted_ns > _HELLO_NS:
            self._greeted_ns, self._sampling = now_ns, False
            self._link.write(b"\0")
            self._send(Kind.HELLO, protocol.HELLO.pack(*self._hello))

    def _send(self, kind: Kind, payload: bytes = b"") -> None:
        self._sent += 1
        self._link.write(protocol.encode(kind, self._sent, payload))
