"""Habits of labs' tools that could give a wrong rate, limb, unit or count of rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from myoexo import InputError, read
from myoexo.recordings.reader import survey
from myoexo.recordings.stated_rate import rates_stated

ROWS = 600
EMG = np.random.default_rng(0).normal(0, 0.05, ROWS).round(5)
COUNTS = (2000 * EMG + 512).astype(int)


def table(header, row, *footer):
    return "\n".join([*header.splitlines(), *map(row, range(ROWS)), *footer, ""])


def timed(header, signals=1):
    return table(header, lambda n: f"{n / 1000}" + f",{EMG[n]}" * signals)


def stamped(header, stamp):
    return table(header, lambda n: f"{stamp(n)},{EMG[n]}")


BICEPS_AT_1_KHZ = {
    "colons after labels": timed("Time(s):,R.Biceps Brachii(uV):"),
    "single quotes": stamped("'Elapsed time','Biceps'\n'hh:mm:ss.mmm','mV'", "'0:00.{:03}'".format),
    "a unit after a slash": timed("t,Biceps/mV"),
    "a unit after in": timed("t,Biceps in mV"),
    "a unit in camel case": stamped("timeMs,Biceps", str),
    "milliSec": stamped("milliSec,Biceps", str),
    "a period as a unit": stamped("'sample #','Biceps'\n'0.001 sec','mV'", str),
    "German": timed("Zeit,Bizeps"),
    "a device's quantity": timed("t,EMG - Voltage: Biceps"),
    "the EMG's time": timed("EMG_time,EMG_biceps"),
    "durations": stamped("Time,Biceps", lambda n: f"{n / 1000:g} sec"),
    "days": stamped("Time,Biceps", lambda n: f"{44990.4 + n / 86400e3:.11f}"),
    "milliseconds apart": stamped(
        "Time,Millis,Biceps", lambda n: f"10:11:{12 + (n + 700) // 1000},{(n + 700) % 1000}"
    ),
    "kinds above units": stamped("Timestamp,Biceps\nRAW,RAW\nmSecs,No unit", str),
    "keys above values": table("Id,Sampling rate,Gain\nS1,1000,500\nBiceps", lambda n: f"{EMG[n]}"),
    "results below": timed("t,Biceps") + "\nRMS,0.5\nPeak,3\nDuration (s),0.6\n",
    "a row for each channel": "\n".join(
        [",".join(map(str, row)) for row in (["t", *np.arange(ROWS) / 1000], ["Biceps", *EMG])]
    ),
}


@pytest.mark.parametrize("habit", BICEPS_AT_1_KHZ)
def test_the_muscle_and_rate_are_found(saved, habit):
    recording = read(saved(BICEPS_AT_1_KHZ[habit]))
    assert recording.rate_hz == 1000
    assert_array_equal(recording["emg_biceps"], EMG)


@pytest.mark.parametrize("header", ["timestamp,biceps", ""])
def test_the_pauses_between_long_packets_are_no_gaps(saved, header):
    def row(n):
        stamp = f"{1.678e9 + n // 30 * 0.12 + n % 30 * 1e-5:.6f}"
        return f"{stamp},{EMG[n]}" if header else f"{EMG[n]},{EMG[n]},{stamp}"

    found = survey(saved(table(header, row)))
    assert (found.rate_hz, found.gaps) == (pytest.approx(250, rel=0.01), 0)


def test_pauses_between_trials_stay_gaps(saved):
    found = survey(saved(stamped("time_s,biceps", lambda n: n // 100 * 5 + n % 100 / 1000)))
    assert (found.rate_hz, found.gaps) == (1000, 5)


def test_a_board_s_microseconds_are_no_date(saved):
    path = saved(stamped("timestamp,biceps", lambda n: 1_200_000_000 + 1000 * n))
    assert survey(path).rate_hz is None
    assert read(path, rate_hz=1000)["time_s"][2] == pytest.approx(1200.002)


@pytest.mark.parametrize(
    ("header", "rates"),
    [
        ("Video sampling rate: 50 Hz", set()),
        ("Camera sample rate: 50 Hz, sample rate: 1000 Hz", {1000}),
        ("Sampling rate: 2000 Hz, downsampled to 500 Hz", {500, 2000}),
        ("Notch filter\nFrequency: 50 Hz", set()),
        ("Bandpass,Frequency,20,450", set()),
        ("Filter: none\nFrequency: 1000 Hz", {1000}),
        ("Sampling time: 1 ms", {1000}),
        ("Sampling time: 30 s", set()),
    ],
)
def test_only_the_sampler_s_rate_counts(header, rates):
    assert rates_stated(header.splitlines(), False) == rates


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("0,1,2,3", lambda n: ",".join([str(COUNTS[n])] * 4)),
        (",0,1", lambda n: f"{n},{COUNTS[n]},{COUNTS[n]}"),
        ("0,1", lambda n: f"{EMG[n]},{EMG[n]}"),
        ("", lambda n: f"{n},{n % 3 + 1},{n % 5 + 2}"),
        ("", lambda n: f"{n / 1000:g},{EMG[n] if n else 1}"),
    ],
)
def test_numbered_columns_are_told_from_a_first_sample(saved, header, row):
    assert len(read(saved(table(header, row)), rate_hz=1000)) == ROWS


def test_printed_lists_keep_their_outer_columns(saved):
    path = saved(table("", lambda n: str([n % 2, 7, int(COUNTS[n])])))
    assert_array_equal(read(path, rate_hz=1000)["column_3"], COUNTS)


def test_lists_in_cells_are_named(saved):
    with pytest.raises(InputError, match="Left out emg"):
        read(saved(table("time_ms,emg", lambda n: f'{n},"[1, 2]"')))


@pytest.mark.parametrize(
    ("key", "values"), [("side", "LR"), ("channel", "12"), ("x", ("VM", "VL"))]
)
def test_channels_that_take_turns_are_not_read_as_one(saved, key, values):
    path = saved(stamped(f"time_ms,{key},emg_a", lambda n: f"{n // 2},{values[n % 2]}"))
    with pytest.raises(InputError, match="a column for each"):
        read(path)


def test_one_unit_stated_for_all_tracks(saved):
    path = saved(stamped("Measure unit:,rad\nFrame,Time,Knee angle", lambda n: f"{n},{n / 100}"))
    assert_allclose(read(path)["knee_deg"], np.degrees(EMG))
    found = survey(saved(timed("Units: mV\nTime,VM,VL", 2)))
    assert [found.units[name] for name in found.columns] == ["", "mV", "mV"]


def test_muscles_named_some_rows_above_tell_repeated_labels_apart(saved):
    path = saved(timed(",Biceps,Triceps\n,ANALOG,ANALOG\nt,X,X", 2))
    assert read(path).channels == ["time_s", "Biceps X", "Triceps X"]


def test_triggers_and_labels_are_no_muscles(saved):
    recording = read(saved(timed("t,EMG_biceps,EMG_trigger,emg_label", 3)))
    assert [name for name in recording.channels if name.startswith("emg_")] == ["emg_biceps"]
    assert "emg_trigger" in recording
    assert "emg_label" in recording


@pytest.mark.parametrize(
    "labels",
    [
        "VM,VL,VM_L,RF_L",
        "EMG VM dominant,EMG VL dominant,EMG VM non-dominant,EMG RF non-dominant",
        "EMG_VM_D,EMG_VL_D,EMG_VM_G,EMG_RF_G",
    ],
)
def test_the_other_limb_is_left_out_however_it_is_marked(saved, labels):
    path = saved(timed(f"t,{labels}", 4))
    recording = read(path, channels={labels.split(",")[0]: "emg_vastus_medialis"})
    muscles = [name for name in recording.channels if name.startswith("emg_")]
    assert muscles == ["emg_vastus_medialis", "emg_vastus_lateralis"]


def test_a_matrix_of_times_does_not_take_the_muscles_labels(tmp_path):
    time_s = np.arange(ROWS) / 2000
    variables = {"Data": [EMG, EMG], "Time": [time_s, time_s], "Channels": ["VM", "VL"]}
    savemat(tmp_path / "a.mat", variables | {"epochs": np.zeros((2, 3, 50))})
    recording = read(tmp_path / "a.mat")
    assert_array_equal(recording["emg_vastus_medialis"], EMG)
    assert "Left out epochs" in " ".join(recording.notes)


@pytest.mark.parametrize(("step", "noted"), [(0.01, True), (0.001, False), (1, False)])
def test_a_second_clock_that_keeps_another_pace_is_named(saved, step, noted):
    text = table("time_emg,biceps,time_angle,elbow_deg", lambda n: f"{n / 1000},1,{n * step:g},2")
    assert ("time_angle keeps another pace" in " ".join(read(saved(text)).notes)) == noted
