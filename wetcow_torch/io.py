"""Reading a connectome, or any other matrix, from a file."""

import os
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from wetcow_torch._files import Layout, read_network

__all__ = ["load_matrix"]


def load_matrix(
    path: str | os.PathLike[str],
    key: str | None = None,
    *,
    layout: Layout | None = None,
    first_index: int | None = None,
) -> Tensor:
    r"""Read a matrix as a float64 or complex128 tensor, neither transposed nor scaled.

    A sparse matrix or an edge list comes back as a coalesced sparse COO tensor. An edge from j to i is the
    entry ``[i, j]``. Nothing is unpickled.

    >>> from pathlib import Path
    >>> from wetcow_torch import io
    >>> _ = Path("edges.csv").write_text("source,target,weight\nV1,V2,5\n")
    >>> io.load_matrix("edges.csv", layout="directed").to_dense().tolist()  # V2 receives from V1.
    [[0.0, 0.0], [5.0, 0.0]]

    Args:
        path: a ``.npy``, ``.npz``, ``.mat`` or ``.mtx`` file, or The Virtual Brain's ``.zip``. Any other is
            read as delimited text: an edge list, or a matrix without its title, headers and labels.
        key: the variable to read from a ``.npz`` or ``.mat`` file that holds several matrices,
            ``"weights"`` (the default) or ``"tract_lengths"`` in a ``.zip``, or an edge list's column.
        layout: text is a ``"matrix"``, or a list of ``"directed"`` or ``"undirected"`` edges. By default its
            content decides, and a warning says what was assumed. Bare numbers are a matrix.
        first_index: 0 or 1, the number of an edge list's first node. By default 0 if there is such a node.

    Raises:
        ValueError: the file is ambiguous, ragged, cut short or too large. The message says where and why.
        OSError: the file can't be opened.
    """
    matrix, _, notes, assumed = read_network(Path(path).expanduser(), key, layout, first_index, square=False)
    if assumed:
        warnings.warn(f"{path}: {'. '.join(notes)}.", stacklevel=2)
    dtype = np.complex128 if matrix.dtype.kind == "c" else np.float64
    if isinstance(matrix, np.ndarray):
        return torch.from_numpy(np.require(matrix, dtype, ["C", "W"]))
    indices = torch.from_numpy(np.stack([matrix.row, matrix.col]).astype(np.int64))
    values = torch.from_numpy(matrix.data.astype(dtype))
    return torch.sparse_coo_tensor(indices, values, matrix.shape, check_invariants=True).coalesce()
