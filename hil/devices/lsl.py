"""An amplifier's LSL stream, as its relay would pass it on. Nothing here touches a network."""

import struct
from collections import deque
from collections.abc import Callable

from myoexo.controller.interfaces import MS, SECOND
from myoexo.drivers.inputs.lsl import SCALE_V, LslSettings
from myoexo.drivers.links.lsl import CLOCK, DOUBLE, SUBSCRIBE
from myoexo.hil.devices.harness import Harness

_BOOTED_S = 4321.0  # LSL's clock counts from the computer's start, and not the session's
_BUFFERED_S = 1.0


class LslEmulator:
    """It sends a chunk every `chunk_ns`, which takes `transit_ns`."""

    def __init__(
        self, harness: Harness, source: LslSettings, share: Callable[[int], float]
    ) -> None:
        self.chunk_ns, self.transit_ns, self.period_ns = 8 * MS, MS, SECOND / source.rate_hz
        # Turns each chunk's rows into those that go out.
        self.meddler: Callable[[list[list[float]]], list[list[float]]] = list
        places = source.stream_channels or range(source.inputs)
        self._sent = {places[c.input]: c for c in harness.rig.channels if c.input < len(places)}
        self._share, self._wanted, self._chunk = share, list[int](), list[list[float]]()
        self._flying: deque[tuple[int, bytes]] = deque(maxlen=round(_BUFFERED_S * source.rate_hz))
        self._due_ns, self._sent_ns = 0.0, 0

    def step(self, now_ns: int) -> None:
        while self._wanted and self._due_ns <= now_ns:
            channels = (self._sent[place] for place in self._wanted)
            values = (each.value(SCALE_V * self._share(each.input)) for each in channels)
            self._chunk.append([_BOOTED_S + self._due_ns / SECOND, *values])
            self._due_ns += self.period_ns
        if now_ns - self._sent_ns >= self.chunk_ns:
            for row in self.meddler(self._chunk):
                self._flying.append((now_ns + self.transit_ns, struct.pack(f"={len(row)}d", *row)))
            self._chunk, self._sent_ns = [], now_ns

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        if address == CLOCK:
            return DOUBLE.pack(_BOOTED_S + now_ns / SECOND)
        reply = b""
        if address == SUBSCRIBE:
            wanted = [round(place) for (place,) in DOUBLE.iter_unpack(data)][1:]
            self._wanted = wanted if self._sent.keys() >= set(wanted) else []
            self._chunk, self._due_ns = [], now_ns
            self._flying.clear()
        while self._flying and self._flying[0][0] <= now_ns and len(reply) < reply_length:
            reply += self._flying.popleft()[1]
        return reply
