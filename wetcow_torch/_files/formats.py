"""What a file is by its content, so that one which is not read is named, and not taken for damaged text."""

import itertools
import re
import shlex
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from wetcow_torch._files.limits import FileError


class _Format(NamedTuple):
    name: str
    advice: str  # with the fields that `_advice` fills. What stands in backticks can be run as it is.
    suffix: str = ""  # under which some reader takes it


_UNPACK = "Unpack it, and name what it holds"
_SHEET = (
    "Export the sheet as CSV: `pandas.read_excel({old}, header=None).to_csv({csv}, header=False, "
    "index=False)`"
)
_COPY = "Copy its table into a spreadsheet, and export that as CSV"
_PICTURE = (
    "Name a file of the numbers themselves. A model of images takes a .npy file of (images, height, width), "
    "from 0 to 1"
)
_TO_WAV = "Convert it to WAV: `soundfile.write({wav}, *soundfile.read({old}), 'FLOAT')`"
_FFMPEG = "Convert it to WAV, in a shell: `{ffmpeg}`"
# MNE's defaults keep the triggers, and give all channels one scale. No scale in the header fits teslas.
# Its events' codes may differ from file to file, so their names are the labels.
_TO_BDF = (
    "Convert its EEG and annotations: `mne.io.read_raw({old}).pick('eeg').export({bdf}, "
    "physical_range='channelwise')`. For epochs, MEG, events in a trigger channel or a fractional rate, make "
    "an mne.Epochs e, and name the file from `numpy.savez({npz}, x=e.get_data('data').swapaxes(1, 2), "
    "y=[name for c in e.events[:, 2] for name, code in e.event_id.items() if code == c])`"
)
_NO_MATRIX = "Compute the matrix from the recording, and {save}"
_R = _Format("an R data file", "In R, load it as x with readRDS or load, and run `write.csv(x, {csv})`")
_ZIP = _Format("a zip archive or a spreadsheet", _UNPACK, ".zip")
_MATLAB = _Format("a MATLAB file", "Load it with scipy.io.loadmat, and {save}", ".mat")
_EEGLAB = _Format("an EEGLAB data set", _TO_BDF)
# Each pattern is matched at the file's start, and is long enough that no table begins with it.
_STARTS = {
    rb"\x93NUMPY": _Format("a NumPy array", "Load it with numpy.load, and {save}", ".npy"),
    rb"MATLAB \d\.\d MAT-file": _MATLAB,
    rb"(?:\xef\xbb\xbf)?(?i:%%MatrixMarket)": _Format(
        "a Matrix Market file", "Load it as a dense array with scipy.io.mmread, and {save}", ".mtx"
    ),
    rb"(?:RIF[FX]|RF64).{4}WAVE": _Format("WAV audio", _NO_MATRIX, ".wav"),
    rb"0 {7}[^\n]{160}(?:[ \d]\d\D[ \d]\d\D[ \d]\d){2}\d{3}[\d ]{5}": _Format(
        "an EDF recording", _NO_MATRIX, ".edf"
    ),
    rb"\xffBIOSEMI": _Format("a BDF recording", _NO_MATRIX, ".bdf"),
    rb"GDF [12]\.\d\d": _Format("a GDF recording", _TO_BDF),
    rb"(?:\xef\xbb\xbf)?Brain ?Vision Data Exchange": _Format("a part of a BrainVision recording", _TO_BDF),
    rb"\0\0\0\x64\0\0\0\x1f\0\0\0\x14": _Format("a FIF recording", _TO_BDF),
    rb"(?:.{512})?\x89HDF\r\n": _Format(
        "an HDF5 file with no MATLAB header", "Open it with h5py.File, and {save}"
    ),
    rb"CDF[\x01\x02\x05]": _Format("a NetCDF file", "Open it with xarray.open_dataset, and {save}"),
    rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|.{4}n[+i]2\0\r\n": _Format(
        "a NIfTI image", "Extract the regions' series with nilearn's NiftiLabelsMasker, and {save}"
    ),
    rb".{128}DICM[\0\x02]": _Format("a DICOM file", "Load it with pydicom.dcmread, and {save}"),
    rb"\x80[\x02-\x05]": _Format(
        "a Python pickle",
        "If you trust it, load it with pickle.load. Save a DataFrame with to_csv, or {save}",
    ),
    rb"PAR1\x15": _Format("a Parquet table", "Convert it: `pandas.read_parquet({old}).to_csv({csv})`"),
    rb"ARROW1\0|FEA1\0": _Format(
        "an Arrow or Feather table", "Convert it: `pandas.read_feather({old}).to_csv({csv})`"
    ),
    rb"SQLite format 3\0": _Format(
        "an SQLite database",
        "Export a table: `pandas.read_sql('select * from NAME', sqlite3.connect({old})).to_csv({csv})`",
    ),
    rb"RD[XA][23]\n|X\n\0\0\0": _R,
    rb"\xd0\xcf\x11\xe0": _Format("an Excel workbook or another Office file", _SHEET),
    rb"\x1f\x8b": _Format("compressed with gzip", _UNPACK),
    rb"BZh\d1AY&SY": _Format("compressed with bzip2", _UNPACK),
    rb"\xfd7zXZ\0": _Format("compressed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": _Format("compressed with Zstandard", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a": _Format("a 7z or RAR archive", _UNPACK),
    rb".{257}ustar(?:\0|  \0)": _Format("a tar archive", _UNPACK),
    rb"\x89PNG": _Format("a PNG image", _PICTURE),
    rb"\xff\xd8\xff": _Format("a JPEG image", _PICTURE),
    rb"II\*\0[^\0]|MM\0\*": _Format("a TIFF image", _PICTURE),
    rb"%PDF-\d": _Format("a PDF document", _COPY),
    rb"fLaC[\0\x80]": _Format("FLAC audio", _NO_MATRIX, ".flac"),
    rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]": _Format("MP3 audio", _TO_WAV),
    rb"OggS\0": _Format("Ogg audio", _TO_WAV),
    rb"FORM.{4}AIF[FC]": _Format("AIFF audio", _TO_WAV),
    rb"\.snd\0|caff\0\x01|riff\x2e\x91": _Format("AU, CAF or Wave64 audio", _TO_WAV),
    rb"NIST_1A\n": _Format("NIST SPHERE audio", _TO_WAV),
    rb"\0...ftyp": _Format("MP4 audio or video", _FFMPEG),
    rb"\x1a\x45\xdf\xa3": _Format("WebM or Matroska audio or video", _FFMPEG),
    rb"version https://git-lfs": _Format("a Git LFS pointer", "Fetch the file itself with git lfs pull"),
    rb"\s*(?i:<!doctype html|<html)": _Format("a web page", "Download the raw file"),
    rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*(?:<!--.*?-->\s*)?)?<(?:graphml|gexf)": _Format(
        "a network in GraphML or GEXF",
        "Load it as g with networkx.read_graphml or read_gexf, and save its matrix: "
        "`numpy.save({npy}, networkx.to_numpy_array(g).T)`",
    ),
    rb"(?:\xef\xbb\xbf)?\s*<\?xml": _Format(
        "XML", "Convert a table: `pandas.read_xml({old}, parser='etree').to_csv({csv})`"
    ),
    rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*-?\d[^\]]*\]\s*,': _Format(
        "JSON", "Convert a table with `pandas.read_json({old}).to_csv({csv})`, or use json.load and {save}"
    ),
    rb"(?:%[^\n]*\n|\s)*(?i:@relation)\s": _Format(
        "an ARFF table",
        "Use its .ts version or, if it is not relational, save the lines after @data as {csv}",
    ),
}
_MEMBERS = {
    r"xl/workbook\..*": _Format("an Excel spreadsheet", _SHEET),
    r"content\.xml": _Format("an OpenDocument spreadsheet or text", _SHEET),
    r"word/document\.xml": _Format("a Word document", _COPY),
    r"[^/]*/data\.pkl": _Format(
        "a pickle from torch.save", "If you trust it, load it with torch.load, and {save}"
    ),
}
_NPZ = _Format("a NumPy archive", "Open it with numpy.load, and {save}", ".npz")
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}  # by which MNE opens these parts


def check_format(path: Path, suffixes: Collection[str]) -> None:
    """Refuse a file whose content is of a known format, unless it has that format's one of `suffixes`."""
    suffix = path.suffix.lower()
    if suffix in _HEADERS and (header := path.with_suffix(_HEADERS[suffix])).is_file():
        check_format(header, suffixes)
    found = _identify(path)
    if found is None or (suffix in suffixes and suffix == found.suffix):
        return
    if found is _MATLAB and suffix == ".set":  # Under the name .mat, its structures would be refused.
        found = _EEGLAB
    if suffix in (".rds", ".rda", ".rdata") and found.advice == _UNPACK:  # R packs them, and unpacks them.
        found = _R
    if found is _ZIP and suffix == ".npz" and suffix in suffixes:  # Its reader says what is amiss.
        return
    if found.suffix in suffixes and found is not _ZIP:
        raise FileError(f"{path}: is {found.name}, but its name does not say so. Name it {found.suffix}.")
    raise FileError(
        f"{path}: is {found.name}, which is not read; expected {', '.join(suffixes)}. "
        f"{_advice(path, found.advice, suffixes)}."
    )


def new_name(path: Path, suffix: str) -> str:
    """For a copy beside `path`, so that a call in a message overwrites nothing."""
    ends = itertools.chain([""], (f"-{i}" for i in itertools.count(2)))
    return next(str(new) for end in ends if not (new := path.with_name(path.stem + end + suffix)).exists())


def _advice(path: Path, advice: str, suffixes: Collection[str]) -> str:
    """The suffixes show what is wanted: a matrix, a file of many series, or one recording among others."""
    names = {kind: repr(new_name(path, f".{kind}")) for kind in ("csv", "wav", "bdf", "npy", "npz")}
    if ".mtx" in suffixes:
        save = f"save the matrix x with `numpy.save({names['npy']}, x)`"
        advice = _NO_MATRIX if advice in (_TO_WAV, _FFMPEG, _TO_BDF) else advice
    elif ".npz" in suffixes:  # As a list, text is saved as text, and not as pickled objects.
        save = (
            f"save x of (series, steps, channels) and labels y: `numpy.savez({names['npz']}, x=x, y=list(y))`"
        )
    else:
        save = (
            f"save x of (steps, channels): `numpy.save({names['npy']}, x)`. If it holds many series, name "
            "the file by itself"
        )
    ffmpeg = shlex.join(["ffmpeg", "-i", str(path), new_name(path, ".wav")])
    return advice.format(old=repr(str(path)), save=save, ffmpeg=ffmpeg, **names)


def _identify(path: Path) -> _Format | None:
    with path.open("rb") as file:
        start = file.read(4096)
        if start.startswith(b"ID3"):  # The tag states its size, in four bytes of seven bits.
            file.seek(10 + sum(byte << 7 * i for i, byte in enumerate(start[9:5:-1])))
            start = behind if (behind := file.read(8)).startswith(b"fLaC") else start
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _identify_zip(path)
    return next((each for pattern, each in _STARTS.items() if re.match(pattern, start, re.DOTALL)), None)


def _identify_zip(path: Path) -> _Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return _ZIP
    for pattern, found in _MEMBERS.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return found
    if names and all(name.endswith(".npy") and "/" not in name for name in names):
        return _NPZ
    return _ZIP
