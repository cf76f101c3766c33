"""An LSL source on the virtual clock. No test here opens LSL."""

import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from lsl_bench import lsl_rig

from myoexo.commissioning.device_check import check_devices, listen
from myoexo.commissioning.signal_check import check_signals
from myoexo.controller.interfaces import MS
from myoexo.controller.safety.faults import Fault, Finding
from myoexo.drivers.links import lsl, lsl_relay
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.virtual_time import VirtualClock, rehearse
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import Fixture
from myoexo.hil.world import World
from myoexo.rig import latency_budget, wiring
from myoexo.rig.rig_file import Rig, load_rig, template
from myoexo.rig.sampler import open_sampler
from myoexo.session.replay import replay

RIG = lsl_rig()
FAULT_S, END_S = 4.0, 5.5


def restamped(stamp):
    return lambda rows: [[stamp(row[0]), *row[1:]] for row in rows]


def resting(rig=RIG, **stream):
    counts = np.random.default_rng(0).normal(512, 3, (5000, 8)).round().astype(np.uint16)
    world = World(rig, Playback(counts, counts), Fixture(90.0))
    vars(world.source.chip).update(stream)
    return world


@pytest.fixture
def session(tmp_path):
    """Assists the knee, and changes the stream at FAULT_S."""

    def run(rig=RIG, **stream):
        world = staging.stage(rig, END_S)
        world.later(1000 * FAULT_S, lambda: vars(world.source.chip).update(stream))
        return rehearse(world, staging.calibrated(RIG, "hill"), tmp_path / "session", END_S)

    return run


def fault_of(session):
    ticks = session.ticks
    assert ticks["state"][np.searchsorted(ticks["time_s"], FAULT_S)] == "active"
    faulted = np.flatnonzero(ticks["state"] == "fault")
    return (ticks["fault"][faulted[0]], ticks["time_s"][faulted[0]]) if len(faulted) else None


def once(change):
    """Of one chunk's third row."""
    waiting = [change]
    return lambda rows: [*rows[:2], waiting.pop()(rows[2]), *rows[3:]] if waiting else rows


def test_s7_a_cuff_sensor_that_comes_late_is_refused():
    stored = lsl_rig("elbow-passive").model_dump(exclude_none=True)
    stored["channels"] = [{"name": "cuff_nm", "input": 0, "span": [-20, 20]}]
    assert Rig.model_validate(stored).bounds.cuff_sensor
    stored["source"]["delay_ms"] = 150
    with pytest.raises(ValueError, match="too late for cuff_nm"):
        Rig.model_validate(stored)


def test_a_lost_stream_has_its_own_remedy():
    lost = Finding(Fault.STALE_EMG)
    assert "a new session" in wiring.fault_message(lost, RIG)
    assert "a new session" not in wiring.fault_message(lost, template("knee"))


def test_a_stream_assists_the_knee_and_replays(session):
    done = session()
    assert fault_of(done) is None
    assert np.abs(done.ticks["command_nm"]).max() > 1
    assert done.ticks["lost_frames"][-1] == 0
    assert replay(done).differing_ticks == 0


@pytest.mark.parametrize(
    "stream",
    [
        {"meddler": lambda rows: []},
        {"transit_ns": 40 * MS},
        {"chunk_ns": 40 * MS},
        {"meddler": restamped(lambda _: 1.0)},
        {"meddler": restamped(lambda stamp_s: stamp_s + 60)},
        {"meddler": restamped(lambda _: math.nan)},
        {"meddler": lambda rows: [[*row[:-1], math.nan] for row in rows]},
    ],
    ids=["silence", "backlog", "chunks", "frozen clock", "leap", "no stamp", "NaN"],
)
def test_s5_a_stream_that_goes_stale_stops_the_device(session, stream):
    fault, at_s = fault_of(session(**stream))
    assert fault == "stale_emg"
    assert at_s - FAULT_S <= 0.025


def test_a_stream_that_loses_half_its_samples_stops_the_device(session):
    assert fault_of(session(meddler=lambda rows: rows[::2]))[0] == "lossy_emg"


@pytest.mark.parametrize(
    "stream",
    [
        {"chunk_ns": 20 * MS},
        {"meddler": once(lambda row: [row[0] + 1e6, *row[1:]])},
        {"meddler": once(lambda row: [0.0, *row[1:]])},
        {"meddler": once(lambda row: [*row[:-1], math.inf])},
        {"meddler": once(lambda row: [*row[:-1], 1e30])},
    ],
    ids=["chunks", "future stamp", "old stamp", "infinity", "spike"],
)
def test_s10_chunks_and_one_bad_sample_latch_nothing(session, stream):
    assert fault_of(session(**stream)) is None


def heard(world, seconds, change=None):
    """The source, and how old its newest sample was at each tick after `change`, in ms."""
    clock, ages_ms, newest_s = VirtualClock(world), [], -math.inf
    with open_sampler(world.rig, clock) as sampler:
        for tick in range(1000 * seconds):
            if change and tick == 1000 * (seconds - 1):
                vars(world.source.chip).update(change)
            clock.sleep_until(now_ns := clock.now_ns() + MS)
            for time_s in sampler.read(now_ns).rows[:, 0]:
                assert newest_s < time_s < now_ns / 1e9 + 1e-4
                newest_s = time_s
            ages_ms.append(now_ns / MS - 1000 * newest_s)
    return sampler, np.array(ages_ms[100:])


def test_stamps_that_drift_ahead_neither_stop_the_stream_nor_hide_a_backlog():
    world = resting(meddler=restamped(lambda stamp_s: stamp_s + 0.003 * world.now_ns / 1e9))
    _, ages_ms = heard(world, 12, {"transit_ns": 30 * MS})
    assert ages_ms[:-1000].max() < 12
    assert ages_ms[-900:].min() > 25


def test_stamps_that_jitter_lose_nothing_and_a_gap_is_counted():
    rng, calls = np.random.default_rng(0), iter(range(10**6))

    def meddler(rows):
        late_s = rng.uniform(0, 0.006)
        return [] if next(calls) == 200 else [[row[0] + late_s, *row[1:]] for row in rows]

    source, _ = heard(resting(meddler=meddler, transit_ns=7 * MS), 5)
    assert source.lost_frames == pytest.approx(8, abs=1)


@pytest.mark.parametrize(
    ("stream", "words"),
    [
        ({"meddler": lambda rows: []}, "is silent"),
        ({"chunk_ns": 32 * MS}, "up to 2. ms old.*smaller chunks"),
        ({"transit_ns": 48 * MS}, "up to 5. ms old"),
        ({"meddler": restamped(lambda stamp_s: stamp_s + 1.7e9)}, "stamped in the future"),
        ({"meddler": lambda rows: [[*row[:-1], math.nan] for row in rows]}, "holds NaN"),
        ({"period_ns": 1.25 * MS}, "brings (79|80). samples a second"),
        ({"period_ns": 0.5 * MS}, "brings (199|200). samples a second"),
    ],
)
def test_a_stream_that_could_never_arm_is_refused_with_its_cause(stream, words):
    with pytest.raises(InputError, match=words):
        heard(resting(**stream), 1)


def test_values_come_as_they_are_sent_within_their_span():
    rig = RIG.changed(source={"stream_channels": [40, 3, 12, 0]})
    world = resting(rig, meddler=lambda rows: [[row[0], 0.25, -1.5, 99.0, -99.0] for row in rows])
    assert listen(rig, VirtualClock(world)).blocks[0][0, 1:5].tolist() == [0.25, -1.5, 2.5, -2.5]
    with pytest.raises(InputError, match="stream_channels lists 2"):
        heard(resting(RIG.changed(source={"stream_channels": [40, 3]})), 1)


@pytest.mark.parametrize(("transit_ms", "level"), [(1, "ok"), (10, "warning")])
def test_check_holds_the_stated_delay_against_the_stamps(transit_ms, level):
    found = listen(RIG, VirtualClock(resting(transit_ns=transit_ms * MS)))
    results = {each.name: each for each in (*check_devices(RIG, found), *check_signals(RIG, found))}
    delay = results.pop("stream delay")
    assert (delay.level, float(delay.text.split()[0])) == (
        level,
        pytest.approx(3 + transit_ms, abs=0.6),
    )
    assert {name for name, each in results.items() if each.level != "ok"} == {"drive"}
    assert "counts" not in results[RIG.names[0]].text


def test_its_delay_is_in_the_budget():
    slow = RIG.changed(source={"delay_ms": 48})
    assert latency_budget.warning(RIG, None) is None
    assert latency_budget.stages_ms(slow, None)["link to this computer"] == 48
    assert "source.delay_ms" in latency_budget.warning(slow, None)


@pytest.mark.parametrize("gpio", [None, {"timer_ms": None}])
def test_s8_a_worn_rig_still_needs_the_button_and_the_power_line(gpio):
    assert wiring.veto(RIG, None, holding=True).fault.name == "NONE"
    assert wiring.veto(RIG.changed(gpio=gpio), None, holding=True).fault.name == "NO_POWER_LINE"


def test_a_stored_rig_opens_the_same(tmp_path):
    (tmp_path / "rig.toml").write_text((rig := lsl_rig("knee-mirror", True)).to_toml())
    assert load_rig(tmp_path / "rig.toml") == rig


@pytest.mark.parametrize(
    ("rig", "keys", "words"),
    [
        (RIG, {}, "need their lowest and highest"),
        (template("knee"), {"span": [-5, 5]}, "no other source"),
        (RIG, {"span": [5, -5]}, "a lowest and a highest"),
        (RIG, {"span": 5}, "a lowest and a highest"),
        (RIG, {"span": [-math.inf, math.inf]}, "finite"),
        (RIG, {"span": [-5, 5], "per_volt": 1000}, "takes the place"),
    ],
)
def test_a_wrong_span_is_named(rig, keys, words):
    with pytest.raises(InputError, match=f"channels.0.*{words}"):
        rig.changed(channels=[{"name": "emg_vastus_medialis", "input": 0} | keys])


def described(name="amplifier", rate_hz=1000.0, channels=4, kind=1):
    facts = {"name": name, "nominal_srate": rate_hz, "channel_count": channels}
    facts |= {"channel_format": kind, "hostname": "lab"}
    return SimpleNamespace(**{key: lambda value=value: value for key, value in facts.items()})


@pytest.mark.parametrize(
    ("streams", "words"),
    [
        ([], "found none"),
        ([described("EEG")], "found 'EEG'"),
        ([described(), described()], "2 LSL streams are named"),
        ([described(rate_hz=0.0)], "steady rate"),
        ([described(kind=3)], "not one of numbers"),
        ([described(rate_hz=2048.0)], "source.rate_hz = 1024"),
        ([described(rate_hz=250.0)], "source.rate_hz = 250"),
        ([described(channels=3)], "channels 0 to 2"),
    ],
)
def test_the_wrong_stream_is_refused(streams, words):
    with pytest.raises(InputError, match=words):
        lsl_relay.chosen(streams, "amplifier", 1000, [0, 3])


def test_a_faster_stream_is_averaged_whatever_its_chunks_and_put_on_our_clock():
    values, stamps_s = np.arange(36, dtype=np.int16).reshape(12, 3), np.arange(12.0)
    chunks = zip(np.split(values, [1, 1, 6]), np.split(stamps_s, [1, 1, 6]), strict=True)
    inlet = SimpleNamespace(pull_chunk=lambda *_, **__: next(chunks), time_correction=lambda _: 100)
    blocks = lsl_relay.pulled(inlet, [2, 0], 4)
    rows = np.vstack([next(blocks) for _ in range(4)])
    assert rows.tolist() == [[101.5, 6.5, 4.5], [105.5, 18.5, 16.5], [109.5, 30.5, 28.5]]


def test_without_the_extra_it_is_named(monkeypatch):
    for name in "pylsl", "mne_lsl":
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match="the extra `lsl`"):
        lsl.binding()
