"""Users' files of series. Each fault is one line that names the file, the place and the cause."""

import itertools
from pathlib import Path

import numpy as np

from wetcow_torch._files.formats import check_format
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.text.characters import is_unicode

from .. import step_labels
from ..chosen import keep_chosen
from ..doubts import warn_of_leaks, warn_of_names
from ..labels import Labels
from ..packed import temporary_folder
from ..recordings import Expected, Recordings
from ..series.annotations import warn_of_triggers
from ..series.file_list import read_file_list
from ..series.folders import read_recordings
from ..series.list_columns import find_list
from ..series.listing import KINDS
from ..series.mat import holds_many_series, read_mat_series
from ..series.npz import read_npy_series, read_npz_series
from ..series.physionet import is_signal_file
from ..series.ts import read_ts
from ..tables.read import read_rows
from ..windows import in_windows

_FORMATS = ".npz, .ts, .tsv or .csv"
_RECORDINGS = (".wav", ".flac", ".edf", ".bdf", ".hea")
_ARRAYS = (".npz", ".npy", ".mat")
_SUFFIXES = (".npz", ".npy", ".ts", ".tsv", ".csv", ".mat", *_RECORDINGS)
_NOT_READ = (".arff", ".xls", ".xlsx", ".zip", ".json", ".parquet", ".pkl", ".pt", ".h5")


def read_series(path: Path, expected: Expected) -> Recordings:
    columns = expected.column.split(",") if isinstance(expected.column, str) else []
    try:
        return _read_and_check(path, expected)
    except FileError:  # A header may have a comma of its own.
        if len(columns) < 2:
            raise
    if not (expected.per_step and expected.task == "regression"):
        raise FileError(
            f"{path}: can't be read with --data.label_column {expected.column}. Several columns need "
            "--data.task regression and --data.per_step true."
        )
    return _with_several_targets(path, expected, [each.strip() for each in columns])


def _with_several_targets(path: Path, expected: Expected, columns: list[str]) -> Recordings:
    """The file is read once for each, with none of them as a channel."""
    if not (expected.chosen_channels or expected.channel_names):
        names = _read(path, expected._replace(column=columns[0])).channel_names
        rest = [name for name in names if name.lower() not in map(str.lower, columns)]
        if not rest:
            raise FileError(
                f"{path}: has no named column left for samples. Give it a header, and check the targets."
            )
        expected = expected._replace(chosen_channels=rest)
    recordings = _read_and_check(path, expected._replace(column=columns[0]))
    others = [_read_and_check(path, expected._replace(column=each)).labels.values for each in columns[1:]]
    recordings.labels = Labels("steps", True, np.column_stack([recordings.labels.values, *others]), columns)
    recordings.notes[:] = [x for x in recordings.notes if not x.startswith(("labels in", "left out"))]
    recordings.notes.append(f"targets in {', '.join(columns):.200}")
    return recordings


def _read_and_check(path: Path, expected: Expected) -> Recordings:
    if expected.per_step:
        step_labels.check_no_window(path, expected)
    if expected.before is not None and not (expected.window and 0 <= expected.before <= expected.window):
        raise FileError(
            f"{path}: --data.before is {expected.before} and --data.window is {expected.window or 'not set'}"
            "; expected a window, and from 0 to all of its steps before the event. Give both."
        )
    # A file may have more channels than were chosen, so those are matched to the training series' later.
    recordings = _read(path, expected._replace(channel_names=()) if expected.chosen_channels else expected)
    if expected.chosen_channels:
        keep_chosen(recordings, expected)
    warn_of_triggers(recordings, expected)
    if expected.before is not None and expected.channels is None and not recordings.spans:
        raise FileError(
            f"{path}: has no events for --data.before; expected a file list with a column start, or EDF, BDF "
            "or WFDB annotations. Leave it out."
        )
    if expected.per_step or recordings.per_step:
        step_labels.settle(recordings, expected)
    elif expected.task == "regression" and not recordings.labels.numeric:
        recordings.labels = recordings.labels.as_numbers(recordings.where, expected.labels)
    if expected.labels:
        recordings.check_groups()
        _check_labels(recordings, expected)
    if expected.channels is not None:
        recordings.check_fit(expected.channels, expected.timed)
        recordings.match_channels(expected.channel_names)
    if expected.window and not recordings.origins:
        recordings = in_windows(recordings, expected)
    if expected.labels:
        warn_of_names(recordings)
        if expected.channels is None:
            warn_of_leaks(recordings, expected.chosen_channels)
    if recordings.values.on_disk:
        size = recordings.values.steps.nbytes / 1e9
        recordings.notes.append(
            f"{size:.2f} GB in a temporary file in {temporary_folder()}, which TMPDIR sets"
        )
    return recordings


def _check_labels(recordings: Recordings, expected: Expected) -> None:
    labels = recordings.labels
    if not (labels.numeric or labels.names):
        raise FileError(
            f"{recordings.path}: has no labels. Add them (y in a .npz file), or use wetcow predict."
        )
    labels.check(recordings.where, expected.classes)
    if labels.numeric:
        recordings.check_rounding("targets", labels.values.reshape(len(labels), -1))


def _read(path: Path, expected: Expected) -> Recordings:
    suffix = path.suffix.lower()
    if not (path.is_file() or path.is_dir()):
        raise FileError(f"{path}: {'is not a' if path.exists() else 'no such'} file. Name a {_FORMATS} file.")
    if suffix in (".dat", ".mat") and path.is_file() and is_signal_file(path):
        path, suffix = path.with_suffix(".hea"), ".hea"
    if path.is_dir() or suffix in _RECORDINGS:
        return read_recordings(path, expected)
    check_format(path, _SUFFIXES)
    listed, doubt = None, ""
    if suffix not in (*_ARRAYS, ".ts", *_NOT_READ):
        listed, doubt = find_list(path, expected)
    if listed:
        return _with_encoding_noted(read_file_list(listed, expected))
    if not holds_many_series(path, expected) if suffix == ".mat" else expected.folder and suffix in KINDS:
        return read_recordings(path, expected)
    if suffix in _NOT_READ:
        raise FileError(f"{path}: {suffix} files are not read. Save it as {_FORMATS}.")
    if expected.per_step and expected.labels and suffix in (".npy", ".ts"):
        raise step_labels.cannot_hold(path, f"a {suffix} file can't label its steps", expected)
    if suffix in (*_ARRAYS, ".ts"):
        recordings = _read_without_columns(path, expected)
    else:
        recordings = read_rows(path, expected)
    if doubt:
        recordings.warn(doubt)
    return recordings if suffix in _ARRAYS else _with_encoding_noted(recordings)


def _with_encoding_noted(recordings: Recordings) -> Recordings:
    texts = itertools.chain(recordings.labels.names, recordings.names)
    foreign = next((text for text in texts if not text.isascii()), None)
    if foreign and not is_unicode(recordings.path):
        recordings.notes.append(f"not UTF-8, so a label or name reads as cp1252's {foreign[:40]!r}")
    return recordings


def _read_without_columns(path: Path, expected: Expected) -> Recordings:
    """Later files inherit the training file's options, so only that one is refused for naming a column."""
    suffix = path.suffix.lower()
    if suffix == ".npz":
        recordings = read_npz_series(path, expected)
    elif suffix == ".mat":
        recordings = read_mat_series(path, expected)
    else:
        recordings = read_ts(path, expected) if suffix == ".ts" else read_npy_series(path, expected)
    unused = {"id": expected.id_column, "time": expected.time_column}
    for option, value in (unused | {"group": not recordings.groups and expected.group_column}).items():
        if value and expected.channels is None:
            raise FileError(
                f"{path}: --data.{option}_column is {value!r}, but a {suffix} file has no columns. Leave it "
                "out. A .npz file can hold arrays named times and groups."
            )
    return recordings
