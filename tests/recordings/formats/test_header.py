"""Banners, names, units, rates and stamps, as tools of all kinds write them."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vendor_samples import EMG, HELD, ROWS, WEARER, lines

from myoexo import InputError, read
from myoexo.recordings.reader import survey
from myoexo.recordings.stated_rate import rates_stated

NAMES = "Biceps,Elbow angle (deg)"
MIDNIGHT = datetime(2023, 12, 31, 23, 59, 59, 980_000)


def rows(first=None, last=""):
    return [f"{f'{first(n)},' if first else ''}{EMG[n]},{HELD[n]}{last}" for n in range(ROWS)]


def seconds(n):
    return n / 1000


def dated(style):
    return lambda n: (MIDNIGHT + timedelta(milliseconds=n)).strftime(style)


LISTED = "a.acq", "1 msec/sample", "2 channels", "Biceps", "mV", "Elbow angle", "deg"
TITLED = "Interval=,0.001 s", "ChannelTitle=,Biceps,Elbow", "UnitName=,*,deg", "TopValue=,5,180"
MEASUREMENT = "Channels,2,", "Y_Unit_Label,Volts,deg,", "Delta_X,0.001,0.001,", "***End***,,,"
LAYOUTS = {
    "rate in a comment": [f"# {WEARER}", "# Sampling rate: 1 kHz", NAMES, *rows()],
    "percent comments": ["%Sample Rate = 1000.0 Hz", f"% {NAMES}", *rows()],
    "names after a key": ["# Log", "# fs=1000", f"# Columns: {NAMES}", "# Gain: 9", *rows()],
    "settings as wide": [f"Subject,{WEARER}", "Baud rate,115200", "Rate,1000", NAMES, *rows()],
    "settings below": [NAMES, "Gain:,500", "Sample rate:,1000", *rows()],
    "settings of numbers": [f"t,{NAMES}", "Gain,500,1", "Offset,0,0", *rows(seconds)],
    "rates of channels": ["Biceps,Elbow", "1000 Hz,1000 Hz", "uV,deg", *rows()],
    "rates as numbers": [f"time,{NAMES}", "1000,1000,1000", *rows(seconds)],
    "odd units": ["Time,Biceps,Elbow,F,Q", "s,a.u.,deg,kgf,l/min", *rows(seconds, ",1,2")],
    "units above": ["s,mV,deg", "Time,Biceps,Elbow", *rows(seconds)],
    "kinds": ["Time,Biceps,Elbow", "CAL,CAL,CAL", "mSecs,mVolts,Degrees", *rows(str)],
    "one known unit": ["Time,Biceps,Elbow (deg),F,P", "s,,,stone,torr", *rows(seconds, ",1,2")],
    "counts as numbers": ["fs=1000", NAMES, "40,40", *rows()],
    "columns' numbers": [f"time,{NAMES}", "1,2,3", *rows(seconds)],
    "names in two rows": ["Time,Biceps,,Triceps", ",EMG,elbow_deg,EMG", *rows(seconds, ",1")],
    "a key before the names": [
        "FREQUENCY,1000",
        "DATA,EMG",
        f"CHANNEL_NAMES,{NAMES}",
        "GAIN,1,1",
        *rows(),
    ],
    "a line of json": [f'{{"who": "{WEARER}" "fs": 1000}}', NAMES, *rows()],
    "a title before the names": [f"Muscle,{NAMES}", "Rate,1000,1000", *rows()],
    "a rule": [f"time,{NAMES}", "-----,-----,-----", *rows(seconds)],
    "listed channels": [*LISTED, "CH1,CH2,", "40,40,", *rows()],
    "listed, and cut short": [*LISTED, "sec,CH1,CH2,", ",9000,9000,", *rows(seconds)],
    "titled": [*TITLED, *rows(seconds)],
    "titled without time": [*TITLED, *rows()],
    "two blocks": [*TITLED, *rows(seconds)[:25], *TITLED, *rows(lambda n: (n - 25) / 1e3)[25:]],
    "empty time column": [*MEASUREMENT, "X_Value,Biceps,Elbow,Comment", *rows(lambda n: "")],
    "names again": [f"time,{NAMES}", *rows(seconds)[:9], f"time,{NAMES}", *rows(seconds)[9:]],
    "summary": ["Fs 1000", NAMES, *rows(), "", "End of data"],
    "mean": [f"n,{NAMES}", *rows(seconds), "Mean,0.1,17"],
    "remark": [f"time,{NAMES}", *rows(seconds)[:-1], rows(seconds)[-1] + ",#* rest"],
    "folded cells": ['time,"Biceps', '(mV)","Elbow', '(deg)"', *rows(seconds)],
    "unnamed index": [f"time,{NAMES}", *rows(lambda n: f"{n + 1},{n / 1000}")],
    "repeated names": [f"time,{NAMES},x,x,time", *rows(seconds, ",0,0,0")],
    "minutes": [f"Time (min),{NAMES}", *rows(lambda n: f"{n / 60_000:.12f}")],
    "another language": [f"Zeit [ms],{NAMES}", *rows(str)],
    "unix seconds": [f"host_time,{NAMES}", *rows(lambda n: f"{1.7e9 + n / 1000:.3f}")],
    "unix ms": [f"timestamp,{NAMES}", *rows(lambda n: 1_700_000_000_000 + n)],
    "nanoseconds": [f"stamp_ns,{NAMES}", *rows(lambda n: 10**9 + n * 10**6)],
    "time after a count": [f"Frame,x,{NAMES}", *rows(lambda n: f"{n},{n / 1000}")],
    "iso": [f"when,{NAMES}", *rows(dated("%Y-%m-%dT%H:%M:%S.%f+01:00"))],
    "local date": [f"when,{NAMES}", *rows(dated("%m/%d/%Y %I:%M:%S.%f %p"))],
    "date and time": [f"Date,Time,{NAMES}", *rows(dated("%d-%b-%Y,%H:%M:%S.%f"))],
    "elapsed": [f"Time,{NAMES}", *rows(lambda n: f"00:00.{n:03}")],
    "three colons": [f"Time,{NAMES}", *rows(lambda n: f"9:05:01:{n}")],
}
SPELLINGS = {
    "commas": str,
    "tabs": lambda content: content.replace(",", "\t").replace("\n", "\r\n"),
    "german": lambda content: re.sub(r"(?<=\d)\.(?=\d)", ",", content.replace(",", ";")),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_trial(saved, layout, spelling):
    path = saved(SPELLINGS[spelling](lines(*LAYOUTS[layout])))
    recording, found = read(path), survey(path)
    assert recording.rate_hz == 1000
    assert_allclose(np.diff(recording["time_s"]), 0.001, atol=1e-6)
    assert_array_equal(recording["emg_biceps"], EMG)
    assert_array_equal(recording["elbow_deg"], HELD)
    assert WEARER not in str([found.labels, found.notes, found.aliases])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_name_that_is_shown_can_be_renamed(saved, layout):
    path = saved(lines(*LAYOUTS[layout]))
    for name, values in survey(path).columns.items():
        new = "time_s" if name == "time_s" else "mine"
        found = survey(path, channels={name: new})
        assert new in found.columns
        if name != "time_s":
            assert_array_equal(found.columns[new], values)


@pytest.mark.parametrize(
    ("line", "rates_hz"),
    [
        ("Sampling Rate (Hz):= 1000.00", {1000}),
        ("sample_rate_hz: 2048", {2048}),
        ("SamplingFrequency\t1925,926", {1925.926}),
        ("Sampling frequency: 2,000 Hz", {2000}),
        ("Abtastrate; 1,5 kHz", {1500}),
        ("Fréquence d'échantillonnage : 2 000 Hz", {2000}),
        ('"Sample rate","500"', {500}),
        ("Recorded at 960 Hz, gain 1000", {960}),
        ("2000 samples/sec", {2000}),
        ("Sampling interval [ms] 0.5", {2000}),
        ("dt = 250 us", {4000}),
        ("Interval=\t5e-04 s", {2000}),
        ("Sample rate\t1000\t50", {1000, 50}),
        ("Notch frequency: 50 Hz", set()),
        ("50 Hz notch", set()),
        ("Baud rate 115200", set()),
        ("Heart rate: 72", set()),
        ("Rate: 60 bpm", set()),
        ("Interval: 30", set()),
        ("Sampling time: 10:00:00", set()),
        ("Filter 20-450 Hz", set()),
    ],
)
def test_rates_in_words(line, rates_hz):
    assert rates_stated([line]) == rates_hz


def test_a_rate_in_words_gives_way_to_stamps_and_to_the_caller(saved):
    stamped = read(saved(lines("fs=500", f"time_s,{NAMES}", *rows(seconds))))
    assert stamped.rate_hz == 1000
    assert "header gives 500 Hz" in str(stamped.notes)
    given = read(saved(lines("fs=500", NAMES, *rows())), rate_hz=2000)
    assert (given.rate_hz, given["time_s"][1]) == (2000, 0.0005)
    assert "the file has 500 Hz" in str(given.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (["fs=1000", "IMU sample rate: 50", NAMES, *rows()], "--rate"),
        (rows(lambda n: n / 2), "--rate.*column_1=time_ms"),
        (rows(str), "--rate"),
        ([f"Gait cycle,{NAMES}", *rows(lambda n: n / 39)], "--rate"),
        ([f"when,{NAMES}", *rows(lambda n: f"10:00:0{n // 15}")], "--rate"),
        ([*TITLED, *rows(), "Interval=,0.002 s", *rows()], "line 45.*another|line 45.*other"),
        ([NAMES, *rows(), "Biceps,Knee", *rows()], "line 42.*other channels"),
        ([f"{value}".replace(".", ",") for value in EMG], "decimal commas"),
    ],
)
def test_what_the_file_leaves_open_is_asked_for(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(lines(*content)))


@pytest.mark.parametrize(
    "channels",
    [
        ["emg_biceps", "elbow_deg"],
        ["time_s", "emg_biceps", "elbow_deg"],
        ["clock", "emg_biceps", "elbow_deg"],
        {"column_2": "emg_biceps", "column 3": "elbow_deg"},
    ],
)
@pytest.mark.parametrize("header", [[], ["0,1,2"]])
def test_a_file_without_names(saved, header, channels):
    recording = read(saved(lines(*header, *rows(seconds))), channels=channels)
    assert recording.rate_hz == 1000
    assert_array_equal(recording["emg_biceps"], EMG)


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_damaged_layouts_give_a_recording_or_an_input_error(saved):
    random, outcomes = np.random.default_rng(0), set()
    for layout in [*LAYOUTS.values()] * 30:
        damaged = layout[: random.choice([3, 6, 9, 99, 99, 99])]
        for at in random.integers(min(len(damaged), 10), size=random.integers(1, 4)):
            cut = random.integers(len(damaged[at]) + 1)
            junk = random.choice([*',;\n"#%:= 0', "", "inf", "1e999", ",,9"])
            damaged[at] = damaged[at][:cut] + junk + damaged[at][cut + random.integers(9) :]
        try:
            outcomes.add(bool(survey(saved(lines(*damaged))).columns))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_sides_in_a_row_above_the_names(saved):
    path = saved(lines(",Right,,Left,", "time,VM,RF,VL,BF", *rows(seconds, ",1,2")))
    recording = read(path, channels={"VM": "emg_vastus_medialis"})
    assert recording.channels[2:] == ["env_rectus_femoris", "left VL", "left BF"]


def test_a_doubtful_mark_blocks_only_its_own_column(saved):
    path = saved(lines("emg_biceps;load", "5;962", "7;1,483", "6;970"))
    assert read(path, rate_hz=9).channels == ["time_s", "emg_biceps"]
    with pytest.raises(InputError, match=r"line 3.*thousands"):
        read(path, rate_hz=9, channels={"load": "knee_nm"})


def test_signals_beside_their_own_time_columns(saved):
    slow = [f"{n / 250},{angle}" for n, angle in enumerate(HELD[::4].tolist() * 5)]
    cells = (f"{n / 1000},{EMG[n % ROWS]},{slow[n] if n < 50 else ','}" for n in range(200))
    recording = read(saved(lines("Time,Biceps,Time,Elbow (deg)", *cells)))
    assert_array_equal(recording["elbow_deg"], np.tile(HELD, 5))


@pytest.mark.parametrize(("count", "slower"), [(100, True), (137, False)])
def test_a_short_column_is_a_slower_signal_only_if_its_count_fits(saved, count, slower):
    cells = (f"{EMG[n % ROWS]},{n if n < count else ''}" for n in range(1000))
    recording = read(saved(lines(*cells)), rate_hz=1000)
    expected = np.arange(1000) // 10 if slower else [*range(count), *[np.nan] * (1000 - count)]
    assert_array_equal(recording["column_2"], expected)
    assert ("slower signal" in str(recording.notes)) == slower


@pytest.mark.parametrize("between", ["\n", " ", ","])
def test_a_serial_log_with_a_letter_before_each_value(saved, between):
    cells = (f"e{EMG[n]}{between}A{HELD[n]}" for n in range(ROWS))
    recording = read(saved(lines("66", *cells)), rate_hz=100)
    assert_array_equal([recording["e"], recording["A"]], [EMG, HELD])


def test_a_loop_that_drifts_a_little_keeps_every_row(saved):
    time_s = np.cumsum(np.random.default_rng(1).uniform(0.045, 0.059, 3000)).round(3)
    recording = read(saved(lines("time_s,v", *(f"{t},{t}" for t in time_s))))
    assert_array_equal(recording["v"], time_s)
    assert recording.rate_hz == pytest.approx(1 / 0.052, rel=0.005)
