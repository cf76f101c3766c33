"""The plain Serial.println sketch."""

from contextlib import contextmanager
from functools import partial
from itertools import count

import numpy as np
import pytest
from input_bench import Bench
from stages import TimingGuard

from myoexo.controller.device_settings import Input
from myoexo.controller.interfaces import MS, SECOND
from myoexo.controller.safety.faults import FINE
from myoexo.drivers.inputs.sketch import Sketch, SketchSettings
from myoexo.hil.devices.harness import Wire
from myoexo.hil.devices.sketch import SketchEmulator

INPUTS = [Input(1, 0.0, 1024 / 5), Input(0, 0.0, 1024 / 5)]  # read as counts


def settings(rate_hz=100, **changes):
    table = {"kind": "sketch", "port": "tty", "baud": 115200, "columns": 2, "rate_hz": rate_hz}
    return SketchSettings(**table | changes)


def bench_of(true_hz=98, readings=lambda: (300, 512), baud=115200):
    return Bench(sketch=SketchEmulator(Wire(baud), readings, 1 / true_hz))


@contextmanager
def opened(true_hz=98, rate_hz=100, **more):
    bench = bench_of(true_hz, **more)
    with settings(rate_hz).open(bench, INPUTS) as sketch:
        yield bench, sketch


def stale(bench, sketch, ticks, rate_hz=100, every=1):
    """For each tick; `every` is the adapter's latency timer."""
    guard, verdicts = TimingGuard(rate_hz), []
    nothing = sketch.read(bench.time_ns)._replace(rows=np.array([[bench.time_ns / SECOND]]))
    guard.check(nothing, bench.time_ns, MS)
    nothing = nothing._replace(rows=np.empty((0, 1)))
    for tick, now_ns in enumerate(bench.ticks(ticks)):
        samples = nothing if tick % every else sketch.read(now_ns)
        assert np.all(samples.rows[:, 0] <= now_ns / SECOND)
        verdicts.append(guard.check(samples, now_ns, MS) != FINE)
    return np.array(verdicts)


def test_an_unos_reset_is_waited_for():
    bench = bench_of()
    bench.sketch.boot_ns = 2 * SECOND
    with settings().open(bench, INPUTS) as sketch:
        assert sketch.measured_hz == pytest.approx(98, abs=1)
        assert np.allclose(bench.rows(sketch, 200)[:, 1:], [512, 300])


@pytest.mark.parametrize(
    ("line", "counts"),
    [
        (b"12,345\r\n", [345, 12]),
        (b"12\t345\n", [345, 12]),
        (b" 12; 345, \r\n", [345, 12]),
        (b"biceps:12,Sensor 2: 345\r\n", [345, 12]),
        (b"1.25 0.50\r\n", [0.5, 1.25]),
        *((bad + b"\n", None) for bad in (b"12", b"1,2,3", b"1,3455", b"1,nan", b"1,\xf03")),
        *((bad + b"\n", None) for bad in (b"-1,2", b"1e2,2", b"1_0,2", b"a:", b"7" * 9000)),
    ],
)
def test_a_line_is_read_or_counted_as_lost(line, counts):
    with opened() as (bench, sketch):
        bench.rows(sketch, 1)
        bench.sketch.wire.to_host.cut, lane = True, Wire(10**9).to_host
        bench.rows(sketch, 5)
        bench.sketch.wire.to_host, bench.sketch = lane, None
        for byte in line:
            lane.send(bytes([byte]), bench.time_ns)
        rows = bench.rows(sketch, 3)
    assert rows[:, 1:].tolist() == ([counts] if counts else [])
    assert sketch.lost_frames == (counts is None)


@pytest.mark.parametrize("true_hz", [96.5, 100, 104, 330, 1000])
def test_rows_come_at_the_declared_rate(true_hz):
    with opened(true_hz) as (bench, sketch):
        rows = bench.rows(sketch, 10_000)
    assert len(rows) == pytest.approx(1000, abs=4)
    assert np.all(np.diff(rows[:, 0]) > 0)
    assert sketch.lost_frames == 0


def test_a_timed_sketch_keeps_every_sample_once():
    numbers = count()
    with opened(1000, 1000, readings=lambda: (next(numbers) % 1000, 0)) as (bench, sketch):
        rows = bench.rows(sketch, 3000, jitter_ns=900_000)
    assert np.all(np.diff(rows[:, 2]).round() % 1000 == 1)


@pytest.mark.parametrize("every", [1, 16])
@pytest.mark.parametrize(("true_hz", "rate_hz"), [(49, 50), (97, 100), (122, 125), (700, 500)])
def test_bunched_lines_do_not_trip_the_guard(true_hz, rate_hz, every):
    with opened(true_hz, rate_hz) as (bench, sketch):
        assert not stale(bench, sketch, 4000, rate_hz, every).any()


def test_a_trickle_is_stale_although_lines_keep_coming():
    with opened() as (bench, sketch):
        bench.sketch.period_s = 0.02
        verdicts = stale(bench, sketch, 2000)
    assert verdicts[120:].all()


def test_silence_is_stale_and_a_reset_board_is_believed_again():
    with opened() as (bench, sketch):
        bench.sketch.wire.to_host.cut = True
        assert stale(bench, sketch, 2000)[30:].all()
        bench.sketch.wire.to_host.cut = False
        bench.sketch.reset()
        verdicts = stale(bench, sketch, 2000)
    assert verdicts[30:150].all() and not verdicts[1200:].any()
    assert sketch.lost_frames == pytest.approx(210, abs=20)


def test_random_bytes_raise_nothing_and_give_no_rows():
    class Noise:
        read = partial(np.random.default_rng(0).bytes, 300)

    assert len(Bench().rows(Sketch(Noise, settings(), INPUTS), 1000)) == 0


@pytest.mark.parametrize(
    ("bench", "rate_hz", "match"),
    [
        (bench_of(97), 1000, r"prints 9[67]\S* usable lines.*is 1000.*delay"),
        (bench_of(1.01), 100, r"prints \S+ usable lines"),
        (bench_of(baud=9600), 100, "other than lines of numbers.*Serial.begin"),
        (bench_of(readings=lambda: (300,)), 100, "prints 1 numbers a line"),
        (bench_of(readings=lambda: (300, 2900)), 100, "2900.*full_scale_reading"),
    ],
)
def test_the_wrong_sketch_is_refused(bench, rate_hz, match):
    with bench.refusing(match):
        settings(rate_hz).open(bench, INPUTS).__enter__()


def test_silence_and_a_column_that_is_not_there_are_refused():
    bench = bench_of()
    bench.sketch.wire.unplug()
    with bench.refusing("is silent"):
        settings().open(bench, INPUTS).__enter__()
    with bench.refusing("place in the line"):
        settings(columns=1).open(bench, INPUTS[:1]).__enter__()
    with pytest.raises(ValueError, match=r"source\.baud.*87 such lines"):
        settings(baud=9600).check(2)
    with pytest.raises(ValueError, match=r"source\.columns"):
        settings().check(3)
