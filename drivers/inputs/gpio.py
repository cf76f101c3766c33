"""The stop button and the motor-power line on the Pi's own pins."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from myoexo.controller.device_settings import Bus, Ports
from myoexo.controller.interfaces import MS, NEVER_NS, Clock
from myoexo.errors import InputError
from myoexo.settings import Section

# The header's chip has had several numbers, so it is found by its label.
HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
_PULLED_UP_PINS = 2, 3  # 1.8 kΩ to 3.3 V on the board, for I2C, which outdoes a pull-down
PULL_UP_CAUSE = "GPIO 2 and 3 have fixed pull-ups, which would switch the motor on by themselves"
PULL_UP_REMEDY = "Move the wire and gpio.power_pin to another pin, such as 27."
_LOW, _HIGH = b"\0", b"\1"
_TOGGLE_NS = 2 * MS
_MARGIN_NS = MS  # for the edge to reach the timer


class GpioSettings(Section):
    port: str = Field(default="header", min_length=1)
    stop_pin: int = Field(ge=0, le=53)
    power_pin: int | None = Field(default=None, ge=0, le=53)
    timer_ms: float | None = Field(default=None, ge=20, le=50)

    @model_validator(mode="after")
    def _wired(self) -> Self:
        if self.stop_pin == self.power_pin:
            raise ValueError("stop_pin and power_pin must differ")
        if self.timer_ms and self.power_pin is None:
            raise ValueError("timer_ms needs a power_pin")
        return self

    @property
    def power_pulled_up(self) -> bool:
        """Refused on opening and not on loading, since a stored session holds its rig."""
        return self.port == "header" and self.power_pin in _PULLED_UP_PINS

    @contextmanager
    def open(self, ports: Ports) -> Iterator["Pins"]:
        if self.power_pulled_up:
            raise InputError(f"{PULL_UP_CAUSE}. {PULL_UP_REMEDY}")
        with ports.bus("gpio", self.port, "gpio") as bus:
            pins = Pins(bus, ports.clock, self)
            outputs = () if self.power_pin is None else (self.power_pin,)
            claims = [bus.transfer(pin, _LOW, 0) for pin in outputs]
            if None in (*claims, bus.transfer(self.stop_pin, b"", 1)):
                raise InputError(
                    "The pins in [gpio] are in use or do not exist. Close the program that holds "
                    "them, or correct gpio.stop_pin and gpio.power_pin."
                )
            try:
                yield pins
            finally:
                pins.feed(False, ports.clock.now_ns())


class Pins:
    """With `timer_ms` the line toggles into an external timer. Without, it is merely held high,
    and a frozen computer would leave it so."""

    def __init__(self, bus: Bus, clock: Clock, settings: GpioSettings) -> None:
        self._bus, self._clock, self._settings = bus, clock, settings
        self.powered = self._asked = self._high = False
        self._written_ns = self._rose_ns = NEVER_NS

    def stop_pressed(self) -> bool:
        """The button is closed to ground, so a broken wire or a failed read also stops."""
        return self._bus.transfer(self._settings.stop_pin, b"", 1) != _LOW

    def feed(self, power: bool, now_ns: int) -> None:
        pin, timer_ms = self._settings.power_pin, self._settings.timer_ms
        if pin is None:
            return
        # The tick's own time may be old, and a timer that has run out must not be woken again.
        # Only rising edges restart it, so its time runs from the last of those.
        now_ns = self._clock.now_ns()
        expired = timer_ms is not None and now_ns - self._rose_ns >= timer_ms * MS - _MARGIN_NS
        was = self.powered
        self.powered = power and (not self._asked or (was and not expired))
        self._asked = power
        high = self.powered
        if was and high and timer_ms:
            high = self._high != (now_ns - self._written_ns >= _TOGGLE_NS)
        if high == self._high:
            return
        if self._bus.transfer(pin, _HIGH if high else _LOW, 0) is None:
            # The line may be either way, so every tick from now on tries to lower it.
            self.powered, self._high = False, True
            return
        self._high, self._written_ns = high, now_ns
        if high:
            self._rose_ns = now_ns


@contextmanager
def open_gpio(port: str, section: str) -> Iterator[Bus]:
    try:
        import gpiod
    except ImportError:
        raise InputError(
            "GPIO needs gpiod, from the extra `pi`. Install it: pip install gpiod."
        ) from None
    try:
        chips = sorted(map(str, Path("/dev").glob("gpiochip*"))) if port == "header" else [port]
        for path in chips:
            with gpiod.Chip(path) as chip:
                on_header = chip.get_info().label in HEADER_LABELS
                if on_header or port != "header":
                    break
        else:
            raise FileNotFoundError(errno.ENOENT, "no Raspberry Pi header was found")
    except OSError as error:
        raise InputError(
            f"Cannot open the GPIO chip: {error.strerror}. Check {section}.port, and that your "
            "user is in the gpio group."
        ) from error
    lines = _Lines(gpiod, path, on_header)
    try:
        yield lines
    finally:
        lines.release()


class _Lines:
    """Claims each pin on first use: as an output if it is written, else as a pulled-up input."""

    def __init__(self, gpiod: Any, path: str, on_header: bool) -> None:
        self._gpiod, self._path, self._on_header = gpiod, path, on_header
        self._requests: dict[int, Any] = {}

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        if data and self._on_header and address in _PULLED_UP_PINS:  # a header named by its path
            raise InputError(f"{PULL_UP_CAUSE}. {PULL_UP_REMEDY}")
        line = self._gpiod.line
        try:
            if address not in self._requests:
                how = {"direction": line.Direction.INPUT, "bias": line.Bias.PULL_UP}
                if data:
                    how = {"direction": line.Direction.OUTPUT, "output_value": line.Value.INACTIVE}
                self._requests[address] = self._gpiod.request_lines(
                    self._path, {address: self._gpiod.LineSettings(**how)}, consumer="myoexo"
                )
            if data:
                self._requests[address].set_value(address, line.Value(data[0]))
                return b""
            return bytes([self._requests[address].get_value(address).value])
        except (OSError, ValueError):
            return None

    def release(self) -> None:
        for request in self._requests.values():
            with suppress(OSError):
                request.release()
