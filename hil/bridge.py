"""The bridge's microcontroller, as the protocol requires it to behave."""

from collections.abc import Callable, Sequence

from myoexo.controller.interfaces import MS
from myoexo.firmware_bridge import protocol
from myoexo.firmware_bridge.protocol import Flag, Frame, Kind
from myoexo.hil.wire import Wire

_ADC_BITS = 10
_CONVERSION_NS = 56_000
_CLOCK_ERROR = 1.0003  # its resonator is not the host's crystal


class BridgeEmulator:
    """`convert` gives the counts on A0 to A5, for samples the given number of seconds apart."""

    def __init__(self, wire: Wire, convert: Callable[[float], Sequence[int]]) -> None:
        self.wire, self.convert = wire, convert
        self.version = protocol.VERSION
        self.stop_pressed = False
        self.reset()

    def reset(self) -> None:
        self.powered = False
        self.sequence = self.clock_us = 0
        self._decoder = protocol.Decoder()
        self._pins: list[int] = []
        self._period_us = self.next_ns = self._fed_ns = self._host_sequence = 0

    def step(self, now_ns: int) -> None:
        if now_ns - self._fed_ns >= protocol.POWER_TIMEOUT_MS * MS:
            self.powered = False
        for arrival_ns, data in self.wire.to_device.arrivals(now_ns):
            for frame in self._decoder.feed(data):
                self._obey(frame, arrival_ns)
        if self.stop_pressed:
            self.powered = False
        while self._pins and self.next_ns <= now_ns:
            self._sample()

    def _obey(self, frame: Frame, now_ns: int) -> None:
        if frame.kind == Kind.HELLO and len(frame.payload) == protocol.HELLO.size:
            self._start(frame, now_ns)
        elif frame.kind == Kind.DISARM:
            self.powered = False
            self._host_sequence = frame.sequence
        elif self._pins and protocol.ahead(frame.sequence, self._host_sequence):
            self._host_sequence = frame.sequence
            if frame.kind in (Kind.ARM, Kind.HEARTBEAT):
                self._fed_ns = now_ns
                self.powered |= frame.kind == Kind.ARM

    def _start(self, hello: Frame, now_ns: int) -> None:
        version, mask, period_us = protocol.HELLO.unpack(hello.payload)
        mask = mask & 0x3F if version == self.version else 0
        self.powered, self._host_sequence = False, hello.sequence
        self._pins = [pin for pin in range(protocol.INPUTS) if mask >> pin & 1]
        self._layout = protocol.sample_layout(len(self._pins))
        self._period_us = max(period_us, 500)
        self.next_ns = now_ns + MS
        info = (self.version, mask, self._period_us, _ADC_BITS, protocol.POWER_TIMEOUT_MS)
        self.wire.to_host.send(b"\0", now_ns)
        self._send(Kind.INFO, protocol.INFO.pack(*info), now_ns)

    def _sample(self) -> None:
        counts = self.convert(self._period_us * 1e-6)
        flags = self.stop_pressed * Flag.STOP_PRESSED.value + self.powered * Flag.POWERED.value
        payload = self._layout.pack(self.clock_us, flags, *[counts[pin] for pin in self._pins])
        self._send(Kind.SAMPLE, payload, self.next_ns + len(self._pins) * _CONVERSION_NS)
        self.clock_us = (self.clock_us + self._period_us) & 0xFFFF_FFFF
        self.next_ns += round(self._period_us * 1000 * _CLOCK_ERROR)

    def _send(self, kind: Kind, payload: bytes, now_ns: int) -> None:
        self.sequence += 1
        self.wire.to_host.send(protocol.encode(kind, self.sequence, payload), now_ns)
