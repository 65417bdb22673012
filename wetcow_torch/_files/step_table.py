"""One recording in a table of its own, with a row for each step."""

from pathlib import Path

from wetcow_torch._files.limits import FileError
from wetcow_torch._files.recordings import Expected
from wetcow_torch._files.signals import Signal


def read_step_table(path: Path, expected: Expected) -> Signal:
    raise FileError(f"{path}: text is not read in a folder. Save each recording as .npy.")
