"""The registers of an AS5600."""

from collections.abc import Callable

_ZPOS, _CONF, _STATUS, _RAW_ANGLE, _ANGLE, _AGC, _MAGNITUDE = 1, 7, 0x0B, 0x0C, 0x0E, 0x1A, 0x1B
_BURN = 0xFF
_WRITABLE = range(_ZPOS, _CONF + 2)
_STATUS_JUNK = 0x43  # the datasheet leaves these bits undefined


class As5600Emulator:
    def __init__(self, angle_deg: Callable[[], float]) -> None:
        self._angle_deg = angle_deg
        self.magnet = 0x20  # 0x10 when it is missing, 0x30 when weak, 0x28 when too strong
        self.burnt = self.dir_high = False  # a DIR pin that floats may be either
        self.registers, self._pointer = bytearray(256), 0
        self.registers[_CONF] = 0x40  # a factory setting
        self.registers[_AGC : _MAGNITUDE + 2] = b"\x40\x08\x00"

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        if address != 0x36:
            return None
        if data:
            self._pointer = data[0]
        for byte in data[1:]:
            self.burnt |= self._pointer == _BURN
            if self._pointer in _WRITABLE:
                self.registers[self._pointer] = byte
            self._pointer = (self._pointer + 1) % 256
        self._measure(now_ns)
        if (first := self._pointer) in (_RAW_ANGLE, _ANGLE, _MAGNITUDE):
            return bytes(self.registers[first + n % 2] for n in range(reply_length))
        self._pointer = (first + reply_length) % 256
        return bytes(self.registers[(first + n) % 256] for n in range(reply_length))

    def _measure(self, now_ns: int) -> None:
        # Without a magnet it goes on giving angles, which mean nothing.
        raw = round(self._angle_deg() * 4096 / 360) if self.magnet & 0x20 else now_ns // 7919
        raw = -raw if self.dir_high else raw
        scaled = raw - int.from_bytes(self.registers[_ZPOS : _ZPOS + 2])
        self.registers[_STATUS] = self.magnet | _STATUS_JUNK
        self.registers[_RAW_ANGLE:_ANGLE] = (raw % 4096).to_bytes(2)
        self.registers[_ANGLE : _ANGLE + 2] = (scaled % 4096).to_bytes(2)
