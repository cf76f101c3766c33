import errno
import queue
import socket
import struct
import threading
import time
from array import array
from types import SimpleNamespace

import numpy as np
import pytest
import usb.backend
import usb.backend.libusb1
import usb.core
from drive_bench import Bench

from myoexo.drivers.drives.cubemars import ENABLE
from myoexo.drivers.links import socketcan
from myoexo.drivers.links.can_link import _Slcan
from myoexo.drivers.links.can_packets import Frame, PacketLink, bit_timing, gs_usb
from myoexo.drivers.links.usb import open_usb
from myoexo.errors import InputError


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Backend(usb.backend.IBackend):
    """One device: a serial interface, and then the one that matters."""

    def __init__(self):
        self.devices, self.refusal, self.claimed = [0], None, set()
        self.incoming, self.written, self.controls = queue.Queue(), [], []
        self.accepting = threading.Event()
        self.accepting.set()

    def enumerate_devices(self):
        return list(self.devices)

    def get_device_descriptor(self, dev):
        return Descriptor(idVendor=0x1D50, idProduct=0x606F, bNumConfigurations=1)

    def get_configuration_descriptor(self, dev, config):
        return Descriptor(bNumInterfaces=2, bConfigurationValue=1)

    def get_interface_descriptor(self, dev, intf, alt, config):
        if alt:
            raise IndexError
        return Descriptor(bInterfaceNumber=intf, bNumEndpoints=2, bInterfaceClass=(10, 255)[intf])

    def get_endpoint_descriptor(self, dev, ep, intf, alt, config):
        return Descriptor(bEndpointAddress=((0x01, 0x82), (0x81, 0x02))[intf][ep], bmAttributes=2)

    def open_device(self, dev):
        return dev + 1

    def close_device(self, handle):
        pass

    def get_configuration(self, handle):
        return 1

    def is_kernel_driver_active(self, handle, intf):
        return False

    def claim_interface(self, handle, intf):
        if self.refusal:
            raise usb.core.USBError("refused", errno=self.refusal)
        self.claimed.add(intf)

    def release_interface(self, handle, intf):
        self.claimed.discard(intf)

    def bulk_write(self, handle, ep, intf, data, timeout):
        self.accepting.wait()
        self.written.append(bytes(data))
        return len(data)

    def bulk_read(self, handle, ep, intf, buffer, timeout):
        if not self.devices:
            raise usb.core.USBError("gone", errno=errno.ENODEV)
        try:
            packet = self.incoming.get(timeout=timeout / 1000)
        except queue.Empty:
            raise usb.core.USBTimeoutError("late", errno=errno.ETIMEDOUT) from None
        buffer[: len(packet)] = array("B", packet)
        return len(packet)

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        if kind == 0xC1:
            data[:] = array("B", struct.pack("<10I", 0, 48_000_000, 1, 16, 1, 8, 4, 1, 1024, 1))
        self.controls.append((kind, request, bytes(data)))
        return len(data)


@pytest.fixture
def backend(monkeypatch):
    monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda: fake)
    fake = Backend()
    return fake


def eventually(condition):
    for _ in range(5000):
        if result := condition():
            return result
        time.sleep(0.002)
    raise AssertionError("it never happened")


# The bytes are those of python-can and gs-usb.
def test_gs_usb_through_pyusb_matches_the_reference_bytes_and_drops_echoes(backend):
    enable = bytes.fromhex("00000000 01000000 08000000 FFFFFFFF FFFFFFFC")
    with (
        open_usb("1d50:606f", "drive") as bus,
        gs_usb(bus, Bench("knee").clock, "", 1_000_000) as link,
    ):
        assert backend.claimed == {1}
        assert backend.controls[-2:] == [
            (0x41, 1, bytes.fromhex("01000000 0C000000 02000000 02000000 03000000")),
            (0x41, 2, bytes.fromhex("01000000 00000000")),
        ]
        backend.incoming.put(enable)
        backend.incoming.put(bytes.fromhex("FFFFFFFF 23010000 02000000 ABCD0000 00000000"))
        assert eventually(link.receive) == [Frame(0x123, b"\xab\xcd")]
        link.send(Frame(1, ENABLE))
    assert (backend.written, backend.claimed) == ([enable], set())
    assert backend.controls[-1] == (0x41, 2, bytes(8))


@pytest.mark.parametrize("clock_mhz", [36, 40, 42, 48, 64, 80, 160, 170])
@pytest.mark.parametrize("bitrate", [250_000, 500_000, 1_000_000])
def test_bit_timing_is_exact_on_any_common_clock(clock_mhz, bitrate):
    prop, first, second, _, prescaler = struct.unpack(
        "<5I", bit_timing(clock_mhz * 10**6, bitrate, 4)
    )
    quanta = 1 + prop + first + second
    assert quanta * prescaler * bitrate == clock_mhz * 10**6
    assert 0.8 < 1 - second / quanta < 0.92


def test_a_stuck_device_holds_no_transfer_up_and_the_newest_packet_survives(backend):
    with open_usb("1d50:606f", "drive") as bus:
        backend.accepting.clear()
        for n in range(250):
            assert bus.transfer(0x02, bytes([n]), 0) == b""
            backend.incoming.put(bytes([n]))
        eventually(backend.incoming.empty)
        assert len(list(iter(lambda: bus.transfer(0x81, b"", 64), b""))) <= 33
        backend.accepting.set()
    assert len(backend.written) <= 33
    assert backend.written[-1] == bytes([249])


def test_a_device_may_come_and_go(backend):
    backend.devices = []
    with open_usb("1d50:606f", "drive") as bus:
        with (
            pytest.raises(InputError, match="Plug it in"),
            gs_usb(bus, Bench("knee").clock, "", 1_000_000),
        ):
            pass
        for devices, reply in ([0], b""), ([], None), ([0], b""):
            backend.devices = devices
            eventually(lambda reply=reply: bus.transfer(0x81, b"", 64) == reply)


@pytest.mark.parametrize(
    ("trouble", "remedy"),
    [
        ({"refusal": errno.EACCES}, "udev"),
        ({"refusal": errno.EBUSY}, "Close that program"),
        ({"devices": [0, 1]}, "SERIAL"),
    ],
)
def test_a_forbidden_busy_or_ambiguous_device_is_named(backend, trouble, remedy):
    vars(backend).update(trouble)
    with pytest.raises(InputError, match=remedy), open_usb("1d50:606f", "drive"):
        pass


@pytest.fixture
def kernel(monkeypatch):
    """The far end of a socket pair that stands in for a CAN socket."""
    near, far = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    state = SimpleNamespace(far=far, on_bind=0, pending=0)

    class Raw(socket.socket):
        def bind(self, address):
            if state.on_bind:
                raise OSError(state.on_bind, "")

        def getsockopt(self, *_):
            return state.pending

    module = SimpleNamespace(**vars(socket) | {"socket": lambda *_: Raw(fileno=near.detach())})
    monkeypatch.setattr(socketcan, "socket", module)
    with far:
        yield state


def test_socketcan_carries_the_kernels_frames_as_python_can_packs_them(kernel):
    from can import Message
    from can.interfaces.socketcan.socketcan import build_can_frame

    def packed(identifier, extended=False, **fields):
        message = Message(arbitration_id=identifier, is_extended_id=extended, **fields)
        frame = build_can_frame(message)
        return frame[:7] + b"\0" + frame[8:]  # len8_dlc, which counts only above 8

    with socketcan.open_socketcan("can0", "drive") as bus:
        link = PacketLink(bus)
        assert link.receive() == []
        link.send(Frame(0x601, b"\1\2\3"))
        link.send(Frame(0x29, b"", remote=True))
        assert kernel.far.recv(99) == packed(0x601, data=b"\1\2\3")
        assert kernel.far.recv(99) == packed(0x29, is_remote_frame=True)
        for other in {"extended": True}, {"is_remote_frame": True}, {"is_error_frame": True}, {}:
            kernel.far.send(packed(0x581, data=b"\7", **other))
        assert link.receive() == [Frame(0x581, b"\7")]
        for _ in range(5000):  # a full queue must neither wait nor raise
            link.send(Frame(1, b""))


@pytest.mark.parametrize(
    ("trouble", "remedy"),
    [({"on_bind": errno.ENODEV}, "Plug"), ({"pending": errno.ENETDOWN}, "ip link set can0 up")],
)
def test_a_missing_or_stopped_interface_is_named(kernel, trouble, remedy):
    vars(kernel).update(trouble)
    with pytest.raises(InputError, match=remedy), socketcan.open_socketcan("can0", "drive"):
        pass


@pytest.mark.parametrize("adapter", ["gs_usb", "socketcan"])
def test_a_port_that_does_not_fit_its_adapter_is_refused(adapter):
    with pytest.raises(InputError, match="port must be"):
        Bench("knee", adapter=adapter, port="/dev/ttyACM1")


def test_an_endless_flood_of_garbage_takes_bounded_work_and_memory():
    rng = np.random.default_rng(0)

    def noise(*_):
        return bytes(rng.choice([0, 0, 0, 1, 9, 255], rng.integers(1, 30)).tolist())

    packets = PacketLink(SimpleNamespace(transfer=noise))
    frames = [frame for _ in range(100) for frame in packets.receive()]
    assert frames
    assert all(frame.id < 0x800 and len(frame.data) <= 8 for frame in frames)
    lines = _Slcan(SimpleNamespace(read=lambda: b"t0000\r" * 99 + rng.bytes(999), write=None))
    for _ in range(100):
        assert len(lines.receive()) == 32
        assert len(lines._rest) <= 40


def test_python_can_agrees_with_our_slcan_lines_both_ways():
    from can import Message
    from can.interfaces.slcan import slcanBus

    with slcanBus("loop://", sleep_after_open=0) as theirs:
        (port := theirs.serialPortOrig).reset_input_buffer()
        ours = _Slcan(SimpleNamespace(write=port.write, read=lambda: port.read(port.in_waiting)))
        for frame in Frame(0x7FF, b"\xab\x00\x01"), Frame(1, ENABLE), Frame(0x80, b""):
            ours.send(frame)
            heard = theirs.recv(1)
            assert (heard.arbitration_id, heard.data, heard.is_extended_id) == (*frame[:2], False)
            theirs.send(Message(arbitration_id=frame.id, data=frame.data, is_extended_id=False))
            assert ours.receive() == [frame]
        ours.send(Frame(9, b"", remote=True))
        assert theirs.recv(1).is_remote_frame
