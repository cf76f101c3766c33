"""The process that holds an LSL inlet, and writes its samples to a pipe until that is closed."""

import os
import select
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from myoexo.controller.interfaces import Rows
from myoexo.drivers.links.lsl import CONNECTED, PIECE_BYTES, binding
from myoexo.errors import InputError

_LOOKING_S, _ANSWER_S, _WAKE_S = 1.5, 5.0, 0.2
_SAME_RATE = 0.001
_PIPE = 1
_TEXT = 3  # liblsl's cft_string


def chosen(streams: Sequence[Any], name: str, rate_hz: float, channels: Sequence[int]) -> Any:
    named = [each for each in streams if each.name() == name]
    if not named:
        others = ", ".join(sorted({repr(each.name()) for each in streams})) or "none"
        raise InputError(
            f"No LSL stream is named {name!r}; found {others}. Start the amplifier's LSL program, "
            "and give its stream's name as source.port."
        )
    if len(named) > 1:
        hosts = " and ".join(sorted(each.hostname() for each in named))
        raise InputError(
            f"{len(named)} LSL streams are named {name!r}, on {hosts}, and one may be another "
            "person's. Give each its own name."
        )
    (stream,) = named
    if not (sent_hz := stream.nominal_srate()) or stream.channel_format() == _TEXT:
        raise InputError(
            f"The LSL stream {name!r} is not one of numbers at a steady rate. Give the EMG "
            "stream's name as source.port."
        )
    if not abs(sent_hz / max(round(sent_hz / rate_hz), 1) / rate_hz - 1) <= _SAME_RATE:
        raise InputError(
            f"The LSL stream {name!r} has {sent_hz:g} Hz, which is no multiple of {rate_hz:g}. Set "
            f"source.rate_hz = {sent_hz / np.ceil(sent_hz / 2000):g}."
        )
    if max(channels) >= stream.channel_count():
        raise InputError(
            f"The LSL stream {name!r} has channels 0 to {stream.channel_count() - 1}, and the rig "
            f"reads {max(channels)}. Correct that channel's input, or source.stream_channels."
        )
    return stream


def pulled(inlet: Any, channels: Sequence[int], every: int) -> Iterator[Rows]:
    """As soon as there are any, and empty now and then. A row is the mean of `every` samples."""
    held = np.empty((0, 1 + len(channels)))
    while True:
        values, stamps_s = inlet.pull_chunk(_WAKE_S, 256, min_samples=1, as_numpy=True)
        stamps_s = stamps_s + inlet.time_correction(_ANSWER_S)
        held = np.vstack([held, np.column_stack([stamps_s, values[:, channels]])])
        whole, held = np.split(held, [len(held) // every * every])
        yield whole.reshape(-1, every, held.shape[1]).mean(axis=1)


def _connected(name: str, rate_hz: float, channels: Sequence[int]) -> Iterator[Rows]:
    lsl = binding()
    stream = chosen(lsl.resolve_streams(_LOOKING_S), name, rate_hz, channels)
    # It does not recover: what comes back under that name may be another amplifier.
    inlet = lsl.StreamInlet(stream, max_buflen=1, max_chunklen=1, recover=False)
    try:
        inlet.time_correction(_ANSWER_S)
        inlet.open_stream(_ANSWER_S)
    except RuntimeError:
        raise InputError(
            f"The LSL stream {name!r} on {stream.hostname()} does not answer. Let that computer's "
            "firewall pass TCP and UDP on ports 16571 to 16604."
        ) from None
    return pulled(inlet, channels, round(stream.nominal_srate() / rate_hz))


def _stand_aside() -> None:
    """From the loop's core and priority, which it inherits, and liblsl's threads would in turn."""
    with suppress(OSError):
        if len(cores := os.sched_getaffinity(0)) == 1:
            os.sched_setaffinity(0, set(range(os.cpu_count() or 1)) - cores)
    if (priority := os.sched_getparam(0).sched_priority) > 1:
        os.sched_setparam(0, os.sched_param(priority - 1))


def _relay(name: str, rate_hz: float, channels: Sequence[int]) -> None:
    _stand_aside()
    try:
        blocks = _connected(name, rate_hz, channels)
    except InputError as error:
        os.write(_PIPE, str(error).encode()[:PIECE_BYTES])
        return
    os.write(_PIPE, CONNECTED)
    closed, most = select.poll(), PIECE_BYTES // (8 + 8 * len(channels))
    closed.register(_PIPE, select.POLLERR)
    # A lost stream raises, and so ends the process: to the loop, a dead link is a silent one.
    while not closed.poll(0):
        rows = next(blocks)
        for start in range(0, len(rows), most):
            os.write(_PIPE, rows[start : start + most].tobytes())


if __name__ == "__main__":
    _relay(sys.argv[1], float(sys.argv[2]), [int(float(each)) for each in sys.argv[3:]])
