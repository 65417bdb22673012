"""What a file is by its content, so that one which is not read is named, and not taken for damaged text."""

import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from wetcow_torch._files.limits import FileError


class _Format(NamedTuple):
    name: str
    advice: str = ""
    suffix: str = ""  # under which some reader takes it


_EXPORT, _UNPACK, _TO_WAV = "Export the sheet as CSV", "Unpack it", "Convert it to WAV"
_PANDAS = "Load it with pandas and save it with to_csv"
_NUMPY = "Load it in Python and save its arrays with numpy.savez"
_UNPICKLE = "If you trust it, load it in Python and save its arrays with numpy.savez"
_TO_EDF = "Export it as EDF, for example with MNE"
_ZIP = _Format("a zip archive or a spreadsheet", "Unpack or export it", ".zip")
_MATLAB = _Format("a MATLAB file", _NUMPY, ".mat")
# Each pattern is matched at the file's start, and is long enough that no table begins with it.
_STARTS = {
    rb"\x93NUMPY": _Format("a NumPy array", suffix=".npy"),
    rb"MATLAB \d\.\d MAT-file": _MATLAB,
    rb"(?:\xef\xbb\xbf)?(?i:%%MatrixMarket)": _Format("a Matrix Market file", suffix=".mtx"),
    rb"(?:RIF[FX]|RF64).{4}WAVE": _Format("WAV audio", suffix=".wav"),
    rb"0 {7}[^\n]{160}(?:[ \d]\d\D[ \d]\d\D[ \d]\d){2}\d{3}[\d ]{5}": _Format("an EDF recording", "", ".edf"),
    rb"\xffBIOSEMI": _Format("a BDF recording", "", ".bdf"),
    rb"GDF [12]\.\d\d": _Format("a GDF recording", _TO_EDF),
    rb"(?:\xef\xbb\xbf)?Brain ?Vision Data Exchange": _Format("a part of a BrainVision recording", _TO_EDF),
    rb"\0\0\0\x64\0\0\0\x1f\0\0\0\x14": _Format("a FIF recording", _TO_EDF),
    rb"(?:.{512})?\x89HDF\r\n": _Format("an HDF5 file with no MATLAB header", _NUMPY),
    rb"CDF[\x01\x02\x05]": _Format("a NetCDF file", _NUMPY),
    rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|.{4}n[+i]2\0\r\n": _Format(
        "a NIfTI image", "Extract the regions' series or their matrix, for example with nilearn"
    ),
    rb".{128}DICM[\0\x02]": _Format("a DICOM file", _NUMPY),
    rb"\x80[\x02-\x05]": _Format("a Python pickle", _UNPICKLE),
    rb"PAR1\x15": _Format("a Parquet table", _PANDAS),
    rb"ARROW1\0|FEA1\0": _Format("an Arrow or Feather table", _PANDAS),
    rb"SQLite format 3\0": _Format("an SQLite database", "Export the table as CSV"),
    rb"RD[XA][23]\n|X\n\0\0\0": _Format("an R data file", "Save it with write.csv"),
    rb"\xd0\xcf\x11\xe0": _Format("an Excel workbook or another Office file", _EXPORT),
    rb"\x1f\x8b": _Format("compressed with gzip", _UNPACK),
    rb"BZh\d1AY&SY": _Format("compressed with bzip2", _UNPACK),
    rb"\xfd7zXZ\0": _Format("compressed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": _Format("compressed with Zstandard", _UNPACK),
    rb"7z\xbc\xaf|Rar!\x1a": _Format("a 7z or RAR archive", _UNPACK),
    rb".{257}ustar(?:\0|  \0)": _Format("a tar archive", _UNPACK),
    rb"\x89PNG": _Format("a PNG image"),
    rb"\xff\xd8\xff": _Format("a JPEG image"),
    rb"II\*\0[^\0]|MM\0\*": _Format("a TIFF image"),
    rb"%PDF-\d": _Format("a PDF document"),
    rb"fLaC[\0\x80]": _Format("FLAC audio", "", ".flac"),
    rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]": _Format("MP3 audio", _TO_WAV),
    rb"OggS\0": _Format("Ogg audio", _TO_WAV),
    rb"FORM.{4}AIF[FC]": _Format("AIFF audio", _TO_WAV),
    rb"NIST_1A\n": _Format("NIST SPHERE audio", _TO_WAV),
    rb"\0...ftyp": _Format("MP4 audio or video", _TO_WAV),
    rb"\x1a\x45\xdf\xa3": _Format("WebM or Matroska audio or video", _TO_WAV),
    rb"version https://git-lfs": _Format("a Git LFS pointer", "Fetch the file itself with git lfs pull"),
    rb"\s*(?i:<!doctype html|<html)": _Format("a web page", "Download the raw file"),
    rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|graphml|gexf)": _Format("XML, such as GraphML", "Export it as CSV"),
    rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*-?\d[^\]]*\]\s*,': _Format("JSON", _NUMPY),
    rb"(?:%[^\n]*\n|\s)*(?i:@relation)\s": _Format("an ARFF table", "Use its .ts version, or export CSV"),
}
_MEMBERS = {
    r"xl/workbook\..*": _Format("an Excel spreadsheet", _EXPORT),
    r"content\.xml": _Format("an OpenDocument spreadsheet or text", _EXPORT),
    r"word/document\.xml": _Format("a Word document"),
    r"[^/]*/data\.pkl": _Format("a pickle from torch.save", _UNPICKLE),
}


def check_format(path: Path, suffixes: Collection[str]) -> None:
    """Refuse a file whose content is of a known format, unless it has that format's one of `suffixes`."""
    found, suffix = _identify(path), path.suffix.lower()
    if found is _MATLAB and suffix == ".set":  # Under the name .mat, its structures would be refused.
        found = _Format("an EEGLAB data set", _TO_EDF)
    if found is None or (suffix in suffixes and suffix == found.suffix):
        return
    if found is _ZIP and suffix == ".npz" and suffix in suffixes:  # Its reader says what is amiss.
        return
    if found.suffix in suffixes and found is not _ZIP:
        raise FileError(f"{path}: is {found.name}, but its name does not say so. Name it {found.suffix}.")
    advice = f" {found.advice}." if found.advice else ""
    if ".npz" not in suffixes:
        advice = advice.replace("its arrays with numpy.savez", "each recording with numpy.save")
    raise FileError(f"{path}: is {found.name}, which is not read; expected {', '.join(suffixes)}.{advice}")


def _identify(path: Path) -> _Format | None:
    with path.open("rb") as file:
        start = file.read(4096)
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
        return _Format("a NumPy archive", _NUMPY, ".npz")
    return _ZIP
