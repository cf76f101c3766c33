import os

import numpy as np
import pyarrow as pa
import pytest

import myoexo
from myoexo.controller.interfaces import MS, Request
from myoexo.errors import MyoexoError
from myoexo.runtime.operator_keys import Keys, meaning
from myoexo.runtime.ring import CAPACITY, Ring
from myoexo.runtime.tick_records import floats
from myoexo.session.folder import open_session
from myoexo.session.replay import replay
from myoexo.session.summary import sample_to_command_s, summarise


def test_ring_passes_records_in_order_through_many_wraps():
    rng, ring, taken, count = np.random.default_rng(0), Ring(floats(["x"])), [], 0
    for size in rng.integers(0, 5000, 40):
        ring.put(np.repeat(np.arange(count, count + size, dtype=float), 2).tobytes())
        count += size
        assert len(ring.take()) == 0, "nothing shows before it is published"
        ring.publish()
        taken.append(ring.take()["x"])
    assert np.array_equal(np.concatenate(taken), np.arange(count))


def test_a_full_ring_refuses_and_overwrites_nothing():
    ring = Ring(floats([]))
    ring.put(np.arange(CAPACITY, dtype=float).tobytes())
    with pytest.raises(MyoexoError, match="Check the disk"):
        ring.put(bytes(8))
    ring.publish()
    assert np.array_equal(ring.take()["time_s"], np.arange(CAPACITY))


@pytest.mark.parametrize(
    ("keys", "asked"),
    [(b"a\n", Request.ARM), (b"x", Request.STOP), (b"a ", Request.STOP), (b"aq", Request.QUIT)],
)
def test_keys(keys, asked):
    assert meaning(keys) is asked


def test_arrow_files_have_the_promised_columns(play):
    folder = play(seconds=2).folder
    ticks, plant = (
        pa.ipc.open_stream(folder / f"{n}.arrow").read_all() for n in ("ticks", "plant")
    )
    assert {"time_s", "joint_deg", "reference_deg"} < set(ticks.column_names)
    assert ticks["state"].unique().to_pylist() == ["disarmed", "arming", "active"]
    assert {"time_s", "joint_deg", "torque_nm", "powered"} < set(plant.column_names)


def test_a_rig_without_a_goniometer_has_no_reference(play, rig):
    session = play(rig=rig.changed(channels=[rig.channels[0].model_dump()]), seconds=2)
    assert "reference_deg" not in session.ticks
    assert summarise(session).tracking_rmse_deg is None


def test_live_estimates_equal_predict_on_the_recorded_samples(play, profile):
    session = play((3, lambda clock: clock.sleep_until(clock.now_ns() + 9 * MS)))
    offline = myoexo.predict(profile, myoexo.read(session.folder))["elbow_deg"]
    seen = session.ticks["samples"]
    assert np.ptp(offline) > 30
    assert np.array_equal(session.ticks["estimate"][seen > 0], offline[seen[seen > 0] - 1])


def test_replay_notices_one_changed_bit(play):
    session = play(seconds=4)
    commands = session.ticks["command_deg"] = session.ticks["command_deg"].copy()
    commands[3500] = np.nextafter(commands[3500], 200)
    result = replay(session)
    assert result.differing_ticks == 1
    assert result.first_difference.startswith("command_deg")


@pytest.mark.parametrize("name", ["ticks", "samples"])
def test_a_session_cut_short_opens_and_replays(play, name):
    whole = play(seconds=4)
    path = whole.folder / f"{name}.arrow"
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    result = replay(open_session(whole.folder))
    assert 1000 < result.ticks < len(whole.ticks["time_s"])
    assert result.differing_ticks == 0


def test_sample_to_command_spans_one_drive_cycle(play):
    waits_ms = 1000 * sample_to_command_s(play())
    assert 0.3 < waits_ms.min() < 1.5
    assert np.ptp(waits_ms) == pytest.approx(17 + 4.1, abs=0.7), "and one flush of the Uno"


def test_s9_the_loop_quits_at_once_when_the_recorder_has_gone(rig, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    orders, recorder = os.pipe()
    keys = Keys(orders, None, rig.bounds)
    assert keys.read(0) is Request.NONE
    os.close(recorder)
    assert keys.read(0) is Request.QUIT
    os.close(orders)
