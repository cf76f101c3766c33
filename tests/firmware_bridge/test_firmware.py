"""The host's driver against the real image under simavr and, case for case, the emulator."""

import math

import numpy as np
import pytest
from firmware_board import CYCLE_NS, LOG, Board

from myoexo.controller.device_settings import Input
from myoexo.controller.interfaces import MS
from myoexo.errors import InputError
from myoexo.firmware_bridge import protocol
from myoexo.firmware_bridge.framing import Decoder
from myoexo.firmware_bridge.host import Bridge
from myoexo.firmware_bridge.protocol import Kind, encode
from myoexo.firmware_bridge.settings import BridgeSettings
from myoexo.hil.devices.bridge import BridgeEmulator
from myoexo.hil.devices.harness import Wire
from myoexo.hil.virtual_time import VirtualLink

VOLTS = [0.0, 0.33, 1.25, 2.5, 3.79, 4.99]
PINS = [5, 0, 3, 1, 4, 2]
COUNT_V = 5 / 1024


def emulator(wire, volts, boot_loader):
    counts = [int(value / COUNT_V) for value in volts]
    return BridgeEmulator(wire, lambda _: counts, boot_ns=1400 * MS if boot_loader else 0)


class Bench:
    """It is also the host's clock: the device runs only while the host sleeps."""

    def __init__(self, device, pins=PINS, rate_hz=1000, boot_loader=False):
        self.wire, self._now_ns = Wire(500_000), 0
        self.device = device(self.wire, VOLTS, boot_loader)
        settings = BridgeSettings(kind="bridge", port="uno", power_line=True, rate_hz=rate_hz)
        inputs = [Input(pin, 0, 1) for pin in pins]
        self.host = Bridge(VirtualLink(self.wire, self, 500_000), self, settings, inputs)

    def now_ns(self):
        return self._now_ns

    def sleep_until(self, time_ns):
        self._now_ns = time_ns
        self.device.step(time_ns)

    def wait(self, ms):
        self.sleep_until(self._now_ns + round(ms * MS))

    def send(self, data):
        self.wire.to_device.send(data, self._now_ns)

    def run(self, ms, power=None):
        self.reads = []
        for _ in range(ms):
            self.wait(1)
            self.reads.append(self.host.read(self._now_ns))
            if power is not None:
                self.host.feed(power, self._now_ns)
        return np.concatenate([read.rows for read in self.reads])

    def arm(self):
        self.run(5, power=False)
        self.run(10, power=True)
        assert self.device.powered
        assert self.reads[-1].powered

    def hello(self, mask=0x3F, period_us=1000, version=protocol.VERSION, sequence=0):
        self.send(encode(Kind.HELLO, sequence, protocol.HELLO.pack(version, mask, period_us)))
        self.wait(3)

    def frames(self):
        return Decoder().feed(self.wire.to_host.receive(self._now_ns))


@pytest.fixture(params=[Board, emulator], ids=["firmware", "emulator"])
def device(request):
    return request.param


@pytest.fixture
def bench(device):
    bench = Bench(device)
    with bench.host:
        yield bench


def test_six_known_voltages_arrive_in_the_rigs_order_at_1_khz(bench):
    rows = bench.run(1000, power=True)
    assert len(rows) == pytest.approx(1000, abs=2)
    # simavr scales by 1023 where the chip scales by 1024, which can cost a second count.
    np.testing.assert_allclose(rows[:, 1:] - [VOLTS[pin] for pin in PINS], -COUNT_V, atol=COUNT_V)
    np.testing.assert_allclose(np.diff(rows[5:, 0]).mean(), 0.001, rtol=2e-3)
    assert bench.host.lost_frames == 0


@pytest.mark.parametrize(
    ("pins", "rate_hz"), [([3], 16), ([2, 2], 333), ([4, 1, 2, 5], 2000), (PINS, 1666)]
)
def test_other_inputs_and_rates(device, pins, rate_hz):
    bench = Bench(device, pins, rate_hz)
    with bench.host:
        rows = bench.run(500, power=True)
        assert bench.device.powered
    assert len(rows) == pytest.approx(rate_hz / 2, abs=2)
    np.testing.assert_allclose(rows[:, 1:] - [VOLTS[pin] for pin in pins], -COUNT_V, atol=COUNT_V)
    assert bench.host.lost_frames == 0


def test_a_rate_that_the_link_cannot_carry_is_refused(device):
    with pytest.raises(InputError, match=r"Lower source\.rate_hz"):
        Bench(device, rate_hz=2000).host.__enter__()


@pytest.mark.parametrize(
    ("asked", "taken_up"),
    [
        ((0x3F, 1000, 1), (0x3F, 1000)),
        ((0xFF, 0, 1), (0x3F, 600)),
        ((0x01, 499, 1), (0x01, 500)),
        ((0x21, 65535, 1), (0x21, 65535)),
        ((0x3F, 1000, 2), (0, 1000)),
    ],
)
def test_info_says_what_it_can_really_do(device, asked, taken_up):
    bench = Bench(device)
    bench.wait(1)
    bench.hello(*asked)
    bench.wait(200)
    frames = bench.frames()
    (info,) = [frame.payload for frame in frames if frame.kind == Kind.INFO]
    assert protocol.INFO.unpack(info) == (protocol.VERSION, *taken_up, 10, 50)
    stamps = [int.from_bytes(f.payload[:4], "little") for f in frames if f.kind == Kind.SAMPLE]
    assert set(np.diff(stamps)) == ({taken_up[1]} if taken_up[0] else set())


def test_sequence_and_clock_wrap_unnoticed(device):
    bench = Bench(device)
    bench.wait(1)
    bench.device.sequence, bench.device.clock_us = 65_450, 2**32 - 50_000
    with bench.host:
        rows = bench.run(200)
        assert bench.host._states[0].sequence < 200
        assert bench.host._states[0].stamp_us < 200_000
    assert bench.host.lost_frames == 0
    np.testing.assert_allclose(np.diff(rows[5:, 0]), 0.001, atol=2e-5)


def test_the_hosts_sequence_wraps_unnoticed(device):
    bench = Bench(device)
    bench.wait(1)
    bench.hello(sequence=65_500)
    for n in range(65_501, 65_700):
        bench.send(encode(Kind.ARM if n == 65_501 else Kind.HEARTBEAT, n))
        bench.wait(1)
    assert bench.device.powered


@pytest.mark.parametrize("error_ppm", [-5000, 0, 1200, 5000])
def test_clock_drift_is_followed_and_measured(device, error_ppm):
    bench = Bench(device, pins=[0])
    bench.device.clock_error_ppm = error_ppm
    with bench.host:
        bench.run(1000)
        assert math.isnan(bench.host.clock_error_ppm)
        rows = bench.run(2250)
    assert 0 < bench.now_ns() * 1e-9 - rows[-1, 0] < 0.003
    assert bench.host.clock_error_ppm == pytest.approx(error_ppm, abs=1e6 * 0.001 / 3)


def test_power_needs_a_hello_and_then_an_arm(device):
    bench = Bench(device)
    bench.wait(1)
    bench.send(encode(Kind.ARM, 1))
    bench.wait(2)
    assert not bench.device.powered
    bench.hello()
    bench.send(encode(Kind.HEARTBEAT, 2))
    bench.wait(2)
    assert not bench.device.powered
    bench.send(encode(Kind.ARM, 3))
    bench.wait(1)
    assert bench.device.powered


@pytest.mark.parametrize("phase_ms", [0, 0.25, 0.5, 0.75])
def test_power_drops_within_60_ms_of_the_last_heartbeat_and_stays_off(bench, phase_ms):
    bench.arm()
    bench.run(300, power=True)
    bench.wait(4 + phase_ms)
    bench.host.feed(True, bench.now_ns())
    bench.run(49)
    assert bench.device.powered
    bench.run(2)
    assert not bench.device.powered
    bench.run(300, power=True)
    assert not any(read.powered for read in bench.reads[2:])
    bench.arm()


def flipped(frame, bit):
    damaged = bytearray(frame)
    damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


NO_FOOD = {
    "repeated": lambda n: encode(Kind.HEARTBEAT, 500),
    "older": lambda n: encode(Kind.HEARTBEAT, 499 - n),
    "repeated arm": lambda n: encode(Kind.ARM, 500),
    "flipped bit": lambda n: flipped(encode(Kind.ARM, 501 + n), n % 48),
    "cut short": lambda n: encode(Kind.HEARTBEAT, 501 + n)[: 1 + n % 5] + b"\0",
    "too long": lambda n: encode(Kind.HEARTBEAT, 501 + n, bytes(1 + n % 30)),
    "unknown kind": lambda n: encode(5 + n, 501 + n),
    "noise at full speed": lambda n: np.random.default_rng(n).bytes(50),
}


@pytest.mark.parametrize("kind", NO_FOOD)
def test_repeated_and_corrupt_frames_neither_feed_nor_disturb_it(bench, kind):
    bench.arm()
    bench.send(encode(Kind.HEARTBEAT, 500))
    powered, samples = [], 0
    for n in range(100):
        bench.send(NO_FOOD[kind](n))
        samples += len(bench.run(1))
        powered.append(bench.device.powered)
    assert all(powered[:48])
    assert not any(powered[51:])
    assert samples == pytest.approx(100, abs=1)
    bench.send(b"\0" + encode(Kind.ARM, 1000))
    bench.run(2)
    assert bench.device.powered


def test_corrupt_samples_are_dropped_and_counted(bench):
    clean = bench.run(20)[-1, 1:]
    for bit in range(50):
        bench.wait(2)
        data = bench.wire.to_host.receive(bench.now_ns())
        bench.host._link.read = lambda data=data, bit=bit: flipped(data, 8 * 10 + bit)
        assert (bench.host.read(bench.now_ns()).rows[:, 1:] == clean).all()
    del bench.host._link.read
    bench.run(5)
    assert bench.host.lost_frames >= 50


@pytest.mark.parametrize("ending", ["disarm", "stale disarm", "hello", "close"])
def test_power_drops_at_once_and_for_good(bench, ending):
    bench.arm()
    {
        "disarm": lambda: bench.send(encode(Kind.DISARM, 100)),
        "stale disarm": lambda: bench.send(encode(Kind.DISARM, 0) + encode(Kind.ARM, 1)),
        "hello": bench.hello,
        "close": bench.host.__exit__,
    }[ending]()
    bench.wait(1)
    assert not bench.device.powered
    bench.send(encode(Kind.HEARTBEAT, 101))
    bench.run(20, power=True)
    assert not bench.device.powered


@pytest.mark.parametrize("open_ms", [0.0002, 0.3, 20])
@pytest.mark.parametrize("phase_ms", [0.1, 0.4, 0.7])
def test_stop_button_is_latched_and_reported_however_brief(bench, open_ms, phase_ms):
    bench.arm()
    bench.wait(phase_ms)
    bench.device.stop_pressed = True
    bench.wait(open_ms)
    bench.device.stop_pressed = False
    bench.wait(0.02)
    assert not bench.device.powered
    bench.run(20, power=True)
    assert any(read.stop_pressed for read in bench.reads)
    assert bench.reads[-1][1:] == (False, False)
    bench.arm()


def test_arm_with_the_button_open_does_nothing_then_or_later(device):
    bench = Bench(device)
    bench.device.stop_pressed = True
    with bench.host:
        bench.run(20, power=True)
        assert bench.reads[-1][1:] == (True, False)
        bench.device.stop_pressed = False
        bench.run(20, power=True)
        assert not bench.device.powered
    assert device is emulator or bench.device.probes.rises == 0


def test_a_bridge_that_resets_is_greeted_again_with_its_power_off(bench):
    bench.arm()
    before = bench.run(20, power=True)
    bench.device.reset()
    assert not bench.device.powered
    rows = bench.run(300, power=True)
    assert not any(read.powered for read in bench.reads[2:])
    assert (np.diff([before[-1, 0], *rows[:, 0]]) > 0).all()
    assert 0 < bench.now_ns() * 1e-9 - rows[-1, 0] < 0.003
    bench.arm()


def test_opening_waits_in_silence_for_the_boot_loader(device):
    bench = Bench(device, boot_loader=True)
    bench.device.reset()
    bench.wire.to_host.send(encode(Kind.READY, 9), 10 * MS)  # from before the reset
    with bench.host:
        assert 1000 * MS < bench.now_ns() < 1600 * MS
        assert bench.device.boot_loader_bytes == 0
        assert device is emulator or bench.device.probes.rises == 0
        bench.arm()


def test_a_bridge_still_sampling_for_an_earlier_host_is_taken_over(device):
    bench = Bench(device)
    bench.wait(1)
    bench.hello(mask=0x03, period_us=500, sequence=20_000)
    with bench.host:
        assert len(bench.run(100)) == pytest.approx(100, abs=2)
        bench.arm()


@pytest.mark.parametrize("boot_loader", [False, True])
@pytest.mark.parametrize("interrupts", [False, True])
def test_firmware_watchdog_ends_a_hung_main_loop_with_one_reset(interrupts, boot_loader):
    bench = Bench(Board, boot_loader=boot_loader)
    with bench.host:
        bench.arm()
        bench.run(200, power=True)
        assert bench.device.probes.resets == 0
        bench.device.hang(interrupts)
        bench.run(17, power=True)
        assert not bench.device.powered
        assert len(bench.run(300, power=True)) > 250
        assert (bench.device.probes.resets, bench.device.probes.rises) == (1, 1)
        bench.arm()


def test_firmware_samples_evenly_at_500000_baud_while_it_is_flooded():
    bench = Bench(Board)
    with bench.host:
        for n in range(300):
            bench.send(b"".join(encode(Kind.HEARTBEAT, 10 + 7 * n + k) for k in range(7)))
            bench.run(1)
    probes = bench.device.probes
    assert probes.bit_cycles * CYCLE_NS == 1e9 / 500_000
    assert 299 <= probes.scans < LOG
    np.testing.assert_allclose(np.diff(probes.scan_at[1 : probes.scans]) * CYCLE_NS, MS, atol=20e3)
    assert bench.host.lost_frames == 0
