"""From the bridge's frames to rows of values, with their times on this computer's clock."""

import math
from collections.abc import Sequence

import numpy as np

from myoexo.controller.interfaces import Rows
from myoexo.controller.kernels import Record, kernel, record, whole
from myoexo.firmware_bridge.framing import HEAD_BYTES, Bytes, ahead, little_endian, next_frame
from myoexo.firmware_bridge.protocol import Kind

_SETTLE_US, _BASELINE_US = 250_000, 1_000_000  # before and for the first figure of drift
_MEASURED_US, _DRIFT_DOUBT = 4_000_000, 0.001
_DRIFT = 0.006  # an Uno's ceramic resonator may run 0.5 % slow
_FLAGS_AT, _COUNTS_AT = HEAD_BYTES + 4, HEAD_BYTES + 5
_UNKNOWN = -1


def sampler(pins: int, wire_s: float) -> Record:
    """The anchor is the sampler's time and its offset from ours, once that has settled."""
    made = record(
        length=whole(_COUNTS_AT + 2 * pins),
        wire_s=wire_s,
        last_s=-math.inf,
        **dict.fromkeys(("sequence", "stamp_us", "elapsed_us", "anchor_us"), whole()),
        **dict.fromkeys(("flags", "lost_frames"), whole()),
        **dict.fromkeys(("offset_s", "anchor_s", "drift"), 0),
    )
    restart(made[0])
    return made


def scales(each: Sequence[tuple[int, float, float]]) -> Record:
    """For each channel: its place among the pins, its gain and its offset."""
    made = [record(at=whole(_COUNTS_AT + 2 * n), gain=gain, offset=add) for n, gain, add in each]
    return np.concatenate(made, dtype=made[0].dtype)


def restart(it: Record) -> None:
    it.sequence = it.stamp_us = it.anchor_us = _UNKNOWN
    it.elapsed_us, it.offset_s, it.drift = 0, math.inf, _DRIFT


@kernel
def clock_error_ppm(it: Record) -> float:
    span_us = it.elapsed_us - it.anchor_us
    if it.anchor_us == _UNKNOWN or span_us < _BASELINE_US:
        return math.nan
    return float(1e6 * (span_us / (span_us + 1e6 * (it.offset_s - it.anchor_s)) - 1))


@kernel
def take_samples(
    states: Record,
    channels: Record,
    buffer: Bytes,
    rows: Rows,
    data: bytes,
    place: int,
    now_s: float,
) -> tuple[int, int, int, int, int, int]:
    """Until the data ends, or a frame comes that is no sample. Returns the place reached, that
    frame's length, the rows filled, their flags together, the last flags and the frames lost."""
    it, count, flags = states[0], 0, 0
    place, length = next_frame(buffer, data, place)
    while length and buffer[0] == Kind.SAMPLE.value:
        sequence = little_endian(buffer, 1, 2)
        step = 1 if it.sequence == _UNKNOWN else ahead(sequence, it.sequence)
        if step and length == it.length and count < len(rows):
            it.sequence, it.flags = sequence, buffer[_FLAGS_AT]
            it.lost_frames += step - 1
            rows[count, 0] = _sampler_s(it, little_endian(buffer, HEAD_BYTES, 4))
            for n in range(len(channels)):
                counts = little_endian(buffer, channels[n].at, 2)
                rows[count, 1 + n] = counts * channels[n].gain + channels[n].offset
            count, flags = count + 1, flags | it.flags
        place, length = next_frame(buffer, data, place)
    if count:
        # The least delayed frame so far says how the sampler's clock stands to ours.
        it.offset_s = min(it.offset_s, now_s - it.wire_s - rows[count - 1, 0])
        for n in range(count):
            rows[n, 0] = it.last_s = max(rows[n, 0] + it.offset_s, it.last_s + 1e-6)
        if it.anchor_us == _UNKNOWN and it.elapsed_us >= _SETTLE_US:
            it.anchor_us, it.anchor_s = it.elapsed_us, it.offset_s
    return place, length, count, flags, it.flags, it.lost_frames


@kernel
def _sampler_s(it: Record, stamp_us: int) -> float:
    step_us = 0 if it.stamp_us == _UNKNOWN else (stamp_us - it.stamp_us) & 0xFFFF_FFFF
    it.stamp_us = stamp_us
    it.elapsed_us += step_us
    if it.drift == _DRIFT and it.elapsed_us > _MEASURED_US and it.anchor_us != _UNKNOWN:
        # From here on, a delay that grows faster than this clock runs slow is a backlog.
        it.drift = min(max(0.0, -1e-6 * clock_error_ppm(it)) + _DRIFT_DOUBT, 0.99 * _DRIFT)
    it.offset_s += it.drift * step_us * 1e-6
    return float(it.elapsed_us * 1e-6)
