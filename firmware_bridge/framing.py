"""Finding the frames in a stream of bytes. After garbage it is in step again at the next zero."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel
from myoexo.firmware_bridge.protocol import HEAD, LONGEST, Frame

Bytes = NDArray[np.uint8]
HEAD_BYTES, CRC_BYTES = HEAD.size, 2
_FILLED = LONGEST + 1  # the last byte of a buffer counts those that came since the last zero


def frame_buffer() -> Bytes:
    return np.zeros(_FILLED + 1, np.uint8)


_wide = cast(type[int], np.int64)  # `int` would leave a byte unsigned in a kernel


@kernel
def next_frame(buffer: Bytes, data: bytes, place: int) -> tuple[int, int]:
    """Reads on to the end of the next whole frame, which is then at the buffer's start. Returns
    the new place and the frame's length without its CRC, or 0 if the data ran out."""
    while place < len(data):
        byte, filled, place = data[place], _wide(buffer[_FILLED]), place + 1
        if byte and filled <= LONGEST:
            buffer[filled], buffer[_FILLED] = byte, filled + 1
        elif not byte:
            buffer[_FILLED] = 0
            if HEAD_BYTES + CRC_BYTES < filled <= LONGEST and _unstuff(buffer, filled):
                return place, filled - 1 - CRC_BYTES
    return place, 0


@kernel
def _unstuff(buffer: Bytes, filled: int) -> bool:
    """COBS, in place. Returns whether it fits, and the CRC-16/CCITT comes out as zero."""
    zero_at, crc = _wide(buffer[0]), 0xFFFF
    for n in range(1, filled):
        byte = _wide(buffer[n])
        if n == zero_at:
            zero_at, byte = n + byte, 0
        buffer[n - 1] = byte
        mixed = crc >> 8 ^ byte
        mixed ^= mixed >> 4
        crc = (crc << 8 ^ mixed << 12 ^ mixed << 5 ^ mixed) & 0xFFFF
    return zero_at == filled and crc == 0


@kernel
def little_endian(buffer: Bytes, at: int, size: int) -> int:
    value = 0
    for n in range(size):
        value |= _wide(buffer[at + n]) << 8 * n
    return value


@kernel
def ahead(sequence: int, last: int) -> int:
    """How many frames `sequence` is past `last`; 0 for a repeated or older one."""
    step = (sequence - last) & 0xFFFF
    return step if step < 0x8000 else 0


def frame_in(buffer: Bytes, length: int) -> Frame:
    body = buffer[:length].tobytes()
    return Frame(body[0], body[1] | body[2] << 8, body[HEAD_BYTES:])


class Decoder:
    def __init__(self) -> None:
        self.buffer = frame_buffer()

    def feed(self, data: bytes) -> list[Frame]:
        frames, place = [], 0
        while place < len(data):
            place, length = next_frame(self.buffer, data, place)
            if length:
                frames.append(frame_in(self.buffer, length))
        return frames
