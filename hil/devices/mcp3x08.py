"""An MCP3008 or MCP3208, bit by bit (Microchip DS21295D and DS21298E, section 5)."""

from collections.abc import Callable
from functools import lru_cache


class McpEmulator:
    """One conversion for each fall of chip select. Until it drives DOUT, that line reads high."""

    def __init__(self, kind: str, reference_v: float, volts: Callable[[int], float]) -> None:
        self._bits = 10 if kind == "mcp3008" else 12
        self._reference_v, self._volts = reference_v, volts

    def step(self, now_ns: int) -> None:
        """It has no clock but the bus's."""

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        if not (request := _hear(data)):
            return b"\xff" * reply_length
        start, single_ended, pin = request
        volts = self._volts(pin) - (0 if single_ended else self._volts(pin ^ 1))
        codes = 1 << self._bits
        code = min(max(round(volts / self._reference_v * codes), 0), codes - 1)
        return _say(code, self._bits, start, len(data))[:reply_length]


@lru_cache(64)
def _hear(data: bytes) -> tuple[int, bool, int] | None:
    """The start bit's place, whether the input is single-ended, and its pin."""
    heard = f"{int.from_bytes(data):0{8 * len(data)}b}"
    if not 0 <= (start := heard.find("1")) <= len(heard) - 5:
        return None
    return start, heard[start + 1] == "1", int(heard[start + 2 : start + 5], 2)


@lru_cache(4096)
def _say(code: int, bits: int, start: int, length: int) -> bytes:
    result = f"{code:0{bits}b}"
    said = f"{'1' * (start + 6)}0{result}{result[-2::-1]}".ljust(8 * length, "0")
    return int(said[: 8 * length], 2).to_bytes(length)
