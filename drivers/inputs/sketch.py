"""Any Arduino sketch that prints a line of readings for each sample."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

import numpy as np
from pydantic import Field

from myoexo.controller.device_settings import UNO_FLUSH_MS, Input, Ports, SourceSettings
from myoexo.controller.interfaces import MS, SECOND, Clock, Link, Samples
from myoexo.errors import InputError

_BOOT_NS = 2500 * MS  # opening the port resets an Uno, and its boot loader then waits
_TRIAL_NS = 300 * MS
_ENOUGH = 0.95  # a loop with delay(10) also takes time to read and print
_SLOWEST = 0.9
_REVIEW_S = 0.5
_LONGEST_LINE = 256
_LABEL = re.compile(rb"\b[A-Za-z_][\w ]{0,31}[:=]")
_READING = re.compile(rb"\d{1,5}(\.\d{1,6})?")
_SEPARATORS = bytes.maketrans(b",;", b"  ")

Line = list[float] | None  # None if garbled


class SketchSettings(SourceSettings):
    inputs = 8
    flush_ms = UNO_FLUSH_MS

    kind: Literal["sketch"]
    baud: int = Field(ge=1200, le=2_000_000)
    columns: int = Field(default=1, ge=1, le=8)
    full_scale_v: float = Field(default=5.0, ge=1, le=5.5)
    full_scale_reading: float = Field(default=1024, ge=1, le=65536)

    def check(self, channels: int) -> None:
        if channels > self.columns:
            raise ValueError(f"source.columns: {channels} channels need as many columns")
        if (most_hz := 1000 / self.link_ms(channels)) < self.rate_hz:
            raise ValueError(
                f"source.baud: it carries only {most_hz:.0f} such lines a second; raise it here "
                "and in the sketch, or lower source.rate_hz"
            )

    def link_ms(self, channels: int) -> float:
        """Four digits and a separator for each column, and CR LF."""
        return 1000 * 10 * (5 * self.columns + 1) / self.baud

    @contextmanager
    def open(self, ports: Ports, inputs: Sequence[Input]) -> Iterator["Sketch"]:
        if (last := max(each.pin for each in inputs)) >= self.columns:
            raise InputError(
                f"A channel has input = {last}, but source.columns is {self.columns}. For a "
                "sketch, give the place in the line, counted from 0, and not the Arduino's pin."
            )
        with ports.serial(self.port, self.baud, "source") as link:
            sketch = Sketch(link, self, inputs)
            sketch.measure(ports.clock)
            yield sketch


class Sketch:
    """Lines carry no time. Each is dated at its arrival, or little more than a period after the
    one before if that is earlier, so that a backlog or a trickle does not pass for fresh."""

    def __init__(self, link: Link, settings: SketchSettings, inputs: Sequence[Input]) -> None:
        self.lost_frames, self.measured_hz = 0, 0.0
        self._link, self._settings, self._rate_hz = link, settings, settings.rate_hz
        reading_v = settings.full_scale_v / settings.full_scale_reading
        self._scales = [(i.pin, reading_v * i.per_volt, -i.zero_v * i.per_volt) for i in inputs]
        self._wire_s = settings.link_ms(len(inputs)) / 1000
        self._nothing = Samples(np.empty((0, 1 + len(inputs))), False, True)
        self._unfinished = b"?"  # the first line may have lost its beginning
        self._misfit: list[float] = []
        self._heard = False
        self._newest_s = self._row_s = self._reviewed_s = self._owed = 0.0
        self._since_review = 0

    def measure(self, clock: Clock) -> None:
        deadline_ns, count = clock.now_ns() + _BOOT_NS, 0
        arrivals: list[tuple[int, int]] = []
        while (now_ns := clock.now_ns()) < deadline_ns:
            if good := sum(line is not None for line in self._lines()):
                arrivals.append((now_ns, count := count + good))
                while len(arrivals) > 2 and now_ns - arrivals[1][0] >= _TRIAL_NS:
                    del arrivals[0]
                if span_ns := now_ns - arrivals[0][0]:
                    self.measured_hz = (count - arrivals[0][1]) * SECOND / span_ns
                if span_ns >= _TRIAL_NS and self.measured_hz >= _ENOUGH * self._rate_hz:
                    self._newest_s = self._row_s = self._reviewed_s = now_ns / SECOND - self._wire_s
                    return
            clock.sleep_until(now_ns + MS)
        raise InputError(self._complaint(bool(arrivals) and now_ns - arrivals[-1][0] < SECOND))

    def read(self, now_ns: int) -> Samples:
        if not (lines := self._lines()):
            return self._nothing
        arrived_s, period_s = now_ns / SECOND - self._wire_s, 1 / self._rate_hz
        self._date(len(lines), arrived_s)
        lines = self._paced(lines)
        # A period's grace, since a USB adapter's bunches end anywhere between two lines.
        last_s, rows = min(arrived_s, self._newest_s + period_s), []
        for place, line in enumerate(lines, 1 - len(lines)):
            if line is None:
                self.lost_frames += 1
                continue
            self._row_s = max(last_s + place * period_s, self._row_s + 1e-6)
            rows.append([self._row_s, *(line[n] * gain + zero for n, gain, zero in self._scales)])
        return Samples(np.array(rows), False, True) if rows else self._nothing

    def _date(self, count: int, arrived_s: float) -> None:
        newest_s = min(arrived_s, self._newest_s + count / (_SLOWEST * self._rate_hz))
        self._owed += (newest_s - self._newest_s) * self._rate_hz
        self._newest_s = newest_s
        self._since_review += count
        if (span_s := arrived_s - self._reviewed_s) >= _REVIEW_S:
            # Lines that keep up the usual pace are no backlog: those still missing are lost.
            missing = int((arrived_s - newest_s) * self._rate_hz)
            if missing > 1 and self._since_review >= _SLOWEST * span_s * self._rate_hz:
                self.lost_frames += missing
                self._newest_s = arrived_s
            self._reviewed_s, self._since_review = arrived_s, 0

    def _paced(self, lines: list[Line]) -> list[Line]:
        """Skips or repeats a line once the sketch's pace has strayed too far from `rate_hz`."""
        leeway = 1 + 0.02 * self._rate_hz
        fewest, most = math.ceil(self._owed - leeway), math.floor(self._owed + leeway)
        count = max(min(max(len(lines), fewest), most), 0)
        self._owed -= count
        return [lines[((n + 1) * len(lines) - 1) // count] for n in range(count)]

    def _lines(self) -> list[Line]:
        if not (data := self._link.read()):
            return []
        self._heard = True
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        if len(self._unfinished) > _LONGEST_LINE:
            self._unfinished = b"?"
        return [self._parse(line) for line in lines if line.strip()]

    def _parse(self, line: bytes) -> Line:
        if len(line) > _LONGEST_LINE:
            return None
        fields = _LABEL.sub(b" ", line).translate(_SEPARATORS).split()
        if not fields or not all(map(_READING.fullmatch, fields)):
            return None
        readings, settings = list(map(float, fields)), self._settings
        if len(readings) == settings.columns and all(
            readings[place] <= settings.full_scale_reading for place, _, _ in self._scales
        ):
            return readings
        self._misfit = readings
        return None

    def _complaint(self, printing: bool) -> str:
        settings = self._settings
        sketch = f"The sketch on {settings.port}"
        if printing and 0 < self.measured_hz < _ENOUGH * self._rate_hz:
            return (
                f"{sketch} prints {self.measured_hz:.3g} usable lines a second, and source.rate_hz "
                f"is {self._rate_hz:g}. Shorten its delay(), raise its baud rate, or lower "
                "source.rate_hz."
            )
        if printing:
            return f"{sketch} starts too late. Remove the delay() from its setup()."
        if len(self._misfit) == settings.columns:
            return (
                f"{sketch} prints readings as high as {max(self._misfit):g}. Set "
                "source.full_scale_reading to what it would print at source.full_scale_v."
            )
        if self._misfit:
            return (
                f"{sketch} prints {len(self._misfit)} numbers a line, and source.columns is "
                f"{settings.columns}. Correct source.columns."
            )
        what = "sends something other than lines of numbers" if self._heard else "is silent"
        return (
            f"The device on {settings.port} {what} at {settings.baud} baud. Check source.port, "
            "and that source.baud is the number in the sketch's Serial.begin()."
        )
