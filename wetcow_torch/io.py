"""Reading a connectome, or any other matrix, from a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch._files.arrays import read_npy, read_npz
from wetcow_torch._files.grid import read_grid
from wetcow_torch._files.limits import FileError
from wetcow_torch._files.matlab import read_mat

__all__ = ["load_matrix"]


def load_matrix(path: str | os.PathLike[str], key: str | None = None) -> Tensor:
    """Read a matrix as a float64 or complex128 tensor, neither transposed nor scaled.

    A sparse matrix comes back as a coalesced sparse COO tensor. Nothing is unpickled.

    Args:
        path: a ``.npy``, ``.npz`` or ``.mat`` file. Any other is read as delimited text, without its title,
            header rows and label columns.
        key: the variable to read from a ``.npz`` or ``.mat`` file that holds several matrices.

    Raises:
        ValueError: the file is ambiguous, ragged, cut short or too large. The message says where and why.
        OSError: the file can't be opened.
    """
    file = Path(path).expanduser()
    suffix = file.suffix.lower()
    if file.exists() and not file.is_file():
        raise FileError(f"{file}: is not a regular file. Name a .npy, .npz, .mat or delimited text file.")
    matrix: Any
    if suffix == ".npz":
        matrix = read_npz(file, key)
    elif suffix == ".mat":
        matrix = read_mat(file, key)
    elif key is not None:
        raise FileError(f"{file}: key is {key!r}, but only .npz and .mat files have names. Leave it out.")
    elif suffix == ".mtx":  # As plain text, its list of edges would pass for a matrix of three columns.
        raise FileError(f"{file}: Matrix Market is not read. Convert it with scipy.io.mmread and save_npz.")
    else:
        matrix = read_npy(file) if suffix == ".npy" else read_grid(file)

    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biufc":
        raise FileError(
            f"{file}: holds {matrix.dtype} of shape {matrix.shape}, but a matrix has rows and columns of "
            "numbers. Save one matrix by itself."
        )
    dtype = np.complex128 if matrix.dtype.kind == "c" else np.float64
    if isinstance(matrix, np.ndarray):
        return torch.from_numpy(np.require(matrix, dtype, ["C", "W"]))
    if matrix.shape[0] * matrix.shape[1] >= 2**63:
        raise FileError(f"{file}: shape {matrix.shape} is too large to index. Check how it was saved.")
    indices = torch.from_numpy(np.stack([matrix.row, matrix.col]).astype(np.int64))
    values = torch.from_numpy(matrix.data.astype(dtype))
    return torch.sparse_coo_tensor(indices, values, matrix.shape, check_invariants=True).coalesce()
