"""Readers for users' files. Each fault is a one-line ValueError that names the file, place and cause.

The rest of the project, `training/` included, uses only the names below, and never the modules behind them.
"""

from wetcow_torch._files.arrays import Archive, open_npz
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.mapped import fits_in_memory, largest, pieces, release, steps_at_once
from wetcow_torch._files.matrices.edges import Layout, Network
from wetcow_torch._files.matrices.read import read_network
from wetcow_torch._files.numbers import parse
from wetcow_torch._files.recordings import Expected, Recordings, in_order_of_appearance, without_padding
from wetcow_torch._files.series.read import read_series

__all__ = [
    "Archive",
    "Expected",
    "FileError",
    "Layout",
    "Network",
    "Recordings",
    "fits_in_memory",
    "in_order_of_appearance",
    "largest",
    "open_npz",
    "parse",
    "pieces",
    "read_network",
    "read_series",
    "release",
    "steps_at_once",
    "without_padding",
]
