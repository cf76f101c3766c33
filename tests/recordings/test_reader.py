import os

import numpy as np
import pytest

from myoexo import InputError, Recording, read
from myoexo.recordings import text
from myoexo.recordings.reader import survey
from myoexo.recordings.writer import write_csv

HEADER = "time_s,emg_biceps,elbow_deg\n"
ROWS = "0.000,1.5,10\n0.001,-1172.25,10.5\n0.002,3e-2,11\n0.003,4,11.5\n"
CLEAN = HEADER + ROWS
COUNTS = (
    "File Name: Wearer's Name.log\r\n"
    "Channel 1: 'K1', 4 values, raw ADC, no filters.\r\n"
    "Channel 2: 'W110 X axis', 3 values, raw ADC, no filters.\r\n"
    "\r\n5\t100\r\n-6\t200\r\n7\t300\r\n8\t\r\n\t\r\n"
)
NAMES = ["emg_biceps", "elbow_deg"]


def stamped(time_s, style="%.9g", header="time_s"):
    return f"{header},emg_biceps\n" + "".join(f"{style % t},1\n" for t in time_s)


def german(content):
    return content.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without bom": CLEAN.encode("utf-16-be"),
    "code page": ("Time (s),EMG Bíceps (µV),Elbow (°)\n" + ROWS).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": german(CLEAN),
    "thousands": german(CLEAN).replace("1172", "1.172"),
    "both decimal marks": german(CLEAN).replace("1172,25", "1172.25"),
    "negatives in brackets": CLEAN.replace("-1172.25", "(1172.25)"),
    "wide digits": CLEAN.replace("10.5", "１０．５"),
    "no units in the units row": HEADER + ",,-\n" + ROWS,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + german(CLEAN).rstrip().replace(";", '","').replace("\n", '"\n"') + '"',
    "capitals": CLEAN.upper(),
    "titles": "Trial 3\nWearer,Some Name\nRate,1000\n1,2,3\n\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "units row": HEADER + "s,-,deg\n" + ROWS,
    "blank rows": "\n" + CLEAN.replace("\n0.002", "\n\n,,\n0.002") + ",,\n\n",
    "closing separators": CLEAN.replace("\n", ",\n"),
    "text column": CLEAN.replace("\n", ",rest\n"),
    "cut off": CLEAN + "0.004,5",
    "zeros after a power cut": CLEAN + "\0" * 100,
}


@pytest.mark.parametrize("form", FORMS)
def test_everyday_forms_read_alike(saved, form):
    recording = read(saved(FORMS[form]))
    assert recording.channels == ["time_s", *NAMES]
    assert recording.rate_hz == 1000.0
    assert recording["time_s"].tolist() == [0, 0.001, 0.002, 0.003]
    assert recording["emg_biceps"].tolist() == [1.5, -1172.25, 0.03, 4]
    assert recording["elbow_deg"].tolist() == [10, 10.5, 11, 11.5]
    assert "Name" not in str(recording.notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (bytes(range(256)) * 4, {}, "not a text file"),
        (HEADER, {}, "no rows of numbers"),
        (HEADER + "nan,nan,nan\n" * 3, {}, "no numbers"),
        (COUNTS.split("\r\n\r\n")[0], {}, "no numbers"),
        ("5,1\n3,2\n4,1\n", {}, "--rate.*column_1, column_2.*--channels"),
        (CLEAN + "0.004,1,2,3\n", {}, "line 6: 4 cells"),
        (CLEAN + ROWS, {}, "line 6: time runs backwards"),
        (CLEAN.replace("0.000", "#DIV/0!"), {}, "line 2: the time stamp"),
        (CLEAN.replace(".", ","), {}, "decimal commas"),
        ("a;b\n962;1\n1.483;2\n", {}, "line 3.*thousands"),
        ("a\tb\n962\t1\n1,483\t2\n", {}, "line 3.*thousands"),
        (CLEAN.replace("elbow_deg", "emg_biceps"), {}, "Several columns"),
        (CLEAN, {"rate_hz": 2000}, "1000 Hz.*2000 Hz"),
        (CLEAN, {"rate_hz": float("nan")}, "positive"),
        (CLEAN, {"channels": ["a", "b", "c"]}, "2 data columns"),
        (CLEAN, {"channels": {"x": "y"}}, "no column x"),
        (CLEAN, {"scale": {"knee_deg": 2}}, "names knee_deg"),
        (CLEAN, {"scale": {"elbow_deg": 0}}, "nonzero"),
        (CLEAN.replace("_deg", " (mV)"), {"channels": NAMES}, "elbow_deg is stored in mV"),
        (COUNTS, {}, "--rate.*--channels.*--scale"),
        (COUNTS, {"channels": NAMES, "rate_hz": 1000}, "elbow_deg is stored in counts"),
    ],
)
def test_refusals_name_the_cause(saved, content, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(saved(content), **options)
    assert "Wearer" not in str(refusal.value)


def test_paths_that_are_not_recordings(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in ("none", "No such file"), (".", "not a recorded"), ("pipe", "pipe"):
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


@pytest.mark.parametrize("channels", [NAMES, {"k1": "emg_biceps", "W110 X axis": "elbow_deg"}])
def test_biometrics_counts_with_options(saved, channels):
    recording = read(saved(COUNTS), channels=channels, scale={"elbow_deg": -0.5}, rate_hz=500)
    assert recording["emg_biceps"].tolist() == [5, -6, 7]
    assert recording["elbow_deg"].tolist() == [-50, -100, -150]
    assert recording["time_s"].tolist() == [0, 0.002, 0.004]
    assert recording.notes == ("Dropped 1 row with empty cells at the end, from line 8.",)


def test_survey_describes_a_file_that_needs_options(saved):
    found = survey(saved(COUNTS))
    assert found.units == {"K1": "counts", "W110 X axis": "counts"}
    assert found.rate_hz is None
    assert "--rate" in found.lacks[0]
    assert "Wearer" not in repr(found)


def test_biometrics_rates_that_do_not_line_up(saved):
    header = COUNTS.split("\r\n\r\n")[0].replace("4 values", "200 values")
    with pytest.raises(InputError, match="different rates"):
        read(saved(header + "\n\n" + "1\t2\n" * 3 + "1\t\n" * 197), rate_hz=1000)


def test_only_unfiltered_channels_are_taken_for_raw_emg(saved):
    content = COUNTS.replace("K1", "Vasto Medial")
    assert "emg_vastus_medialis" in read(saved(content), rate_hz=1000)
    assert "Vasto Medial" in read(saved(content.replace("no filters", "RMS")), rate_hz=1000)


@pytest.mark.parametrize("cell", ["7.5V", "", "nan", "#N/A", "1_0"])
@pytest.mark.parametrize("row", [0, 2])
def test_a_bad_cell_stays_in_place_as_nan(saved, cell, row):
    cells = ["1", "2", "3", "4", "5"]
    cells[row] = cell
    content = "emg_biceps,elbow_deg\n" + "".join(f"{c},9\n" for c in cells)
    recording = read(saved(content), rate_hz=1000)
    assert np.isnan(recording["emg_biceps"]).tolist() == [i == row for i in range(5)]
    assert f"line {row + 2}" in recording.notes[0]


def test_a_short_or_sparse_column_does_not_cut_the_others(saved):
    rows = (f"{i},{'1' if i < 100 else ''},{'1' if i == 290 else ''}\n" for i in range(300))
    assert read(saved("a,b,c\n" + "".join(rows)), rate_hz=100)["a"].tolist() == list(range(300))


@pytest.mark.parametrize("convert", [str, german])
def test_long_files_keep_values_and_line_numbers_across_blocks(saved, monkeypatch, convert):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 60_000)
    values = np.random.default_rng(0).normal(size=(9000, 2))
    lines = [f"{a!r},{b!r}" for a, b in values.tolist()]
    lines[7000], values[7000] = "oops,1", (np.nan, 1)
    lines[500], values[500] = "1,", (1, np.nan)
    lines.insert(3000, "")
    recording = read(saved(convert("\n".join(["a,b", *lines]))), rate_hz=1000)
    np.testing.assert_array_equal(np.column_stack([recording["a"], recording["b"]]), values)
    for line, note in zip((3002, 7003, 502), recording.notes, strict=True):
        assert f"line {line}." in note


@pytest.mark.parametrize("rate_hz", [100, 1000, 1259.26, 1925.93, 2000, 2048])
@pytest.mark.parametrize("start_s", [0, 3590])
def test_the_rate_is_exact_at_any_length(saved, rate_hz, start_s):
    for rows in 20_000, 7001:
        recording = read(saved(stamped(start_s + np.arange(rows) / rate_hz)))
        assert (recording.rate_hz, recording.notes) == (rate_hz, ())


@pytest.mark.parametrize("rate_hz", [750, 960, 2000, 2048])
def test_rounded_stamps_are_not_gaps(saved, rate_hz):
    recording = read(saved(stamped(np.arange(10_000) / rate_hz, "%.3f")))
    assert recording.rate_hz == rate_hz
    assert "gap" not in str(recording.notes)


def test_gaps_and_jitter_are_reported(saved):
    time_s = np.arange(5000) / 1000
    gapped = read(saved(stamped(np.delete(time_s, [100, *range(2000, 2500)]))))
    assert (gapped.rate_hz, len(gapped)) == (1000, 4499)
    assert "2 gaps, first before line 102" in gapped.notes[0]
    jittered = read(saved(stamped(time_s + np.random.default_rng(0).uniform(0, 9e-4, 5000))))
    assert jittered.rate_hz == 1000
    assert "irregular" in jittered.notes[0]


def test_milliseconds_are_never_taken_for_seconds(saved):
    assert read(saved(stamped(range(9), header="Time [ms]"))).rate_hz == 1000
    path = saved(stamped(range(9), header="time"))
    with pytest.raises(InputError, match="time=time_ms"):
        read(path)
    for options in {"rate_hz": 1000}, {"channels": {"time": "time_ms"}}:
        assert read(path, **options)["time_s"][8] == 0.008


def test_written_csv_reads_back_exactly_and_is_never_overwritten(tmp_path):
    values = np.random.default_rng(1).integers(0, 2**64, 4000, np.uint64).view(np.float64).copy()
    values[np.isnan(values)] = 0
    values[[0, -1]] = np.nan
    path = tmp_path / "out.csv"
    write_csv(Recording({"emg_biceps": values, 'a, "b"': values[::-1]}, 2048), path)
    with pytest.raises(InputError, match="already exists"):
        write_csv(Recording({"x": [1]}, 1), path)
    back = read(path)
    assert back.rate_hz == 2048
    np.testing.assert_array_equal(back["emg_biceps"], values)
    np.testing.assert_array_equal(back['a, "b"'], values[::-1])
    np.testing.assert_array_equal(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1], values)


@pytest.mark.long
def test_damaged_files_give_a_recording_or_an_input_error(saved):
    random, outcomes = np.random.default_rng(2), set()
    for _ in range(1500):
        content = bytearray((CLEAN, COUNTS, german(CLEAN))[random.integers(3)].encode())
        for _ in range(random.integers(1, 5)):
            at = random.integers(len(content))
            content[at : at + random.integers(6)] = (
                random.choice(list(b'\n\r\t,;."# e-0\0\xff'), 1).astype("u1").tobytes()
            )
        try:
            outcomes.add(len(read(saved(bytes(content)), rate_hz=1000)) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(("folder", "width"), [("kirov-elbow", 2), ("uci-lower-limb", 5)])
def test_real_exports_match_a_plain_reading(data, folder, width):
    paths = sorted((data / folder).glob("*.txt"))
    assert paths
    for path in paths:
        rows = [line.split("\t")[:width] for line in path.read_text("latin-1").splitlines()]
        expected = np.array([row for row in rows if len(row) == width and all(row)], float)
        recording = read(path, rate_hz=1000)
        names = recording.channels[1 : width + 1]
        np.testing.assert_array_equal(np.column_stack([recording[n] for n in names]), expected)
        if width == 5:
            muscles = "rectus_femoris", "biceps_femoris", "vastus_medialis", "semitendinosus"
            assert names[:4] == [f"emg_{muscle}" for muscle in muscles]
