"""TI's ADS1015 and ADS1115 on I2C."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

from pydantic import Field

from myoexo.controller.device_settings import Bus, Input, Ports, SourceSettings
from myoexo.controller.interfaces import MS, SECOND, TICK_NS, Clock, Samples
from myoexo.drivers.inputs.adc_scan import Scanner, check_pace
from myoexo.drivers.links.i2c import FASTER_BUS, insist
from myoexo.errors import InputError

_CONVERSION, _CONFIG = b"\0", b"\1"
_START = _IDLE = 0x8000
_SINGLE_ENDED, _SINGLE_SHOT, _NO_COMPARATOR, _RATE_BITS = 0x4000, 0x0100, 0x0003, 0x00E0
_RANGES_V = (6.144, 4.096, 2.048, 1.024)
_FASTEST = {"ads1015": (6, 3300), "ads1115": (7, 860)}  # code, and samples a second


class AdsSettings(SourceSettings):
    inputs = 4

    kind: Literal["ads1015", "ads1115"]
    address: int = Field(default=0x48, ge=0x48, le=0x4B)

    @property
    def conversion_ns(self) -> int:
        """TI's advice, for an oscillator that may be 10 % slow."""
        return round(1.1 * SECOND / _FASTEST[self.kind][1]) + 20_000

    def check(self, channels: int) -> None:
        what = f"an {self.kind.upper()} scanning {channels} of its inputs"
        check_pace(self.rate_hz, self._scan_ticks(channels), what)

    def link_ms(self, channels: int) -> float:
        return self._scan_ticks(channels) * TICK_NS / MS

    def _scan_ticks(self, channels: int) -> int:
        return channels * (self.conversion_ns // TICK_NS + 1)

    @contextmanager
    def open(self, ports: Ports, inputs: Sequence[Input]) -> Iterator["Ads"]:
        with ports.bus("i2c", self.port, "source") as bus:
            ads = Ads(bus, ports.clock, self, inputs)
            ads.identify()
            ads.measure(ports.clock, FASTER_BUS)
            yield ads


class Ads(Scanner):
    """Single shots only: in continuous mode a new input's first results are the old one's."""

    def __init__(
        self, bus: Bus, clock: Clock, settings: AdsSettings, inputs: Sequence[Input]
    ) -> None:
        super().__init__(settings.rate_hz, inputs)
        self._bus, self._clock, self._settings = bus, clock, settings
        self._address, self._conversion_ns = settings.address, settings.conversion_ns
        range_v = min(each for each in _RANGES_V if each >= settings.full_scale_v)
        self._count_v = range_v / 32768  # the ADS1015 aligns its 12 bits to the left
        common = _START | _SINGLE_ENDED | _SINGLE_SHOT | _NO_COMPARATOR
        common |= _RANGES_V.index(range_v) << 9 | _FASTEST[settings.kind][0] << 5
        self._configs = [common | each.pin << 12 for each in inputs]
        self._volts: list[float] = []
        self._ready_ns: int | None = None
        self._scanning = self._failed = False
        self._first_ns = self._latest_ns = 0

    def read(self, now_ns: int) -> Samples:
        samples = self._nothing
        if self._ready_ns is not None:
            if self._clock.now_ns() < self._ready_ns:
                return samples
            if (reply := self._try(_CONVERSION, 2)) is None:
                return samples
            self._ready_ns = None
            self._volts.append(int.from_bytes(reply, signed=True) * self._count_v)
            if len(self._volts) == len(self._configs):
                samples = self._row((self._first_ns + self._latest_ns) // 2, self._volts)
                self._end_scan()
        self._scanning = self._scanning or self._scan_is_due(now_ns)
        if self._scanning:
            self._convert(now_ns)
        return samples

    def _convert(self, now_ns: int) -> None:
        if self._try(_CONFIG + self._configs[len(self._volts)].to_bytes(2), 0) is not None:
            self._ready_ns, self._latest_ns = self._clock.now_ns() + self._conversion_ns, now_ns
            if not self._volts:
                self._first_ns = now_ns

    def _try(self, data: bytes, reply_length: int) -> bytes | None:
        """The next tick repeats a scan's first failed transaction; a second one ends the scan."""
        if (reply := self._bus.transfer(self._address, data, reply_length)) is None:
            if self._failed:
                self.lost_frames += 1
                self._end_scan()
            else:
                self._failed = True
        return reply

    def _end_scan(self) -> None:
        self._volts, self._ready_ns = [], None
        self._scanning = self._failed = False

    def _restart(self) -> None:
        super()._restart()
        self._clock.sleep_until(self._ready_ns or 0)
        self._end_scan()

    def identify(self) -> None:
        """The chips have no ID, but their slowest conversions take 8 and 125 ms. Taking an ADS1115
        for an ADS1015 would collect each result early, and so give it to the wrong channel."""
        slowest = self._configs[0] & ~_RATE_BITS
        self._time(slowest & ~_START)  # another program may have left it converting
        at_least_ns, at_most_ns = self._time(slowest)
        found = self._settings.kind
        if at_least_ns > 30 * MS:
            found = "ads1115"
        elif at_most_ns < 30 * MS:
            found = "ads1015"
        if found != self._settings.kind:
            raise InputError(
                f"The chip at {self._where} converts like an {found.upper()}. "
                f'Set source.kind = "{found}".'
            )

    def _time(self, config: int) -> tuple[int, int]:
        """Bounds on how long the chip stays busy."""
        before_ns = self._clock.now_ns()
        self._ask(_CONFIG + config.to_bytes(2), 0)
        after_ns, busy_ns = self._clock.now_ns(), 0
        while busy_ns < 300 * MS:
            asked_ns = self._clock.now_ns()
            if (word := int.from_bytes(self._ask(_CONFIG, 2))) == config | _IDLE:
                return busy_ns, self._clock.now_ns() - before_ns
            if word != config & ~_IDLE:
                break
            busy_ns = asked_ns - after_ns
            self._clock.sleep_until(asked_ns + 2 * MS)
        raise InputError(
            f"The chip at {self._where} is not an {self._settings.kind.upper()}. Check "
            "source.address, and the wires for noise."
        )

    def _ask(self, data: bytes, reply_length: int) -> bytes:
        if (reply := insist(self._bus, self._address, data, reply_length)) is None:
            raise InputError(
                f"Nothing answers at {self._where}. Check the ADC's power, SDA and SCL, and "
                "that source.address matches its ADDR pin."
            )
        return reply

    @property
    def _where(self) -> str:
        return f"0x{self._address:02X} on {self._settings.port}"
