"""The bridge's microcontroller, as the protocol requires it to behave."""

from collections.abc import Callable, Sequence

from myoexo.controller.interfaces import MS
from myoexo.firmware_bridge import framing, protocol
from myoexo.firmware_bridge.protocol import Flag, Frame, Kind
from myoexo.hil.devices.harness import Wire

_ADC_BITS = 10
_CONVERSION_NS = 56_000
_SHORTEST_PERIOD_US = 500
_LINK_SHARE = 0.8
_POWER_TIMEOUT_NS = protocol.POWER_TIMEOUT_MS * MS
_STOP_PRESSED, _POWERED = int(Flag.STOP_PRESSED), int(Flag.POWERED)  # an enum's arithmetic is slow


class BridgeEmulator:
    """`convert` gives the counts on A0 to A5, for samples the given number of seconds apart.

    After a reset it spends `boot_ns` in its boot loader, whose wait starts again at every byte.
    """

    def __init__(
        self, wire: Wire, convert: Callable[[float], Sequence[int]], boot_ns: int = 0
    ) -> None:
        self.wire, self.convert, self.boot_ns = wire, convert, boot_ns
        self.version = protocol.VERSION
        self.clock_error_ppm = -300.0  # its resonator is not the host's crystal
        self.boot_loader_bytes = self._now_ns = 0
        self._stop_pressed = False
        self.reset()

    @property
    def stop_pressed(self) -> bool:
        return self._stop_pressed

    @stop_pressed.setter
    def stop_pressed(self, pressed: bool) -> None:
        self._stop_pressed = pressed
        if pressed:
            self.powered, self._stop_unreported = False, True

    def reset(self) -> None:
        self.powered = self._stop_unreported = False
        self.sequence = self.clock_us = 0
        self._decoder = framing.Decoder()
        self._pins: list[int] = []
        self._period_us = self.next_ns = self._fed_ns = self._host_sequence = 0
        self._booted_ns = self._announce_ns = self._now_ns + self.boot_ns

    def step(self, now_ns: int) -> None:
        if not self._now_ns:  # so that its kernels are loaded before a host speaks
            self._decoder.feed(b"\0")
            framing.ahead(0, 0)
        self._now_ns = now_ns
        if now_ns - self._fed_ns >= _POWER_TIMEOUT_NS:
            self.powered = False
        for arrival_ns, data in self.wire.to_device.arrivals(now_ns):
            if arrival_ns < self._booted_ns:
                self.boot_loader_bytes += len(data)
                self._booted_ns = self._announce_ns = arrival_ns + self.boot_ns
                continue
            for frame in self._decoder.feed(data):
                self._obey(frame, arrival_ns)
        while self._pins and self.next_ns <= now_ns:
            self._sample()
        if not self._pins and self._announce_ns <= now_ns:
            self._announce_ns = now_ns + protocol.READY_MS * MS
            self.wire.to_host.send(b"\0", now_ns)
            self._send(Kind.READY, b"", now_ns)

    def _obey(self, frame: Frame, now_ns: int) -> None:
        if frame.kind == Kind.HELLO and len(frame.payload) == protocol.HELLO.size:
            self._start(frame, now_ns)
        if frame.payload or frame.kind not in (Kind.ARM, Kind.HEARTBEAT, Kind.DISARM):
            return
        if frame.kind == Kind.DISARM:
            self.powered = False
        if self._pins and framing.ahead(frame.sequence, self._host_sequence):
            self._host_sequence = frame.sequence
            if frame.kind != Kind.DISARM:
                self._fed_ns = now_ns
            if frame.kind == Kind.ARM and not (self._stop_pressed or self._stop_unreported):
                self.powered = True

    def _start(self, hello: Frame, now_ns: int) -> None:
        version, mask, period_us = protocol.HELLO.unpack(hello.payload)
        mask = mask & 0x3F if version == self.version else 0
        self.powered, self._host_sequence = False, hello.sequence
        self._pins = [pin for pin in range(protocol.INPUTS) if mask >> pin & 1]
        self._layout = protocol.sample_layout(len(self._pins))
        wire_us = 1e6 * protocol.sample_wire_bits(len(self._pins)) / self.wire.baud
        self._period_us = max(period_us, _SHORTEST_PERIOD_US, round(wire_us / _LINK_SHARE))
        self.next_ns = now_ns + 1000 * self._period_us
        info = (self.version, mask, self._period_us, _ADC_BITS, protocol.POWER_TIMEOUT_MS)
        self.wire.to_host.send(b"\0", now_ns)
        self._send(Kind.INFO, protocol.INFO.pack(*info), now_ns)

    def _sample(self) -> None:
        counts = self.convert(self._period_us * 1e-6)
        stop, self._stop_unreported = self._stop_pressed or self._stop_unreported, False
        flags = stop * _STOP_PRESSED + self.powered * _POWERED
        payload = self._layout.pack(self.clock_us, flags, *[counts[pin] for pin in self._pins])
        self._send(Kind.SAMPLE, payload, self.next_ns + len(self._pins) * _CONVERSION_NS)
        self.clock_us = (self.clock_us + self._period_us) & 0xFFFF_FFFF
        self.next_ns += round(self._period_us * 1000 / (1 + 1e-6 * self.clock_error_ppm))

    def _send(self, kind: Kind, payload: bytes, now_ns: int) -> None:
        self.sequence += 1
        self.wire.to_host.send(protocol.encode(kind, self.sequence, payload), now_ns)
