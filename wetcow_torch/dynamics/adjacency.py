"""The adjacency as users give it, dense or sparse, brought to one of two forms."""

import sys
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wetcow_torch.dynamics.mode import as_tensor


def as_adjacency(value: Any) -> Tensor:
    """A copy without the diagonal: dense ``(..., nodes, nodes)``, or sparse COO and coalesced."""
    scipy_sparse = sys.modules.get("scipy.sparse")
    if scipy_sparse is not None and scipy_sparse.issparse(value):
        rows = value.tocsr(copy=True)
        rows.sum_duplicates()  # and sort each row, which spares torch a much slower sort
        entries = rows.tocoo(copy=False)
        places = torch.from_numpy(np.array([entries.row, entries.col], np.int64))
        value = sparse(places, as_tensor("adjacency", entries.data, real=False), value.shape)
    matrix = as_tensor("adjacency", value, real=False)
    dense = matrix.layout == torch.strided
    if matrix.dim() < 2 or matrix.shape[-1] != matrix.shape[-2] or not (dense or matrix.dim() == 2):
        raise ValueError(
            "adjacency must have shape (nodes, nodes), with batch axes in front only if it is dense, "
            f"but got {tuple(matrix.shape)}."
        )
    if dense:
        matrix = matrix.masked_fill(torch.eye(matrix.shape[-1], dtype=torch.bool, device=matrix.device), 0)
    else:
        matrix = (matrix if matrix.is_sparse else matrix.to_sparse_coo()).coalesce()
        places = matrix.indices()
        if not (between := places[0] != places[1]).all():
            matrix = sparse(places[:, between], matrix.values()[between], matrix.shape)
    if not (matrix if dense else matrix.values()).isfinite().all():
        raise ValueError("adjacency holds NaN or infinity. Use 0 for an absent edge.")
    return matrix


def sparse(places: Tensor, values: Tensor, shape: Any) -> Tensor:
    """A COO tensor from places that are already in order, each once."""
    return torch.sparse_coo_tensor(places, values, shape, is_coalesced=True, check_invariants=False)


def receive(weights: Tensor, places: Tensor | None, z: Tensor) -> Tensor:
    """``Σ_j conj(r_ij)·z_j``, for a dense matrix or for a sparse one's values and places."""
    weights = weights.conj().to(z.dtype)
    if places is not None:
        return torch.zeros_like(z).index_add(-1, places[0], weights * z[..., places[1]])
    return z @ weights.mT if weights.dim() == 2 else (weights @ z[..., None])[..., 0]


def parts(adjacency: Tensor) -> tuple[Tensor, Tensor | None]:
    """The first two arguments of ``receive``."""
    return (adjacency.values(), adjacency.indices()) if adjacency.is_sparse else (adjacency, None)


def row_sums(weights: Tensor, places: Tensor | None, nodes: int) -> Tensor:
    return weights.sum(-1) if places is None else weights.new_zeros(nodes).index_add(0, places[0], weights)
