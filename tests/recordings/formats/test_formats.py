import csv
import json
import re
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vendor_samples import (
    ANGLE,
    BORN,
    DEVICE,
    DISCOVER,
    EMG,
    HELD,
    NORAXON_INFO,
    SAMPLES,
    VICON_DEVICES,
    WEARER,
    clock,
    lines,
    noraxon_signal,
)

from myoexo import InputError, read
from myoexo.cli.commands.inspect import inspect
from myoexo.recordings.flaws import assess
from myoexo.recordings.formats.detection import LARGEST_BYTES
from myoexo.recordings.reader import survey


def is_the_trial(path, atol=0):
    recording = read(path)
    assert recording.rate_hz == 1000
    assert_allclose(np.diff(recording["time_s"]), 0.001)
    assert_allclose(recording["emg_biceps"], EMG, rtol=0, atol=atol)
    assert_allclose(recording["elbow_deg"], HELD, rtol=0, atol=atol)
    found = survey(path)
    assert not re.search(f"{WEARER}|{BORN}", str([found.labels, found.notes]), re.I)


def german(content):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", content.replace(",", ";"))


def from_a_spreadsheet(content):
    width = max(line.count(",") for line in content.splitlines())
    return lines(*(line + "," * (width - line.count(",")) for line in content.splitlines()))


FORMS = {
    "as exported": str,
    "windows": lambda content: content.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16": lambda content: content.encode("utf-16"),
    "capitals": str.upper,
    "title": lambda content: f"Trial of {WEARER}\n\n{content}",
    "blank rows": lambda content: content.replace("\n", "\n\n"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_each_dialect_gives_the_same_trial(saved, sample, form):
    is_the_trial(saved(FORMS[form](SAMPLES[sample])))


@pytest.mark.parametrize("form", [german, from_a_spreadsheet])
@pytest.mark.parametrize("sample", ["noraxon", "emgworks", "discover", "discover-untimed", "vicon"])
def test_other_locales_and_spreadsheets(saved, sample, form):
    is_the_trial(saved(form(SAMPLES[sample])))


def test_noraxon_folder(saved, tmp_path):
    info = saved(NORAXON_INFO, "info.csv")
    files = [
        saved(noraxon_signal("Noraxon MyoMotion-Joints-Elbow RT-Flexion", 250, "deg", ANGLE), "a"),
        saved(noraxon_signal("Noraxon Ultium-RT BICEPS BR.", 1000, "uV", EMG), "b"),
    ]
    is_the_trial(tmp_path)
    is_the_trial(files)
    with pytest.raises(InputError, match="holds no samples") as refusal:
        read(info)
    assert WEARER not in str(refusal.value)
    saved(files[1].read_text(), "c")
    with pytest.raises(InputError, match="several files hold"):
        read(tmp_path)


def test_the_emg_sets_the_rate_though_another_channel_is_faster(saved):
    header = "EMG 01 (1), , Analog (2)", "sensor mode: 55, , sensor mode: 4"
    labels = "EMG 1 (1259Hz), ACC X (148Hz), Analog I (4444Hz), "
    rows = (f"{n if n < 170 else ''}, {n if n < 20 else ''}, {n}" for n in range(600))
    recording = read(saved(lines(*DISCOVER, *header, labels, *rows)))
    assert recording.rate_hz == pytest.approx(17 / 0.0135)
    _, emg, slow, fast = (recording[name] for name in recording.channels)
    assert_array_equal(emg, np.arange(170))
    assert_array_equal(slow, np.arange(170) * 2 // 17)
    assert_array_equal(fast, np.arange(170) * 60 // 17)


def test_opensignals_with_two_devices_and_lost_frames(saved):
    devices = {"b": DEVICE | {"position": 1, "label": ["A1", "A2"]}, "a": DEVICE | {"position": 0}}
    kept = np.delete(np.arange(40), [15, 16, 17])
    rows = (f"{n % 16}\t0\t{EMG[n]}\t1\t{n % 16}\t0\t7\t{n}" for n in kept)
    recording = read(saved(lines("# " + json.dumps(devices), "# EndOfHeader", *rows)))
    assert_array_equal(recording["emg_biceps"], EMG[kept])
    assert_allclose(recording["time_s"], recording["A2"] / 1000)
    assert "1 gap, first before line 18" in recording.notes[0]


def test_a_vicon_section_is_never_lost_silently(saved):
    with pytest.raises(InputError, match="one of its sections"):
        read(saved(SAMPLES["vicon"].replace("Sub Frame", "x", 1)))
    headless = VICON_DEVICES.split("\n", 3)[3]
    assert_array_equal(read(saved(headless), rate_hz=1000)["EMG1"], EMG)


def test_a_serial_log_in_bursts_keeps_every_sample(saved):
    rows = [clock(n * 2 // 33 * 33) + f"{n},7" for n in range(3000)]
    rows[900] = clock(1782) + "9007"
    recording = read(saved(lines(*rows)), channels=["env_biceps", "elbow_deg"])
    assert recording.rate_hz == 500
    assert_allclose(np.diff(recording["time_s"]), 0.002)
    assert_array_equal(recording["env_biceps"], [np.nan if n == 900 else n for n in range(3000)])
    assert "line 901" in str(recording.notes)


@pytest.mark.parametrize("opening", ["", "Ready\n", "2\n", "\x01\x02\x03\x04ets Jun  8\nok\n"])
def test_a_bare_serial_log(saved, opening):
    content = opening + lines(*(f"{n},{500 + n}" for n in range(50)))
    recording = read(saved(content), channels=["time_ms", "env_biceps"])
    assert recording.rate_hz == 1000
    assert_array_equal(recording["env_biceps"], 500 + np.arange(50))


def write_edf(path, edf_class="Edf"):
    edfio = pytest.importorskip("edfio")
    signal = getattr(edfio, f"{edf_class}Signal")
    signals = [
        signal(ANGLE, 250, label="Elbow", physical_dimension="deg"),
        signal(EMG, 1000, label="EMG Biceps", physical_dimension="uV"),
    ]
    patient = edfio.Patient(name=WEARER)
    getattr(edfio, edf_class)(signals, patient=patient, data_record_duration=0.02).write(path)
    return path


def write_c3d(path):
    c3d = pytest.importorskip("ezc3d").c3d()
    parameters = c3d["parameters"]
    parameters["POINT"]["RATE"]["value"], parameters["ANALOG"]["RATE"]["value"] = [250], [1000]
    parameters["POINT"]["LABELS"]["value"] = [f"{WEARER}:RELB", f"{WEARER}:RElbowAngles"]
    parameters["ANALOG"]["LABELS"]["value"] = [f"{WEARER}:Biceps.EMG4"]
    c3d.add_parameter("POINT", "ANGLES", [f"{WEARER}:RElbowAngles"])
    c3d["data"]["points"] = np.ones((4, 2, len(ANGLE)))
    c3d["data"]["points"][0, 1] = ANGLE
    c3d["data"]["analogs"] = EMG[None, None]
    c3d.write(str(path.with_suffix(".c3d")))
    return path.with_suffix(".c3d").rename(path)


@pytest.mark.parametrize("write", [write_edf, lambda path: write_edf(path, "Bdf"), write_c3d])
def test_binary_formats(tmp_path, write):
    is_the_trial(write(tmp_path / "trial.dat"), atol=2e-4)


@pytest.mark.parametrize(("write", "library"), [(write_edf, "edfio"), (write_c3d, "c3d")])
def test_binary_formats_cut_short_or_without_their_library(tmp_path, monkeypatch, write, library):
    path = write(tmp_path / "trial.dat")
    whole = path.read_bytes()
    for size in range(1, len(whole), 37):
        path.write_bytes(whole[:size])
        try:
            recording = read(path)
        except InputError as refusal:
            assert WEARER not in str(refusal)
        else:
            assert len(recording) == len(EMG) or "cut short" in str(recording.notes)
    path.write_bytes(whole)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"formats extra.*pip install (c3d|edfio)"):
        read(path)


@pytest.mark.parametrize("sample", SAMPLES)
def test_damaged_exports_are_read_or_refused_without_naming_anyone(saved, sample):
    random = np.random.default_rng(3)
    for _ in range(40):
        rows = SAMPLES[sample].split("\n")
        at = random.integers(12)
        cut = random.integers(len(rows[at]) + 1)
        rows[at] = rows[at][:cut] + random.choice(["", ",", "\n", '"', "x", ",,9"])
        try:
            found = survey(saved("\n".join(rows[: random.choice([at + 1, 999])])))
            said = [found.labels, found.notes, found.lacks]
        except InputError as refusal:
            said = refusal
        assert WEARER not in str(said)


def test_a_file_past_the_limit_is_refused(saved):
    with (path := saved(SAMPLES["plain"])).open("ab") as file:
        file.truncate(LARGEST_BYTES + 1)
    with pytest.raises(InputError, match="limit is 4 GB"):
        read(path)


def test_radians_are_converted_only_where_the_file_says_so(saved):
    for label, expected in ("Elbow (rad)", 90), ("elbow_rad", 90), ("elbow_deg", np.pi / 2):
        recording = read(saved(lines(f"emg_biceps,{label}", *[f"1,{np.pi / 2}"] * 3)), rate_hz=9)
        assert_allclose(recording["elbow_deg"], expected)


@pytest.mark.parametrize("separator", [";", "\t"])
def test_the_decimal_mark_may_show_late(saved, separator):
    start = lines(f"a{separator}b", *[f"962{separator}0"] * 30_000)
    assert read(saved(f"{start}1,5{separator}2,25\n"), rate_hz=9)["b"][-1] == 2.25
    for mark in ".,":
        with pytest.raises(InputError, match=r"line 30002.*thousands"):
            read(saved(f"{start}1{mark}483{separator}2\n"), rate_hz=9)


@pytest.mark.parametrize(
    ("labels", "channels", "expected"),
    [
        (
            "RT VLO (uV),VastusMedialis,RF_env",
            None,
            "emg_vastus_lateralis emg_vastus_medialis env_rectus_femoris",
        ),
        ("ST (N),Biceps force,Deltoid", None, ""),
        ("LT VMO,RT VMO,Knee Flexion RT (deg)", None, ""),
        ("LT VMO,RT VMO,Knee Flexion RT (deg)", {"RT VMO": "emg_inner"}, "emg_inner knee_deg"),
        (
            "LT VMO,LT BICEPS FEM.,Knee Flexion RT (deg)",
            None,
            "emg_vastus_medialis emg_biceps_femoris",
        ),
        ("LAT. TRICEPS,MED. TRICEPS,Biceps", {"Biceps": "env_biceps"}, "env_biceps"),
    ],
)
def test_names_are_mapped_only_beyond_doubt(saved, labels, channels, expected):
    path = saved(lines(labels, *(f"{v},{v},{v}" for v in EMG)))
    names = read(path, rate_hz=1000, channels=channels).channels[1:]
    assert [name for name in names if name not in labels.split(",")] == expected.split()


def test_an_envelope_is_not_taken_for_raw_emg(saved):
    rows = (f"{300 + 200 * np.sin(n / 9):.1f},{512 + 99 * EMG[n]:.1f}" for n in range(40))
    names = read(saved(lines("biceps,triceps", *rows)), rate_hz=1000).channels
    assert names == ["time_s", "env_biceps", "emg_triceps"]


@pytest.mark.parametrize("seed", range(5))
def test_uneven_rows_are_aligned_causally(saved, seed):
    steps_s = np.random.default_rng(seed).uniform(0.001, 0.007, 1500)
    steps_s[1000] = 0.5
    time_s = np.cumsum(steps_s).round(5)
    rows = ["time_s,env_biceps", *(f"{t},{t}" for t in time_s)]
    whole = read(saved(lines(*rows)))
    assert_allclose(np.diff(whole["time_s"]), 1 / whole.rate_hz)
    expected = np.array([time_s[time_s <= t + 1e-6][-1] for t in whole["time_s"]])
    lost = np.isnan(whole["env_biceps"])
    assert_array_equal(whole["env_biceps"][~lost], expected[~lost])
    assert 0.45 < lost.sum() / whole.rate_hz < 0.5
    assert "1 gap" in str(whole.notes)
    for length in 300, 700, 1200:
        part = read(saved(lines(*rows[:length])))
        for name in whole.channels:
            assert_array_equal(part[name], whole[name][: len(part)])


def test_quality_finds_each_flaw_and_no_other():
    clean = np.random.default_rng(4).normal(size=10_000)
    hum = np.sin(2 * np.pi * 60 * np.arange(10_000) / 1000)
    stuck, holed = clean.copy(), clean.copy()
    stuck[:1000], holed[[5, 6, 90]] = 0.5, np.nan

    def quality(values):
        return assess("emg_biceps", "mV", values, 1000, 0)

    assert str(quality(clean)) == str(quality(clean.round())) == "no flaw found"
    assert str(quality(clean.clip(-2, 2))) == f"{np.sum(abs(clean) >= 2)} samples clipped"
    assert str(quality(stuck)) == "flat 10 % of the time"
    assert str(quality(holed)) == "2 gaps; 3 bad cells"
    assert quality(clean + hum).hum_hz == 60
    assert quality(clean + hum).hum_share == pytest.approx(0.5 / (0.5 + 0.96), abs=0.03)


def test_inspect_shows_mapping_and_quality_and_plots(saved, tmp_path, capsys):
    values = np.random.default_rng(5).normal(size=2000).clip(-2, 2)
    path = saved(noraxon_signal("RT BICEPS BR.", 1000, "uV", values))
    inspect(path, tmp_path / "plot.png")
    assert re.search(
        r"emg_biceps +RT BICEPS BR. +uV +-2 +2 +\d+ samples clip", capsys.readouterr().out
    )
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="already exists"):
        inspect(path, tmp_path / "plot.png")
    inspect(path, as_json=True)
    assert json.loads(capsys.readouterr().out)["channels"][1]["clipped"] == np.sum(abs(values) == 2)
    assert "clipped" in str(read(path).notes)


def signals(recording):
    return np.column_stack([recording[name] for name in recording.channels[1:]])


def test_real_noraxon(data):
    folders = sorted(data.glob("fu-curls/*/*"))
    assert folders
    parts = {"emg_biceps": "BICEPS", "emg_triceps": "TRICEPS", "emg_brachioradialis": "BRACHIORAD"}
    for folder in folders:
        recording = read(folder)
        assert recording.rate_hz == 2000
        for name, part in (parts | {"elbow_deg": "Flexion"}).items():
            values = np.loadtxt(next(folder.glob(f"*{part}*")), delimiter=",", skiprows=4)[:, 1]
            values = values if name in parts else np.repeat(values, 10)
            assert_array_equal(recording[name], values[: len(recording)])
            assert len(values) - len(recording) < (1 if name in parts else 20)


def test_real_delsys(data):
    path = data / "formats/delsys-emgworks.csv"
    rows = list(csv.reader(path.read_text().partition("\nX[s]")[2].splitlines()))[1:]
    recording, count = read(path), np.arange(len(rows))
    assert recording.rate_hz == 1259.259
    for n, values in enumerate(signals(recording).T):
        own = np.array([row[2 * n + 1] for row in rows if row[2 * n + 1]], float)
        assert_array_equal(values, own if n % 7 == 0 else own[count * 2 // 17])


@pytest.mark.parametrize(
    ("name", "rate_hz", "layout"),
    [
        ("vicon-nexus.csv", 2000, {"delimiter": ",", "skiprows": 5, "usecols": range(2, 40)}),
        ("opensignals.txt", 1000, {}),
    ],
)
def test_real_vicon_and_opensignals(data, name, rate_hz, layout):
    recording = read(data / "formats" / name)
    assert_array_equal(signals(recording), np.loadtxt(data / "formats" / name, **layout))
    assert_allclose(recording["time_s"], np.arange(len(recording)) / rate_hz)
    assert recording.rate_hz == rate_hz


def test_real_c3d_against_its_bytes(data):
    pytest.importorskip("c3d")
    content = (data / "formats/analogs.c3d").read_bytes()
    points, analogs, first, last, *_, start = struct.unpack("<8H", content[2:18])
    frames, width = last - first + 1, 4 * points + analogs
    floats = np.frombuffer(content, "<f4", frames * width, 512 * (start - 1)).reshape(frames, -1)
    recording = read(data / "formats/analogs.c3d")
    assert_array_equal(signals(recording), floats[:, 4 * points :].reshape(-1, 38))
    assert recording.rate_hz == 2000
    assert "emg_biceps" in recording


def test_real_edf_against_its_bytes(data):
    pytest.importorskip("edfio")
    counts = np.frombuffer((data / "formats/emg.edf").read_bytes(), "<i2", offset=512)
    recording = read(data / "formats/emg.edf")
    expected = np.interp(counts, [-32768, 32767], [-1.12696, 1.12696])
    assert_allclose(recording["EMG1"], expected, atol=1e-12)
    assert recording.rate_hz == 2000


def test_real_irregular_stamps(data, saved):
    path = data / "formats/myoware-esp32.csv"
    plain, whole = np.loadtxt(path, delimiter=",", skiprows=1), read(path)
    expected = [plain[plain[:, 0] <= t + 1e-6][-1, 1:] for t in whole["time_s"]]
    assert_array_equal(signals(whole), expected)
    for length in range(210, 1500, 70):
        part = read(saved(lines(*path.read_text().splitlines()[:length])))
        assert_array_equal(signals(part), signals(whole)[: len(part)])
