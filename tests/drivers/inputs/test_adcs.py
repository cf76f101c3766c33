"""The ADS1x15 and MCP3x08 drivers and emulators."""

import numpy as np
import pytest
from input_bench import Answers, Bench, Blinka, babbler, stuck
from stages import TimingGuard

from myoexo.controller.device_settings import Input
from myoexo.controller.interfaces import MS
from myoexo.controller.safety.faults import FINE
from myoexo.drivers.inputs.ads1x15 import Ads, AdsSettings
from myoexo.drivers.inputs.mcp3x08 import Mcp, McpSettings
from myoexo.hil.devices.ads1x15 import AdsEmulator
from myoexo.hil.devices.mcp3x08 import McpEmulator

VOLTS = (1.65, 0.4, 2.9, 1.1, 0.2, 2.2, 3.0, 0.7)
FASTEST = [("ads1015", 1000, 1), ("ads1015", 250, 4), ("ads1115", 250, 2), ("ads1115", 125, 4)]
FASTEST += [("mcp3008", 1000, 8), ("mcp3208", 1000, 6), ("mcp3208", 10, 1)]


def settings(kind, rate_hz=100, full_scale_v=3.3):
    table = AdsSettings if kind.startswith("ads") else McpSettings
    return table(kind=kind, port="bus", rate_hz=rate_hz, full_scale_v=full_scale_v)


def bench_of(kind, volts=VOLTS, bus_hz=400_000):
    if kind.startswith("ads"):
        return Bench(AdsEmulator(kind, 0x48, volts.__getitem__), bus_hz=bus_hz)
    return Bench(McpEmulator(kind, 3.3, volts.__getitem__), bus_hz=2_300_000)  # 24 µs a frame


def pins(*numbers):
    return [Input(number, 0.0, 1.0) for number in numbers]


@pytest.mark.parametrize(
    ("kind", "frames"),
    [("ads1015", ["01c3c3", "00", "01d3c3", "00"]), ("ads1115", ["01c3e3", "00", "01d3e3", "00"])],
)
def test_ads_requests_are_the_published_bytes(kind, frames):
    bench = bench_of(kind)
    bench.rows(Ads(bench, bench, settings(kind), pins(0, 1)), 8)
    assert [each.hex() for each in bench.log] == frames


@pytest.mark.parametrize(("wire", "volts"), [("3390", 1.65), ("fff0", -0.002), ("7ff0", 4.094)])
def test_ads_results_are_signed_and_big_endian(wire, volts):
    bench = Bench(Answers(lambda length: bytes.fromhex(wire)[:length]))
    rows = bench.rows(Ads(bench, bench, settings("ads1015"), pins(0)), 3)
    assert rows[0, 1] == pytest.approx(volts)
    bench = bench_of("ads1015", [volts])
    bench.transfer(0x48, bytes.fromhex("01c3c3"), 0)
    bench.sleep_until(MS)
    assert bench.transfer(0x48, b"\0", 2).hex() == wire


def test_a_continuous_ads_gives_the_old_input_after_a_change():
    bench = bench_of("ads1015", bus_hz=10**9)
    assert bench.transfer(0x48, b"\1", 2).hex() == "8583"
    bench.transfer(0x48, bytes.fromhex("0142c3"), 0)
    bench.sleep_until(MS + 20_000)
    bench.transfer(0x48, bytes.fromhex("0152c3"), 0)
    bench.sleep_until(bench.time_ns + 500_000)
    assert bench.transfer(0x48, b"\0", 2).hex() == "3390"
    bench.sleep_until(bench.time_ns + 200_000)
    assert bench.transfer(0x48, b"", 2).hex() == "0c80"


def test_an_ads_left_converting_slowly_still_opens():
    bench = bench_of("ads1115")
    bench.transfer(0x48, bytes.fromhex("017203"), 0)
    with settings("ads1115").open(bench, pins(0, 1)) as ads:
        assert np.allclose(bench.rows(ads, 50)[:, 1:], VOLTS[:2], atol=0.001)


@pytest.mark.parametrize(
    ("kind", "frames", "reply"),
    [("mcp3008", ["018000", "01d000"], "fffa00"), ("mcp3208", ["060000", "074000"], "ffe800")],
)
def test_mcp_frames_are_the_published_bytes(kind, frames, reply):
    bench = bench_of(kind, [1.65] * 8)
    rows = bench.rows(Mcp(bench, settings(kind), pins(0, 5)), 1)
    assert [each.hex() for each in bench.log] == frames
    assert bench.transfer(0, bench.log[0], 3).hex() == reply
    assert rows[0, 1:] == pytest.approx(1.65)


@pytest.mark.parametrize("kind", ["ads1015", "ads1115"])
def test_adafruit_reads_the_emulated_ads(kind):
    analog_in = pytest.importorskip("adafruit_ads1x15.analog_in")
    driver = getattr(pytest.importorskip(f"adafruit_ads1x15.{kind}"), kind.upper())
    ads = driver(Blinka(bench_of(kind)))
    for rate in ads.rates:
        ads.data_rate = rate
        read = [analog_in.AnalogIn(ads, pin).voltage for pin in range(4)]
        assert read == pytest.approx(VOLTS[:4], abs=0.002)
    assert analog_in.AnalogIn(ads, 2, 3).voltage == pytest.approx(1.8, abs=0.002)


@pytest.mark.parametrize(("kind", "codes"), [("mcp3008", 1024), ("mcp3208", 4096)])
def test_adafruit_reads_the_emulated_mcp(kind, codes):
    driver = getattr(pytest.importorskip(f"adafruit_mcp3xxx.{kind}"), kind.upper())
    bus = Blinka(bench_of(kind))
    mcp = driver(bus, bus)
    assert [mcp.read(pin) for pin in range(8)] == [round(v / 3.3 * codes) for v in VOLTS]


@pytest.mark.parametrize(("kind", "rate_hz", "count"), FASTEST)
def test_rows_come_at_the_declared_rate_with_each_input_in_its_place(kind, rate_hz, count):
    bench, source = bench_of(kind), settings(kind, rate_hz)
    source.check(count)
    inputs = [Input(pin, 0.1, -2.0) for pin in reversed(range(count))]
    with source.open(bench, inputs) as adc:
        assert adc.measured_hz == pytest.approx(rate_hz, rel=0.03)
        rows = bench.rows(adc, 2000, jitter_ns=200_000)
    assert len(rows) == pytest.approx(2 * rate_hz, abs=1)
    assert adc.lost_frames == 0
    assert np.allclose(np.diff(rows[:, 0]), 1 / rate_hz, atol=0.0011)
    assert np.allclose(rows[:, 1:], [(VOLTS[each.pin] - 0.1) * -2 for each in inputs], atol=0.004)


@pytest.mark.parametrize(("kind", "rate_hz", "count"), FASTEST[:4])
def test_a_tick_has_two_transactions_and_one_failure_is_not_stale(kind, rate_hz, count):
    bench, guard = bench_of(kind), TimingGuard(rate_hz)
    with settings(kind, rate_hz).open(bench, pins(*range(count))) as adc:
        for tick, now_ns in enumerate(bench.ticks(1000)):
            bench.log, bench.shared.cut = [], tick % 101 == 100
            samples = adc.read(now_ns)
            assert len(bench.log) <= 2
            assert guard.check(samples, now_ns, MS) == FINE or tick < 10
            assert np.allclose(samples.rows[:, 1:], VOLTS[:count], atol=0.002)


def test_missed_ticks_are_counted_and_not_made_up():
    bench = bench_of("mcp3208")
    with settings("mcp3208", 1000).open(bench, pins(0)) as adc:
        bench.rows(adc, 10)
        bench.sleep_until(bench.time_ns + 7 * MS)
        assert len(bench.rows(adc, 10)) == 10
    assert adc.lost_frames == 7


@pytest.mark.parametrize(
    ("kind", "chips"), [("ads1115", []), ("mcp3008", []), ("mcp3208", [stuck(255)])]
)
def test_a_dead_adc_is_silent(kind, chips):
    bench = bench_of(kind)
    with settings(kind).open(bench, pins(0)) as adc:
        bench.shared.chips = chips
        assert len(bench.rows(adc, 100)) == 0
    assert adc.lost_frames == 10


@pytest.mark.parametrize(
    ("kind", "rate_hz", "count", "match"),
    [
        ("ads1115", 1000, 1, "at most 500 Hz"),
        ("ads1115", 200, 3, "at most 166.7 Hz"),
        ("ads1015", 1000, 2, "at most 500 Hz"),
        ("mcp3008", 2000, 1, "at most 1000 Hz"),
        ("mcp3208", 860, 1, "such as 500"),
    ],
)
def test_impossible_rates_are_refused(kind, rate_hz, count, match):
    with pytest.raises(ValueError, match=f"source.rate_hz.*{match}"):
        settings(kind, rate_hz).check(count)


def test_a_slow_bus_is_measured():
    bench = bench_of("ads1115", bus_hz=100_000)
    with bench.refusing("gives 1[67]. Hz, and source.rate_hz is 250.*baudrate=400000"):
        settings("ads1115", 250).open(bench, pins(0, 1)).__enter__()
    with settings("ads1115", 125).open(bench, pins(0, 1)) as ads:
        assert np.allclose(bench.rows(ads, 200)[:, 1:], VOLTS[:2], atol=0.001)


@pytest.mark.parametrize(
    ("kind", "bench", "match"),
    [
        ("ads1115", Bench(), "Nothing answers at 0x48"),
        ("ads1115", Bench(stuck(0)), "not an ADS1115"),
        ("ads1115", Bench(stuck(255)), "not an ADS1115"),
        ("ads1015", Bench(babbler()), "not an ADS1015"),
        ("ads1015", bench_of("ads1115"), 'kind = "ads1115"'),
        ("ads1115", bench_of("ads1015"), 'kind = "ads1015"'),
        ("mcp3008", Bench(), "Nothing answers"),
        ("mcp3008", Bench(stuck(0)), "Nothing answers"),
        ("mcp3208", Bench(stuck(255)), "Nothing answers"),
        ("mcp3208", Bench(babbler()), "not answer like an MCP3208"),
        ("mcp3008", bench_of("mcp3208"), "source.kind"),
        ("mcp3208", bench_of("mcp3008"), "source.kind"),
    ],
)
def test_absent_babbling_and_wrong_chips_are_refused(kind, bench, match):
    with bench.refusing(match):
        settings(kind).open(bench, pins(0)).__enter__()


def test_the_ads_range_covers_a_five_volt_supply():
    bench = bench_of("ads1115", [4.9])
    with settings("ads1115", full_scale_v=5.0).open(bench, pins(0)) as ads:
        assert bench.rows(ads, 20)[:, 1] == pytest.approx(4.9, abs=0.001)
