"""Readers of matrices, and of the text and the arrays that hold them.

Each fault is a one-line ValueError that names the file, place and cause.
"""

from wetcow_torch._files.arrays import Archive, open_npz
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.mapped import fits_in_memory, largest, pieces, release, steps_at_once
from wetcow_torch._files.matrices.edges import Layout, Network
from wetcow_torch._files.matrices.read import read_network
from wetcow_torch._files.numbers import parse
from wetcow_torch._files.text.spelling import MISSING

__all__ = [
    "MISSING",
    "Archive",
    "FileError",
    "Layout",
    "Network",
    "fits_in_memory",
    "largest",
    "open_npz",
    "parse",
    "pieces",
    "read_network",
    "release",
    "steps_at_once",
]
