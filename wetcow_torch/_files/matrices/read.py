"""Users' files of connectomes and other matrices: which reader takes each."""

from pathlib import Path
from typing import get_args

from wetcow_torch._files.arrays import read_npy, read_npz
from wetcow_torch._files.formats import check_format
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.matrices.edges import Layout, Network, read_edges
from wetcow_torch._files.matrices.grid import read_grid
from wetcow_torch._files.matrices.market import read_mtx
from wetcow_torch._files.matrices.matlab import read_mat
from wetcow_torch._files.matrices.tvb import read_tvb
from wetcow_torch._files.text.cells import Table

_WITH_NAMES = {".npz": read_npz, ".mat": read_mat, ".zip": read_tvb}
_WITH_ONE = {".npy": read_npy, ".mtx": read_mtx}
_SUFFIXES = (".csv", ".txt", *_WITH_ONE, *_WITH_NAMES)


def read_network(
    path: Path, key: str | None, layout: Layout | None, first_index: int | None, *, square: bool = True
) -> Network:
    """`square` says that the caller has no use for another shape, which settles some doubts."""
    if layout not in (None, *get_args(Layout)):
        raise ValueError(f"layout is {layout!r}; expected 'matrix', 'directed', 'undirected' or None.")
    if first_index not in (None, 0, 1):
        raise ValueError(f"first_index is {first_index!r}; expected 0, 1 or None.")
    if path.exists() and not path.is_file():
        raise FileError(f"{path}: is not a regular file. Name a file: {', '.join(_SUFFIXES)}.")
    check_format(path, _SUFFIXES)
    network = _read(path, key, layout, first_index, square)
    matrix = network.matrix
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biufc":
        raise FileError(
            f"{path}: holds {matrix.dtype} of shape {matrix.shape}, but a matrix has rows and columns of "
            "numbers. Save one matrix by itself."
        )
    if matrix.shape[0] * matrix.shape[1] >= 2**63:
        raise FileError(f"{path}: shape {matrix.shape} is too large to index. Check how it was saved.")
    return network


def _read(
    path: Path, key: str | None, layout: Layout | None, first_index: int | None, square: bool
) -> Network:
    suffix = path.suffix.lower()
    table = None if suffix in _WITH_NAMES or suffix in _WITH_ONE else Table(path)
    if table and layout != "matrix" and (network := read_edges(table, layout, first_index, key, square)):
        return network
    if layout not in (None, "matrix") or first_index is not None:
        given = f"layout={layout!r}" if first_index is None else f"first_index={first_index}"
        raise FileError(f"{path}: is read as a matrix, but {given} is for edge lists in text. Leave it out.")
    if suffix in _WITH_NAMES:
        return Network(_WITH_NAMES[suffix](path, key))
    if key is not None:
        raise FileError(
            f"{path}: key is {key!r}, but only .npz, .mat and .zip files and edge lists have names. "
            "Leave it out."
        )
    if table is None:
        return Network(_WITH_ONE[suffix](path))
    matrix, notes = read_grid(table)
    return Network(matrix, notes=notes, assumed=bool(notes))
