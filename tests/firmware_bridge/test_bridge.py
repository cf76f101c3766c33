import numpy as np
import pytest
from cobs import cobs

from myoexo.controller.device_settings import Input
from myoexo.controller.interfaces import MS
from myoexo.errors import InputError
from myoexo.firmware_bridge import framing, protocol
from myoexo.firmware_bridge.framing import Decoder
from myoexo.firmware_bridge.host import Bridge
from myoexo.firmware_bridge.protocol import Frame, Kind, encode
from myoexo.hil.virtual_time import VirtualClock, VirtualLink
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import StrappedLimb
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


def test_the_cobs_library_agrees_both_ways():
    rng = np.random.default_rng(0)
    for _ in range(300):
        payload = bytes(rng.choice([0, 0, 1, 255], rng.integers(30)).tolist())
        body = bytes([Kind.SAMPLE, 5, 0]) + payload
        frame = cobs.encode(body + bitwise_crc(body).to_bytes(2, "big")) + b"\0"
        assert encode(Kind.SAMPLE, 5, payload) == frame
        assert framing.Decoder().feed(frame) == [(Kind.SAMPLE, 5, payload)]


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


def test_samples_return_after_a_gap_of_over_half_the_sequence_numbers(bench):
    bench.run(20)
    bench.device.sequence += 40_000
    assert len(bench.run(400)) > 150


def test_samples_from_before_a_reset_do_not_spoil_the_times_after_it(bench):
    bench.run(500)
    bench.clock.sleep_until(bench.clock.now_ns() + 5 * MS)
    hello = protocol.HELLO.pack(protocol.VERSION, 0x3F, 1000)
    bench.wire.to_device.send(encode(Kind.HELLO, 0, hello), bench.clock.now_ns())
    bench.clock.sleep_until(bench.clock.now_ns() + 5 * MS)
    assert bench.run(5)[:, 0].max() < bench.clock.now_ns() * 1e-9


def test_heartbeats_stop_for_a_silent_bridge(bench):
    bench.run(20, power=True)
    bench.wire.to_host.cut = True
    bench.run(105, power=True)
    assert not bench.device.powered


def test_a_reset_in_a_session_is_not_held_in_the_boot_loader(bench):
    bench.device.boot_ns = 1000 * MS
    bench.device.reset()
    assert len(bench.run(1200, power=False)) > 100


def test_a_device_that_is_no_bridge_is_never_written_to(rig):
    bench = Bench(rig)
    bench.wire.to_host.send(b"512,498\r\n" * 300, 0)
    bench.wire.to_host.cut = True
    with pytest.raises(InputError, match="not the bridge's"):
        bench.host.__enter__()
    assert bench.wire.to_device.free_ns == 0


@pytest.mark.parametrize(("lane", "remedy"), [("to_host", "source.port"), ("to_device", "RX pin")])
def test_a_broken_wire_is_named(rig, lane, remedy):
    bench = Bench(rig)
    getattr(bench.wire, lane).cut = True
    with pytest.raises(InputError, match=f"does not answer.*{remedy}"):
        bench.host.__enter__()
    assert bench.clock.now_ns() < 3000 * MS


def test_other_protocol_version_is_refused(rig):
    bench = Bench(rig)
    bench.device.version = 9
    with pytest.raises(InputError, match=r"version 9.*Flash"):
        bench.host.__enter__()


def test_wrong_baud_rate_is_named(rig):
    bench = Bench(rig, baud=115_200)
    with pytest.raises(InputError, match=r"not the bridge's.*source\.baud"):
        bench.host.__enter__()
    assert bench.clock.now_ns() < 3000 * MS
