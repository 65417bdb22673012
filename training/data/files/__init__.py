"""Users' files of series. Each fault is one line that names the file, the place and the cause."""

from collections import Counter
from pathlib import Path

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text import is_unicode

from ...errors import InputError
from .npz import read_npy_series, read_npz_series
from .recordings import Recordings, Wanted
from .rows import read_rows
from .ts import read_ts

__all__ = ["Recordings", "Wanted", "read_series"]

_FORMATS = ".npz, .ts, .tsv or .csv"
_NOT_READ = (".arff", ".mat", ".xls", ".xlsx", ".zip", ".json", ".parquet", ".pkl", ".pt", ".h5")


def read_series(path: Path, wanted: Wanted) -> Recordings:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(
            f"{path}: {'is not a' if path.exists() else 'no such'} file. Name a {_FORMATS} file."
        )
    if suffix in _NOT_READ:
        raise InputError(f"{path}: {suffix} files are not read. Save it as {_FORMATS}.")
    try:
        reader = {".npz": read_npz_series, ".npy": read_npy_series, ".ts": read_ts}.get(suffix)
        recordings = reader(path) if reader else read_rows(path, wanted)
        foreign = next((label for label in recordings.labels if not label.isascii()), None)
        if foreign and suffix != ".npz" and not is_unicode(path):
            recordings.notes.append(f"not UTF-8, so a label reads as cp1252's {foreign[:40]!r}")
        if wanted.labels:
            recordings.check_labels(wanted.classes)
            if lone := [label for label, count in Counter(recordings.labels).items() if count == 1]:
                recordings.notes.append(f"class {lone[0][:40]!r} has only one series")
        if wanted.channels is not None:
            recordings.check_fit(wanted.channels, wanted.timed)
    except FileError as error:
        raise InputError(str(error)) from error
    return recordings
