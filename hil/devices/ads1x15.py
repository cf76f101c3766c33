"""The registers of an ADS1015 or ADS1115."""

from collections.abc import Callable

from myoexo.controller.interfaces import SECOND

_RATES = {
    "ads1015": (128, 250, 490, 920, 1600, 2400, 3300, 3300),
    "ads1115": (8, 16, 32, 64, 128, 250, 475, 860),
}
_RANGES_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
_PAIRS = ((0, 1), (0, 3), (1, 3), (2, 3))
_OS, _SINGLE_SHOT = 0x8000, 0x0100


class AdsEmulator:
    """A conversion keeps the settings that it began with, and only its end changes the result."""

    def __init__(self, kind: str, address: int, volts: Callable[[int], float]) -> None:
        self._kind, self._address, self._volts = kind, address, volts
        self.slowness = 1.1  # of its oscillator: the worst that TI allows
        self.reset()

    def reset(self) -> None:
        self._registers, self._pointer = [0, 0x0583, 0x8000, 0x7FFF], 0
        self._running: int | None = None
        self._done_ns = 0

    def step(self, now_ns: int) -> None:
        while self._running is not None and self._done_ns <= now_ns:
            self._registers[0], self._running = self._result(self._running), None
            if not self._registers[1] & _SINGLE_SHOT:
                self._begin(self._done_ns)

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        if address != self._address:
            return None
        self.step(now_ns)
        if data:
            self._pointer = data[0] & 3
        if len(data) >= 3 and self._pointer:
            value = int.from_bytes(data[1:3])
            self._registers[self._pointer] = value & ~_OS if self._pointer == 1 else value
            starts = value & _OS or not value & _SINGLE_SHOT
            if self._pointer == 1 and starts and self._running is None:
                self._begin(now_ns)
        idle = _OS if self._pointer == 1 and self._running is None else 0
        word = (self._registers[self._pointer] | idle).to_bytes(2)
        return word.ljust(reply_length, b"\xff")[:reply_length]

    def _begin(self, now_ns: int) -> None:
        self._running = config = self._registers[1]
        self._done_ns = now_ns + round(self.slowness * SECOND / _RATES[self._kind][config >> 5 & 7])

    def _result(self, config: int) -> int:
        if (mux := config >> 12 & 7) >= 4:
            volts = self._volts(mux - 4)
        else:
            volts = self._volts(_PAIRS[mux][0]) - self._volts(_PAIRS[mux][1])
        step = 16 if self._kind == "ads1015" else 1
        code = step * round(volts / _RANGES_V[config >> 9 & 7] * 32768 / step)
        return min(max(code, -32768), 32768 - step) & 0xFFFF
