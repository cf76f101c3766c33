"""MATLAB, Excel, XDF, WFDB and the corners of C3D and EDF, each written by another hand."""

import gzip
import pickle
import struct
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from vendor_samples import ANGLE, EMG, HELD, ROWS, WEARER

from myoexo import InputError, read
from myoexo.recordings.reader import survey

TIME = np.arange(ROWS) / 1000
BOTH = np.column_stack([EMG, HELD])
LABELS = np.array(["Biceps", "Elbow (deg)"], object)


def is_the_trial(path, atol=0):
    recording, found = read(path), survey(path)
    assert recording.rate_hz == 1000
    assert_allclose(recording["emg_biceps"], EMG, atol=atol)
    assert_allclose(recording["elbow_deg"], HELD, atol=atol)
    assert WEARER not in str([found.labels, found.notes, found.aliases])


def channel(values, title, unit, interval_s):
    return {"title": title, "units": unit, "interval": interval_s, "values": values}


WORKSPACES = {
    "vectors": {"Fs": 1000, "Biceps": EMG, "elbow_deg": HELD, "name": WEARER, "title": WEARER},
    "time": {"t": TIME[:, None], "emg_biceps": EMG[:, None], "elbow_deg": HELD[:, None]},
    "matrix": {"data": BOTH, "labels": LABELS, "samplingRate": 1000.0, "gains": [1, 2]},
    "interval": {
        "data": BOTH,
        "labels": np.array(["Biceps", "Elbow "]),
        "units": np.array(["mV ", "deg"]),
        "isi": 1,
        "isi_units": "ms",
    },
    "rows": {"EEG": {"data": BOTH.T, "srate": 1000, "chanlocs": [{"labels": x} for x in LABELS]}},
    "nested": {"s": {"info": {"fs": 1000}, "emg": {"biceps": EMG}, "elbow_deg": HELD}},
    "two rates": {"emg_biceps": EMG, "fs_emg": 1000, "elbow_deg": ANGLE, "fs_elbow": 250},
    "a struct each": {
        "Ch1": channel(EMG, "Biceps", "mV", 0.001),
        "Ch2": channel(ANGLE, "Elbow", "deg", 0.004),
    },
}


@pytest.mark.parametrize("workspace", WORKSPACES)
def test_matlab(tmp_path, workspace):
    savemat(tmp_path / "trial.mat", WORKSPACES[workspace], do_compression=True)
    is_the_trial(tmp_path / "trial.mat")


def test_matlab_with_several_trials(tmp_path):
    first = {"Biceps": np.tile(EMG, 2)}
    savemat(tmp_path / "a.mat", {"fs": 1000, "one": first, "two": {"BB": EMG, "elbow_deg": HELD}})
    recording = read(tmp_path / "a.mat")
    assert recording.channels == ["time_s", "emg_biceps"]
    assert "a.mat#two" in str(recording.notes)
    is_the_trial(tmp_path / "a.mat#two")


def test_matlab_7_3(tmp_path):
    pytest.importorskip("pymatreader")
    with pytest.importorskip("h5py").File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, values in {"fs": [1000.0], "Biceps": EMG, "elbow_deg": HELD}.items():
            file[name] = np.array([values])
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    is_the_trial(tmp_path / "a.mat")


def write_workbook(path, *sheets):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Wearer", WEARER, 71])
    for rows in sheets:
        sheet = book.create_sheet(WEARER)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def test_excel(tmp_path):
    titled = [["Trial of", WEARER], ["Sample rate", 1000], [], ["Biceps", "Elbow"], ["mV", "deg"]]
    stamps = (datetime(2024, 1, 2) + timedelta(milliseconds=n) for n in range(ROWS))
    stamped = [["When", *LABELS], *zip(stamps, EMG, HELD, strict=True)]
    is_the_trial(write_workbook(tmp_path / "one.xlsx", [*titled, *BOTH]))
    path = write_workbook(tmp_path / "two.xlsx", BOTH, stamped)
    with pytest.raises(InputError, match=r"sheets 2, 3.*two.xlsx#2"):
        read(path)
    is_the_trial(f"{path}#3")


def write_xdf(path):
    pytest.importorskip("pyxdf")

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    streams = (
        ("Markers", 0, "go", "", [1, 2, 3]),
        ("EMG", 1000, "Biceps", "microvolts", EMG),
        ("Mocap", 250, "Elbow", "degrees", ANGLE),
    )
    for number, (kind, rate_hz, label, unit, values) in enumerate(streams, 1):
        header = (
            f"<info><name>{kind}</name><type>{kind}</type><channel_count>1</channel_count>"
            f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>double64</channel_format>"
            f"<desc><subject>{WEARER}</subject><channels><channel><label>{label}</label>"
            f"<unit>{unit}</unit></channel></channels></desc></info>"
        )
        # The second computer's clock is 70 s behind.
        own, behind_s = struct.pack("<I", number), 70.0 * (kind == "Mocap")
        samples = (
            struct.pack("<Bdd", 8, 500 - behind_s + n / (rate_hz or 99), value)
            for n, value in enumerate(values)
        )
        content += chunk(2, own + header.encode())
        content += chunk(3, own + struct.pack("<BB", 1, len(values)) + b"".join(samples))
        for at_s in 495, 500, 505:
            content += chunk(4, own + struct.pack("<dd", at_s - behind_s, behind_s))
    path.write_bytes(content)
    return path


def test_xdf(tmp_path):
    is_the_trial(path := write_xdf(tmp_path / "lab.xdf"))
    assert "Left out 1 stream" in str(read(path).notes)
    assert read(f"{path}#Mocap").rate_hz == 250


def test_wfdb(saved, tmp_path):
    signals = "a.dat 16 1e4(7)/mV 16 0 0 0 0 Biceps\na.dat 16 100/deg 16 -3 0 0 0 Elbow angle\n"
    header = saved(f"# {WEARER}\na 2 1000 {ROWS}\n{signals}", "a.hea")
    (BOTH * [1e4, 100] + [7, -3]).round().astype("<i2").tofile(tmp_path / "a.dat")
    is_the_trial(header)
    is_the_trial(tmp_path / "a.dat")
    with pytest.raises(InputError, match=r"WFDB.*rdsamp"):
        read(saved(header.read_text().replace("dat 16", "dat 212"), "a.hea"))


def test_edf_with_decimal_commas_or_without_a_range(tmp_path):
    edfio, path = pytest.importorskip("edfio"), tmp_path / "a.edf"
    signal = edfio.EdfSignal(EMG, 1000, label="Biceps", physical_range=(-2.5, 2.5))
    edfio.Edf([signal], data_record_duration=0.02).write(path)
    whole = path.read_bytes()
    path.write_bytes(whole[:244] + whole[244:512].replace(b".", b",") + whole[512:])
    assert_allclose(read(path)["emg_biceps"], EMG, atol=1e-4)
    path.write_bytes(whole.replace(b"-2.5", b"    "))
    assert survey(path).units["emg_biceps"] == "counts"


@pytest.mark.filterwarnings("ignore:No point data", "ignore:missing parameter")
@pytest.mark.parametrize("scale", [-1.0, 1.0])
@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["Biceps:EMG1", "Deltoid:EMG2"], ["emg_biceps", "Deltoid:EMG2"]),
        ([f"{WEARER}:EMG1", f"{WEARER}:EMG2"], ["EMG1", "EMG2"]),
    ],
)
def test_c3d_keeps_a_muscles_prefix_and_not_a_subjects(tmp_path, labels, names, scale):
    writer = pytest.importorskip("c3d").Writer(250, 1000, point_scale=scale)
    counts = (BOTH * 100).round().T
    writer.set_point_labels(["marker"])
    writer.set_analog_labels(labels)
    for n in range(0, ROWS, 4):
        writer.add_frames([(np.ones((1, 5), np.float32), counts[:, n : n + 4])])
    with (path := tmp_path / "a.c3d").open("wb") as file:
        writer.write(file)
    # A rate that is not exactly a multiple of the frames' own.
    path.write_bytes(path.read_bytes().replace(struct.pack("<f", 1000), struct.pack("<f", 999.99)))
    recording = read(path)
    assert (recording.channels[1:], recording.rate_hz) == (names, 1000)
    assert_array_equal(recording["EMG1"], counts[0])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.acq", bytes(range(32)) * 9, "AcqKnowledge.*save it as text"),
        ("a.bin", b"TDSm\x0e\0\0\0" * 9, "TDMS.*Export"),
        ("a.csv", gzip.compress(b"1,2\n", mtime=0), "archive.*Unpack"),
        ("a.pkl", pickle.dumps([1.0, 2.0]), "pickle"),
        ("a.txt", b'{"emg": [\n1,\n2,\n3\n]}', "JSON"),
        ("a.vhdr", b"Brain Vision Data Exchange Header File\n1\n", "BrainVision.*EDF"),
    ],
)
def test_other_formats_are_named_with_a_way_out(saved, name, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content, name))


@pytest.mark.parametrize("kind", ["mat", "xlsx", "xdf"])
def test_a_file_cut_short_is_read_in_part_or_refused(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    {
        "mat": lambda: savemat(path, WORKSPACES["nested"]),
        "xlsx": lambda: write_workbook(path, BOTH),
        "xdf": lambda: write_xdf(path),
    }[kind]()
    whole, refused = path.read_bytes(), 0
    for size in range(1, len(whole), len(whole) // 25):
        path.write_bytes(whole[:size])
        try:
            survey(path)
        except InputError as refusal:
            refused += WEARER not in str(refusal)
    assert refused >= 5
