"""Unreflected 16-bit CRCs."""


class Crc16:
    def __init__(self, polynomial: int) -> None:
        self._table = []
        for byte in range(256):
            value = byte << 8
            for _ in range(8):
                value = (value << 1 ^ (polynomial if value & 0x8000 else 0)) & 0xFFFF
            self._table.append(value)

    def __call__(self, data: bytes | bytearray, crc: int) -> int:
        table = self._table
        for byte in data:
            crc = (crc & 0xFF) << 8 ^ table[crc >> 8 ^ byte]
        return crc
