"""Formats that are known but not read, each with its way to one that is."""

import re
from pathlib import Path

from myoexo.errors import InputError

_PANDAS = "Load it in Python and save the table with pandas' to_csv"
_MNE = "Load it with MNE-Python and export it as EDF"
# Not a single line of it above rows of samples.
_JSON = rb'(?![^\n]*\}\r?\n[^{\s\]])\s*(\[\s*)?\{\s*"|\s*\[\s*\['
_UNPACK = "Unpack it, and give the recording inside"
# A name, how the content begins, the suffixes of those without a signature, and the remedy.
_FORMATS = (
    ("a BIOPAC AcqKnowledge file", b"", ".acq", "In AcqKnowledge, save it as text or MATLAB"),
    ("a LabChart file", b"", ".adicht .adidat", "In LabChart, export it as text"),
    ("a Spike2 file", rb"..\(C\) CED", ".smr .smrx", "In Spike2, export it as MATLAB or text"),
    ("a Delsys file", b"", ".hpf .shpf .delsys", "Export it as CSV with Delsys File Utility"),
    ("an OT Bioelettronica file", b"", ".otb .otb+ .otb4", "In OTBioLab, export it as CSV"),
    ("a Biometrics file", b"", ".rwx .ltx", "In DataLOG or DataLITE, export it as text"),
    ("a Qualisys file", b"", ".qtm", "In QTM, export it as C3D"),
    ("a Vicon file", b"", ".x1d .x2d", "In Nexus, export it as C3D or ASCII"),
    ("a BTS file", b"", ".tdf", "In BTS's software, export it as C3D"),
    ("a TMSi Poly5 file", b"POLY SAMPLE FILE", "", "Convert it to EDF with TMSi's tools"),
    ("a LabVIEW TDMS file", b"TDS[mh]", "", "Export it as .lvm, or as CSV with npTDMS"),
    ("a BrainVision file", rb"(\xef\xbb\xbf)?Brain ?Vision ", ".eeg", _MNE),
    ("a GDF file", rb"GDF \d", "", _MNE),
    ("an MNE FIF file", b"", ".fif", _MNE),
    ("an Axon ABF file", b"ABF[ 2]", "", "In Clampfit, save it as text (ATF)"),
    ("an HDF5 file", rb"\x89HDF", "", "Export it as text, or with h5py and numpy.savetxt"),
    ("a NumPy file", rb"\x93NUMPY", ".npz", "Save it with numpy.savetxt"),
    ("a Parquet file", b"PAR1", "", _PANDAS),
    ("an Arrow file", rb"ARROW1|FEA1", ".arrow", f"Give a session's whole folder. Else: {_PANDAS}"),
    ("a Python pickle", rb"\x80[\x02-\x05]", "", _PANDAS),
    ("an SQLite database", b"SQLite format", "", "Export the table with sqlite3 -csv -header"),
    ("a ROS bag", rb"#ROSBAG|\x89MCAP", "", "Export the topic as CSV, as PlotJuggler does"),
    ("a WAV file", b"RIFF....WAVE", "", "Convert it with scipy.io.wavfile and numpy.savetxt"),
    ("a PDF or an image", rb"%PDF|\x89PNG|\xff\xd8\xff", "", "Export the samples as CSV"),
    ("an archive", rb"PK\x03\x04|\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!", "", _UNPACK),
    ("a JSON file", _JSON, "", _PANDAS),
    ("an XML or HTML file", rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html)", "", "Export it as CSV"),
)


def refuse_known(path: Path, start: bytes, is_text: bool) -> None:
    for name, signature, suffixes, remedy in _FORMATS:
        signed = signature and re.match(signature, start, re.S)
        if signed or (not is_text and path.suffix.lower() in suffixes.split()):
            raise InputError(f"{path} is {name}, which myoexo does not read. {remedy}.")
