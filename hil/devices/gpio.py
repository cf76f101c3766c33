"""The Pi's own pins."""

from myoexo.controller.interfaces import MS
from myoexo.drivers.inputs.gpio import GpioSettings


class Header:
    """A stop button, and a relay that the power pin drives directly or through a timer.

    The button's second contact is in series with the relay's coil.
    """

    def __init__(self, settings: GpioSettings) -> None:
        self._settings = settings
        self.stop_pressed = self._high = False
        self._until_ns = 0

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        if address == self._settings.stop_pin:
            return bytes([self.stop_pressed])
        if address != self._settings.power_pin or not data:
            return None
        if data[0] and not self._high:
            self._until_ns = now_ns + round((self._settings.timer_ms or 0) * MS)
        self._high = bool(data[0])
        return b""

    def powered(self, now_ns: int) -> bool:
        if self._settings.power_pin is None:
            return True
        closed = now_ns < self._until_ns if self._settings.timer_ms else self._high
        return closed and not self.stop_pressed
