import numpy as np
import pytest

from myoexo.controller.devices import Input
from myoexo.controller.interfaces import MS
from myoexo.errors import InputError
from myoexo.firmware_bridge import protocol
from myoexo.firmware_bridge.host import Bridge
from myoexo.firmware_bridge.protocol import Decoder, Frame, Kind, encode
from myoexo.hil.joints import StrappedLimb
from myoexo.hil.lockstep import VirtualClock, VirtualLink
from myoexo.hil.playback import Playback
from myoexo.hil.world import World

COUNTS = [0, 1, 256, 512, 777, 1023]
PINS = [5, 0, 3, 1, 4, 2]


def bitwise_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


def test_frame_is_cobs_around_a_ccitt_crc():
    assert bitwise_crc(b"123456789") == 0x29B1
    crc = bitwise_crc(bytes([0x03, 0x01, 0x00])).to_bytes(2, "big")
    assert encode(Kind.HEARTBEAT, 1) == bytes([3, 0x03, 0x01, 3]) + crc + b"\0"


def test_six_channels_at_1_khz_take_under_half_of_an_unos_link():
    frame = encode(Kind.SAMPLE, 7, protocol.sample_layout(6).pack(123456, 0, *COUNTS))
    assert 10 * len(frame) == protocol.sample_wire_bits(6) < 0.5 * 500_000 / 1000


@pytest.mark.parametrize("seed", range(5))
def test_decoder_finds_every_frame_among_garbage_however_it_is_cut(seed):
    rng = np.random.default_rng(seed)
    frames = [Frame(Kind.SAMPLE, n, rng.bytes(rng.integers(20))) for n in range(200)]
    stream = b"".join(rng.bytes(rng.integers(90)) + b"\0" + encode(*frame) for frame in frames)
    decoder, cuts = Decoder(), np.sort(rng.integers(len(stream), size=500))
    pieces = np.split(np.frombuffer(stream, np.uint8), cuts)
    assert [frame for piece in pieces for frame in decoder.feed(piece.tobytes())] == frames


def test_no_flipped_bit_gets_through():
    frame = encode(Kind.SAMPLE, 513, protocol.sample_layout(6).pack(99, 2, *COUNTS))
    for bit in range(8 * (len(frame) - 1)):
        damaged = bytearray(frame)
        damaged[bit // 8] ^= 1 << bit % 8
        assert Decoder().feed(bytes(damaged)) == []


class Bench:
    def __init__(self, rig, baud=500_000):
        rig = rig.changed(channels=[{"name": f"emg_m{pin}", "input": pin} for pin in PINS])
        counts = np.array([COUNTS], np.uint16)
        self.world = World(rig, Playback(counts, counts), StrappedLimb())
        self.clock, self.device = VirtualClock(self.world), self.world.bridge
        self.wire = self.world.wires["source"]
        self.host = Bridge(
            VirtualLink(self.wire, self.clock, baud),
            self.clock,
            rig.source,
            [Input(pin, 0, 1) for pin in PINS],
        )

    def run(self, ms, power=None):
        blocks = []
        for _ in range(ms):
            self.clock.sleep_until(self.clock.now_ns() + MS)
            blocks.append(self.host.read(self.clock.now_ns()).rows)
            if power is not None:
                self.host.feed(power, self.clock.now_ns())
        return np.concatenate(blocks)


@pytest.fixture
def bench(rig):
    bench = Bench(rig)
    with bench.host:
        yield bench


def test_volts_arrive_in_the_rigs_order_at_the_sample_rate(bench):
    rows = bench.run(1000)
    assert len(rows) == pytest.approx(1000, abs=2)
    assert (rows[:, 1:] == [COUNTS[pin] * 5 / 1024 for pin in PINS]).all()
    assert bench.host.lost_frames == 0


def test_lost_frames_are_counted(bench):
    before = len(bench.run(20))
    bench.wire.to_host.cut = True
    during = len(bench.run(7))
    bench.wire.to_host.cut = False
    after = len(bench.run(20))
    assert bench.host.lost_frames == 7
    assert before + during + after == pytest.approx(40, abs=2)


def test_repeated_frames_are_dropped(bench):
    bench.run(5)
    old = encode(Kind.SAMPLE, bench.device.sequence - 2, protocol.sample_layout(6).pack(*[9] * 8))
    bench.wire.to_host.send(old, bench.clock.now_ns())
    assert (bench.run(10)[:, 2] == 0).all()


def test_sequence_and_clock_wrap_unnoticed(rig):
    bench = Bench(rig)
    bench.device.sequence, bench.device.clock_us = 65_500, 2**32 - 50_000
    with bench.host:
        rows = bench.run(200)
    assert bench.host.lost_frames == 0
    np.testing.assert_allclose(np.diff(rows[5:, 0]), 0.001, atol=2e-5)


@pytest.mark.parametrize("error", [0.995, 1.005])
def test_sample_times_follow_a_drifting_sampler(rig, monkeypatch, error):
    monkeypatch.setattr("myoexo.hil.bridge._CLOCK_ERROR", error)
    bench = Bench(rig)
    with bench.host:
        rows = bench.run(4000)
    assert 0 < bench.clock.now_ns() * 1e-9 - rows[-1, 0] < 0.003


def test_power_is_off_until_armed_and_drops_when_heartbeats_stop(bench):
    bench.run(20, power=False)
    assert not bench.device.powered
    bench.run(300, power=True)
    assert bench.device.powered
    bench.run(55)
    assert not bench.device.powered
    bench.run(100, power=True)
    assert not bench.device.powered, "heartbeats alone must not bring it back"


def test_a_replayed_heartbeat_does_not_feed_the_power_line(bench):
    bench.run(20, power=True)
    for _ in range(60):
        bench.wire.to_device.send(encode(Kind.HEARTBEAT, 500), bench.clock.now_ns())
        bench.run(1)
    assert not bench.device.powered


def test_stop_button_drops_the_power_for_good(bench):
    bench.run(20, power=True)
    bench.device.stop_pressed = True
    bench.run(1, power=True)
    assert not bench.device.powered
    bench.device.stop_pressed = False
    bench.run(20, power=True)
    assert not bench.device.powered


def test_a_bridge_that_resets_is_greeted_again_with_its_power_off(bench):
    bench.run(20, power=True)
    bench.device.reset()
    rows = bench.run(400, power=True)
    assert bench.clock.now_ns() * 1e-9 - rows[-1, 0] < 0.003
    assert not bench.device.powered


def test_other_protocol_version_is_refused(rig):
    bench = Bench(rig)
    bench.device.version = 9
    with pytest.raises(InputError, match=r"version 9.*Flash"):
        bench.host.__enter__()


def test_wrong_baud_rate_is_named(rig):
    bench = Bench(rig, baud=115_200)
    with pytest.raises(InputError, match=r"does not answer.*source\.baud"):
        bench.host.__enter__()
    assert bench.clock.now_ns() < 3000 * MS
