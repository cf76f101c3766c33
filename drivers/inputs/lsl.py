"""A lab's amplifier, through its Lab Streaming Layer stream."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from myoexo.controller.device_settings import Bus, Input, Ports, SourceSettings
from myoexo.controller.interfaces import MS, SECOND, TICK_NS, Clock, Samples
from myoexo.drivers.links.lsl import CLOCK, DOUBLE, PIECE_BYTES, ROWS, SUBSCRIBE
from myoexo.errors import InputError

SCALE_V = 5.0  # a stream has no volts, so each channel's span stands for this much
_TRIAL_NS, _TRIALS = 500 * MS, 4
_RATE_TOLERANCE = 0.05
_MOSTLY = 90  # per cent of a trial's ticks; the others may be this computer's own doing
_AHEAD_S = 0.005  # a stamp that leaps further into the future is wrong, and no clock's drift
_DRIFT = 0.0005  # ten times a crystal's
_REVIEW_S, _GAP_S = 0.25, 0.002  # over that long, stamps jitter by less than this


class LslSettings(SourceSettings):
    """`port` is the stream's name."""

    inputs = 8

    kind: Literal["lsl"]
    full_scale_v: float = Field(default=SCALE_V, ge=SCALE_V, le=SCALE_V)
    delay_ms: float = Field(ge=0, le=500)
    stream_channels: list[Annotated[int, Field(ge=0, le=4095)]] | None = None

    def check(self, channels: int) -> None:
        if self.stream_channels and len(set(self.stream_channels)) < len(self.stream_channels):
            raise ValueError("source.stream_channels: one is given twice")

    def link_ms(self, channels: int) -> float:
        return self.delay_ms

    @contextmanager
    def open(self, ports: Ports, inputs: Sequence[Input]) -> Iterator["Stream"]:
        channels = self.stream_channels or range(self.inputs)
        if (last := max(each.pin for each in inputs)) >= len(channels):
            raise InputError(
                f"A channel has input = {last}, but source.stream_channels lists {len(channels)}. "
                "Give the place in that list, counted from 0."
            )
        wanted = self.rate_hz, *(channels[each.pin] for each in inputs)
        with ports.bus("lsl", self.port, "source") as bus:
            bus.transfer(SUBSCRIBE, b"".join(map(DOUBLE.pack, wanted)), 0)
            stream = Stream(bus, self, inputs)
            stream.measure(ports.clock)
            yield stream


class Stream:
    """Rows are dated by the sender's stamps, so that a backlog does not pass for fresh.

    A sample that holds NaN, as some amplifiers send for a lost packet, is a lost one.
    """

    def __init__(self, bus: Bus, settings: LslSettings, inputs: Sequence[Input]) -> None:
        self.lost_frames = 0
        self._bus, self._settings, self._rate_hz = bus, settings, settings.rate_hz
        self._spans = [(-i.zero_v * i.per_volt, (SCALE_V - i.zero_v) * i.per_volt) for i in inputs]
        self._row = struct.Struct(f"={1 + len(inputs)}d")
        self._most_bytes = PIECE_BYTES // self._row.size * self._row.size
        self._nothing = Samples(np.empty((0, 1 + len(inputs))), False, True)
        self._offset_s = self._newest_s = -math.inf
        self._ahead_s = self._owed = self._reviewed_s = 0.0
        self._least_owed, self._early, self._blank = math.inf, 0, 0

    def measure(self, clock: Clock) -> None:
        """The best of several trials, since the first may meet a backlog."""
        from myoexo.controller.safety.timing_guard import timing_guard

        self._clock, stale_s = clock, float(timing_guard(self._rate_hz).stale_s)
        for _ in range(5):
            before_s = clock.now_ns() / SECOND
            for (stamp_s,) in DOUBLE.iter_unpack(self._bus.transfer(CLOCK, b"", 8) or b""):
                self._offset_s = max(self._offset_s, before_s - stamp_s)
        for _ in range(_TRIALS):
            measured_hz, age_s = self._trial(clock)
            if age_s < stale_s and abs(measured_hz / self._rate_hz - 1) <= _RATE_TOLERANCE:
                self.lost_frames, self._owed, self._least_owed = 0, 0.0, math.inf
                return
        raise InputError(self._complaint(measured_hz, age_s, stale_s))

    def read(self, now_ns: int) -> Samples:
        if not (data := self._bus.transfer(ROWS, b"", self._most_bytes)):
            return self._nothing
        # A tick that was held up finds samples that were taken after it began.
        now_s, arrived_s, rows = now_ns / SECOND, self._clock.now_ns() / SECOND, []
        for stamp_s, *values in self._row.iter_unpack(data):
            time_s = stamp_s + self._offset_s - self._ahead_s
            if not math.isfinite(time_s + sum(values)):
                self._blank += 1
            elif time_s > arrived_s + _AHEAD_S:
                self._early += 1
            else:
                # No sample comes before it is taken, so a clock that runs ahead hides no backlog.
                self._ahead_s += max(time_s - arrived_s, -_DRIFT / self._rate_hz, -self._ahead_s)
                self._date(max(min(time_s, now_s), self._newest_s + 1e-6))
                pairs = zip(values, self._spans, strict=True)
                rows.append([self._newest_s, *(min(max(v, low), high) for v, (low, high) in pairs)])
        return Samples(np.array(rows), False, True) if rows else self._nothing

    def _date(self, time_s: float) -> None:
        """Stamps jitter, so a gap counts only once no later sample has made up for it."""
        if self._newest_s > -math.inf:
            self._owed += (time_s - self._newest_s) * self._rate_hz - 1
        self._newest_s, self._least_owed = time_s, min(self._least_owed, self._owed)
        if time_s - self._reviewed_s < _REVIEW_S:
            return
        if (least := self._least_owed) > _GAP_S * self._rate_hz + 0.5:
            self.lost_frames += round(least)
            self._owed -= least
        else:
            self._owed -= min(least, _DRIFT * _REVIEW_S * self._rate_hz)
        self._reviewed_s, self._least_owed = time_s, math.inf

    def _trial(self, clock: Clock) -> tuple[float, float]:
        """The rate, and how old the newest sample gets."""
        start_ns, ages_s, arrivals, count = clock.now_ns(), [], [], 0
        while (now_ns := clock.now_ns()) - start_ns < _TRIAL_NS:
            if rows := len(self.read(now_ns).rows):
                arrivals.append((now_ns, count := count + rows))
            ages_s.append(now_ns / SECOND - self._newest_s)
            clock.sleep_until(now_ns + TICK_NS)
        if len(arrivals) < 2:
            return count * SECOND / _TRIAL_NS, math.inf
        (first_ns, first), (last_ns, last) = arrivals[0], arrivals[-1]
        age_s = sorted(ages_s)[len(ages_s) * _MOSTLY // 100]
        return (last - first) * SECOND / (last_ns - first_ns), age_s

    def _complaint(self, measured_hz: float, age_s: float, stale_s: float) -> str:
        stream, few = f"The LSL stream {self._settings.port!r}", _RATE_TOLERANCE * self._rate_hz
        if self._early > few:
            return f"{stream} is stamped in the future. Have its program stamp by LSL's own clock."
        if self._blank > few:
            return f"{stream} holds NaN in the rig's channels. Check that those sensors are on."
        if not measured_hz:
            return f"{stream} is silent. Start the amplifier's acquisition."
        if age_s < stale_s or measured_hz < self._rate_hz / 2:
            return (
                f"{stream} brings {measured_hz:.0f} samples a second, and source.rate_hz is "
                f"{self._rate_hz:g}. Check the amplifier's rate and its link."
            )
        return (
            f"{stream} leaves its newest sample up to {1000 * age_s:.0f} ms old, and EMG is stale "
            f"at {1000 * stale_s:.0f} ms. Have its program send smaller chunks, stamped by LSL's "
            "own clock, over a wired network."
        )
