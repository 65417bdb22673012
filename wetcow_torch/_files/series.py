"""Users' files of series. Each fault is one line that names the file, the place and the cause."""

from collections import Counter
from pathlib import Path

from wetcow_torch._files.folders import read_recordings
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.npz import read_npy_series, read_npz_series
from wetcow_torch._files.recordings import Expected, Recordings
from wetcow_torch._files.rows import read_rows
from wetcow_torch._files.text import is_unicode
from wetcow_torch._files.ts import read_ts

_FORMATS = ".npz, .ts, .tsv or .csv"
_NOT_READ = (".arff", ".mat", ".xls", ".xlsx", ".zip", ".json", ".parquet", ".pkl", ".pt", ".h5")


def read_series(path: Path, expected: Expected) -> Recordings:
    recordings = _read(path, expected)
    if expected.task == "regression" and not recordings.targets:
        recordings.take_labels_as_targets(expected.labels)
    if expected.labels and not recordings.targets:
        recordings.check_labels(expected.classes)
        if lone := [label for label, count in Counter(recordings.labels).items() if count == 1]:
            recordings.notes.append(f"class {lone[0][:40]!r} has only one series")
    if expected.channels is not None:
        recordings.check_fit(expected.channels, expected.timed)
    return recordings


def _read(path: Path, expected: Expected) -> Recordings:
    suffix = path.suffix.lower()
    if not (path.is_file() or path.is_dir()):
        raise FileError(f"{path}: {'is not a' if path.exists() else 'no such'} file. Name a {_FORMATS} file.")
    if path.is_dir() or suffix in (".wav", ".edf"):
        return read_recordings(path, expected)
    if suffix in _NOT_READ:
        raise FileError(f"{path}: {suffix} files are not read. Save it as {_FORMATS}.")
    if suffix in (".npz", ".npy"):
        return read_npz_series(path) if suffix == ".npz" else read_npy_series(path)
    recordings = read_ts(path, expected) if suffix == ".ts" else read_rows(path, expected)
    foreign = next((text for text in recordings.labels + recordings.names if not text.isascii()), None)
    if foreign and not is_unicode(path):
        recordings.notes.append(f"not UTF-8, so a label or name reads as cp1252's {foreign[:40]!r}")
    return recordings
