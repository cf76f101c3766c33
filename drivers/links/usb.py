"""A USB device through pyusb, behind threads so that the tick never waits for it.

On the bus, an IN endpoint gives the next packet or b"", and an OUT endpoint queues one. Endpoint 0
takes SETUP and a payload; it does wait, so it is for opening and closing. While the device is
absent every transfer fails, and it is taken up again when it appears.
"""

import errno
import re
import struct
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from myoexo.controller.device_settings import Bus
from myoexo.errors import InputError

SETUP = struct.Struct("<BBHH")  # request type, request, value, index
PACKET_BYTES = 64
_PORT = re.compile(r"([0-9a-fA-F]{4}):([0-9a-fA-F]{4})(?::(.+))?")
_IN, _BULK, _CDC_DATA = 0x80, 2, 0x0A
_QUEUED = 32
_TIMEOUT_MS, _SEARCH_S = 20, 0.05
_REMEDIES = {
    errno.EACCES: "permission denied. Add a udev rule that gives your user this device, and "
    "plug it in again",
    errno.EBUSY: "another program is using it. Close that program",
}


def check_port(port: str, example: str) -> None:
    if not (_PORT.fullmatch(port) or port.startswith("emulated:")):
        raise ValueError(f'port must be a USB ID such as "{example}", or "{example}:SERIAL"')


@contextmanager
def open_usb(port: str, section: str) -> Iterator[Bus]:
    import usb.core

    try:
        bus = _UsbBus(port)
    except usb.core.NoBackendError as error:
        raise InputError("USB needs libusb. Run `sudo apt install libusb-1.0-0`.") from error
    except (OSError, ValueError) as error:
        # pyusb raises ValueError for a serial number that it is not allowed to read.
        remedy = _REMEDIES.get(
            getattr(error, "errno", errno.EACCES),
            f"{getattr(error, 'strerror', '')}. Check {section}.port against `lsusb`",
        )
        raise InputError(f"Cannot open USB device {port}: {remedy}.") from error
    try:
        yield bus
    finally:
        bus.close()


class _Claim(NamedTuple):
    device: Any
    endpoints: tuple[int, int]  # OUT, IN


def _claim(port: str) -> _Claim | None:
    import usb.core
    import usb.util

    vendor, product, *serial = port.split(":", 2)
    found = usb.core.find(find_all=True, idVendor=int(vendor, 16), idProduct=int(product, 16))
    devices = [each for each in found if not serial or each.serial_number == serial[0]]
    if not devices:
        return None
    if len(devices) > 1:
        raise OSError(errno.EINVAL, f"there are several, so name one as {port}:SERIAL")
    try:
        for interface in (device := devices[0]).get_active_configuration():
            bulk = sorted(e.bEndpointAddress for e in interface if e.bmAttributes & 3 == _BULK)
            if interface.bInterfaceClass != _CDC_DATA and bulk and bulk[0] < _IN <= bulk[-1]:
                if device.is_kernel_driver_active(interface.bInterfaceNumber):
                    device.detach_kernel_driver(interface.bInterfaceNumber)
                usb.util.claim_interface(device, interface.bInterfaceNumber)
                return _Claim(device, (bulk[0], bulk[-1]))
        raise OSError(errno.EINVAL, "it is another kind of device")
    except OSError:
        _release(devices[0])
        raise


def _release(device: Any) -> None:
    import usb.util

    with suppress(OSError):
        usb.util.dispose_resources(device)


class _UsbBus:
    def __init__(self, port: str) -> None:
        self._port, self._claim = port, _claim(port)
        # A full queue loses its oldest packet, so that a safe command is never the one refused.
        self._received: deque[bytes] = deque(maxlen=_QUEUED)
        self._to_send: deque[tuple[int, bytes]] = deque(maxlen=_QUEUED)
        self._closing, self._queued = threading.Event(), threading.Event()
        self._writing = threading.Lock()
        self._threads = [threading.Thread(target=t, daemon=True) for t in (self._read, self._write)]
        for thread in self._threads:
            thread.start()

    def transfer(self, address: int, data: bytes, reply_length: int) -> bytes | None:
        if (claim := self._claim) is None:
            return None
        if address == 0:
            try:
                setup, payload = SETUP.unpack_from(data), data[SETUP.size :]
                reply = claim.device.ctrl_transfer(*setup, reply_length or payload, 200)
            except OSError:
                return None
            return bytes(reply) if reply_length else b""
        if address not in claim.endpoints:
            return None
        if address & _IN:
            try:
                return self._received.popleft()
            except IndexError:
                return b""
        self._to_send.append((address, data))
        self._queued.set()
        return b""

    def close(self) -> None:
        self._closing.set()
        self._queued.set()
        for thread in self._threads:
            thread.join()
        if self._claim:
            _release(self._claim.device)

    def _read(self) -> None:
        while not self._closing.is_set():
            if (claim := self._claim) is None:
                self._closing.wait(_SEARCH_S)
                with suppress(OSError, ValueError):  # udev may not have granted it yet
                    self._claim = _claim(self._port)
                continue
            try:
                if packet := claim.device.read(claim.endpoints[1], PACKET_BYTES, _TIMEOUT_MS):
                    self._received.append(bytes(packet))
            except OSError as error:
                if error.errno != errno.ETIMEDOUT:
                    self._claim = None
                    with self._writing:
                        self._to_send.clear()
                        self._received.clear()
                        _release(claim.device)

    def _write(self) -> None:
        while self._to_send or not self._closing.is_set():
            self._queued.wait(_SEARCH_S)
            self._queued.clear()
            with self._writing:
                while self._to_send:
                    address, data = self._to_send.popleft()
                    try:
                        if claim := self._claim:
                            claim.device.write(address, data, _TIMEOUT_MS)
                    except OSError:
                        self._to_send.clear()  # they are stale by now
