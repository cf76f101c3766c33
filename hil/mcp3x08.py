"""An MCP3008 or MCP3208, bit by bit (Microchip DS21295D and DS21298E, section 5)."""

from collections.abc import Callable


class McpEmulator:
    """One conversion for each fall of chip select. Until it drives DOUT, that line reads high."""

    def __init__(self, kind: str, reference_v: float, volts: Callable[[int], float]) -> None:
        self._bits = 10 if kind == "mcp3008" else 12
        self._reference_v, self._volts = reference_v, volts

    def step(self, now_ns: int) -> None:
        """It has no clock but the bus's."""

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        clocks = 8 * len(data)
        heard = f"{int.from_bytes(data):0{clocks}b}"
        if not 0 <= (start := heard.find("1")) <= clocks - 5:
            return b"\xff" * reply_length
        pin = int(heard[start + 2 : start + 5], 2)
        volts = self._volts(pin) - (0 if heard[start + 1] == "1" else self._volts(pin ^ 1))
        codes = 1 << self._bits
        code = min(max(round(volts / self._reference_v * codes), 0), codes - 1)
        result = f"{code:0{self._bits}b}"
        said = f"{'1' * (start + 6)}0{result}{result[-2::-1]}".ljust(clocks, "0")
        return int(said[:clocks], 2).to_bytes(len(data))[:reply_length]
