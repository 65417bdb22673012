"""Readers for users' files. Each fault is a one-line ValueError that names the file, place and cause.

The rest of the project, `training/` included, uses only the names below, and never the modules behind them.
"""

from wetcow_torch._files.arrays import Archive, open_npz
from wetcow_torch._files.limits import FileError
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
    "in_order_of_appearance",
    "open_npz",
    "parse",
    "read_network",
    "read_series",
    "without_padding",
]
