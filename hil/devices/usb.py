"""A USB device's endpoints. Its packets travel on a wire, one piece each."""

from collections import deque
from typing import Protocol

from myoexo.hil.devices.harness import Wire


class UsbDevice(Protocol):
    endpoints: tuple[int, int]  # OUT, IN

    def attached(self, now_ns: int) -> bool: ...
    def control(self, data: bytes) -> bytes | None: ...


class Endpoints:
    def __init__(self, wire: Wire, device: UsbDevice) -> None:
        self._wire, self._device = wire, device
        self._received: deque[bytes] = deque(maxlen=32)

    def transfer(self, address: int, data: bytes, reply_length: int, now_ns: int) -> bytes | None:
        wire = self._wire
        self._received.extend(packet for _, packet in wire.to_host.arrivals(now_ns))
        if not self._device.attached(now_ns):
            self._received.clear()
        elif address == self._device.endpoints[0]:
            wire.to_device.send(data, now_ns)
            return b""
        elif address == self._device.endpoints[1]:
            return self._received.popleft()[:reply_length] if self._received else b""
        elif address == 0 and not (wire.to_device.cut or wire.to_host.cut):
            return self._device.control(data)
        return None
