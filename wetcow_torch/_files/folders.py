"""Recordings in files of their own, with a folder for each class."""

from pathlib import Path

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.recordings import Expected, Recordings


def read_recordings(path: Path, expected: Expected) -> Recordings:
    raise FileError(f"{path}: folders, WAV and EDF files are not read. Save the series as .npz.")
